"""The multiresolution mixer (Lukin 2006): fine levels from a small-block run, coarse ones from a large-block run.

The filter bank is linear, so swapping its coarse levels is adding the coarse part of the branches' difference.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from .._kernels import resample
from ..method import Denoiser, Explanation, Method, Scene, create, parameter
from ..noise.spectrum import Spectrum
from . import _filter_banks
from ._filter_banks import FilterBank, coarse_part, enlarged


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

    denoiser: Denoiser = parameter("nl-means", "The denoiser of both branches, with the small branch's settings.")
    large_patch_size: int | None = parameter(
        None, "The side of the large branch's patches, for nl-means and adaptive-pca.", ge=4, le=32, slider=(4, 16)
    )
    crossover: int | None = parameter(None, "How many of the finest levels come from the small branch.", ge=1, le=5)
    filter_bank: FilterBank = parameter("haar", "What splits the levels: an undecimated wavelet or a pyramid.")
    fast: bool = parameter(False, "Run the large branch on the image at half size.")

    _small: Method
    _large: Method

    @model_validator(mode="after")
    def _branches_exist(self) -> Self:
        if self.large_patch_size and self._tuning is _BLOCKLESS:
            raise ValueError(f"large_patch_size is for {' and '.join(_TUNINGS)}, not {self.denoiser.name}")
        self.branches()
        return self

    @property
    def volumes(self) -> bool:
        return self.denoiser.volumes

    @property
    def reach(self) -> int | None:
        small, large = self._small.reach, self._large.reach
        if small is None or large is None:
            return None
        mixing = _filter_banks.reach(self.filter_bank, self._crossover)
        return max(small, 2 * large) + resample.REACH + 2 + mixing if self._halves else max(small, large) + mixing

    @property
    def alignment(self) -> int:
        mixing = 2**self._crossover if self.filter_bank == "laplacian" else 1
        return math.lcm(self._small.alignment, self._large.alignment * (2 if self._halves else 1), mixing)

    @property
    def depth_reach(self) -> int:
        return max(self._small.depth_reach, self._large.depth_reach)

    @property
    def depth_alignment(self) -> int:
        return math.lcm(self._small.depth_alignment, self._large.depth_alignment)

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

    def fit(self, scene: Scene) -> Self:
        small, large = self.branches()
        small_noise, large_noise = self._noises(scene.noise)
        small = small.prepare(scene.derived(lambda sample: sample, small_noise))
        return self.holding(_small=small, _large=large.prepare(scene.derived(self._for_large, large_noise)))

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        return self._mixed(*self._denoised(image, noise))

    def apply_guided(self, image: np.ndarray, noise: Spectrum, guide: np.ndarray) -> np.ndarray:
        return self._mixed(*self._denoised(image, noise, guide))

    def apply_explained(self, image: np.ndarray, noise: Spectrum) -> Explanation:
        small, large = self._denoised(image, noise)
        noisy = [image, resample.double(self._for_large(image), image.shape) if self._halves else image]
        denoised = [small, resample.double(large, image.shape)]
        return Explanation(self._mixed(small, large), ("small", "large"), np.stack(noisy), np.stack(denoised))

    def _denoised(
        self, image: np.ndarray, noise: Spectrum, guide: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        small_noise, large_noise = self._noises(noise)
        small = self._small.run(image, small_noise, guide)
        guide = None if guide is None else self._for_large(guide)
        return small, self._large.run(self._for_large(image), large_noise, guide)

    def _mixed(self, small: np.ndarray, large: np.ndarray) -> np.ndarray:
        difference = large - self._for_large(small)
        if self._halves:  # halving has already taken the finest level out
            return small + enlarged(coarse_part(difference, self.filter_bank, self._crossover - 1), small.shape)
        return small + coarse_part(difference, self.filter_bank, self._crossover)

    @property
    def _tuning(self) -> _Tuning:
        return _TUNINGS.get(self.denoiser.name, _BLOCKLESS)

    @property
    def _crossover(self) -> int:
        return self.crossover or self._tuning.crossover

    @property
    def _halves(self) -> bool:
        return self.fast or self._tuning is _BLOCKLESS

    def _for_large(self, image: np.ndarray) -> np.ndarray:
        return resample.halve(image) if self._halves else image

    def _noises(self, noise: Spectrum) -> tuple[Spectrum, Spectrum]:
        tuning = self._tuning
        if self._halves:
            return noise.scaled(tuning.small_if_fast), noise.filtered(resample.TAPS, 2).scaled(tuning.large_if_fast)
        return noise.scaled(tuning.small), noise.scaled(tuning.large)
