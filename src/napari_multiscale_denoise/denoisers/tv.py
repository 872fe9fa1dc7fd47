"""Total-variation denoising (Rudin, Osher and Fatemi 1992)."""

from typing import Self

import numpy as np

from .._kernels.tv import tv
from ..method import Method, Scene, parameter
from ..noise.spectrum import Spectrum
from ._contrast import between, noisiness

_WEIGHT = (0.53, 0.71, 0.86, 1.0, 1.16)  # tuned for PSNR on the tuning photographs, by noisiness


class TotalVariation(Method):
    """Flattens the image into smooth regions with sharp edges."""

    weight: float | None = parameter(
        None, "How much flatness counts against fidelity, in sigmas.", ge=0.01, le=20, slider=(0.1, 3)
    )
    iterations: int = parameter(
        50, "Steps of the solver; a large weight needs more.", ge=1, le=500, slider=(10, 200), advanced=True
    )

    _noisiness: float = 1.0

    @property
    def reach(self) -> int:
        return self.iterations

    def fit(self, scene: Scene) -> Self:
        return self.holding(_noisiness=noisiness(scene))

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        return tv(image, (self.weight or between(_WEIGHT, self._noisiness)) * noise.sigma, self.iterations)
