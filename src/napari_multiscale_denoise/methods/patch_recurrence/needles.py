"""The needles of an image's patches, one tile at a time."""

import itertools
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numpy as np

from ...core import parallel
from ...ops.padded_plane import scratch
from . import _kernel as needles
from ._kernel import HALF, LANES, Taps
from .levels import IN_PATCH, levels

MARGIN = 72
"""How far the coarsest level's blur and search reach together, rounded up to a multiple of every step."""
SIDE = 2 * HALF + 1

_ROWS, _COLUMNS = 48, 96  # of patches in a tile
R = TypeVar("R")


def _stride(step: int) -> int:
    return _COLUMNS + 2 * MARGIN // step + 3 * LANES


class NeedleTile:
    """Some of the patches whose centres are `step` apart, from pixel (0, 0) on."""

    def __init__(self, image: np.ndarray, rows: range, columns: range, pyramids: int, step: int) -> None:
        self.rows, self.columns, self.step = rows, columns, step
        self._taps, self._levels = _taps(pyramids, step), len(levels(pyramids))
        self._shape = (len(rows), -(-len(columns) // LANES) * LANES)
        self._image = self._cut(image)
        self._blurred = np.zeros_like(self._image)

    def distances(self, target: np.ndarray | None = None, pooling: int = 0) -> np.ndarray:
        """By level, row and column: the squared distance from each patch of `target` or the image to its needle.

        Each round of `pooling` averages a patch's distances with its neighbours', by weights 1, 2, 1 on each axis.
        """
        rows, columns = self._shape
        out = np.empty((self._levels, rows + 2 * pooling, columns + LANES * bool(pooling)), np.float32)
        own = self._image if target is None else self._cut(target)
        needles.distances(self._image, own, self._taps, MARGIN - pooling * self.step, self._blurred, out)
        for _ in range(pooling):
            needles.pool(out)
        return out[:, :rows, :columns]

    def patches(self, shares: np.ndarray, free: np.ndarray, falloff: np.ndarray) -> np.ndarray:
        """By y and x within the patch, row and column: each needle's sum, cleaned by NL-means, times `shares`."""
        rows, columns = self._shape
        out = np.zeros((rows, columns // LANES, SIDE, SIDE, LANES), np.float32)
        weighing = (np.ascontiguousarray(part, np.float32) for part in (shares, free, falloff))
        needles.add_patches(self._image, self._taps, MARGIN, *weighing, self._blurred, *scratch(needles.WORK), out)
        return out.transpose(2, 3, 0, 1, 4).reshape(SIDE, SIDE, rows, columns)

    def overlapped(self, patches: np.ndarray) -> np.ndarray:
        """The sum of the patches, each in its place. It starts `HALF` pixels before the first one's centre."""
        height, width = len(self.rows) * self.step, len(self.columns) * self.step
        sums = np.zeros((height + SIDE, width + SIDE), np.float32)
        for y, x in np.ndindex(SIDE, SIDE):
            sums[y : y + height : self.step, x : x + width : self.step] += patches[y, x, :, : len(self.columns)]
        return sums

    def _cut(self, image: np.ndarray) -> np.ndarray:
        """The tile with its margin, mirrored at the image's edges, by row, column phase and stored column."""
        step, stride = self.step, _stride(self.step)
        y = self.rows.start * step - MARGIN + np.arange(len(self.rows) * step + 2 * MARGIN)
        x = self.columns.start * step - MARGIN + np.arange(stride * step).reshape(stride, step).T
        y, x = (np.minimum(i % (2 * n), ~i % (2 * n)) for i, n in zip((y, x), image.shape, strict=True))
        return np.ascontiguousarray(image[y[:, None, None], x], np.float32)


def each_tile(
    function: Callable[[NeedleTile], R], image: np.ndarray, pyramids: int, step: int
) -> list[tuple[tuple[slice, slice], R]]:
    """Call the function on every tile. Each result comes with the pixels from its tile's first centre on."""
    counts = [-(-side // step) for side in image.shape]
    _taps(pyramids, step)  # once, not in every thread

    def call(box: tuple[tuple[int, int], ...]) -> tuple[tuple[slice, slice], R]:
        corner = np.s_[box[0][0] * step :, box[1][0] * step :]
        return corner, function(NeedleTile(image, range(*box[0]), range(*box[1]), pyramids, step))

    return parallel.each(call, itertools.product(*map(parallel.bands, counts, (_ROWS, _COLUMNS))))


def assembled(parts: list[tuple[tuple[slice, slice], np.ndarray]], shape: tuple[int, ...]) -> np.ndarray:
    """Add up what `each_tile` returned. Each part's last two axes are Y and X."""
    out = np.zeros((*parts[0][1].shape[:-2], *shape), np.float32)
    for corner, part in parts:
        target = out[..., *corner][..., : part.shape[-2], : part.shape[-1]]
        target += part[..., : target.shape[-2], : target.shape[-1]]
    return out


def mean_of_patches(
    patches: Callable[[NeedleTile], np.ndarray], image: np.ndarray, pyramids: int, step: int
) -> np.ndarray:
    """The mean of the overlapping patches that `patches(tile)` returns."""

    def sums(tile: NeedleTile) -> np.ndarray:
        values = patches(tile)
        return np.stack([tile.overlapped(values), tile.overlapped(np.ones_like(values))])

    shape = tuple(side + HALF for side in image.shape)
    total, weight = assembled(each_tile(sums, image, pyramids, step), shape)[:, HALF:, HALF:]
    return total / weight


@cache
def _taps(pyramids: int, step: int) -> Taps:
    stride, found = _stride(step), levels(pyramids)

    def flat(places: np.ndarray, phase: int = 0) -> np.ndarray:
        y, x = places[..., 0].ravel(), places[..., 1].ravel() + phase
        return ((y * step + x % step) * stride + x // step).astype(np.int32)

    def extent(places: np.ndarray) -> tuple[int, int]:
        down, across = np.abs(places).max(axis=(0, 1))
        return down, -(-across // step)

    blurs = np.concatenate([np.argwhere(level.blur) - len(level.blur) // 2 for level in found])
    return Taps(
        np.cumsum([0] + [np.count_nonzero(level.blur) for level in found]),
        np.stack([flat(blurs, phase) for phase in range(step)]),
        np.concatenate([level.blur[level.blur != 0] for level in found], dtype=np.float32),
        np.concatenate([flat(level.places) for level in found]),
        np.concatenate([level.weights.ravel() for level in found], dtype=np.float32),
        np.array([[extent(level.places[IN_PATCH]), extent(level.places)] for level in found]),
    )
