"""The separate images of one file: positions, scenes, wells, views and angles. They are never slices."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .arrays import UnreadableError, view
from .image import AXES, UNKNOWN

_LISTED = 8  # names in an error's one line
_LETTERS = {
    "T": ("t", "time", "frame", "frames", "timepoint"),
    "Z": ("z", "depth", "slice", "plane"),
    "C": ("c", "ch", "channel", "channels"),
    "Y": ("y", "height", "row"),
    "X": ("x", "width", "column", "col"),
}
_SPECTRAL = ("lambda", "wavelength", "lifetime", "energy")
SEPARATE = ("position", "pos", "scene", "well", "view", "angle", "series", "tile", "mosaic", "site", "field", "phase")


class SeveralSeriesError(UnreadableError):
    """A file holds several images and none was chosen. `names` lists them, in the order that `series` counts."""

    names: tuple[str, ...] = ()


def choose_series(path: Path, names: Sequence[str], series: int | None) -> int:
    if not names:
        raise UnreadableError(path, "it holds no image")
    if series is None and len(names) > 1:
        listed = "; ".join(f"{i}: {name}" for i, name in enumerate(names[:_LISTED])) + "; ..." * (len(names) > _LISTED)
        advice = "Choose one with --series N, or run them all into a folder with --series all"
        error = SeveralSeriesError(path, f"it holds {len(names)} images ({listed}). {advice}")
        error.names = tuple(names)
        raise error
    if not 0 <= (series or 0) < len(names):
        raise UnreadableError(path, f"it has no series {series}; --series runs from 0 to {len(names) - 1}")
    return series or 0


def meaning(name: object) -> str:
    """What an axis with this free-form name is: a letter, a word that `parts` knows, or `UNKNOWN`."""
    word = str(name).lower()
    known = next((letter for letter, spellings in _LETTERS.items() if word in spellings), None)
    return known or next((known for known in SEPARATE + _SPECTRAL if word in (known, known + "s")), UNKNOWN)


class Part(NamedTuple):
    """One series of an array."""

    name: str
    axes: str
    held: Mapping[int, int]  # its place along each axis that counts series

    def of(self, data: Any) -> Any:
        return view(data, [axis for axis in range(data.ndim) if axis not in self.held], dict(self.held))


def parts(meanings: Sequence[str], shape: Sequence[int]) -> list[Part]:
    """The series of an array whose axes each have a letter or a word.

    A spectrum becomes the channels where there are no others. Every other word counts series.
    """
    names = list(meanings)
    if "C" not in names and (spectral := next((name for name in names if name in _SPECTRAL), None)):
        names[names.index(spectral)] = "C"
    counting = [axis for axis, name in enumerate(names) if name not in (*AXES, UNKNOWN)]
    axes = "".join(name for axis, name in enumerate(names) if axis not in counting)
    places = itertools.product(*(range(shape[axis]) for axis in counting))
    return [
        Part(", ".join(f"{names[axis]} {at}" for axis, at in held.items() if shape[axis] > 1), axes, held)
        for held in (dict(zip(counting, place, strict=True)) for place in places)
    ]


def complete_length(path: Path, recorded: np.ndarray) -> tuple[int, tuple[str, ...]]:
    """How far along its first axis a series was recorded whole, and a note if it was stopped early.

    `recorded` says for each frame whether the file holds it. A hole before the end is refused, since libraries would
    fill it with zeros.
    """
    recorded = np.atleast_1d(recorded)
    steps = recorded.reshape(len(recorded), -1)
    whole = np.asarray(steps.all(axis=1))
    if whole.all():
        return len(whole), ()
    length = int(whole.argmin())
    if not length or steps[length + 1 :].any():
        raise UnreadableError(path, f"{np.count_nonzero(~recorded):,} of its {recorded.size:,} frames are missing")
    return length, (f"The acquisition stopped early: {length} of {len(whole)} steps are whole, and the rest missing.",)
