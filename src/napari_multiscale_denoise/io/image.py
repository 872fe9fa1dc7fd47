"""An image with what its file says about it."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..core.ownership import RECIPE_LABEL
from .arrays import view
from .display import Display
from .units import LENGTHS, unit_name

AXES = "TZCEHYXS"
UNKNOWN = "?"
_EXTRAS_LABEL = "msdenoise extras = "


@dataclass(frozen=True, eq=False)
class Image:
    """Pixels and their meaning.

    Attributes
    ----------
    data
        Anything with `shape`, `dtype`, `ndim` and slicing. From a file it is lazy: a slice is read into a NumPy array.
    axes
        One letter of ``TZCEHYXS`` for each axis of `data`, in stored order.
    spacing, units, origin
        By axis letter, only where known. Units have the names that pint and OME-Zarr use ("micrometer", "second");
        other spellings ("µm") are translated, and what is no unit ("pixel") is dropped.
    channel_names
        One per channel (one in all without a ``C`` axis), or none. Untrusted text, as is `name`.
    notes
        Sentences for the user on what was assumed.
    levels
        The coarser copies of `data` in a multiscale file, finest first.
    recipe
        The recipe that made this image, as JSON values.
    sources
        The files and folders that the pixels come from, then the rest of their set. They are never written to.
    displays
        How the file shows each channel (one in all without a ``C`` axis), or none.
    description
        The file's own free text. Untrusted.
    assumed
        The letters of `axes` that were guessed. The file or the user stated the others.
    is_labels
        Whether the file says that its values number objects.
    extras
        JSON values that every format keeps beside the recipe: "input" identifies what a result was made from, and
        "placement" is a viewer's flip, rotation or shear. Untrusted.
    series
        Its number in a file that holds several images.
    mrc_grid
        For an MRC file, its axes and the header's fields that place it, so that an MRC result can have the same.
    """

    data: Any
    axes: str
    spacing: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    origin: Mapping[str, float] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    name: str = ""
    notes: tuple[str, ...] = ()
    levels: tuple[Any, ...] = ()
    recipe: Mapping[str, Any] | None = None
    sources: tuple[Path, ...] = ()
    displays: tuple[Display, ...] = ()
    description: str = ""
    assumed: str = ""
    is_labels: bool = False
    extras: Mapping[str, Any] = field(default_factory=dict)
    series: int | None = None
    mrc_grid: tuple[str, Mapping[str, Any]] | None = None

    def __post_init__(self) -> None:
        spacing = {axis: abs(step) for axis, step in _numbers(self.spacing).items() if step}
        units = {axis: name for axis in spacing if (name := unit_name(self.units.get(axis), axis))}
        object.__setattr__(self, "spacing", spacing)
        object.__setattr__(self, "units", units)
        object.__setattr__(self, "origin", _numbers(self.origin))

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.data.shape, strict=True))

    def lengths(self) -> dict[str, float]:
        """The known spacing of Z, Y and X in one unit: X's, or else the next that has one."""
        unit = next((self.units[axis] for axis in "XYZ" if axis in self.units), None)
        return {
            axis: step * (LENGTHS[self.units[axis]].size / LENGTHS[unit].size if unit and axis in self.units else 1)
            for axis, step in self.spacing.items()
            if axis in "ZYX"
        }

    def channel(self, index: int) -> Image:
        """One channel, without its ``C`` axis. Nothing is read."""
        single = self._viewed(self.axes.replace("C", ""), {self.axes.index("C"): index})
        own = slice(index, index + 1)
        return replace(single, channel_names=self.channel_names[own], displays=self.displays[own])

    def transposed(self, order: str = AXES) -> Image:
        """The image with its axes in the order that they have in `order`. Nothing is read."""
        return self._viewed("".join(sorted(self.axes, key=order.index)), {})

    def squeezed(self) -> Image:
        """Without the axes of length 1 that a format always has, except Y and X. Nothing is read."""
        kept = [i for i, axis in enumerate(self.axes) if axis in "YX" or self.data.shape[i] > 1]
        data, *levels = (view(level, kept, {}) for level in (self.data, *self.levels))
        return replace(self, data=data, axes="".join(self.axes[i] for i in kept), levels=tuple(levels))

    def _viewed(self, axes: str, fixed: dict[int, int]) -> Image:
        kept = [self.axes.index(axis) for axis in axes]
        data, *levels = (view(level, kept, fixed) for level in (self.data, *self.levels))
        return replace(self, data=data, axes=axes, levels=tuple(levels))


def _numbers(values: Mapping[str, Any]) -> dict[str, float]:
    """The entries that are finite numbers, on axes that can be calibrated. Headers hold anything."""
    numbers = {}
    for axis, value in values.items():
        try:
            if axis in tuple("TZEHYX") and math.isfinite(float(value)):
                numbers[axis] = float(value)
        except (TypeError, ValueError):
            continue
    return numbers


def describe_shape(shape: Sequence[int]) -> str:
    return "×".join(str(length) for length in shape)


def free_text(image: Image) -> str:
    """The description, and then the recipe and the extras as a line of ASCII each, for a format's free-text field."""
    recipe = "" if image.recipe is None else RECIPE_LABEL + json.dumps(image.recipe)
    extras = _EXTRAS_LABEL + json.dumps(image.extras) if image.extras else ""
    return "\n".join(filter(None, (image.description, recipe, extras)))


def with_free_text(image: Image, text: str | None) -> Image:
    """Undo `free_text`."""
    text, recipe = _take(str(text or ""), RECIPE_LABEL)
    text, extras = _take(text, _EXTRAS_LABEL)
    return replace(image, description=text, recipe=recipe, extras=extras or {})


def _take(text: str, label: str) -> tuple[str, dict[str, Any] | None]:
    """The text without the JSON object after `label`, and that object."""
    before, _, rest = text.partition(label)
    try:
        value, end = json.JSONDecoder().raw_decode(rest)
    except (ValueError, RecursionError):
        value, end = None, len(rest)
    return (before + rest[end:].lstrip()).strip(), value if isinstance(value, dict) else None
