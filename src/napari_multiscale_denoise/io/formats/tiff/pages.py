"""Regions of a TIFF series, from only the strips or tiles that they touch."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....core.resources import require_memory
from ...arrays import Cache, FrameArray, LazyArray, RawArray, Region, UnreadableError, extent, require_length


class _Page(NamedTuple):
    path: Path
    offsets: np.ndarray
    counts: np.ndarray
    keyframe: Any
    jpegtables: bytes | None


def series_array(path: Path, series: Any, reopen: Callable[[], LazyArray]) -> LazyArray:
    """A lazy array for a tifffile series. It keeps no file open; `reopen` makes it again in another process."""
    if not series.is_multifile and series.dataoffset is not None:
        stored = series.dtype.newbyteorder(series.parent.byteorder)
        return RawArray(Path(series.keyframe.parent.filehandle.path), series.shape, stored, series.dataoffset)
    return PagedArray(path, series, reopen)


class PagedArray(FrameArray):
    def __init__(self, path: Path, series: Any, reopen: Callable[[], LazyArray]) -> None:
        key = series.keyframe
        pages = [page for page in series if page is not None]
        expected = math.prod(series.shape) // max(key.size, 1)
        if len(pages) != expected:
            raise UnreadableError(
                path, f"it is cut short or a file of its set is missing: it has {len(pages):,} of {expected:,} planes"
            )
        leading = next(n for n in range(len(series.shape) + 1) if math.prod(series.shape[:n]) == expected)
        super().__init__(path, series.shape, series.dtype, leading)
        # tifffile lays every page out as (separate samples, depth, height, width, interleaved samples).
        self._page_shape: tuple[int, ...] = key.shaped
        if [n for n in self.shape[leading:] if n > 1] != [n for n in self._page_shape if n > 1]:
            raise UnreadableError(path, f"its pages of shape {key.shape} do not make up its shape {self.shape}")
        inner = (
            (key.tiledepth, key.tilelength, key.tilewidth) if key.is_tiled else (1, key.rowsperstrip, key.imagewidth)
        )
        self._piece = (1, *inner, self._page_shape[4])
        self._grid = tuple(-(-length // step) for length, step in zip(self._page_shape, self._piece, strict=True))
        self._pages = [self._locate(page) for page in pages]
        self._reopen = reopen
        self._cache = Cache()
        if not key.is_final:
            require_memory(math.prod(self._piece) * self.dtype.itemsize, f"One compressed piece of {path}")

    def _locate(self, page: Any) -> _Page:
        path = _path(page.parent.filehandle.path)
        offsets, counts = np.array(page.dataoffsets, np.int64), np.array(page.databytecounts, np.int64)
        if min(len(offsets), len(counts)) < math.prod(self._grid):
            claim = f"{math.prod(self._page_shape):,} pixels in {math.prod(self._grid):,} pieces"
            raise UnreadableError(path, f"its header claims a plane of {claim} and lists {len(offsets):,}")
        require_length(path, int((offsets + counts).max()))
        page.keyframe.decode  # noqa: B018 (built on first use, which must come before the file closes)
        return _Page(path, offsets, counts, page.keyframe, page.jpegtables)

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        number = int(np.ravel_multi_index(index, self.shape[: self.leading])) if index else 0
        page = self._pages[number]
        parts = (part for part, length in zip(region, self.shape[self.leading :], strict=True) if length > 1)
        wanted = tuple(next(parts) if length > 1 else slice(0, 1, 1) for length in self._page_shape)
        if page.keyframe.is_final and np.array_equal(page.offsets[1:], (page.offsets + page.counts)[:-1]):
            stored = self.dtype.newbyteorder(page.keyframe.parent.byteorder)
            pixels = RawArray(page.path, self._page_shape, stored, int(page.offsets[0])).read(wanted)
        else:
            pixels = self._assemble(number, wanted)[tuple(slice(None, None, part.step) for part in wanted)]
        return pixels.reshape(extent(region))

    def _assemble(self, number: int, wanted: Region) -> np.ndarray:
        out = np.zeros([part.stop - part.start for part in wanted], self.dtype)
        whole = out.shape == self._page_shape
        touched = (range(p.start // n, (p.stop - 1) // n + 1) for p, n in zip(wanted, self._piece, strict=True))
        with self._pages[number].path.open("rb") as file:
            for cell in itertools.product(*touched):
                piece_number = int(np.ravel_multi_index(cell, self._grid))
                decode = functools.partial(self._decode, file, self._pages[number], piece_number)
                piece = decode() if whole else self._cache.get((number, piece_number), decode)
                if not piece.size:
                    continue
                inside, target = [], []
                for position, step, length, part in zip(cell, self._piece, piece.shape, wanted, strict=True):
                    corner = position * step
                    start, stop = max(part.start, corner), min(part.stop, corner + length)
                    inside.append(slice(start - corner, stop - corner))
                    target.append(slice(start - part.start, stop - part.start))
                out[tuple(target)] = piece[tuple(inside)]
        return out

    def _decode(self, file: Any, page: _Page, number: int) -> np.ndarray:
        if not page.counts[number]:  # sparse files leave out their empty tiles
            return np.empty(0)
        file.seek(page.offsets[number])
        data = file.read(page.counts[number])
        piece = page.keyframe.decode(data, number, jpegtables=page.jpegtables, jpegheader=page.keyframe.jpegheader)[0]
        return piece[np.newaxis]

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reopen, ()


_path = functools.lru_cache(maxsize=16)(Path)  # one object for the many pages of a file
