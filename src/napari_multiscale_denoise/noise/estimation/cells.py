"""What one pass over the pixels tells of each 8×8 cell. The rest of the estimate mostly works on these few numbers."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._simd.jit import bare_kernel, routine
from ..._simd.vector import load8, maximum, minimum, select, splat8, store, total
from ...ops.transforms import dct_matrix

CELL = 8
_SPIKE = 2.5025  # times the range of its neighbours, by which a hot pixel exceeds them; not round, so that none ties


class Cells(NamedTuple):
    """Each array is shaped (planes, rows, columns). A missing pixel makes `high` NaN, and the means around it."""

    high: np.ndarray
    low: np.ndarray
    dip: np.ndarray
    """How far a pixel lies below the mean of its neighbours, at most."""
    peaks: np.ndarray
    """The number of `lone_peaks`."""
    level: np.ndarray
    finest: np.ndarray
    """The mean square of the second differences along both axes, which for white noise is its variance."""
    steps: np.ndarray
    """The same for first differences along X, which structure lifts far more."""

    @classmethod
    def of(cls, planes: np.ndarray) -> "Cells":
        """From planes that hold whole cells."""
        count, height, width = planes.shape
        padded = np.empty((count, height + 2, width + 2), np.float32)
        padded[:, 1:-1, 1:-1] = planes
        padded[:, 1:-1, 0], padded[:, 1:-1, -1] = planes[:, :, 1], planes[:, :, -2]
        padded[:, 0], padded[:, -1] = padded[:, 2], padded[:, -3]
        found = np.empty((len(cls._fields), count, height // CELL, width // CELL), np.float32)
        _measure(padded, np.empty(3 * CELL, np.float32), found)
        found[0][np.isnan(found[cls._fields.index("level")])] = np.nan
        return cls(*found)

    def of_planes(self, planes: slice) -> "Cells":
        return Cells(*(values[planes] for values in self))


@bare_kernel
def _measure(padded: np.ndarray, lanes: np.ndarray, out: np.ndarray) -> None:
    count, height, width = padded.shape
    for plane in range(count):
        for row in range(out.shape[2]):
            for column in range(out.shape[3]):
                start = (plane * height + row * CELL + 1) * width + column * CELL + 1
                high = low = load8(padded, start)
                dip = peaks = level = finest = steps = splat8(0.0)
                for y in range(CELL):
                    at = start + y * width
                    a, b, c = load8(padded, at - width - 1), load8(padded, at - width), load8(padded, at - width + 1)
                    left, own, right = load8(padded, at - 1), load8(padded, at), load8(padded, at + 1)
                    d, e, f = load8(padded, at + width - 1), load8(padded, at + width), load8(padded, at + width + 1)
                    top = maximum(maximum(maximum(a, b), maximum(c, d)), maximum(maximum(e, f), maximum(left, right)))
                    span = top - minimum(
                        minimum(minimum(a, b), minimum(c, d)), minimum(minimum(e, f), minimum(left, right))
                    )
                    peaks += select(minimum(own - top - span * _SPIKE, span) > 0.0, splat8(1.0), splat8(0.0))
                    sides, corners = b + e + left + right - own * 4.0, a + c + d + f - own * 4.0
                    high, low, dip = maximum(high, own), minimum(low, own), maximum(dip, sides * 2.0 + corners)
                    detail, step = corners - sides * 2.0, right - own
                    level, finest, steps = level + own, finest + detail * detail, steps + step * step
                store(lanes, 0, high)
                store(lanes, CELL, -low)
                store(lanes, 2 * CELL, dip)
                for first in range(0, 3 * CELL, CELL):
                    for lane in range(1, CELL):
                        lanes[first] = max(lanes[first], lanes[first + lane])
                out[0, plane, row, column], out[1, plane, row, column] = lanes[0], -lanes[CELL]
                out[2, plane, row, column], out[3, plane, row, column] = lanes[2 * CELL] / 12, total(peaks)
                out[4, plane, row, column] = total(level) / CELL**2
                out[5, plane, row, column] = total(finest) / (36 * CELL**2)
                out[6, plane, row, column] = total(steps) / (2 * CELL**2)


def transformed(plane: np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
    """The DCT of the blocks that start at the marked cells, less their means. Their side is a multiple of `CELL`."""
    rows, columns = np.nonzero(corners)
    out, half = np.empty((len(rows), side, side), np.float32), np.empty((side, side), np.float32)
    starts = CELL * (rows * plane.shape[1] + columns)
    _transform(
        np.require(plane, np.float32, ["C", "W"]).ravel(),
        plane.shape[1],
        starts,
        side,
        *_bases(side),
        half.ravel(),
        out.ravel(),
    )
    return out


@cache
def _bases(side: int) -> tuple[np.ndarray, np.ndarray]:
    basis = dct_matrix(side).astype(np.float32)
    return basis.ravel(), basis.T.ravel()


@bare_kernel
def _transform(
    pixels: np.ndarray,
    width: int,
    starts: np.ndarray,
    side: int,
    basis: np.ndarray,
    transposed: np.ndarray,
    half: np.ndarray,
    flat: np.ndarray,
) -> None:
    zero = np.float32(0)
    for block in range(len(starts)):
        at, start = block * side * side, starts[block]
        _product(basis, pixels[start:], pixels[start], width, side, half)  # an offset would cost float32 its digits
        _product(half, transposed, zero, side, side, flat[at:])
        flat[at] = 0


@routine
def _product(left: np.ndarray, right: np.ndarray, offset: float, stride: int, side: int, out: np.ndarray) -> None:
    """`left @ (right - offset)` for flat square matrices, four rows at a time. Those of `right` are `stride` apart."""
    for row in range(0, side * side, 4 * side):
        for column in range(0, side, CELL):
            a = b = c = d = splat8(0.0)
            for k in range(side):
                values, at, step = load8(right, k * stride + column) - offset, np.uint64(row + k), np.uint64(side)
                a, b = a + values * left[at], b + values * left[at + step]
                c, d = c + values * left[at + step + step], d + values * left[at + step + step + step]
            store(out, row + column, a)
            store(out, row + column + side, b)
            store(out, row + column + 2 * side, c)
            store(out, row + column + 3 * side, d)


def lone_peaks(planes: np.ndarray) -> np.ndarray:
    """Mark the pixels that stand far above all their neighbours."""
    extremes = []
    for operation in (np.maximum, np.minimum):
        sides = operation(planes[..., :-2], planes[..., 2:])
        rows = operation(sides, planes[..., 1:-1])
        extremes.append(operation(operation(rows[:, :-2], rows[:, 2:]), sides[:, 1:-1]))
    high, spread = extremes[0], extremes[0] - extremes[1]
    spikes = np.zeros(planes.shape, bool)
    spikes[:, 1:-1, 1:-1] = (planes[:, 1:-1, 1:-1] - high > np.float32(_SPIKE) * spread) & (spread > 0)
    return spikes
