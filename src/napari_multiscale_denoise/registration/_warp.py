"""Resampling a stack of planes at shifted or displaced positions."""

from functools import lru_cache
from typing import Any

import numpy as np

from .._simd.jit import bare_kernel, inline, kernel
from .._simd.vector import absolute, any_lane, greatest, least, load16, minimum, select, splat16, store

REACH = 3
"""How many pixels away the interpolation looks."""
_SHARPNESS = -0.6
_PAD = 18  # room for a vector of which only the last lane lies in the source
_SPAN = 32  # taps along a row, at most: enough for any field that does not fold


def lanczos(distances: np.ndarray) -> np.ndarray:
    """The weights of pixels at these distances, which sum to 1 along the last axis."""
    taps = np.sinc(distances) * np.sinc(distances / REACH) * (np.abs(distances) < REACH)
    return taps / taps.sum(axis=-1, keepdims=True)


def shifted(source: np.ndarray, dy: float, dx: float, outside: float, out: np.ndarray) -> None:
    """Fill `out` with the source at (y + dy, x + dx), by Lanczos-3, and with `outside` beyond the source's edges."""
    _shifted(source, float(dy), float(dx), _taps(dy % 1, dx % 1), float(outside), out)


@lru_cache(maxsize=1024)
def _taps(down: float, across: float) -> np.ndarray:
    """A frame is shifted by the same fractions in every pass and tile."""
    return lanczos(np.arange(1 - REACH, 1 + REACH) - np.array([[down], [across]])).astype(np.float32)


@inline
def _within(index: int, length: int) -> int:
    return min(max(index, 0), length - 1)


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
    middle, (a, b, c, d, e, f), (g, h, i, j, k, m) = line[REACH:], taps[0], taps[1]
    for z in range(len(source)):
        plane = source[z]
        for y in range(out.shape[1]):
            row, inside = out[z, y], top <= y < bottom and left < right
            row[: left if inside else len(row)] = outside
            row[right:] = outside
            if not inside:
                continue
            first = y + int(np.floor(dy)) + 1 - REACH
            p, q, r = (
                plane[_within(first, height)],
                plane[_within(first + 1, height)],
                plane[_within(first + 2, height)],
            )
            s, t, u = (
                plane[_within(first + 3, height)],
                plane[_within(first + 4, height)],
                plane[_within(first + 5, height)],
            )
            for x in range(width):
                middle[x] = a * p[x] + b * q[x] + c * r[x] + d * s[x] + e * t[x] + f * u[x]
            for n in range(REACH):
                line[n], middle[width + n] = middle[0], middle[width - 1]
            part, v = row[left:right], line[left + int(np.floor(dx)) + 1 :]
            for x in range(len(part)):
                part[x] = g * v[x] + h * v[x + 1] + i * v[x + 2] + j * v[x + 3] + k * v[x + 4] + m * v[x + 5]


def displaced(source: np.ndarray, lines: np.ndarray, between: np.ndarray, outside: float, out: np.ndarray) -> None:
    """Fill `out` with the source at other places, by cubic interpolation, and with `outside` beyond its edges.

    `lines`, shaped (2, count, whole vectors), are what is added to a pixel's row and column. Each row of `out` lies
    `between` two of them.
    """
    padded = np.pad(source, [(0, 0), (_PAD, _PAD), (_PAD, _PAD + 32)], "edge")
    wide = out if out.shape[2] == lines.shape[2] else np.empty((*out.shape[:2], lines.shape[2]), np.float32)
    work = np.arange(16, dtype=np.float32), np.empty(16 * _SPAN, np.float32)
    _displaced(padded, *source.shape[1:], lines, between, outside, *work, wide)
    if wide is not out:
        out[:] = wide[..., : out.shape[2]]


@inline
def _mixed(lines: np.ndarray, axis: int, place: float, x: int) -> Any:
    count, width = lines.shape[1:]
    above = load16(lines, (axis * count + int(place)) * width + x)
    below = load16(lines, (axis * count + min(int(place) + 1, count - 1)) * width + x)
    return above + (below - above) * (place - int(place))


@inline
def _cubic(distance: Any) -> Any:
    """Keys' weights, sharpened to be nearer the ideal filter, in a form that keeps a ramp exact."""
    d = minimum(absolute(distance), 2.0)
    t, u = 1.0 - d, 2.0 - d
    return select(d < 1.0, t + t * d * (d - t * 2.0) * _SHARPNESS, t * u * u * -_SHARPNESS)


@bare_kernel
def _displaced(
    padded: np.ndarray,
    height: int,
    width: int,
    lines: np.ndarray,
    between: np.ndarray,
    outside: float,
    lanes: np.ndarray,
    across: np.ndarray,
    out: np.ndarray,
) -> None:
    """The displacement is smooth, so 16 neighbours all draw on a few shifted copies of their own row."""
    size, stride = out.shape[1] * out.shape[2], padded.shape[2]
    for at in range(0, size, 16):
        row, x = divmod(at, out.shape[2])
        rows, columns = (
            _mixed(lines, 0, between[row], x) + row,
            _mixed(lines, 1, between[row], x) + x + load16(lanes, 0),
        )
        inside = (
            minimum(minimum(rows + 0.5, (height - 0.5001) - rows), minimum(columns + 0.5, (width - 0.5001) - columns))
            >= 0.0
        )
        columns -= load16(lanes, 0)
        top = bottom = left = taps = 0
        if any_lane(inside):
            top, left = (
                int(least(select(inside, rows, 1e9)) + _PAD) - 1,
                int(least(select(inside, columns, 1e9)) + _PAD) - 1,
            )
            bottom = int(greatest(select(inside, rows, -1e9)) + _PAD) + 3
            taps = min(int(greatest(select(inside, columns, -1e9)) + _PAD) + 3 - left, _SPAN)
        for tap in range(taps):
            store(across, 16 * tap, _cubic(columns - (left + tap - _PAD)))
        for z in range(len(out)):
            value = splat16(0.0)
            for y in range(top, bottom):
                start, line = (z * padded.shape[1] + y) * stride + left, splat16(0.0)
                for tap in range(taps):
                    line += load16(padded, start + tap) * load16(across, 16 * tap)
                value += line * _cubic(rows - (y - _PAD))
            store(out, z * size + at, select(inside, value, outside))
