"""The pixels that the preview has computed, and drafts made from them. No Qt."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...core.stack import Region, result_dtype
from ...recipe import Recipe
from ...run.planning import layout_for
from ...run.tiles import relative, shape_of
from ..layers import regions
from ..layers.source import Findings, Source

BUDGET_BYTES = 256 * 2**20  # 256 planes of 512×512
_UNRELATED_SLICES = {"Z": 1e9, "Y": 1.0, "X": 1.0}


@dataclass(frozen=True)
class View:
    """A region of one layer's result. At strength 0 that is the input, whatever the settings."""

    source: Source = field(compare=False)
    findings: Findings
    settings: Recipe
    """The recipe with a strength of 1."""
    strength: float
    region: Region

    @classmethod
    def of(cls, source: Source, recipe: Recipe, region: Region) -> "View":
        return cls(source, source.findings, _with_strength(recipe, 1.0), recipe.method.strength, region)

    @property
    def recipe(self) -> Recipe:
        return _with_strength(self.settings, self.strength)

    @cached_property
    def depth(self) -> str:
        """The axes along which this view needs its neighbours."""
        return layout_for(self.source.image.data.shape, self.settings).depth if self.strength else ""

    @cached_property
    def planar(self) -> "View | None":
        """The same view computed from its own plane alone, which is far quicker. None if there is no such thing."""
        depth = layout_for(self.source.image.data.shape, self.settings).depth
        if not depth:
            return self
        if any(shape_of(self.region)[self.source.image.axes.index(axis)] > 1 for axis in depth):
            return None
        alone = self.settings.model_copy(update={"temporal": False, "align": False, "spacing": _UNRELATED_SLICES})
        return None if layout_for(self.source.image.data.shape, alone).depth else replace(self, settings=alone)

    def at(self, strength: float) -> "View":
        return replace(self, strength=strength)

    def covers(self, other: "View") -> bool:
        return self.strength == other.strength and self.covers_at_some_strength(other)

    def covers_at_some_strength(self, other: "View") -> bool:
        return (
            self.findings is other.findings
            and regions.contains(self.region, other.region)
            and (not self.strength or self.settings == other.settings)
        )

    def shares_fit(self, other: "View") -> bool:
        if self.findings is not other.findings:
            return False
        method = self.recipe.method
        ignored = {name: getattr(other.recipe.method, name, None) for name in method.fit_ignores}
        return self.recipe.model_copy(update={"method": method.model_copy(update=ignored)}) == other.recipe


class Results:
    """Keeps views up to a budget, and drops those that were used longest ago. For the main thread."""

    def __init__(self) -> None:
        self._kept: dict[int, tuple[View, np.ndarray]] = {}

    def add(self, view: View, pixels: np.ndarray, in_sight: Sequence[View]) -> None:
        """What is in sight stays even beyond the budget, or it would be computed again and again."""
        self._kept[id(pixels)] = view, pixels
        needed = [one for seen in in_sight for one in (seen, seen.at(0), seen.planar) if one]
        size = sum(values.nbytes for _, values in self._kept.values())
        for key, (old, values) in list(self._kept.items()):
            if size > BUDGET_BYTES and not any(map(old.covers, needed)):
                size -= values.nbytes
                del self._kept[key]

    def clear(self) -> None:
        self._kept.clear()

    def find(self, view: View) -> np.ndarray | None:
        data = view.source.image.data
        if not view.strength and isinstance(data, np.ndarray):
            return np.asarray(data[view.region], result_dtype(data.dtype))
        for key, (kept, pixels) in reversed(self._kept.items()):
            if kept.covers(view):
                self._kept[key] = self._kept.pop(key)
                return pixels[relative(view.region, kept.region)]
        return None

    def lacks(self, view: View) -> bool:
        in_memory = not view.strength and isinstance(view.source.image.data, np.ndarray)
        return not in_memory and not any(kept.covers(view) for kept, _ in self._kept.values())

    def strengths(self, view: View | None) -> set[float]:
        """Those above 0 at which the view is known."""
        if view is None:
            return set()
        return {kept.strength for kept, _ in self._kept.values() if kept.covers_at_some_strength(view)} - {0}

    def draft(self, view: View) -> np.ndarray | None:
        """A guess from the results at other strengths, or from the plane alone. None if there are neither.

        In a stack, the planar results tell how the picture changes with strength, and the exact ones correct them.
        """
        exact, planar = self.strengths(view), self.strengths(view.planar)
        if self.lacks(view.at(0)) or not (exact or planar):
            return None

        def from_plane(strength: float) -> np.ndarray:
            return _interpolated(planar, lambda known: self._known((view.planar or view).at(known)), strength)

        with np.errstate(invalid="ignore"):  # infinite pixels
            guess = from_plane(view.strength)
            if exact and view.planar is not view:
                guess = guess + _interpolated(
                    exact, lambda at: self._known(view.at(at)) - from_plane(at), view.strength
                )
        return guess

    def _known(self, view: View) -> np.ndarray:
        if (pixels := self.find(view)) is None:
            raise KeyError(view.strength)
        return pixels


def around(known: Iterable[float], strength: float) -> tuple[float, float]:
    """The nearest of 0 and the known strengths, below and above. Beyond the highest, both are the highest."""
    known = [0.0, *known]
    low = max(one for one in known if one <= strength)
    return low, min((one for one in known if one >= strength), default=low)


def _interpolated(known: Iterable[float], pixels: Callable[[float], np.ndarray], strength: float) -> np.ndarray:
    low, high = around(known, strength)
    below = pixels(low)
    return below if low == high else below + (strength - low) / (high - low) * (pixels(high) - below)


def _with_strength(recipe: Recipe, strength: float) -> Recipe:
    return recipe.model_copy(update={"method": recipe.method.model_copy(update={"strength": strength})})
