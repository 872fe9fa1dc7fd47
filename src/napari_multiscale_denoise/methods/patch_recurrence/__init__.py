"""Patch recurrence across scales (Zontak, Mosseri and Irani 2013).

A patch's needle is the patch at its place on every level of every pyramid. Somewhere down it the noise has faded and
the structure has not yet changed.
"""

from typing import Any, Literal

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
_MARGIN = 0.2  # of the least squared error: more averages more levels, some of them blurred
_CLEANED = 0.3  # the share of a level's noise that its error is forgiven, as NL-means will remove it
_SOFTNESS = 0.6  # of the NL-means weights, in the level's variances: more removes more noise, and more detail

_PUBLISHED_MARGIN = 0.1  # the paper's C, less 1


class PatchRecurrence(Filter):
    """Finds a cleaner copy of each small patch in shrunken versions of the image."""

    explains = True

    pyramids: Literal[1, 3, 17] = parameter(17, "Shrink evenly (1), also along X and Y (3), or in 16 directions (17).")
    margin: float | None = parameter(
        None, "Average the levels whose error is within this fraction of the least.", ge=0.01, le=2, slider=(0.01, 1)
    )
    pooling: bool | None = parameter(
        None, "Judge each patch's levels together with its neighbours': on, or off as published.", advanced=True
    )
    quality: Quality | None = parameter(None, "Trade time for a closer result: balanced, or best as published.")
    as_published: bool = parameter(False, "Follow the paper: the plain mean of the good levels, for every patch.")

    @property
    def footprint(self) -> Footprint:
        return planar(MARGIN, self.step)

    @property
    def step(self) -> int:
        return _STEPS[self._quality]

    @property
    def settled(self) -> dict[str, Any]:
        margin = _PUBLISHED_MARGIN if self.as_published else _MARGIN
        return {"margin": margin, "pooling": not self.as_published, "quality": self._quality}

    def apply(self, block: Block) -> np.ndarray:
        energies = SIDE**2 * noise_terms(self.pyramids, block.noise)[0]

        def patches(tile: NeedleTile) -> np.ndarray:
            shares = self._shares(self._errors(tile, block.noise), block.noise)
            return tile.patches(shares, free=2 * energies, falloff=1 / (_SOFTNESS * energies))

        return mean_of_patches(patches, block.pixels, self.pyramids, self.step)

    def apply_explained(self, block: Block) -> Explanation:
        image, noise = block.pixels, block.noise
        result = self.apply(block)
        scales, directions = np.transpose([(level.scale, level.direction) for level in levels(self.pyramids)])

        def maps(tile: NeedleTile) -> np.ndarray:
            errors = self._errors(tile, noise)[..., : len(tile.columns)]
            best, shares = errors.argmin(axis=0), self._shares(errors, noise)
            votes = shares[1:].reshape(self.pyramids, DEPTH, *shares.shape[1:]).sum(axis=1)
            found = np.stack([directions[1::DEPTH][votes.argmax(axis=0)], scales[best]])
            return found.repeat(tile.step, axis=1).repeat(tile.step, axis=2).astype(np.float32)

        direction, scale = assembled(each_tile(maps, image, self.pyramids, self.step), image.shape)
        return Explanation(result, maps={"preferred direction": direction, "best scale": scale})

    def _errors(self, tile: NeedleTile, noise: Spectrum) -> np.ndarray:
        """Eq. 3 without its constant, -SIDE² sigma²: with it the least is often negative, and no ratio applies."""
        variances, covariances = noise_terms(self.pyramids, noise)
        forgiven = 0 if self.as_published else _CLEANED
        pooled = not self.as_published if self.pooling is None else self.pooling
        correction = (SIDE**2 * (2 * covariances - forgiven * variances)).astype(np.float32)
        return tile.distances(pooling=_POOLING[self._quality] * pooled) + correction[:, None, None]

    def _shares(self, errors: np.ndarray, noise: Spectrum) -> np.ndarray:
        """How much each level counts in each patch. The errors are overwritten."""
        least = errors.min(axis=0)
        errors -= least
        least = np.maximum(least, noise.sigma**2)  # a blank patch's least error is about 0
        if self.as_published:  # all alike, within a margin that the paper sets on the error's root
            shares = np.less(errors, ((1 + (self.margin or _PUBLISHED_MARGIN)) ** 2 - 1) * least, out=errors)
        else:  # most at the least error, falling to nothing at the margin
            shares = np.maximum(np.subtract((self.margin or _MARGIN) * least, errors, out=errors), 0, out=errors)
        shares /= shares.sum(axis=0)
        return shares

    @property
    def _quality(self) -> Quality:
        return self.quality or ("best" if self.as_published else "balanced")
