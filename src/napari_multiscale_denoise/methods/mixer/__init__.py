"""The multiresolution mixer (Lukin 2006): fine levels from a small-block run, coarse ones from a large-block run.

The filter bank is linear, so swapping its coarse levels is adding the coarse part of the branches' difference.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import model_validator

from ...core.block import Block, Footprint, planar, widest
from ...core.explanation import Explanation
from ...core.method import Denoiser, Fitted, Method, create, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum
from ...ops import resample
from . import filter_banks
from .filter_banks import FilterBank, coarse_part, enlarged


@dataclass(frozen=True)
class _Tuning:
    """The small branch's sizes where the denoiser leaves them open, the crossover, and each branch's strength."""

    sizes: dict[str, int]
    crossover: int = 2
    small: float = 1.0
    large: float = 1.0
    small_if_fast: float = 1.0
    large_if_fast: float = 1.0


# The denoisers that have a block size, tuned on the tuning photographs at sigma 16 and 35.
_TUNINGS = {
    "nl-means": _Tuning({"patch_size": 4, "search_size": 9}, 1, 1.25, 0.85, 1.12, 0.9),
    "adaptive-pca": _Tuning({"patch_size": 6}, 3, 0.99, 0.9, 0.99, 1.0),
}
_BLOCKLESS = _Tuning({})
_LARGEST = {"patch_size": 16, "search_size": 51}  # that doubling may lead to


class Mixer(Method):
    """Takes fine detail from a denoiser with small blocks, and the rest from the same one with large blocks."""

    explains = True

    denoiser: Denoiser = parameter("nl-means", "The denoiser of both branches, with the small branch's settings.")
    large_patch_size: int | None = parameter(
        None, "The side of the large branch's patches, for nl-means and adaptive-pca.", ge=4, le=32, slider=(4, 16)
    )
    crossover: int | None = parameter(None, "How many of the finest levels come from the small branch.", ge=1, le=5)
    filter_bank: FilterBank = parameter("haar", "What splits the levels: an undecimated wavelet or a pyramid.")
    fast: bool = parameter(False, "Run the large branch on the image at half size.")

    @model_validator(mode="after")
    def _branches_exist(self) -> Self:
        if self.large_patch_size and self._tuning is _BLOCKLESS:
            raise ValueError(f"large_patch_size is for {' and '.join(_TUNINGS)}, not {self.denoiser.name}")
        self.branches()
        return self

    def stack_axes(self, offered: str) -> str:
        return self.denoiser.stack_axes(offered[:1])

    def branches(self) -> tuple[Method, Method]:
        """The small and the large branch's denoisers."""
        if self._tuning is _BLOCKLESS:
            return self.denoiser, self.denoiser
        given = dict(self.denoiser)
        small = {name: given[name] or size for name, size in self._tuning.sizes.items()}
        small["patch_size"] = max(small["patch_size"], given.get("block_size") or 0)
        large = {name: max(min(2 * size, _LARGEST[name]), size) for name, size in small.items()}
        large["patch_size"] = self.large_patch_size or large["patch_size"]
        if self.fast:
            large = {name: max(size // 2, 3 if name == "search_size" else 2) for name, size in large.items()}
        if given.get("block_size"):
            large["block_size"] = min(given["block_size"], large["patch_size"])
        return create(self.denoiser, **small), create(self.denoiser, **large)

    def fit(self, recording: Recording) -> "FittedMixer":
        small, large = self.branches()
        small_noise, large_noise = self.branch_noises(recording.noise)
        small_fit = small.prepare(recording.derived(lambda sample: sample, small_noise))
        large_fit = large.prepare(recording.derived(self.for_large, large_noise))
        return FittedMixer(self, small_fit, large_fit, self.crossover or self._tuning.crossover)

    @property
    def _tuning(self) -> _Tuning:
        return _TUNINGS.get(self.denoiser.name, _BLOCKLESS)

    @property
    def halves(self) -> bool:
        return self.fast or self._tuning is _BLOCKLESS

    def for_large(self, image: np.ndarray) -> np.ndarray:
        return resample.halve(image) if self.halves else image

    def branch_noises(self, noise: Spectrum) -> tuple[Spectrum, Spectrum]:
        tuning = self._tuning
        if self.halves:
            return noise.scaled(tuning.small_if_fast), noise.filtered(resample.TAPS, 2).scaled(tuning.large_if_fast)
        return noise.scaled(tuning.small), noise.scaled(tuning.large)


@dataclass(frozen=True, eq=False)
class FittedMixer(Fitted[Mixer]):
    small: Fitted[Method]
    large: Fitted[Method]
    crossover: int

    @property
    def footprint(self) -> Footprint:
        mixer, both = self.method, widest(self.small.footprint, self.large.footprint)
        (small, small_step), (large, large_step) = self.small.footprint["X"], self.large.footprint["X"]
        if small is None or large is None:
            return both
        margin = max(small, 2 * large) + resample.REACH + 2 if mixer.halves else max(small, large)
        margin += filter_banks.reach(mixer.filter_bank, self.crossover)
        bank_step = 2**self.crossover if mixer.filter_bank == "laplacian" else 1
        return both | planar(margin, math.lcm(small_step, large_step * (2 if mixer.halves else 1), bank_step))

    def apply(self, block: Block) -> np.ndarray:
        return self._mixed(*self._denoised(block))

    def apply_explained(self, block: Block) -> Explanation:
        image, (small, large) = block.pixels, self._denoised(block)
        noisy = [image, resample.double(self.method.for_large(image), image.shape)]
        denoised = [small, resample.double(large, image.shape)]
        return Explanation(self._mixed(small, large), ("small", "large"), np.stack(noisy), np.stack(denoised))

    def _denoised(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        shrink, (small_noise, large_noise) = self.method.for_large, self.method.branch_noises(block.noise)
        guide = None if block.guide is None else shrink(block.guide)
        large = Block(shrink(block.pixels), large_noise, block.axes, guide=guide)
        return self.small.run(replace(block, noise=small_noise)), self.large.run(large)

    def _mixed(self, small: np.ndarray, large: np.ndarray) -> np.ndarray:
        difference, bank = large - self.method.for_large(small), self.method.filter_bank
        if self.method.halves:  # halving has already taken the finest level out
            return small + enlarged(coarse_part(difference, bank, self.crossover - 1), small.shape)
        return small + coarse_part(difference, bank, self.crossover)
