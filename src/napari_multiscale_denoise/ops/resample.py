"""Halving and doubling with the Lanczos-3 kernel, as MATLAB's `imresize` does it.

Coarse pixel i lies midway between fine pixels 2i and 2i + 1, and edges are mirrored. So a tile that starts at an even
pixel gives the whole image's values, from `REACH` fine pixels inside its edges.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..core import parallel
from .separable import UNCHANGED, AxisFilter, filter_planes

REACH = 6
_PIXELS = 1 << 17  # to a task

_positions = (np.arange(2 * REACH) - REACH + 0.5) / 2
_lanczos = np.sinc(_positions) * np.sinc(_positions / 3)
TAPS = _lanczos / _lanczos.sum()
"""The filter of `halve`: its noise is `spectrum.filtered(TAPS, 2)`. `double` uses every other tap, twice as large."""
_HALVING = AxisFilter(TAPS.astype(np.float32)[None], 1 - REACH, 2)
_DOUBLING = AxisFilter(2 * np.array([TAPS[::2], TAPS[1::2]], np.float32), -REACH // 2)


def halve(image: np.ndarray, axes: Sequence[int] = (-2, -1)) -> np.ndarray:
    """Shrink each of `axes` from n to ceil(n / 2) pixels, with antialiasing. The result is float32."""
    return _resampled(image, {axis % image.ndim: (image.shape[axis] + 1) // 2 for axis in axes}, _HALVING)


def double(image: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Enlarge what `halve` made back to `shape`. Axes that already have their length are left alone."""
    lengths = {axis: side for axis, side in enumerate(shape) if side != image.shape[axis]}
    if any((side + 1) // 2 != image.shape[axis] for axis, side in lengths.items()):
        raise ValueError(f"shape {image.shape} is not half of {tuple(shape)}")
    return _resampled(image, lengths, _DOUBLING)


def _resampled(image: np.ndarray, lengths: dict[int, int], change: AxisFilter) -> np.ndarray:
    """Give some axes new lengths: Y and X in one pass, and any other as the rows of very wide planes."""
    image, y, x = np.require(image, np.float32, ["C", "W"]), image.ndim - 2, image.ndim - 1
    for axis in [axis for axis in lengths if axis < y] + [y] * (y in lengths or x in lengths):
        own = {one: lengths[one] for one in ((y, x) if axis == y else (axis,)) if one in lengths}
        out = np.empty([own.get(one, side) for one, side in enumerate(image.shape)], np.float32)
        source, target = (
            one.reshape(math.prod(one.shape[: max(axis, 0)]), -1, _width(one, axis)) for one in (image, out)
        )
        down, across = (change if one in own else UNCHANGED for one in (axis, x))
        _in_parallel(source, down, across, target)
        image = out
    return image


def _width(image: np.ndarray, rows: int) -> int:
    return math.prod(image.shape[rows + 1 :])


def _in_parallel(source: np.ndarray, down: AxisFilter, across: AxisFilter, target: np.ndarray) -> None:
    if target.size <= _PIXELS:
        return filter_planes(source, down, across, target)

    def work(task: tuple[tuple[int, int], slice]) -> None:
        planes, rows = slice(*task[0]), task[1]
        filter_planes(source[planes], down, across, target[planes, rows], rows.start)

    planes = parallel.bands(len(source), max(_PIXELS // target[0].size, 1))
    parallel.each(work, itertools.product(planes, parallel.strips(target.shape[1:], _PIXELS)))
    return None
