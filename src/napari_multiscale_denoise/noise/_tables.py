"""Per-pixel table look-ups for variance stabilisation, and the correction that keeps local means."""

from typing import Any

import numpy as np

from .._simd.jit import bare_kernel, inline
from .._simd.vector import (
    absolute,
    accumulate,
    greatest,
    least,
    load16,
    maximum,
    minimum,
    select,
    splat16,
    sqrt,
    store,
    total,
)
from ..core import parallel

CELL = 32
"""The side, in pixels, of the cells over which means are kept."""
_CLASSES = 32  # of intensity, to a cell
_CLASS_WIDTH = 3  # sigmas at the dark end, and wider above: narrower classes keep more of the noise
_DAMPING = 16.0  # pixels: a class with few members keeps little of their noise
_ACROSS = (np.arange(CELL, dtype=np.float32) + 0.5) / CELL


@inline
def _read(table: np.ndarray, position: float) -> float:
    """Interpolate, continuing the end segments outward."""
    index = int(min(max(position, 0.0), len(table) - 2.0))
    return table[index] + (position - index) * (table[index + 1] - table[index])


@bare_kernel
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


@bare_kernel
def inverse(values: np.ndarray, low: float, step: float, slope: float, table: np.ndarray, out: np.ndarray) -> None:
    """Look up in an evenly spaced table. Beyond its end, the variance goes on growing by `slope`."""
    high = low + step * (len(table) - 1)
    for i in range(len(values)):
        out[i] = _read(table, (values[i] - low) * (1 / step)) + slope / 4 * max(values[i] - high, 0.0) ** 2


def keep_means(noisy: np.ndarray, levels: np.ndarray, result: np.ndarray, unit: float, run: int = 1) -> None:
    """Give back to `result` the mean of what it lost from `noisy`, among nearby pixels of a like level.

    This is a bilateral grid, with a node at each corner of the cells. Pixels where `noisy` is NaN are passed over.
    `unit` is a typical size of the loss. Of several planes, each `run` shares one grid.
    """
    noisy, levels, result = (one[None] if one.ndim == 2 else one for one in (noisy, levels, result))
    rows, columns = (-(-side // CELL) for side in noisy.shape[1:])
    width, strips = noisy.shape[2], parallel.strips(noisy.shape[1:], (1 << 17) // len(noisy) + 1, CELL)
    levels = np.pad(levels, [(0, 0), (0, 0), (0, -width % 16)], "edge") if width % 16 else levels
    # After the classes come sum or weight, and the corner's Y and X.
    cells = np.zeros((-(-len(noisy) // run), rows, columns, _CLASSES, 2, 2, 2), np.float32)

    def gather(part: slice) -> None:
        lost, sums = np.full(levels[:, part].shape, np.nan, np.float32), np.zeros(64 * _CLASSES, np.float32)
        np.divide(noisy[:, part] - result[:, part], unit, out=lost[..., :width])
        grids = cells.reshape(len(cells), rows, columns, -1)[:, part.start // CELL :]
        for plane, level in enumerate(levels[:, part]):
            _gather(level, lost[plane], _ACROSS, sums, grids[plane // run])

    def give_back(part: slice) -> None:
        given = np.empty(levels[:, part].shape, np.float32)
        for plane, level in enumerate(levels[:, part]):
            _interpolate(level, means[plane // run, part.start // CELL :], _ACROSS, given[plane])
        result[:, part] += np.multiply(given[..., :width], unit, dtype=np.float64)

    parallel.each(gather, strips)
    nodes = np.zeros((2, len(cells), rows + 1, columns + 1, _CLASSES), np.float32)
    for y, x in np.ndindex(2, 2):
        nodes[:, :, y : y + rows, x : x + columns] += np.moveaxis(cells[..., y, x], -1, 0)
    means = nodes[0] / (nodes[1] + _DAMPING)
    parallel.each(give_back, strips)


@inline
def _classes(levels: np.ndarray, at: int) -> Any:
    """Those of 16 pixels, and the first and the last whole class in which any of them has a share."""
    own = minimum(sqrt(maximum(load16(levels, at), 0.0) * (4 / _CLASS_WIDTH) + 4.0) - 2.0, _CLASSES - 1.001)
    return own, int(least(own)), int(greatest(own)) + 1


@bare_kernel
def _gather(levels: np.ndarray, lost: np.ndarray, across: np.ndarray, sums: np.ndarray, cells: np.ndarray) -> None:
    """For a column of 16 pixels in a cell, `sums` holds each class's sum and weight, toward the top and the bottom."""
    height, width = levels.shape
    for top in range(0, height, CELL):
        for x in range(0, width, 16):
            lowest, highest = _CLASSES, 0
            for y in range(top, min(top + CELL, height)):
                own, first, last = _classes(levels, y * width + x)
                value, down = load16(lost, y * width + x), across[y - top]
                known = absolute(value) >= 0.0
                value, lowest, highest = select(known, value, 0.0), min(lowest, first), max(highest, last)
                for kind in range(first, last + 1):
                    share = select(known, maximum(1.0 - absolute(own - kind), 0.0), 0.0)
                    above, below = share - share * down, share * down
                    accumulate(sums, 64 * kind, above * value)
                    accumulate(sums, 64 * kind + 16, below * value)
                    accumulate(sums, 64 * kind + 32, above)
                    accumulate(sums, 64 * kind + 48, below)
            right = load16(across, x % CELL)
            for n in range(4 * lowest, 4 * highest + 4):
                value = load16(sums, 16 * n)
                cells[top // CELL, x // CELL, 2 * n] += total(value - value * right)
                cells[top // CELL, x // CELL, 2 * n + 1] += total(value * right)
                store(sums, 16 * n, splat16(0.0))


@bare_kernel
def _interpolate(levels: np.ndarray, means: np.ndarray, across: np.ndarray, out: np.ndarray) -> None:
    height, width = levels.shape
    for y in range(height):
        row, down = y // CELL, across[y % CELL]
        for x in range(0, width, 16):
            (own, first, last), column = _classes(levels, y * width + x), x // CELL
            value, right = splat16(0.0), load16(across, x % CELL)
            for kind in range(first, last + 1):
                a, b = means[row, column, kind], means[row, column + 1, kind]
                a, b = a + down * (means[row + 1, column, kind] - a), b + down * (means[row + 1, column + 1, kind] - b)
                value += maximum(1.0 - absolute(own - kind), 0.0) * (right * (b - a) + a)
            store(out, y * width + x, value)
