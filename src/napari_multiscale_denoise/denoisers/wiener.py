"""The local Wiener filter (Lee 1980)."""

import numpy as np
from scipy import ndimage

from ..method import Method, parameter
from ..noise.spectrum import Spectrum


class Wiener(Method):
    """Shrinks each pixel toward its neighbourhood's mean, the more the flatter that is."""

    size: int = parameter(3, "The side of the neighbourhood, in pixels.", ge=2, le=63, slider=(2, 15))

    @property
    def reach(self) -> int:
        return self.size // 2

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        values = image.astype(np.float64)
        mean = ndimage.uniform_filter(values, self.size)
        variance = ndimage.uniform_filter(values**2, self.size) - mean**2
        return mean + (values - mean) * (1 - noise.sigma**2 / np.maximum(variance, noise.sigma**2))
