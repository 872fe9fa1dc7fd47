"""The blocks of an image that can tell about its noise, as DCT coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .cells import CELL, Cells, transformed

_OFF_GRID = 3  # JPEG's own blocks have no fine detail at all, so ours straddle them
_DENSE_CELLS = 2000  # with fewer usable cells, overlapping blocks are worth their time
_COVERED = 4  # a cell is covered if one in this many of its pixels is saturated
_ALL_OVER = 0.1  # of the cells touch the ceiling, where it is the noise's own peaks that do
_WIDEST = 0.9  # of the blocks are ever averaged; the busiest hold edges in any image
_AGREEMENT = 1.5  # standard errors within which estimates agree: more averages more blocks, and lets in more structure
_UNLIT = 0.5  # if this share of the other cells reaches the constant ones' value, that is the value of no photon
_MOST_HOT = 0.015  # of the pixels; no usable camera has more
_ACROSS = {1: [1.0], 2: [0.5**0.5, -(0.5**0.5)], 3: [6**-0.5, -2 * 6**-0.5, 6**-0.5]}
_Y, _X = np.indices((CELL, CELL))
# Edges and line noise gather in the first row and column. Blocks are chosen by other coefficients than they are
# measured by, so that choosing the quietest does not bias the measure.
FINE = ((_Y + _X >= 6) & (_Y > 0) & (_X > 0)).ravel()
_FINEST = FINE & (_Y + _X >= 9).ravel()
_COARSE = np.where((_Y + _X > 0) & (_Y + _X < 6), _Y + _X, 0).ravel().astype(np.float32)
_BANDS = np.array([FINE / FINE.sum(), _FINEST / _FINEST.sum(), _COARSE], np.float32)


@dataclass(frozen=True)
class Blocks:
    coefficients: np.ndarray
    """Shaped (blocks, side, side)."""
    means: np.ndarray

    def __len__(self) -> int:
        return len(self.means)

    @cached_property
    def _powers(self) -> np.ndarray:
        return _BANDS @ np.square(self.coefficients).reshape(-1, CELL * CELL).T


@dataclass(frozen=True)
class Crop:
    """Up to three neighbouring planes, cut to whole cells, and which cells can be trusted."""

    planes: np.ndarray
    usable: np.ndarray
    excluded: np.ndarray
    """The cells that are saturated or padding, as opposed to merely without a photon."""
    cells: Cells

    @classmethod
    def of(cls, planes: np.ndarray, ceiling: float, strict: bool = True) -> "Crop":
        """Cells are left out if they hold missing pixels or are constant. If `strict`, also if they touch a constant
        cell (padding, a mask), hold a hot pixel or reach the saturation level, `ceiling`."""
        start = [_OFF_GRID * (side >= 8 * CELL) for side in planes.shape[1:]]
        rows, columns = ((side - first) // CELL for side, first in zip(planes.shape[1:], start, strict=True))
        planes = planes[:, start[0] : start[0] + CELL * rows, start[1] : start[1] + CELL * columns].copy()
        cells = Cells.of(planes)
        usable = cells.high > cells.low  # false with NaN too
        excluded = _padding(cells.high, cells.low)
        if strict:
            usable &= ~_touching(cells.high == cells.low)
            if cells.peaks.sum() < _MOST_HOT * planes.size:  # very many are single photons, which are the noise
                usable &= cells.peaks == 0
            if (cells.high >= ceiling).any():
                excluded |= _saturated(planes, ceiling)
        return cls(planes, usable & ~excluded if strict else usable, excluded, cells)

    def __getitem__(self, planes: slice) -> "Crop":
        return Crop(self.planes[planes], self.usable[planes], self.excluded[planes], self.cells.of_planes(planes))

    def middle(self) -> "Crop":
        return self[len(self.planes) // 2 :][:1]

    def trusted(self) -> np.ndarray:
        """The planes, with NaN in the cells that are excluded."""
        if not self.excluded.any():
            return self.planes
        return np.where(self.excluded.repeat(CELL, axis=1).repeat(CELL, axis=2), np.float32(np.nan), self.planes)

    def corners(self, side: int, dense: bool) -> np.ndarray:
        """The cells at which a usable block starts. Unless `dense`, blocks that overlap by half are thinned."""
        usable = np.logical_and.reduce(self.usable)
        if side == CELL:
            return usable
        corners = usable[1:, 1:] & usable[1:, :-1] & usable[:-1, 1:] & usable[:-1, :-1]
        if not dense:
            corners[::2, 1::2] = corners[1::2, ::2] = False
        return corners

    def blocks(self, side: int, corners: np.ndarray) -> Blocks:
        """Several planes are combined so that what they share cancels, and the noise keeps its variance."""
        if not corners.any():
            return Blocks(np.empty((0, side, side), np.float32), np.empty(0))
        weights = np.array(_ACROSS[len(self.planes)], np.float32)
        plane = self.planes[0] if len(weights) == 1 else np.einsum("p,pyx->yx", weights, self.planes)
        level = np.einsum("p,pyx->yx", weights**2, self.cells.level, dtype=float)
        if side > CELL:
            level = (level[1:, 1:] + level[1:, :-1] + level[:-1, 1:] + level[:-1, :-1]) / 4
        return Blocks(transformed(plane, corners, side), level[corners])


def collect(crops: list[Crop], side: int, corners: list[np.ndarray] | None = None) -> Blocks:
    """The usable blocks of all the crops, or those at the given corners."""
    corners = corners or usable_corners(crops, side)
    found = [crop.blocks(side, where) for crop, where in zip(crops, corners, strict=True)]
    if len(found) == 1:
        return found[0]
    return Blocks(np.concatenate([b.coefficients for b in found]), np.concatenate([b.means for b in found]))


def usable_corners(crops: list[Crop], side: int) -> list[np.ndarray]:
    dense = sum(int(crop.usable.all(axis=0).sum()) for crop in crops) < _DENSE_CELLS
    return [crop.corners(side, dense) for crop in crops]


def _touching(marked: np.ndarray) -> np.ndarray:
    """The marked cells and those beside them."""
    if not marked.any():
        return marked
    windows = sliding_window_view(np.pad(marked, [(0, 0), (1, 1), (1, 1)]), (3, 3), axis=(1, 2))
    return np.asarray(windows.any(axis=(3, 4)))


def _padding(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Mark the constant cells and those beside them, unless they merely caught no photon."""
    constant = high == low
    if not constant.any():
        return constant
    lit = low[~constant & np.isfinite(low)]
    empty = len(lit) and np.median(high[constant]) == np.quantile(lit, _UNLIT, method="lower")
    return np.zeros_like(constant) if empty else _touching(constant)


