"""The bilateral filter (Tomasi and Manduchi 1998)."""

from typing import Self

import numpy as np

from .._kernels.bilateral import bilateral, radius_of
from ..method import Method, Scene, parameter
from ..noise.spectrum import Spectrum
from ._contrast import between, noisiness

# Tuned for PSNR on the tuning photographs, by noisiness.
_WIDTH = (1.2, 1.3, 1.75, 2.7, 4.8)
_TOLERANCE = (2.2, 2.75, 3.5, 6.0, 10.0)


class Bilateral(Method):
    """Averages the pixels nearby that have a similar intensity."""

    width: float | None = parameter(
        None, "The sigma of the Gaussian neighbourhood, in pixels.", ge=0.3, le=16, slider=(0.5, 6)
    )
    tolerance: float | None = parameter(
        None, "Differences well above this many sigmas are kept as edges.", ge=0.1, le=100, slider=(0.5, 10)
    )

    _noisiness: float = 1.0

    @property
    def reach(self) -> int:
        return radius_of(self._width())

    def fit(self, scene: Scene) -> Self:
        return self.holding(_noisiness=noisiness(scene))

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        tolerance = self.tolerance or between(_TOLERANCE, self._noisiness)
        return bilateral(image, self._width(), tolerance * noise.sigma)

    def _width(self) -> float:
        return self.width or between(_WIDTH, self._noisiness)
