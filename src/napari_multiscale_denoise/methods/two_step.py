"""Two-step denoising (Aravind and Suresh): NeighShrinkSURE, then non-local means, on stationary wavelet bands."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.block import Block, Footprint, planar
from ..core.explanation import Explanation
from ..core.method import Fitted, Method, parameter
from ..core.recording import Recording
from ..ops.nl_means import nl_means
from ..ops.wavelets import Band, WaveletName
from .wavelets.neigh_shrink_sure import FittedNeighShrink, NeighShrinkSure

# The paper gives none of these. They were tuned on the tuning photographs.
_FIRST_STEP = 0.85  # of SURE's threshold, which would leave the second step little to find
_SOFTNESS = (0.22, 0.22, 0.35, 0.35, 0.35)  # of the weights on each level, in the band's variances
_BLOCK = 3


class TwoStep(Method):
    """Shrinks the bands of a wavelet transform, then cleans each with non-local means."""

    explains = True

    wavelet: WaveletName = parameter("sym4", "The wavelet, by its name in PyWavelets.")
    levels: int = parameter(4, "How many times the transform halves the scale.", ge=1, le=5)
    patch_size: int = parameter(5, "The side of the patches that the second step compares.", ge=3, le=15)
    search_size: int = parameter(
        9, "The side of the window that the second step searches; an even one is rounded up.", ge=3, le=31
    )

    def fit(self, recording: Recording) -> "FittedTwoStep":
        first = NeighShrinkSure(wavelet=self.wavelet, levels=self.levels, spinning="cycle")
        return FittedTwoStep(self, first.fit(recording))


@dataclass(frozen=True, eq=False)
class FittedTwoStep(Fitted[TwoStep]):
    first: FittedNeighShrink

    @property
    def footprint(self) -> Footprint:
        second = self.method.search_size // 2 + self.method.patch_size // 2 + _BLOCK // 2
        return planar((self.first.footprint["X"].margin or 0) + second)

    def apply(self, block: Block) -> np.ndarray:
        transform = self.first.method.transform
        patch, search = (1, self.method.patch_size), (0, self.method.search_size // 2)

        def clean(values: np.ndarray, band: Band) -> np.ndarray:
            sigma = transform.sigma(band, block.noise)
            if band.detail:
                values = self.first.shrink(values, band, _FIRST_STEP * sigma)
            return nl_means(values, patch, search, _BLOCK, 0, _SOFTNESS[band.level] * sigma**2)

        return transform.changed(block.pixels, clean)

    def apply_explained(self, block: Block) -> Explanation:
        first, result = self.first.apply(replace(block, noise=block.noise.scaled(_FIRST_STEP))), self.apply(block)
        steps = np.stack([block.pixels, first]), np.stack([first, result])
        return Explanation(result, ("shrinkage", "non-local means"), *steps)
