"""A stack that is kept as one file per frame."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Cache, FrameArray, Region, UnreadableError, extent
from ..image import UNKNOWN, Image, describe_shape

LABELS = {"t": "T", "tp": "T", "time": "T", "z": "Z", "slice": "Z", "c": "C", "ch": "C", "channel": "C", "w": "C"}


def natural_order(path: Path) -> list[str | int]:
    """A sort key that puts frame 2 before frame 10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


class _Files(FrameArray):
    def __init__(
        self, path: Path, files: Sequence[Path], counts: Sequence[int], first: Image, read: Callable[[Path], Image]
    ) -> None:
        super().__init__(path, (*counts, *first.data.shape), first.data.dtype, len(counts))
        self._files, self._read, self._cache = files, read, Cache()

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        file = self._files[int(np.ravel_multi_index(index, self.shape[: self.leading]))]
        if extent(region) == self.shape[self.leading :] or file.suffix.lower() not in (".png", ".jpg", ".jpeg"):
            return self._read(file).data[region]
        return self._cache.get(file, lambda: self._read(file).data[...])[region]


def stack_files(path: Path, files: Sequence[Path], read: Callable[[Path], Image]) -> Image:
    """Stack `files`, which are in natural order and are each opened by `read`."""
    first = read(files[0])
    if len(files) == 1 or set(files) <= set(first.sources):  # a multi-file OME-TIFF describes itself
        return first
    for file in files[1:]:
        data = read(file).data
        if (data.shape, data.dtype) != (first.data.shape, first.data.dtype):
            raise UnreadableError(
                path,
                f"its files are not frames of one stack: {files[0].name} is {describe_shape(first.data.shape)} "
                f"{first.data.dtype} and {file.name} is {describe_shape(data.shape)} {data.dtype}. "
                "To denoise each file by itself, give a folder as the output",
            )
    counts, axes = _layout(files)
    axes = "".join(UNKNOWN if axis in first.axes else axis for axis in axes)
    note = f"Stacked {len(files)} files in natural order, from {files[0].name} to {files[-1].name}."
    if axes.strip(UNKNOWN):
        note += f" Going by their names, they count {' and '.join(axes.replace(UNKNOWN, ''))}."
    return replace(
        first,
        data=_Files(path, files, counts, first, read),
        axes=axes + first.axes,
        levels=(),
        notes=(*first.notes, note),
        sources=tuple(files),
    )


def _layout(files: Sequence[Path]) -> tuple[list[int], str]:
    """One axis for each number that varies in the names (t03_z12), if they make a full grid; otherwise one axis."""
    keys = [natural_order(Path(file.name)) for file in files]
    if all(key[::2] == keys[0][::2] for key in keys):
        counts = {i: count for i in range(1, len(keys[0]), 2) if (count := len({key[i] for key in keys})) > 1}
        if math.prod(counts.values()) == len(files):
            words = (re.split("[^a-z]", str(keys[0][i - 1]).rstrip("_-= "))[-1] for i in counts)
            return list(counts.values()), "".join(LABELS.get(word, UNKNOWN) for word in words)
    return [len(files)], UNKNOWN
