"""Patch recurrence across scales (Zontak, Mosseri and Irani 2013).

A patch's needle is the patch at its place on every level of every pyramid. Somewhere down it the noise has faded and
the structure has not yet changed.
"""

from typing import Literal

import numpy as np

from ..method import Explanation, Method, Quality, parameter
from ..noise.spectrum import Spectrum
from ._needle_levels import DEPTH, levels, noise_terms
from ._needles import MARGIN, SIDE, Tile, assembled, each_tile, mean_of_patches

_STEPS = {"fast": 3, "balanced": 2, "best": 1}  # between patches, in pixels

_ALLOWANCE = 2.0
_SOFTNESS = 0.6


class PatchRecurrence(Method):
    """Finds a cleaner copy of each small patch in shrunken versions of the image."""

    pyramids: Literal[1, 3, 17] = parameter(
        17, "Shrink evenly (1), also along X and Y (3), or along 16 directions (17)."
    )
    margin: float = parameter(
        0.2,
        "Average the levels whose estimated error is within this fraction of the least.",
        ge=0.01,
        le=2,
        slider=(0.01, 1),
    )
    quality: Quality = parameter("balanced", "Trade time for a closer result.")

    @property
    def reach(self) -> int:
        return MARGIN

    @property
    def alignment(self) -> int:
        return _STEPS[self.quality]

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        variances, _ = noise_terms(self.pyramids, noise)
        free, falloff = _ALLOWANCE * SIDE**2 * variances, 1 / (_SOFTNESS * SIDE**2 * variances)

        def patches(tile: Tile) -> tuple[np.ndarray, np.ndarray]:
            return tile.patches(self._shares(tile, noise), free, falloff), np.ones(1, np.float32)

        return mean_of_patches(patches, image, self.pyramids, self.alignment)

    def apply_explained(self, image: np.ndarray, noise: Spectrum) -> Explanation:
        scales, directions = np.transpose([(level.scale, level.direction) for level in levels(self.pyramids)])

        def maps(tile: Tile) -> np.ndarray:
            shares = self._shares(tile, noise)[..., : len(tile.columns)]
            votes = shares[1:].reshape(self.pyramids, DEPTH, *shares.shape[1:]).sum(axis=1)
            found = np.stack([directions[1::DEPTH][votes.argmax(axis=0)], scales[shares.argmax(axis=0)]])
            return found.repeat(tile.step, axis=1).repeat(tile.step, axis=2).astype(np.float32)

        direction, scale = assembled(each_tile(maps, image, self.pyramids, self.alignment), image.shape)
        return Explanation(self.apply(image, noise), maps={"preferred direction": direction, "best scale": scale})

    def _shares(self, tile: Tile, noise: Spectrum) -> np.ndarray:
        """How much each level counts in each patch."""
        _, covariances = noise_terms(self.pyramids, noise)
        errors = tile.distances()
        errors += (2 * SIDE**2 * covariances).astype(np.float32)[:, None, None]
        shares = np.maximum((1 + self.margin) * errors.min(axis=0) - errors, 0)
        return shares / shares.sum(axis=0)
