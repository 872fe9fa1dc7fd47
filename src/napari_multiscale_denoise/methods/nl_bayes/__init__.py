"""NL-Bayes (Lebrun, Buades and Morel 2013), with the full covariance of the noise (Lebrun, Colom and Morel 2014)."""

import numpy as np

from ...core.block import Block, Footprint, planar
from ...core.method import Filter, parameter
from ...core.method import Method as Method
from ...core.spectrum import Spectrum as Spectrum
from .groups import PatchNoise, denoise, reach, stride


class NLBayes(Filter):
    """Models each group of similar patches as a Gaussian, and takes the likeliest clean patches."""

    smallest = 8

    patch_size: int = parameter(6, "The side of a patch, in pixels: larger suits heavier noise.", ge=3, le=8)

    @property
    def footprint(self) -> Footprint:
        return planar(reach(self.patch_size), stride(self.patch_size))

    def apply(self, block: Block) -> np.ndarray:
        return denoise(block.pixels, PatchNoise.of(block.noise, self.patch_size), block.guide)
