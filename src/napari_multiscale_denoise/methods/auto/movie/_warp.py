"""Resampling a stack of planes at shifted or displaced positions."""

import numpy as np

from ...._simd.jit import inline, kernel

REACH = 3
"""How many pixels away the interpolation looks."""


def shifted(source: np.ndarray, dy: float, dx: float, outside: float, out: np.ndarray) -> None:
    """Fill `out` with the source at (y + dy, x + dx), by Lanczos-3, and with `outside` beyond the source's edges."""
    whole = np.floor([dy, dx])
    positions = np.arange(1 - REACH, 1 + REACH) - (np.array([dy, dx]) - whole)[:, None]
    taps = np.sinc(positions) * np.sinc(positions / REACH)
    taps /= taps.sum(axis=1, keepdims=True)
    _shifted(source, float(dy), float(dx), taps.astype(np.float32), float(outside), out)


@inline
def _inside(shift: float, length: int, wanted: int) -> tuple[int, int]:
    """The range of the indices that a shift takes to within half a pixel of the source."""
    start = min(max(int(np.ceil(-0.5 - shift)), 0), wanted)
    return start, max(min(int(np.ceil(length - 0.5 - shift)), wanted), start)


@kernel
def _shifted(source: np.ndarray, dy: float, dx: float, taps: np.ndarray, outside: float, out: np.ndarray) -> None:
    height, width = source.shape[1:]
    (top, bottom), (left, right) = _inside(dy, height, out.shape[1]), _inside(dx, width, out.shape[2])
    line = np.empty(width + 2 * REACH, np.float32)
    middle, down, across = line[REACH:], taps[0], taps[1]
    for z in range(len(source)):
        for y in range(out.shape[1]):
            row = out[z, y]
            for x in range(len(row)):
                row[x] = outside
            if not top <= y < bottom or left == right:
                continue
            for x in range(width):
                middle[x] = 0
            for k in range(2 * REACH):
                above, tap = source[z, min(max(y + int(np.floor(dy)) + 1 - REACH + k, 0), height - 1)], down[k]
                for x in range(width):
                    middle[x] += tap * above[x]
            for k in range(REACH):
                line[k], middle[width + k] = middle[0], middle[width - 1]
            part, values = row[left:right], line[left + int(np.floor(dx)) + 1 :]
            for x in range(len(part)):
                total = np.float32(0)
                for k in range(2 * REACH):
                    total += across[k] * values[x + k]
                part[x] = total


@inline
def _cubic(fraction: float) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Keys' weights, sharpened to -0.6 to be nearer the ideal filter, for the four pixels around a position."""
    t = np.float32(fraction)
    s = np.float32(1) - t
    first, last = np.float32(-0.6) * t * s * s, np.float32(-0.6) * s * t * t
    third = t + first - np.float32(2) * last  # so that a ramp comes out exact
    return first, np.float32(1) - first - third - last, third, last


@kernel
def displaced(source: np.ndarray, places: np.ndarray, outside: float, out: np.ndarray) -> None:
    """Fill `out` with the source at `places`, the row and the column for each of its pixels, by cubic interpolation."""
    height, width = source.shape[1:]
    for y in range(out.shape[1]):
        for x in range(out.shape[2]):
            row, column = places[0, y, x], places[1, y, x]
            if not (-0.5 <= row < height - 0.5 and -0.5 <= column < width - 0.5):
                for z in range(len(source)):
                    out[z, y, x] = outside
                continue
            top, left = int(row + 1) - 1, int(column + 1) - 1
            down, (a, b, c, d) = _cubic(row - top), _cubic(column - left)
            i, j = np.uint64(max(left - 1, 0)), np.uint64(max(left, 0))
            k, m = np.uint64(min(left + 1, width - 1)), np.uint64(min(left + 2, width - 1))
            for z in range(len(source)):
                total = np.float32(0)
                for step, weight in enumerate(down):
                    at = np.uint64(min(max(top - 1 + step, 0), height - 1))
                    left_half = a * source[z, at, i] + b * source[z, at, j]
                    total += weight * (left_half + c * source[z, at, k] + d * source[z, at, m])
                out[z, y, x] = total
