"""Two-step denoising (Aravind and Suresh): NeighShrinkSURE, then non-local means, on stationary wavelet bands."""

from typing import Self

import numpy as np

from .._kernels.nl_means import nl_means
from ..denoisers._bands import Band, WaveletName
from ..denoisers.neigh_shrink_sure import NeighShrinkSure
from ..method import Explanation, Method, Scene, parameter
from ..noise.spectrum import Spectrum

# The paper gives none of these. They were tuned on the tuning photographs.
_FIRST_STEP = 0.85  # of SURE's threshold, which would leave the second step little to find
_SOFTNESS = (0.22, 0.22, 0.35, 0.35, 0.35)  # of the weights on each level, in the band's variances
_BLOCK = 3


class TwoStep(Method):
    """Shrinks the bands of a wavelet transform, then cleans each with non-local means."""

    wavelet: WaveletName = parameter("sym4", "The wavelet, by its name in PyWavelets.")
    levels: int = parameter(4, "How many times the transform halves the scale.", ge=1, le=5)
    patch_size: int = parameter(5, "The side of the patches that the second step compares.", ge=3, le=15)
    search_size: int = parameter(
        9, "The side of the window that the second step searches; an even one is rounded up.", ge=3, le=31
    )

    _first: NeighShrinkSure

    @property
    def reach(self) -> int:
        return self._first.reach + self.search_size // 2 + self.patch_size // 2 + _BLOCK // 2

    def fit(self, scene: Scene) -> Self:
        first = NeighShrinkSure(wavelet=self.wavelet, levels=self.levels, spinning="cycle")
        return self.holding(_first=first.fit(scene))

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        transform = self._first.transform

        def clean(values: np.ndarray, band: Band) -> np.ndarray:
            sigma = transform.sigma(band, noise)
            if band.detail:
                values = self._first.shrink(values, band, _FIRST_STEP * sigma)
            softness = _SOFTNESS[band.level] * sigma**2
            return nl_means(values, (1, self.patch_size), (0, self.search_size // 2), _BLOCK, 0, softness)

        return transform.changed(image, clean)

    def apply_explained(self, image: np.ndarray, noise: Spectrum) -> Explanation:
        first, result = self._first.apply(image, noise.scaled(_FIRST_STEP)), self.apply(image, noise)
        return Explanation(
            result, ("shrinkage", "non-local means"), np.stack([image, first]), np.stack([first, result])
        )
