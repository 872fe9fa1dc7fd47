"""The branches of the mixer: one denoiser, with blocks from small to large."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.method import Method, create
from ...core.spectrum import Spectrum
from ...ops import resample

_LARGEST = {"patch_size": 16, "search_size": 51}  # that doubling may lead to
_SMALLEST = {"patch_size": 2, "search_size": 3}  # that halving may lead to


@dataclass(frozen=True)
class Strengths:
    """Fine levels are mostly noise and coarse ones mostly signal, so the first gain from more than the second."""

    small: float = 1.0
    large: float = 1.0


@dataclass(frozen=True)
class Preset:
    """How a denoiser is mixed, in all that the user leaves open."""

    small: dict[str, int] = field(default_factory=dict)
    """The small branch's sizes: less keeps finer detail. Empty if the denoiser has no blocks."""
    large: dict[str, int] = field(default_factory=dict)
    """The large branch's: more removes coarser noise. If empty, each branch doubles the last."""
    crossover: int = 2
    """More keeps more of the small branch's detail, and of its blotches."""
    detail: float = 2.0
    """In local mixing, the sigmas of detail that get this crossover: less keeps more of the small branch."""
    strengths: Strengths = Strengths()
    fast_strengths: Strengths = Strengths()
    settings: dict[str, Any] = field(default_factory=dict)
    """The denoiser's other parameters."""


# On the tuning photographs, at sigma 16 and 35.
TUNED = {
    "nl-means": Preset(
        small={"patch_size": 4, "search_size": 9},
        crossover=1,
        strengths=Strengths(small=1.25, large=0.85),
        fast_strengths=Strengths(small=1.12, large=0.9),
    ),
    "adaptive-pca": Preset(
        small={"patch_size": 6},
        crossover=3,
        strengths=Strengths(small=0.99, large=0.9),
        fast_strengths=Strengths(small=0.99, large=1.0),
    ),
}
# Lukin's sections 2 and 4. He does not mix locally, so `detail` is ours.
PUBLISHED = {
    "nl-means": Preset(
        small={"patch_size": 8, "search_size": 5},
        large={"patch_size": 16, "search_size": 11},
        detail=0.1,
        settings={"weights": "plain", "block_size": 1},
    ),
    "adaptive-pca": Preset(small={"patch_size": 6}, large={"patch_size": 16}, settings={"shrinkage": "soft"}),
}
BLOCKLESS = Preset()


@dataclass(frozen=True)
class Branch:
    denoiser: Method
    strength: float
    halvings: int
    """How often the image is halved for it."""
    by_means: bool
    """Whether that is by 2×2 means, as published, or by a Lanczos filter, which aliases less."""

    def shrunk(self, image: np.ndarray, done: int = 0) -> np.ndarray:
        """An image that has been halved `done` times, at this branch's size."""
        for _ in range(self.halvings - done):
            image = _means(image) if self.by_means else resample.halve(image)
        return image

    def noise(self, noise: Spectrum) -> Spectrum:
        """What the denoiser is to remove, of an image with this noise."""
        for _ in range(self.halvings):
            noise = noise.filtered(np.full(2, 0.5) if self.by_means else resample.TAPS, 2)
        return noise.scaled(self.strength)


def branches_of(
    denoiser: Method, preset: Preset, count: int, large_patch_size: int | None, fast: bool, by_means: bool
) -> list[Branch]:
    """From small to large, with sizes in equal ratios."""
    if not preset.small:  # a smaller image stands in for a larger block
        return [Branch(denoiser, 1.0, halvings, by_means) for halvings in range(count)]
    given = preset.settings | {name: value for name, value in denoiser if value is not None}
    small = {name: given.get(name, size) for name, size in preset.small.items()}
    small["patch_size"] = max(small["patch_size"], given.get("block_size", 0))
    doubled = {name: min(size * 2 ** (count - 1), _LARGEST[name]) for name, size in small.items()}
    large = {name: max(size, small[name]) for name, size in (preset.large or doubled).items()}
    large["patch_size"] = large_patch_size or large["patch_size"]
    strengths = preset.fast_strengths if fast else preset.strengths

    found = []
    for share in (index / (count - 1) for index in range(count)):
        halved = fast and share > 0
        sizes = {name: round(small[name] ** (1 - share) * large[name] ** share) for name in small}
        if halved:
            sizes = {name: max(size // 2, _SMALLEST[name]) for name, size in sizes.items()}
        if "block_size" in given:
            sizes["block_size"] = min(given["block_size"], sizes["patch_size"])
        strength = strengths.large if share else strengths.small
        found.append(Branch(create(denoiser, **given | sizes), strength, int(halved), by_means))
    return found


def _means(image: np.ndarray) -> np.ndarray:
    image = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(0, side % 2) for side in image.shape[-2:]], mode="edge")
    rows = image[..., ::2, :] + image[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) * np.float32(0.25)
