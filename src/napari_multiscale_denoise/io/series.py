"""The separate images of one file: positions, scenes, wells, views and angles. They are never slices."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.axis_names import letters_for
from .arrays import UnreadableError, view
from .image import AXES, UNKNOWN

_LISTED = 8  # names in an error's one line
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


def meanings(names: Iterable[object]) -> list[str]:
    """What axes with these free-form names are: each a letter, a word that `parts` knows, or `UNKNOWN`."""
    words = [str(name).lower() for name in names]
    return [
        letter if letter and letter != "S" else next((one for one in SEPARATE if word in (one, one + "s")), UNKNOWN)
        for word, letter in zip(words, letters_for(words), strict=True)
    ]


class Part(NamedTuple):
    """One series of an array."""

    name: str
    axes: str
    held: Mapping[int, int]  # its place along each axis that counts series

    def of(self, data: Any) -> Any:
        return view(data, [axis for axis in range(data.ndim) if axis not in self.held], dict(self.held))


def parts(meanings: Sequence[str], shape: Sequence[int]) -> list[Part]:
    """The series of an array whose axes each have a letter or a word. A word counts series, as does a second E."""
    names = ["spectrum" if name == "E" and "E" in meanings[axis + 1 :] else name for axis, name in enumerate(meanings)]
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
