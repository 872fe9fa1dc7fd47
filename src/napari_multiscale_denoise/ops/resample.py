"""Halving and doubling with the Lanczos-3 kernel, as MATLAB's `imresize` does it.

Coarse pixel i lies midway between fine pixels 2i and 2i + 1, and edges are mirrored. So a tile that starts at an even
pixel gives the whole image's values, from `REACH` fine pixels inside its edges.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from .._simd.jit import kernel
from ..core import parallel
from .smooth import mirrored

REACH = 6
_PIXELS = 1 << 19  # to a task

_positions = (np.arange(2 * REACH) - REACH + 0.5) / 2
_lanczos = np.sinc(_positions) * np.sinc(_positions / 3)
TAPS = _lanczos / _lanczos.sum()
"""The filter of `halve`: its noise is `spectrum.filtered(TAPS, 2)`. `double` uses every other tap, twice as large."""
_TAPS = TAPS.astype(np.float32)


def halve(image: np.ndarray, axes: Sequence[int] = (-2, -1)) -> np.ndarray:
    """Shrink each of `axes` from n to ceil(n / 2) pixels, with antialiasing. The result is float32."""
    for axis in axes:
        image = _resampled(image, axis, (image.shape[axis] + 1) // 2, up=False)
    return image


def double(image: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Enlarge what `halve` made back to `shape`. Axes that already have their length are left alone."""
    for axis in reversed(range(image.ndim)):
        if shape[axis] != image.shape[axis]:
            if (shape[axis] + 1) // 2 != image.shape[axis]:
                raise ValueError(f"shape {image.shape} is not half of {tuple(shape)}")
            image = _resampled(image, axis, shape[axis], up=True)
    return np.asarray(image, np.float32)


def _resampled(image: np.ndarray, axis: int, length: int, up: bool) -> np.ndarray:
    axis %= image.ndim
    before, after = image.shape[:axis], image.shape[axis + 1 :]
    source = np.require(image, np.float32, ["C", "W"]).reshape(math.prod(before), image.shape[axis], -1)
    target = np.empty((len(source), length, source.shape[2]), np.float32)

    def work(task: tuple[tuple[int, int], slice]) -> None:
        some, out = source[slice(*task[0])], target[slice(*task[0])]
        if source.shape[2] == 1:
            _along(some[..., 0], out[..., 0], up, np.empty((2, max(length, source.shape[1]) + 14), np.float32))
        else:
            _across(some, out, up, task[1].start, task[1].stop)

    planes = parallel.bands(len(source), max(_PIXELS // target[0].size, 1))
    rows = parallel.strips(target.shape[1:], _PIXELS) if source.shape[2] > 1 else [slice(None)]
    parallel.each(work, itertools.product(planes, rows))
    return target.reshape(*before, length, *after)


@kernel
def _across(source: np.ndarray, target: np.ndarray, up: bool, start: int, stop: int) -> None:
    """Resample the middle axis, a whole row at a time, for the target's rows from `start` to `stop`."""
    length = source.shape[1]
    for plane in range(len(source)):
        for y in range(start, stop):
            out = target[plane, y]
            for x in range(len(out)):
                out[x] = 0
            for k in range(0, 6 if up else 12, 3):
                if up:
                    first, tap = (y + 1) // 2 - 3 + k, 2 * k + (y & 1)
                    u, v, w = _TAPS[tap] + _TAPS[tap], _TAPS[tap + 2] + _TAPS[tap + 2], _TAPS[tap + 4] + _TAPS[tap + 4]
                else:
                    first = 2 * y - 5 + k
                    u, v, w = _TAPS[k], _TAPS[k + 1], _TAPS[k + 2]
                a, b = source[plane, mirrored(first, length)], source[plane, mirrored(first + 1, length)]
                c = source[plane, mirrored(first + 2, length)]
                for x in range(len(out)):
                    out[x] += u * a[x] + v * b[x] + w * c[x]


@kernel
def _along(source: np.ndarray, target: np.ndarray, up: bool, lines: np.ndarray) -> None:
    """Resample the last axis. Even and odd pixels are kept apart in `lines`, so that the loops vectorise."""
    length, wanted = source.shape[1], target.shape[1]
    even, odd = lines[0], lines[1]
    for y in range(len(source)):
        row, out = source[y], target[y]
        if up:
            for x in range(length + 6):
                even[x] = row[mirrored(x - 3, length)]
            for x in range(length):
                value = np.float32(0)
                for k in range(6):
                    value += _TAPS[2 * k] * even[x + k]
                odd[x] = value + value
            for x in range(length):
                out[2 * x] = odd[x]
            for x in range(length):
                value = np.float32(0)
                for k in range(6):
                    value += _TAPS[2 * k + 1] * even[x + k + 1]
                odd[x] = value + value
            for x in range(wanted // 2):
                out[2 * x + 1] = odd[x]
        else:
            for x in range(wanted + 5):
                even[x], odd[x] = row[mirrored(2 * x - 5, length)], row[mirrored(2 * x - 4, length)]
            for x in range(wanted):
                value = np.float32(0)
                for k in range(6):
                    value += _TAPS[2 * k] * even[x + k] + _TAPS[2 * k + 1] * odd[x + k]
                out[x] = value
