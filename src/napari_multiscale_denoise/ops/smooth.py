"""Separable smoothing in Y and X, with mirrored edges. Several times faster than SciPy's, and without the GIL."""

import math
from functools import cache

import numpy as np

from .._simd.jit import bare_kernel
from ..core import parallel
from .separable import AxisFilter, filter_planes, mirrored

_RUN = 1 << 14  # pixels of each slice to a task, so that a filter's slices stay in the cache


@cache
def binomial(order: int) -> np.ndarray:
    """[1, 2, 1] / 4, applied `order` times: nearly a Gaussian of variance order / 2."""
    return np.array([math.comb(2 * order, k) / 4**order for k in range(2 * order + 1)], np.float32)


@cache
def _filter(order: int) -> AxisFilter:
    return AxisFilter(binomial(order)[None], -order)


def smooth(image: np.ndarray, order: int, out: np.ndarray | None = None) -> np.ndarray:
    """Filter the last two axes with `binomial(order)`. `out` is C-contiguous float32, apart from the image."""
    planes = np.require(image, np.float32, ["C", "W"]).reshape(-1, *image.shape[-2:])
    out = np.empty(image.shape, np.float32) if out is None else out
    filter_planes(planes, _filter(order), _filter(order), out.reshape(planes.shape))
    return out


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


@bare_kernel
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
