"""A stack that is kept as one file per frame."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Cache, FrameArray, Region, UnreadableError, extent
from ..image import UNKNOWN, Image, describe_shape
from ..series import choose_series
from .numbering import groups_of, layout_of

Read = Callable[[Path, int | None], Image]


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
    groups = groups_of(files)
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
    counts, axes, files, gaps = layout_of(path, files)
    axes = "".join(UNKNOWN if axis in first.axes else axis for axis in axes)
    note = f"Stacked {len(files)} files, from {files[0].name} to {files[-1].name}."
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
