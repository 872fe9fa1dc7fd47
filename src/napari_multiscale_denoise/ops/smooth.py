"""Separable smoothing in Y and X, with mirrored edges. Several times faster than SciPy's, and without the GIL."""

import itertools
import math
from functools import cache

import numpy as np

from ..core import parallel
from .separable import UNCHANGED, AxisFilter, filter_planes

_PIXELS = 1 << 20  # to a task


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


def smooth_along(image: np.ndarray, order: int, axis: int) -> np.ndarray:
    """The same filter along one axis before the last."""
    rows = np.require(image, np.float32, ["C", "W"]).reshape(math.prod(image.shape[:axis]), image.shape[axis], -1)
    out = np.empty_like(rows)
    parallel.each(
        lambda task: filter_planes(
            rows[task[0], None], _filter(order), UNCHANGED, out[task[0], None, task[1]], task[1].start
        ),
        itertools.product(range(len(rows)), parallel.strips(rows.shape[1:], _PIXELS)),
    )
    return out.reshape(image.shape)
