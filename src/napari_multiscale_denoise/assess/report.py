"""What the check found, as places, a map and plain words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core.stack import Layout, Region
from ..io.arrays import LazyArray
from .numbers import plain

_LARGEST_MAP = 1 << 26  # pixels; a larger map is drawn only where it is read
_LISTED = 3
_ALL = 0.99  # of the image; crops on a regular grid may leave out a few rows
_PLANES = {"T": "frames", "Z": "slices"}


@dataclass(frozen=True)
class Place:
    """Somewhere that the result differs from the image by more than noise."""

    index: tuple[int, ...]
    """Its centre, along each of the image's axes."""
    radius: float
    """In pixels."""
    sigmas: float
    """How far it stands out from the noise. Positive if the result lacks light there, negative if it has too much."""
    loss: float
    """The share of the object's height above its surroundings that the result lacks, up to 1."""
    along: str = ""
    planes: range = range(0)
    """If it shows only in an average, the axis (T or Z) and the planes of that average."""


def all_clear(faintest: Mapping[str, float]) -> str:
    """The verdict on channels that lost nothing, from their names and what could have been seen in each."""
    several = len(faintest) > 1
    heights = "; ".join(plain(height, 2) + f" in {name}" * several for name, height in faintest.items())
    limit = f"of these heights in grey levels: {heights}" if several else f"{heights} grey levels high"
    return (
        f"No lost structure was found, down to small spots {limit}. "
        "Fainter ones may have been dimmed: the recovery test measures that."
    )


@dataclass(frozen=True, repr=False)
class Report:
    """The outcome of `check`. Printing it gives `text`."""

    places: tuple[Place, ...]
    """The clearest first."""
    shape: tuple[int, ...]
    axes: str
    coverage: float
    """The share of the image that was examined."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """About the image itself, such as saturation, each with what to do."""
    faintest: dict[int, float] = field(default_factory=dict, hash=False)
    """By channel, the height in the image's units of the faintest spot (σ 1.2 pixels) whose loss from one plane would
    be found nine times in ten, where the noise is typical."""
    missing: int = 0
    """How many pixels are NaN or infinite in the result, and not in the image."""
    advice: str = ""

    @property
    def lost_structure(self) -> bool:
        return bool(self.places or self.missing)

    @cached_property
    def map(self) -> Any:
        """In the image's shape: 0, or at each place the sigmas by which it stands out. A very large one is lazy."""
        drawn = _Map(self)
        return drawn[...] if drawn.size <= _LARGEST_MAP else drawn

    @property
    def text(self) -> str:
        """The verdict in plain words, and what to do."""
        return self._in_words(_LISTED)

    @property
    def brief(self) -> str:
        """`text` without the places, for where they are shown."""
        return self._in_words(0)

    @property
    def sampled(self) -> str:
        """The sentence that says so, if only a part was examined."""
        return f"A sample of {100 * self.coverage:.2g}% of the image was examined." * (0 < self.coverage < _ALL)

    def where(self, place: Place) -> str:
        """A place in plain words."""
        parts = []
        for axis, index, side in zip(self.axes, place.index, self.shape, strict=True):
            if axis == place.along:
                parts.append(f"{_PLANES[axis]} {place.planes[0]} to {place.planes[-1]}")
            elif side > 1:
                parts.append(f"{axis if axis.isalpha() else 'plane'} {index}")
        what = (
            f"{place.loss:.0%} of its height lost"
            if place.sigmas > 0
            else f"light added, {place.loss:.0%} of the contrast"
        )
        return f"{', '.join(parts)} ({what}, {2 * place.radius:.0f} pixels wide, {abs(place.sigmas):.1f} sigma)"

    def _in_words(self, listed: int) -> str:
        pixels = "1 pixel" if self.missing == 1 else f"{self.missing:,} pixels"
        holes = f"The result is NaN or infinite at {pixels} where the image is not." * bool(self.missing)
        verdict = self._losses(listed) if self.places else "" if self.missing else self._all_clear()
        return " ".join(filter(None, (holes, verdict, self.sampled, *self.notes)))

    def _all_clear(self) -> str:
        if not self.coverage:
            return "Nothing could be checked: no noise was found to compare the residual with."
        return all_clear({f"channel {number}": height for number, height in self.faintest.items()})

    def _losses(self, listed: int) -> str:
        count = "1 place" if len(self.places) == 1 else f"{len(self.places):,} places"
        shares = [place.loss for place in self.places]
        sizes = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares))))
        clearest = f", most clearly at {'; '.join(map(self.where, self.places[:listed]))}"
        return f"Structure was lost at {count}{clearest if listed else f', by {sizes} of its height'}. {self.advice}"

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<Report: {self.text}>"


class _Map(LazyArray):
    def __init__(self, report: Report) -> None:
        super().__init__(Path(), report.shape, np.float32)
        self._places, self._axes = report.places, Layout.of(report.shape, report.axes).axes

    def read(self, region: Region) -> np.ndarray:
        grids = [np.arange(part.start, part.stop, part.step) for part in region]
        out = np.zeros([len(grid) for grid in grids], np.float32)
        for place in reversed(self._places):
            box, squares = [], np.zeros([1] * self.ndim)
            for number, (axis, grid, centre) in enumerate(zip(self._axes, grids, place.index, strict=True)):
                reach = math.floor(place.radius) * (axis in "YX")
                ends = (place.planes[0], place.planes[-1]) if axis == place.along else (centre - reach, centre + reach)
                box.append(slice(np.searchsorted(grid, ends[0]), np.searchsorted(grid, ends[1], "right")))
                if reach:
                    squares = squares + np.square(grid[box[-1]] - centre).reshape(-1, *[1] * (self.ndim - number - 1))
            np.copyto(out[tuple(box)], abs(place.sigmas), where=squares <= place.radius**2)
        return out
