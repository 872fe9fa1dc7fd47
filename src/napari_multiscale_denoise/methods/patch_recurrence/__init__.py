"""Patch recurrence across scales (Zontak, Mosseri and Irani 2013).

A patch's needle is the patch at its place on every level of every pyramid. Somewhere down it the noise has faded and
the structure has not yet changed.
"""

from typing import Literal

import numpy as np

from ...core.block import Block, Footprint, planar
from ...core.explanation import Explanation
from ...core.method import Filter, Quality, parameter
from ...core.method import Method as Method
from ...core.spectrum import Spectrum
from .levels import DEPTH, levels, noise_terms
from .needles import MARGIN, SIDE, NeedleTile, assembled, each_tile, mean_of_patches

_STEPS = {"fast": 3, "balanced": 2, "best": 1}  # between patches, in pixels
_POOLING = {"fast": 1, "balanced": 1, "best": 3}  # rounds; each reaches one step

# Tuned on the tuning photographs at sigma 25 and 55.
_CLEANED = 0.3  # the share of a level's noise that its error is forgiven, as NL-means will remove it
_SOFTNESS = 0.6  # of the NL-means weights, in the level's variances


class PatchRecurrence(Filter):
    """Finds a cleaner copy of each small patch in shrunken versions of the image."""

    explains = True

    pyramids: Literal[1, 3, 17] = parameter(17, "Shrink evenly (1), also along X and Y (3), or in 16 directions (17).")
    margin: float = parameter(
        0.2, "Average the levels whose error is within this fraction of the least.", ge=0.01, le=2, slider=(0.01, 1)
    )
    pooling: bool = parameter(True, "Judge each patch's levels together with its neighbours'.", advanced=True)
    quality: Quality = parameter("balanced", "Trade time for a closer result.")

    @property
    def footprint(self) -> Footprint:
        return planar(MARGIN, self.step)

    @property
    def step(self) -> int:
        return _STEPS[self.quality]

    def apply(self, block: Block) -> np.ndarray:
        image, noise = block.pixels, block.noise
        energies = SIDE**2 * noise_terms(self.pyramids, noise)[0]

        def patches(tile: NeedleTile) -> np.ndarray:
            return tile.patches(self._shares(tile, noise), free=2 * energies, falloff=1 / (_SOFTNESS * energies))

        return mean_of_patches(patches, image, self.pyramids, self.step)

    def apply_explained(self, block: Block) -> Explanation:
        image, noise = block.pixels, block.noise
        result = self.apply(block)
        scales, directions = np.transpose([(level.scale, level.direction) for level in levels(self.pyramids)])

        def maps(tile: NeedleTile) -> np.ndarray:
            shares = self._shares(tile, noise)[..., : len(tile.columns)]
            votes = shares[1:].reshape(self.pyramids, DEPTH, *shares.shape[1:]).sum(axis=1)
            found = np.stack([directions[1::DEPTH][votes.argmax(axis=0)], scales[shares.argmax(axis=0)]])
            return found.repeat(tile.step, axis=1).repeat(tile.step, axis=2).astype(np.float32)

        direction, scale = assembled(each_tile(maps, image, self.pyramids, self.step), image.shape)
        return Explanation(result, maps={"preferred direction": direction, "best scale": scale})

    def _shares(self, tile: NeedleTile, noise: Spectrum) -> np.ndarray:
        """How much each level counts in each patch: most at the least error, falling to nothing at the margin."""
        variances, covariances = noise_terms(self.pyramids, noise)
        # Eq. 3 without its constant, -SIDE² sigma²: with it the least error is often negative, and no ratio applies.
        correction = (SIDE**2 * (2 * covariances - _CLEANED * variances)).astype(np.float32)
        errors = tile.distances(pooling=_POOLING[self.quality] * self.pooling) + correction[:, None, None]
        least = errors.min(axis=0)
        errors -= least
        margin = self.margin * np.maximum(least, noise.sigma**2)  # a blank patch's least error is about 0
        shares = np.maximum(np.subtract(margin, errors, out=errors), 0, out=errors)
        shares /= shares.sum(axis=0)
        return shares
