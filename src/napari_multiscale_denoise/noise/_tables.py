"""Per-pixel table look-ups for variance stabilisation, and the correction that keeps local means."""

import numpy as np

from .._simd.jit import inline, kernel
from .._simd.vector import load16, store
from ..core import parallel

CELL = 32
"""The side, in pixels, of the cells over which means are kept."""
_CLASSES = 32  # of intensity, to a cell
_CLASS_WIDTH = 3  # sigmas at the dark end, and wider above: narrower classes keep more of the noise
_DAMPING = 16.0  # pixels: a class with few members keeps little of their noise
_LANES = np.indices((2, 2, 2, 2), np.float32).ravel()


@inline
def _read(table: np.ndarray, position: float) -> float:
    """Interpolate, continuing the end segments outward."""
    index = int(min(max(position, 0.0), len(table) - 2.0))
    return table[index] + (position - index) * (table[index + 1] - table[index])


@kernel
def forward(
    values: np.ndarray, low: float, step: float, ends: tuple[float, float, float], table: np.ndarray, out: np.ndarray
) -> None:
    """Look up in a table spaced evenly in sqrt(value - low).

    `ends` are sigma at the table's start and at its end, and the slope of the variance beyond that.
    """
    first_sigma, last_sigma, slope = ends
    last = len(table) - 1
    high = (last * step) ** 2
    for i in range(len(values)):
        above = values[i] - low
        if above >= high:
            out[i] = table[last] + 2 * (above - high) / (last_sigma + np.sqrt(last_sigma**2 + slope * (above - high)))
        elif above > 0:
            out[i] = _read(table, np.sqrt(above) * (1 / step))
        else:
            out[i] = table[0] + above * (1 / first_sigma)


@kernel
def inverse(values: np.ndarray, low: float, step: float, slope: float, table: np.ndarray, out: np.ndarray) -> None:
    """Look up in an evenly spaced table. Beyond its end, the variance goes on growing by `slope`."""
    high = low + step * (len(table) - 1)
    for i in range(len(values)):
        out[i] = _read(table, (values[i] - low) * (1 / step)) + slope / 4 * max(values[i] - high, 0.0) ** 2


def keep_means(noisy: np.ndarray, levels: np.ndarray, result: np.ndarray, unit: float) -> None:
    """Give back to `result` the mean of what it lost from `noisy`, among nearby pixels of a like level.

    This is a bilateral grid, with a node at each corner of the cells. Pixels where `noisy` is NaN are passed over.
    `unit` is a typical size of the loss. The arrays are planes, or runs of frames that share one grid.
    """
    noisy, levels, result = (one[None] if one.ndim == 2 else one for one in (noisy, levels, result))
    rows, columns = (-(-side // CELL) for side in noisy.shape[1:])
    classes, strips = np.empty_like(levels), parallel.strips(noisy.shape[1:], multiple=CELL)
    cells = np.zeros((rows, columns, _CLASSES, 2, 2, 2), np.float32)  # then sum or weight, and the corner's Y and X

    def gather(part: slice) -> None:
        own = cells.reshape(rows, -1)[part.start // CELL :]
        for values, level, kinds, plane in zip(
            *(one[:, part] for one in (noisy, levels, classes, result)), strict=True
        ):
            np.minimum(2 * np.sqrt(1 + np.maximum(level, 0) / _CLASS_WIDTH) - 2, _CLASSES - 1.001, out=kinds)
            _gather(np.require(values, np.float64, ["C", "W"]), kinds, plane, 1 / unit, _LANES, own)

    def give_back(part: slice) -> None:
        for kinds, plane in zip(classes[:, part], result[:, part], strict=True):
            _give_back(kinds, means[part.start // CELL :], unit, plane)

    parallel.each(gather, strips)
    nodes = np.zeros((2, rows + 1, columns + 1, _CLASSES), np.float32)
    for y, x in np.ndindex(2, 2):
        nodes[:, y : y + rows, x : x + columns] += np.moveaxis(cells[..., y, x], -1, 0)
    means = nodes[0] / (nodes[1] + _DAMPING)
    parallel.each(give_back, strips)


@kernel
def _gather(
    noisy: np.ndarray, classes: np.ndarray, result: np.ndarray, scale: float, lanes: np.ndarray, cells: np.ndarray
) -> None:
    """One vector holds a pixel's share for two classes, sum and weight, and four corners. `lanes` says which."""
    upper, weight, lower, right = load16(lanes, 0), load16(lanes, 16), load16(lanes, 32), load16(lanes, 48)
    for y in range(len(noisy)):
        row, down = cells[y // CELL], (y % CELL + 0.5) / CELL
        vertical = lower * down + (1.0 - lower) * (1 - down)
        for x in range(noisy.shape[1]):
            lost = (noisy[y, x] - result[y, x]) * scale
            if lost == lost:
                level = int(classes[y, x])
                up, across = classes[y, x] - np.float32(level), np.float32(x % CELL + 0.5) / np.float32(CELL)
                share = (1.0 - upper + (upper * 2.0 - 1.0) * up) * (1.0 - right + (right * 2.0 - 1.0) * across)
                at = (x // CELL * _CLASSES + level) * 8
                store(row, at, load16(row, at) + share * vertical * (weight + (1.0 - weight) * lost))


@kernel
def _give_back(classes: np.ndarray, means: np.ndarray, unit: float, result: np.ndarray) -> None:
    line = np.empty(means[0].size, np.float32)
    for y in range(len(result)):
        above, below, down = means[y // CELL].ravel(), means[y // CELL + 1].ravel(), np.float32(y % CELL + 0.5) / CELL
        for i in range(len(line)):
            line[i] = above[i] + np.float32(down) * (below[i] - above[i])
        for x in range(result.shape[1]):
            level = int(classes[y, x])
            up, at = classes[y, x] - np.float32(level), np.uint64(x // CELL * _CLASSES + level)
            beside, one = at + np.uint64(_CLASSES), np.uint64(1)
            left = line[at] + up * (line[at + one] - line[at])
            right = line[beside] + up * (line[beside + one] - line[beside])
            result[y, x] += unit * (left + np.float32(x % CELL + 0.5) / np.float32(CELL) * (right - left))
