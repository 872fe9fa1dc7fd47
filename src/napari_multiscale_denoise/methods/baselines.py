"""The two filters that every image program has, to compare the denoisers with. They know nothing of the noise, and
blur what they smooth, so they do not keep the methods' contract."""

import math

import numpy as np
from scipy import ndimage

from ..core.block import Block, Footprint, planar
from ..core.method import Filter, parameter

_TRUNCATE = 4.0  # widths, as in SciPy


class _Baseline(Filter):
    strength: float = parameter(1.0, "Widen the filter this many times: more is smoother.", ge=0, le=10, slider=(0, 3))

    @property
    def stabilised(self) -> bool:
        return False


class Gaussian(_Baseline):
    """Blurs each plane with a Gaussian: noise and detail alike."""

    width: float = parameter(1.0, "The Gaussian's sigma, in pixels.", ge=0.1, le=10, slider=(0.5, 4))

    @property
    def footprint(self) -> Footprint:
        return planar(math.ceil(_TRUNCATE * self.width * self.strength))

    def apply(self, block: Block) -> np.ndarray:
        return ndimage.gaussian_filter(block.pixels, self.width * self.strength, truncate=_TRUNCATE)


class Median(_Baseline):
    """Takes the median of a square around each pixel. It erases whatever is under half as large."""

    radius: int = parameter(1, "How far the square reaches from its centre, in pixels.", ge=1, le=5)

    @property
    def footprint(self) -> Footprint:
        return planar(self._reach)

    def apply(self, block: Block) -> np.ndarray:
        return ndimage.median_filter(block.pixels, 2 * self._reach + 1)

    @property
    def _reach(self) -> int:
        return max(round(self.radius * self.strength), 1)
