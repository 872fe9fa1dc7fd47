"""The blocks of an image that can tell about its noise, as DCT coefficients."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...ops.transforms import dct_matrix

CELL = 8
_OFF_GRID = 3  # JPEG's own blocks have no fine detail at all, so ours straddle them
_SPIKE = 2.5  # times the range of its neighbours, by which a hot pixel exceeds them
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


@dataclass(frozen=True)
class Blocks:
    coefficients: np.ndarray
    """Shaped (blocks, side, side)."""
    means: np.ndarray

    def __len__(self) -> int:
        return len(self.means)


@dataclass(frozen=True)
class Crop:
    """Up to three neighbouring planes, cut to whole cells, and which cells can be trusted."""

    planes: np.ndarray
    usable: np.ndarray
    excluded: np.ndarray
    """The cells that are saturated or padding, as opposed to merely without a photon."""

    @classmethod
    def of(cls, planes: np.ndarray, ceiling: float, strict: bool = True) -> "Crop":
        """Cells are left out if they hold missing pixels or are constant. If `strict`, also if they touch a constant
        cell (padding, a mask), hold a hot pixel or reach the saturation level, `ceiling`."""
        start = [_OFF_GRID * (side >= 8 * CELL) for side in planes.shape[1:]]
        rows, columns = ((side - first) // CELL for side, first in zip(planes.shape[1:], start, strict=True))
        planes = planes[:, start[0] : start[0] + CELL * rows, start[1] : start[1] + CELL * columns]
        high, low = _per_cell(np.maximum, planes), _per_cell(np.minimum, planes)
        usable = high > low  # false with NaN too
        excluded = _padding(high, low)
        if strict:
            constant = np.pad(high == low, [(0, 0), (1, 1), (1, 1)])
            usable &= ~sliding_window_view(constant, (3, 3), axis=(1, 2)).any(axis=(3, 4))
            usable &= ~_per_cell(np.maximum, _hot(planes))
            if (high >= ceiling).any():
                excluded |= _saturated(planes, ceiling)
        return cls(planes, usable & ~excluded if strict else usable, excluded)

    def __getitem__(self, planes: slice) -> "Crop":
        return Crop(self.planes[planes], self.usable[planes], self.excluded[planes])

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
        pixels = sliding_window_view(plane, (side, side))[::CELL, ::CELL][corners].reshape(-1, side * side)
        means = pixels.mean(axis=1)
        pixels -= means[:, None]
        if len(weights) > 1:
            level = np.einsum("p,pyx->yx", weights**2, self.planes)
            means = sliding_window_view(level, (side, side))[::CELL, ::CELL][corners].mean(axis=(1, 2))
        basis = dct_matrix(side).astype(np.float32)
        return Blocks(basis @ (pixels.reshape(-1, side) @ basis.T).reshape(-1, side, side), means.astype(float))


def collect(crops: list[Crop], side: int, corners: list[np.ndarray] | None = None) -> Blocks:
    """The usable blocks of all the crops, or those at the given corners."""
    corners = corners or usable_corners(crops, side)
    found = [crop.blocks(side, where) for crop, where in zip(crops, corners, strict=True)]
    return Blocks(np.concatenate([b.coefficients for b in found]), np.concatenate([b.means for b in found]))


def usable_corners(crops: list[Crop], side: int) -> list[np.ndarray]:
    dense = sum(int(crop.usable.all(axis=0).sum()) for crop in crops) < _DENSE_CELLS
    return [crop.corners(side, dense) for crop in crops]


def _per_cell(operation: np.ufunc, planes: np.ndarray) -> np.ndarray:
    count, height, width = planes.shape
    rows = operation.reduce(planes.reshape(count, height // CELL, CELL, width), axis=2)
    return operation.reduce(np.ascontiguousarray(rows.reshape(count, -1, width // CELL, CELL).T), axis=0).T


def _padding(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Mark the constant cells and those beside them, unless they merely caught no photon."""
    constant = high == low
    if not constant.any():
        return constant
    touching = sliding_window_view(np.pad(constant, [(0, 0), (1, 1), (1, 1)]), (3, 3), axis=(1, 2)).any(axis=(3, 4))
    lit = low[~constant & np.isfinite(low)]
    empty = len(lit) and np.median(high[constant]) == np.quantile(lit, _UNLIT, method="lower")
    return np.zeros_like(constant) if empty else np.asarray(touching)


def _saturated(planes: np.ndarray, ceiling: float) -> np.ndarray:
    """Mark the cells that reach the ceiling, unless it is mostly the noise's own peaks that do, all over the image.

    Leaving those out would leave only the cells that happen to be quiet.
    """
    counts = _per_cell(np.add, (planes >= ceiling).view(np.uint8))
    touched, covered = counts > 0, counts > CELL * CELL // _COVERED
    return covered if touched.mean() > max(_ALL_OVER, 2 * covered.mean()) else touched


def _hot(planes: np.ndarray) -> np.ndarray:
    """Mark hot pixels. Where there are very many, they are single photons, which are the noise."""
    peaks = lone_peaks(planes)
    return peaks & (np.count_nonzero(peaks) < _MOST_HOT * peaks.size)


def lone_peaks(planes: np.ndarray) -> np.ndarray:
    """Mark the pixels that stand far above all their neighbours."""
    extremes = []
    for operation in (np.maximum, np.minimum):
        sides = operation(planes[..., :-2], planes[..., 2:])
        rows = operation(sides, planes[..., 1:-1])
        extremes.append(operation(operation(rows[:, :-2], rows[:, 2:]), sides[:, 1:-1]))
    high, spread = extremes[0], extremes[0] - extremes[1]
    spikes = np.zeros(planes.shape, bool)
    spikes[:, 1:-1, 1:-1] = (planes[:, 1:-1, 1:-1] - high > np.float32(_SPIKE * 1.001) * spread) & (spread > 0)
    return spikes


def fine_power(blocks: Blocks, band: np.ndarray = FINE) -> np.ndarray:
    """Each block's mean square among the fine coefficients."""
    return np.square(blocks.coefficients).reshape(-1, CELL * CELL) @ (band / band.sum()).astype(np.float32)


def finest_power(blocks: Blocks) -> np.ndarray:
    return fine_power(blocks, _FINEST)


def coarse_power(blocks: Blocks) -> np.ndarray:
    return np.square(blocks.coefficients).reshape(-1, CELL * CELL) @ _COARSE


def flattest(activity: np.ndarray, fewest: int) -> np.ndarray:
    """Rows of weights that average the least active blocks: `fewest` or more, then twice as many, and so on."""
    rank = np.empty(len(activity), int)
    rank[np.argsort(activity, kind="stable")] = np.arange(len(activity))
    halvings = max(int(np.log2(max(len(activity) / fewest, 1))), 0)
    counts = np.maximum(_WIDEST * len(activity) / 2.0 ** np.arange(halvings, -1, -1), 1).astype(int)
    return ((rank < counts[:, None]) / counts[:, None]).astype(np.float32)


def widest_agreeing(levels: np.ndarray, errors: np.ndarray) -> int:
    """Of estimates from ever more blocks, the last that structure has not lifted above the earlier ones.

    `errors` are their relative standard errors. This is Lepski's rule.
    """
    ceiling = np.minimum.accumulate(levels * (1 + _AGREEMENT * errors))
    lifted = np.flatnonzero(levels[1:] > ceiling[:-1])
    return int(lifted[0]) if len(lifted) else len(levels) - 1
