"""The best blind result that the parts can give."""

from ..denoisers.bm3d import BM3D


class Auto(BM3D):
    """Measures the noise and removes it at every scale. It needs no parameter."""
