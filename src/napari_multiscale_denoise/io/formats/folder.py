"""A stack that is kept as one file per frame."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Cache, FrameArray, Region, UnreadableError, extent
from ..image import UNKNOWN, Image, describe_shape
from ..series import SEPARATE, choose_series

Read = Callable[[Path, int | None], Image]

LABELS = {"t": "T", "tp": "T", "time": "T", "z": "Z", "slice": "Z", "c": "C", "ch": "C", "channel": "C", "w": "C"}
_SEPARATE_IN_SHORT = ("s", "p", "f", "m", "v", "xy")  # too short to trust where they are the only counter
_LISTED = 5  # missing numbers in one note


def natural_order(path: Path) -> list[Any]:
    """A sort key that puts frame 2 before frame 10: text and numbers in turn."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


class _Files(FrameArray):
    def __init__(
        self, path: Path, files: Sequence[Path], counts: Sequence[int], first: Image, read: Read, series: int | None
    ) -> None:
        super().__init__(path, (*counts, *first.data.shape), first.data.dtype, len(counts))
        self._files, self._read, self._series, self._cache = files, read, series, Cache()

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        file = self._files[int(np.ravel_multi_index(index, self.shape[: self.leading]))]
        if extent(region) == self.shape[self.leading :] or file.suffix.lower() not in (".png", ".jpg", ".jpeg"):
            return self._read(file, self._series).data[region]
        return self._cache.get(file, lambda: self._read(file, self._series).data[...])[region]


def stack_files(path: Path, files: Sequence[Path], read: Read, series: int | None) -> Image:
    """Stack `files`, which are in natural order. `series` counts those that the names tell apart, or else a file's."""
    groups = _groups(files)
    first = read(files[0], series if len(groups) == 1 else 0)
    if set(files) <= set(first.sources):  # a set of files that describes itself
        return first if len(groups) == 1 else read(files[0], series)
    everything = files
    if len(groups) > 1:
        files, series = groups[choose_series(path, [f"{group[0].name}, ..." for group in groups], series)], None
        first = read(files[0], series)
    if len(files) == 1:
        return first
    if len(first.sources) > 1:
        raise UnreadableError(path, f"{files[0].name} belongs to a set, and other images lie beside it. Name that file")
    for file in files[1:]:
        data = read(file, series).data
        if (data.shape, data.dtype) != (first.data.shape, first.data.dtype):
            raise UnreadableError(
                path,
                f"its files are not frames of one stack: {files[0].name} is {describe_shape(first.data.shape)} "
                f"{first.data.dtype} and {file.name} is {describe_shape(data.shape)} {data.dtype}. "
                "To denoise each file by itself, give a folder as the output",
            )
    counts, axes, files, gaps = _layout(path, files)
    axes = "".join(UNKNOWN if axis in first.axes else axis for axis in axes)
    note = f"Stacked {len(files)} files in natural order, from {files[0].name} to {files[-1].name}."
    if axes.strip(UNKNOWN):
        note += f" Going by their names, they count {' and '.join(axes.replace(UNKNOWN, ''))}."
    return replace(
        first,
        data=_Files(path, files, counts, first, read, series),
        axes=axes + first.axes,
        levels=(),
        notes=(*first.notes, note, *gaps),
        sources=tuple(dict.fromkeys((*files, *everything))),
    )


def _key(file: Path) -> list[Any]:
    return natural_order(Path(file.name))


def _word(text: str) -> str:
    """The word that labels the number after `text`."""
    return re.split("[^a-z]", text.rstrip("_-= "))[-1]


def _groups(files: Sequence[Path]) -> list[list[Path]]:
    """The files of each position, well or view, or of each name that has a run of frames or slices to itself."""
    keys = [_key(file) for file in files]
    if any(len(key) != len(keys[0]) for key in keys):
        return [list(files)]
    varying = [i for i in range(len(keys[0])) if len({key[i] for key in keys}) > 1]
    words = {i: _word(keys[0][i - 1]) for i in varying if i % 2}
    apart = [i for i, word in words.items() if word in SEPARATE or (word in _SEPARATE_IN_SHORT and len(words) > 1)]
    labels = [_word(text) for text in keys[0][:-1:2]]
    if "w" in labels and "p" in labels[labels.index("w") :]:  # before a position, W is the well and no wavelength
        apart += [i for i, word in words.items() if word == "w"]
    if any(word in LABELS and i - 1 not in varying for i, word in words.items()):
        texts = [i for i in varying if i % 2 == 0]
        apart += texts + [i + 1 for i in texts if len(words.get(i + 1, "")) == 1]  # a well, such as B03
    groups: dict[tuple[Any, ...], list[Path]] = {}
    for file, key in zip(files, keys, strict=True):
        groups.setdefault(tuple(key[i] for i in apart), []).append(file)
    return list(groups.values())


def _layout(path: Path, files: Sequence[Path]) -> tuple[list[int], str, list[Path], list[str]]:
    """The length and letter of an axis for each counter in the names (t03_z12), the files in order, and any gaps."""
    keys = [_key(file) for file in files]
    as_they_come: tuple[list[int], str, list[Path], list[str]] = [len(files)], UNKNOWN, list(files), []
    if any(key[::2] != keys[0][::2] for key in keys) or len(set(map(tuple, keys))) < len(keys):
        return as_they_come
    values = {i: found for i in range(1, len(keys[0]), 2) if len(found := sorted({key[i] for key in keys})) > 1}
    words = {i: _word(keys[0][i - 1]) for i in values}
    labelled = [i for i in values if words[i] in LABELS]
    if len({tuple(key[i] for i in labelled) for key in keys}) == len(files):
        values = {i: values[i] for i in labelled}  # any other number is a date, a serial number or the like
    elif len(values) > 1 and any(len(found) == len(files) for found in values.values()):
        return as_they_come
    places = {tuple(key[i] for i in values): file for key, file in zip(keys, files, strict=True)}
    if hole := next((place for place in itertools.product(*values.values()) if place not in places), None):
        if not (labelled or _are_counters(values)):
            return as_they_come
        where = ", ".join(f"{words[i]}{number}" for i, number in zip(values, hole, strict=True))
        raise UnreadableError(path, f"its names do not make a full grid: the file for {where} is missing")
    axes = "".join(LABELS.get(words[i], UNKNOWN) for i in values)
    gaps = [note for i, found in values.items() for note in _gaps(words[i], found)]
    return [len(found) for found in values.values()], axes, [places[place] for place in sorted(places)], gaps


def _are_counters(values: dict[int, list[int]]) -> bool:
    return all(found[0] <= 1 and found[-1] - found[0] < len(found) for found in values.values())


def _gaps(word: str, numbers: list[int]) -> list[str]:
    expected, present = range(numbers[0], numbers[-1] + 1, math.gcd(*np.diff(numbers).tolist())), set(numbers)
    if len(expected) == len(numbers) or LABELS.get(word) == "C":  # channels go by detector or wavelength
        return []
    listed = [f"{word}{number}" for number in itertools.islice((n for n in expected if n not in present), _LISTED)]
    more = len(expected) - len(numbers) - len(listed)
    names = ", ".join(listed) + f" and {more:,} more" * bool(more)
    return [f"The numbering has gaps (missing: {names}), so the planes are not evenly spaced."]
