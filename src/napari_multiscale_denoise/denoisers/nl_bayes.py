"""NL-Bayes (Lebrun, Buades and Morel 2013), with the full covariance of the noise (Lebrun, Colom and Morel 2014)."""

import numpy as np

from ..method import Method, parameter
from ..noise.spectrum import Spectrum
from ._bayes import PatchNoise, denoise, reach, stride


class NLBayes(Method):
    """Models each group of similar patches as a Gaussian, and takes the likeliest clean patches."""

    patch_size: int = parameter(6, "The side of a patch, in pixels: larger suits heavier noise.", ge=3, le=8)

    @property
    def reach(self) -> int:
        return reach(self.patch_size)

    @property
    def alignment(self) -> int:
        return stride(self.patch_size)

    @property
    def smallest(self) -> int:
        return 8

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        return denoise(image, PatchNoise.of(noise, self.patch_size))

    def apply_guided(self, image: np.ndarray, noise: Spectrum, guide: np.ndarray) -> np.ndarray:
        return denoise(image, PatchNoise.of(noise, self.patch_size), guide)
