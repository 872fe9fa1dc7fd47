"""Stochastic denoising (Estrada, Fleet and Jepson 2009).

The paper samples a few random walks from each pixel. Here their expected visits are computed exactly, which is faster
and adds no noise of its own. For that, walks have a fixed length and all their steps count alike. They may also stay
where they are, so that a lone bright pixel survives.
"""

from typing import Self

import numpy as np

from .._kernels.walks import radius_of, walk
from ..method import Method, Scene, parameter
from ..noise.spectrum import Spectrum
from ._contrast import between, noisiness

# Tuned for PSNR on the tuning photographs, by noisiness.
_STEPS = (5, 8, 14, 28, 44)
_TOLERANCE = (2.3, 2.7, 3.5, 7.0, 15.0)


class Stochastic(Method):
    """Averages along random walks that avoid crossing edges."""

    steps: int | None = parameter(None, "The length of the walks, in pixels.", ge=1, le=64, slider=(1, 40))
    tolerance: float | None = parameter(
        None, "Walks seldom cross differences well above this many sigmas.", ge=0.1, le=100, slider=(0.5, 10)
    )

    _noisiness: float = 1.0

    @property
    def reach(self) -> int:
        return radius_of(self._steps())

    def fit(self, scene: Scene) -> Self:
        return self.holding(_noisiness=noisiness(scene))

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        tolerance = (self.tolerance or between(_TOLERANCE, self._noisiness)) * noise.sigma
        return walk(image, self._steps(), tolerance)

    def _steps(self) -> int:
        return self.steps or round(between(_STEPS, self._noisiness))
