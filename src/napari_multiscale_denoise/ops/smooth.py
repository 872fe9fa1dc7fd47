"""Separable smoothing in Y and X, with mirrored edges. Several times faster than SciPy's, and without the GIL."""

import math
from functools import cache

import numpy as np

from .._simd.jit import inline, kernel
from .._simd.vector import load16, store
from ..core import parallel

_RUN = 1 << 14  # pixels of each slice to a task, so that a filter's slices stay in the cache


@cache
def binomial(order: int) -> np.ndarray:
    """[1, 2, 1] / 4, applied `order` times: nearly a Gaussian of variance order / 2."""
    return np.array([math.comb(2 * order, k) / 4**order for k in range(2 * order + 1)], np.float32)


def smooth(image: np.ndarray, order: int) -> np.ndarray:
    """Filter the last two axes with `binomial(order)`."""
    planes = np.require(image, np.float32, ["C", "W"]).reshape(-1, *image.shape[-2:])
    out = np.empty(planes.shape, np.float32)
    _smooth(planes, binomial(order), out, np.zeros((2, image.shape[-1] + 2 * order + 16), np.float32))
    return out.reshape(image.shape)


def smooth_depth(volume: np.ndarray, order: int) -> np.ndarray:
    """The same filter along the first axis."""
    out = np.zeros(volume.shape, np.float32)
    add_smoothed_in_depth(volume, order, out)
    return out


def add_smoothed_in_depth(volume: np.ndarray, order: int, out: np.ndarray, first: int = 0) -> None:
    """Add planes of `smooth_depth`, from the `first` on, to `out`, which is C-contiguous."""
    source, target = np.require(volume, np.float32, ["C", "W"]).reshape(len(volume), -1), out.reshape(len(out), -1)
    bands = parallel.bands(source.shape[1], _RUN * -(-8 // len(out)))
    parallel.each(lambda band: _smooth_depth(source, binomial(order), first, *band, target), bands)


@inline
def mirrored(index: int, length: int) -> int:
    if 0 <= index < length:
        return index
    index %= 2 * length
    return min(index, 2 * length - 1 - index)


@kernel
def _smooth_depth(source: np.ndarray, taps: np.ndarray, first: int, start: int, stop: int, out: np.ndarray) -> None:
    depth, radius = len(source), len(taps) // 2
    for z in range(first, first + len(out)):
        centre, row = source[z, start:stop], out[z - first, start:stop]
        for x in range(len(row)):
            row[x] += taps[radius] * centre[x]
        for k in range(1, radius + 1):
            above, below = source[mirrored(z - k, depth), start:stop], source[mirrored(z + k, depth), start:stop]
            tap = taps[radius + k]
            for x in range(len(row)):
                row[x] += tap * (above[x] + below[x])


@kernel
def _smooth(planes: np.ndarray, taps: np.ndarray, out: np.ndarray, lines: np.ndarray) -> None:
    count, height, width = planes.shape
    radius = len(taps) // 2
    line, result = lines[0], lines[1]
    inside = line[radius:]
    for z in range(count):
        for y in range(height):
            centre, tap = planes[z, y], taps[radius]
            for x in range(width):
                inside[x] = tap * centre[x]
            for k in range(1, radius + 1):
                above, below, tap = (
                    planes[z, mirrored(y - k, height)],
                    planes[z, mirrored(y + k, height)],
                    taps[radius + k],
                )
                for x in range(width):
                    inside[x] += tap * (above[x] + below[x])
            for k in range(radius):
                line[k], inside[width + k] = inside[mirrored(k - radius, width)], inside[mirrored(width + k, width)]
            for x in range(0, width, 16):
                total = load16(line, x + radius) * taps[radius]
                for k in range(radius):
                    total += (load16(line, x + k) + load16(line, x + 2 * radius - k)) * taps[k]
                store(result, x, total)
            row = out[z, y]
            for x in range(width):
                row[x] = result[x]
