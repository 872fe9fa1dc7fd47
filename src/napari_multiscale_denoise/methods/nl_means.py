"""Non-local means (Buades, Coll and Morel 2005), pixelwise or blockwise."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from ..core.block import Block, Footprint, Reach, planar
from ..core.method import Fitted, Method, parameter
from ..core.recording import Recording
from ..ops.contrast import ByNoisiness, noisiness
from ..ops.nl_means import nl_means

# All tuned for PSNR on the tuning photographs. Larger patches match more surely, and have fewer matches near detail.
_PATCH = ByNoisiness(sigma_10=5, sigma_25=5, sigma_50=7, sigma_100=19, sigma_200=15)
# A wider search finds more matches, true and false, and takes longer.
_SEARCH = ByNoisiness(sigma_10=21, sigma_25=21, sigma_50=15, sigma_100=11, sigma_200=21)
# In variances: softer weights average more noise away, and more detail.
_SOFTNESS = ByNoisiness(sigma_10=0.52, sigma_25=0.28, sigma_50=0.17, sigma_100=0.15, sigma_200=0.28)
_PLAIN_SOFTNESS = 1.6  # the same for plain weights; tuned in the published mixer at sigma 16
_CHANCE = 0.7  # patches still match when their distance exceeds the noise's by this fraction, over their side
_SMALL_PATCH_SOFTNESS = 6  # over a patch's pixels, the least softness: few pixels give noisy distances
_PIXELWISE = 1.4  # times the softness: lone weights are noisier than a block's sum of them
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
    weights: Literal["offset", "plain"] | None = parameter(
        None, "Discount the distance that noise alone explains (offset), or use it whole (plain).", advanced=True
    )

    @model_validator(mode="after")
    def _block_fits(self) -> Self:
        if self.block_size and self.patch_size and self.block_size > self.patch_size:
            raise ValueError(f"block_size {self.block_size} is larger than patch_size {self.patch_size}")
        return self

    def stack_axes(self, offered: str) -> str:
        return offered[:1]

    def fit(self, recording: Recording) -> "FittedNLMeans":
        level, along = noisiness(recording), recording.axes[:-2]
        patch, search = int(_PATCH.nearest(level)), int(_SEARCH.nearest(level))
        if along:  # the neighbouring slices supply the rest of the evidence and of the candidates
            patch, search = patch if along == "T" else patch // 4 * 2 + 3, search // 2
        patch = self.patch_size or max(patch, self.block_size or 1)
        radius, averaged = (self.search_size or search) // 2, self.block_size or patch - patch // 4 * 2
        return FittedNLMeans(self, along, patch, radius, averaged, _SOFTNESS.at(level))


@dataclass(frozen=True, eq=False)
class FittedNLMeans(Fitted[NLMeans]):
    along: str
    """T or Z, if neighbouring planes are searched too."""
    patch_size: int
    search_radius: int
    block_size: int
    softness: float

    @property
    def settled(self) -> dict[str, Any]:
        sizes = {"patch_size": self.patch_size, "search_size": 2 * self.search_radius + 1}
        return {**sizes, "block_size": self.block_size, "weights": "offset"}

    @property
    def footprint(self) -> Footprint:
        margin = self.search_radius + self.patch_size // 2 + self.block_size // 2
        return planar(margin) | dict.fromkeys(self.along, Reach(_SLICES + 1))

    def apply(self, block: Block) -> np.ndarray:
        depth = 3 if self.along == "Z" else 1  # a patch across frames would dilute a transient
        side = self.patch_size * depth**0.5
        allowance = 2 * (1 + _CHANCE / side)
        softness = max(self.softness, _SMALL_PATCH_SOFTNESS / side**2) * (_PIXELWISE if self.block_size == 1 else 1)
        if self.method.weights == "plain":
            allowance, softness = 0, _PLAIN_SOFTNESS
        search = (min(self.search_radius, _SLICES) if self.along else 0, self.search_radius)
        patch, variance = (depth, self.patch_size), block.noise.sigma**2
        return nl_means(block.pixels, patch, search, self.block_size, allowance * variance, softness * variance)
