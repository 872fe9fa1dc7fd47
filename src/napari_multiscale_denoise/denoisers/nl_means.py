"""Non-local means (Buades, Coll and Morel 2005), pixelwise or blockwise."""

from typing import Self

import numpy as np
from pydantic import model_validator

from .._kernels.nl_means import nl_means
from ..method import Method, Scene, parameter
from ..noise.spectrum import Spectrum
from ._contrast import between, nearest, noisiness

# All tuned for PSNR on the tuning photographs, by noisiness.
_PATCH = (5, 5, 7, 19, 15)
_SEARCH = (21, 21, 15, 11, 21)
_SOFTNESS = (0.52, 0.28, 0.17, 0.15, 0.28)  # in variances
_CHANCE = 0.7  # patches still match when their distance exceeds the noise's by this fraction, over their side
_SLICES = 2  # searched on either side


class NLMeans(Method):
    """Averages the pixels nearby whose surroundings look alike."""

    patch_size: int | None = parameter(
        None, "The side of the patches compared, in pixels.", ge=1, le=32, slider=(3, 16)
    )
    search_size: int | None = parameter(
        None, "The side of the window searched, in pixels; an even one is rounded up.", ge=3, le=51, slider=(3, 31)
    )
    block_size: int | None = parameter(
        None, "The side of the blocks averaged: from 1, for pixels, to the patch size.", ge=1, le=32, advanced=True
    )

    _noisiness: float = 1.0
    _volume: bool = False
    _temporal: bool = False

    @model_validator(mode="after")
    def _block_fits(self) -> Self:
        if self.block_size and self.patch_size and self.block_size > self.patch_size:
            raise ValueError(f"block_size {self.block_size} is larger than patch_size {self.patch_size}")
        return self

    @property
    def volumes(self) -> bool:
        return True

    @property
    def reach(self) -> int:
        patch, radius, block = self._sizes()
        return radius + patch // 2 + block // 2

    @property
    def depth_reach(self) -> int:
        return _SLICES + 1

    def fit(self, scene: Scene) -> Self:
        return self.holding(_noisiness=noisiness(scene), _volume=scene.volume, _temporal=scene.temporal)

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        patch, radius, block = self._sizes()
        depth = 3 if image.ndim == 3 and not self._temporal else 1  # a patch across frames would dilute a transient
        side = patch * depth**0.5
        allowance = 2 * (1 + _CHANCE / side)
        softness = max(between(_SOFTNESS, self._noisiness), 6 / side**2)
        softness *= 1.4 if block == 1 else 1  # lone weights are noisier than a block's sum of them
        search = (min(radius, _SLICES) if image.ndim == 3 else 0, radius)
        variance = noise.sigma**2
        return nl_means(image, (depth, patch), search, block, allowance * variance, softness * variance)

    def _sizes(self) -> tuple[int, int, int]:
        """The patch's side, the search radius and the block's side."""
        row = nearest(self._noisiness)
        patch, search = _PATCH[row], _SEARCH[row]
        if self._volume:  # the neighbouring slices supply the rest of the evidence and of the candidates
            patch, search = patch if self._temporal else patch // 4 * 2 + 3, search // 2
        patch = self.patch_size or max(patch, self.block_size or 1)
        return patch, (self.search_size or search) // 2, self.block_size or patch - patch // 4 * 2
