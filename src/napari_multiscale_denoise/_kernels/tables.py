"""Per-pixel table look-ups for variance stabilisation, and the correction that keeps local means."""

import numpy as np

from .jit import inline, kernel

CELL = 32
"""The side, in pixels, of the cells over which means are kept."""
_LEVELS = 32  # intensity classes to a cell
_DAMPING = 16.0  # pixels: a class with few members keeps little of their noise


@inline
def _read(table: np.ndarray, position: float) -> float:
    """Interpolate, continuing the end segments outward."""
    index = int(min(max(position, 0.0), len(table) - 2.0))
    return table[index] + (position - index) * (table[index + 1] - table[index])


@kernel
def forward(values: np.ndarray, low: float, step: float, slope: float, table: np.ndarray, out: np.ndarray) -> None:
    """Look up in a table spaced evenly in sqrt(value - low), and go straight on beyond both its ends."""
    last = len(table) - 1
    high = (last * step) ** 2
    top_slope = (table[last] - table[last - 1]) / ((2 * last - 1) * step**2)
    for i in range(len(values)):
        above = values[i] - low
        if above >= high:
            out[i] = table[last] + top_slope * (above - high)
        elif above > 0:
            out[i] = _read(table, np.sqrt(above) / step)
        else:
            out[i] = table[0] + slope * above


@kernel
def inverse(values: np.ndarray, low: float, step: float, table: np.ndarray, out: np.ndarray) -> None:
    """Look up in an evenly spaced table."""
    for i in range(len(values)):
        out[i] = _read(table, (values[i] - low) / step)


@inline
def _classify(level: float) -> tuple[int, float]:
    """Classes are 3 sigmas wide at the dark end, and wider above."""
    position = min(2.0 * np.sqrt(1.0 + max(level, 0.0) / 3.0) - 2.0, _LEVELS - 1.001)
    return int(position), position - int(position)


@kernel
def keep_means(noisy: np.ndarray, levels: np.ndarray, result: np.ndarray, grid: np.ndarray) -> None:
    """Give back to `result` the mean of what it lost from `noisy`, among nearby pixels of a like level.

    `grid` is zeroed work space, as `grid_for` makes it. Pixels where `noisy` is NaN are passed over.
    """
    height, width = noisy.shape
    for y in range(height):
        row, down = y // CELL, (y % CELL + 0.5) / CELL
        for x in range(width):
            lost = noisy[y, x] - result[y, x]
            if lost == lost:
                level, up = _classify(levels[y, x])
                column, right = x // CELL, (x % CELL + 0.5) / CELL
                for corner in range(4):
                    share = (down if corner & 2 else 1 - down) * (right if corner & 1 else 1 - right)
                    i = (((row + (corner >> 1)) * (width // CELL + 2) + column + (corner & 1)) * _LEVELS + level) * 2
                    grid[i] += share * (1 - up) * lost
                    grid[i + 1] += share * (1 - up)
                    grid[i + 2] += share * up * lost
                    grid[i + 3] += share * up
    for i in range(0, len(grid), 2):
        grid[i] /= grid[i + 1] + _DAMPING
    for y in range(height):
        row, down = y // CELL, (y % CELL + 0.5) / CELL
        for x in range(width):
            level, up = _classify(levels[y, x])
            column, right = x // CELL, (x % CELL + 0.5) / CELL
            back = 0.0
            for corner in range(4):
                share = (down if corner & 2 else 1 - down) * (right if corner & 1 else 1 - right)
                i = (((row + (corner >> 1)) * (width // CELL + 2) + column + (corner & 1)) * _LEVELS + level) * 2
                back += share * ((1 - up) * grid[i] + up * grid[i + 2])
            result[y, x] += back


def grid_for(shape: tuple[int, ...]) -> np.ndarray:
    return np.zeros((shape[0] // CELL + 2) * (shape[1] // CELL + 2) * _LEVELS * 2)