def _saturated(planes: np.ndarray, ceiling: float) -> np.ndarray:
    """Mark the cells that reach the ceiling, unless it is mostly the noise's own peaks that do, all over the image.

    Leaving those out would leave only the cells that happen to be quiet.
    """
    rows = (planes >= ceiling).reshape(len(planes), -1, CELL, planes.shape[2]).sum(axis=2, dtype=np.uint8)
    counts = np.add.reduceat(rows, np.arange(0, planes.shape[2], CELL), axis=2)
    touched, covered = counts > 0, counts > CELL * CELL // _COVERED
    return covered if touched.mean() > max(_ALL_OVER, 2 * covered.mean()) else touched


def fine_power(blocks: Blocks) -> np.ndarray:
    """Each block's mean square among the fine coefficients."""
    return blocks._powers[0]


def finest_power(blocks: Blocks) -> np.ndarray:
    return blocks._powers[1]


def coarse_power(blocks: Blocks) -> np.ndarray:
    return blocks._powers[2]


def median(values: np.ndarray) -> float:
    """Of finite values. On a few thousand, sorting takes a fraction of the time of NumPy's own."""
    return quantiles(values, 0.5)[0]


def quantiles(values: np.ndarray, *shares: float) -> list[float]:
    """Likewise."""
    ordered, last = np.sort(values, axis=None), values.size - 1
    places = [divmod(share * last, 1) for share in shares]
    return [(1 - up) * float(ordered[int(at)]) + up * float(ordered[min(int(at) + 1, last)]) for at, up in places]


def doublings(blocks: np.ndarray, fewest: int) -> np.ndarray:
    """For each number of blocks, how many of the flattest to average: `fewest` or more, twice as many, and so on.

    Rows that end early repeat their last count.
    """
    halvings = np.log2(np.maximum(blocks / fewest, 1)).astype(int)[:, None]
    left = np.maximum(halvings - np.arange(halvings.max() + 1), 0)
    return np.maximum(_WIDEST * blocks[:, None] / 2.0**left, 1).astype(int)


def widest_agreeing(levels: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """In each row of estimates from ever more blocks, the last that structure has not lifted above the earlier ones.

    `errors` are their relative standard errors. This is Lepski's rule.
    """
    ceiling = np.minimum.accumulate(levels * (1 + _AGREEMENT * errors), axis=1)
    return np.logical_and.accumulate(levels[:, 1:] <= ceiling[:, :-1], axis=1).sum(axis=1)
