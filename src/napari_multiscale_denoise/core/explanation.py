"""A result with the images that led to it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

_BY_LEVEL = ("noisy", "denoised")


@dataclass(frozen=True)
class Explanation:
    """A result with the images that led to it. Every image has the result's shape, and lies exactly on it."""

    result: np.ndarray
    levels: tuple[str, ...] = ()
    """The names of the method's scales (finest first) or branches, if it has any."""
    noisy: np.ndarray = field(default_factory=lambda: np.empty(0))
    denoised: np.ndarray = field(default_factory=lambda: np.empty(0))
    """What went into and came out of each level, stacked along a new first axis."""
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Images of something other than intensity, by name."""

    @property
    def removed(self) -> np.ndarray:
        """What each level took away."""
        return self.noisy - self.denoised

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Explanation":
        """Apply a change of shape to every image."""
        stacks = [np.stack([change(level) for level in s]) if self.levels else s for s in (self.noisy, self.denoised)]
        maps = {name: change(image) for name, image in self.maps.items()}
        return Explanation(change(self.result), self.levels, stacks[0], stacks[1], maps)

    @classmethod
    def stacked(cls, parts: Sequence["Explanation"]) -> "Explanation":
        """The explanation of a stack, from those of its planes or frames."""
        first = parts[0]
        levels = [np.stack([getattr(one, name) for one in parts], int(bool(first.levels))) for name in _BY_LEVEL]
        maps = {name: np.stack([one.maps[name] for one in parts]) for name in first.maps}
        return cls(np.stack([one.result for one in parts]), first.levels, levels[0], levels[1], maps)


def scale_names(count: int) -> tuple[str, ...]:
    """The `levels` of a pyramid that halves."""
    return tuple(f"1/{2**scale} size" if scale else "full size" for scale in range(count))
