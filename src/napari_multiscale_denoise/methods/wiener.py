"""The local Wiener filter (Lee 1980)."""

import numpy as np
from scipy import ndimage

from ..core.block import Block, Footprint, planar
from ..core.method import Filter, parameter


class Wiener(Filter):
    """Shrinks each pixel toward its neighbourhood's mean, the more the flatter that is."""

    size: int = parameter(3, "The side of the neighbourhood, in pixels.", ge=2, le=63, slider=(2, 15))

    @property
    def footprint(self) -> Footprint:
        return planar(self.size // 2)

    def apply(self, block: Block) -> np.ndarray:
        values = block.pixels.astype(np.float64)
        mean = ndimage.uniform_filter(values, self.size)
        variance = ndimage.uniform_filter(values**2, self.size) - mean**2
        return mean + (values - mean) * (1 - block.noise.sigma**2 / np.maximum(variance, block.noise.sigma**2))
