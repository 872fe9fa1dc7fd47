"""The authors' `bm3d` package (Mäkinen, Azzari and Foi 2020), for comparison. Its licence is non-commercial."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..core.block import Block, Footprint, planar
from ..core.method import Filter

_lock = threading.Lock()  # the package aborts when two threads call it


def _unlock_in_child() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_in_child)


@contextmanager
def _old_numpy() -> Iterator[None]:
    """For correlated noise the package calls `trapz`, a name that NumPy 2.4 dropped."""
    missing = "trapz" not in vars(np)
    vars(np).setdefault("trapz", np.trapezoid)
    try:
        yield
    finally:
        if missing:
            del vars(np)["trapz"]


class BM3DReference(Filter):
    """BM3D as its authors implement it. Slow, and for whole planes only."""

    requires = "bm3d"
    smallest = 16  # it crashes on an image of a single block

    @property
    def footprint(self) -> Footprint:
        return planar(None)

    def apply(self, block: Block) -> np.ndarray:
        import bm3d

        image, noise = block.pixels, block.noise
        # Its block-matching limits are meant for a photograph on 0-1, so present the image as one with sigma 25/255.
        origin, unit = float(np.median(image)), noise.sigma * 255 / 25
        level: np.ndarray | float = noise.sigma / unit
        if not noise.white:
            power = noise.power(*map(np.fft.fftfreq, image.shape))
            level = np.maximum(power, 1e-4 * noise.sigma**2) * image.size / unit**2
        profile = bm3d.BM3DProfile()
        profile.num_threads = 1  # with more, its sums change order from run to run
        with _lock, _old_numpy():
            result = bm3d.bm3d((image.astype(np.float64) - origin) / unit + 0.5, level, profile)
        return (result - 0.5) * unit + origin
