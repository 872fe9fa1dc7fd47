"""The multiresolution mixer (Lukin 2006): fine levels from a small-block run, coarse ones from a large-block run.

The filter bank is linear, so swapping its coarse levels is adding the coarse part of the branches' difference.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from ...core.block import Block, Footprint, planar, widest
from ...core.explanation import Explanation
from ...core.method import Denoiser, Fitted, Method, parameter
from ...core.recording import Recording
from ...ops import resample
from . import filter_banks, local
from .branches import BLOCKLESS, PUBLISHED, TUNED, Branch, Preset, branches_of
from .filter_banks import FilterBank, bilinear, coarse_part, enlarged


class Mixer(Method):
    """Takes fine detail from a denoiser with small blocks, and the rest from the same one with large blocks."""

    explains = True

    denoiser: Denoiser = parameter("nl-means", "The denoiser of all branches, with the small branch's settings.")
    large_patch_size: int | None = parameter(
        None, "The side of the large branch's patches, for nl-means and adaptive-pca.", ge=4, le=32, slider=(4, 16)
    )
    crossover: int | None = parameter(None, "How many of the finest levels come from the small branch.", ge=1, le=5)
    filter_bank: FilterBank = parameter("haar", "What splits the levels: an undecimated wavelet or a pyramid.")
    fast: bool = parameter(False, "Run the larger branches on the image at half size.")
    branches: int = parameter(2, "How many block sizes; each between the ends supplies one level.", ge=2, le=4)
    mixing: Literal["fixed", "local"] = parameter(
        "fixed", "Cross over at the same level everywhere (fixed), or at a coarser one near detail (local)."
    )
    as_published: bool = parameter(False, "Follow the paper: its blocks, searches and crossover, at equal strengths.")

    @model_validator(mode="after")
    def _branches_exist(self) -> Self:
        if self.large_patch_size and self.preset is BLOCKLESS:
            raise ValueError(f"large_patch_size is for {' and '.join(TUNED)}, not {self.denoiser.name}")
        self.each_branch()
        return self

    @property
    def preset(self) -> Preset:
        return (PUBLISHED if self.as_published else TUNED).get(self.denoiser.name, BLOCKLESS)

    def each_branch(self) -> list[Branch]:
        """From small to large."""
        return branches_of(
            self.denoiser, self.preset, self.branches, self.large_patch_size, self.fast, self.as_published
        )

    def stack_axes(self, offered: str) -> str:
        return self.denoiser.stack_axes(offered[:1])

    def fit(self, recording: Recording) -> "FittedMixer":
        branches = self.each_branch()
        fits = [one.denoiser.prepare(recording.derived(one.shrunk, one.noise(recording.noise))) for one in branches]
        return FittedMixer(self, tuple(zip(branches, fits, strict=True)), self.crossover or self.preset.crossover)


@dataclass(frozen=True, eq=False)
class FittedMixer(Fitted[Mixer]):
    branches: tuple[tuple[Branch, Fitted[Method]], ...]
    crossover: int

    @property
    def settled(self) -> dict[str, Any]:
        (small, fitted), (large, _) = self.branches[0], self.branches[-1]
        if self.method.preset is BLOCKLESS:
            return {"crossover": self.crossover, "denoiser": fitted.chosen}
        size = dict(large.denoiser)["patch_size"] * 2**large.halvings
        # The preset, and not the user, gave the small branch its sizes.
        used = fitted.settled | {name: value for name, value in small.denoiser if value is not None}
        own = {name: used[name] for name, value in self.method.denoiser if value is None}
        return {"crossover": self.crossover, "large_patch_size": size, "denoiser": own}

    def apply(self, block: Block) -> np.ndarray:
        return self._mixed(self._denoised(block), block)

    def _denoised(self, block: Block) -> list[np.ndarray]:
        """Each branch's result, at its own size."""

        def run(branch: Branch, fitted: Fitted[Method]) -> np.ndarray:
            guide = None if block.guide is None else branch.shrunk(block.guide)
            own = Block(branch.shrunk(block.pixels), branch.noise(block.noise), block.axes, guide=guide)
            return fitted.run(own if branch.halvings else replace(block, noise=own.noise))

        return list(itertools.starmap(run, self.branches))

    def _mixed(self, results: list[np.ndarray], block: Block) -> np.ndarray:
        """Start from the small branch. Each larger one takes over a level further down than the last."""
        mixed, bank = results[0], self.method.filter_bank
        detail = self.method.preset.detail * block.noise.sigma
        shift = local.crossover_shift(mixed, detail) if self.method.mixing == "local" else None
        for index in range(1, len(results)):
            difference, halvings = self._difference(results, index)
            levels = self.crossover + index - 1 - halvings  # halving has already taken the finest out
            if shift is not None:
                own = self.branches[index][0].shrunk(shift) if halvings else shift
                least = -1 if levels + halvings > 1 else 0  # the finest level is always the small branch's
                change = local.coarse_part(difference, bank, levels, np.clip(own, least, 1))
            else:
                change = coarse_part(difference, bank, levels)
            mixed = mixed + enlarged(change, mixed.shape, halvings)
        return mixed

    def _difference(self, results: list[np.ndarray], index: int) -> tuple[np.ndarray, int]:
        """A branch's result less that of the one before, and how many halvings smaller than the image that is."""
        (smaller, _), (larger, _), shape = self.branches[index - 1], self.branches[index], results[0].shape
        if self.method.as_published:
            before = enlarged(results[index - 1], shape, smaller.halvings)
            return enlarged(results[index], shape, larger.halvings) - before, 0
        # Only the difference is enlarged, so that interpolation blurs no edge.
        return results[index] - larger.shrunk(results[index - 1], done=smaller.halvings), larger.halvings

    @property
    def footprint(self) -> Footprint:
        mixer, footprints = self.method, [fitted.footprint for _, fitted in self.branches]
        if widest(*footprints)["X"].margin is None:
            return widest(*footprints)
        factors = [2**branch.halvings for branch, _ in self.branches]
        margin = max((one["X"].margin or 0) * factor for one, factor in zip(footprints, factors, strict=True))
        steps = [one["X"].alignment * factor for one, factor in zip(footprints, factors, strict=True)]
        margin += (resample.REACH + 2) * (factors[-1] - 1)
        levels = self.crossover + len(factors) - 2
        if mixer.mixing == "local":
            levels, margin = levels + 1, margin + local.REACH
        margin += filter_banks.reach(mixer.filter_bank, levels)
        bank_step = 2**levels if mixer.filter_bank == "laplacian" else 1
        return widest(*footprints) | planar(margin, math.lcm(*steps, bank_step))

    def apply_explained(self, block: Block) -> Explanation:
        results, shape = self._denoised(block), block.pixels.shape

        def shown(image: np.ndarray, branch: Branch) -> np.ndarray:
            return enlarged(image, shape, branch.halvings, bilinear if self.method.as_published else resample.double)

        noisy = [shown(branch.shrunk(block.pixels), branch) for branch, _ in self.branches]
        denoised = [shown(result, branch) for result, (branch, _) in zip(results, self.branches, strict=True)]
        names = ("small", *("medium", "larger")[: len(results) - 2], "large")
        return Explanation(self._mixed(results, block), names, np.stack(noisy), np.stack(denoised))
