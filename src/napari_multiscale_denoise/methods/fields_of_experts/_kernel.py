"""One step down the energy of a Field of Experts, for a band of rows.

A clique is the square of pixels under a filter, and only those that lie wholly inside the image count. Images are flat,
so a filter's taps are offsets from the clique's corner. The lanes of a vector are 16 cliques of a row.
"""

import numpy as np

from ..._simd.jit import inline, kernel
from ..._simd.vector import accumulate, decay, load16, maximum, minimum, splat16, store

FILTERS_AT_ONCE, TAPS_AT_ONCE = 6, 5
"""As many sums as AVX2 has registers for. The counts of filters and taps are padded to multiples of these."""
TAIL = 30.0
"""Beyond this many of its widest scale, a mixture's slope stops growing: a Gaussian's would blur a very bright edge."""


@inline
def _at(array: np.ndarray, index: int) -> np.float32:
    return array[np.uint64(index)]


@inline
def _filter(image: np.ndarray, at: int, offsets: np.ndarray, by_tap: np.ndarray, count: int, out: np.ndarray) -> None:
    """Store each of the `count` filters' responses."""
    for first in range(0, count, FILTERS_AT_ONCE):
        a = b = c = d = e = f = splat16(0.0)
        for tap in range(len(offsets)):
            pixels, i = load16(image, at + offsets[np.uint64(tap)]), tap * count + first
            a, b, c = a + pixels * _at(by_tap, i), b + pixels * _at(by_tap, i + 1), c + pixels * _at(by_tap, i + 2)
            d, e, f = d + pixels * _at(by_tap, i + 3), e + pixels * _at(by_tap, i + 4), f + pixels * _at(by_tap, i + 5)
        for n, response in enumerate((a, b, c, d, e, f)):
            store(out, 16 * (first + n), response)


@inline
def _differentiate(responses: np.ndarray, precisions: np.ndarray, heights: np.ndarray) -> None:
    """Replace each response by the slope of its expert's energy: a scale mixture's, or with no scales Student's."""
    limit = TAIL / np.sqrt(precisions[0]) if len(precisions) else 0.0
    for at in range(0, len(responses), 16):
        response = load16(responses, at)
        half_square = 0.5 * response * response
        if len(precisions):
            # Relative to the widest Gaussian, which comes first, so that the sum cannot underflow.
            total, precision = splat16(heights[0]), splat16(heights[0] * precisions[0])
            for scale in range(1, len(precisions)):
                share = decay(half_square * (_at(precisions, scale) - precisions[0])) * _at(heights, scale)
                total, precision = total + share, precision + share * _at(precisions, scale)
            store(responses, at, minimum(maximum(response, -limit), limit) * precision / total)
        else:
            store(responses, at, response / (1.0 + half_square))


@inline
def _spread(
    slopes: np.ndarray, inside: np.ndarray, x: int, offsets: np.ndarray, by_filter: np.ndarray, out: np.ndarray, at: int
) -> None:
    """The filters' transpose: add the slopes to the pixels of their cliques."""
    for first in range(0, len(offsets), TAPS_AT_ONCE):
        a = b = c = d = e = splat16(0.0)
        for n in range(len(slopes) // 16):
            slope, i = load16(slopes, 16 * n), n * len(offsets) + first
            a, b = a + slope * _at(by_filter, i), b + slope * _at(by_filter, i + 1)
            c, d = c + slope * _at(by_filter, i + 2), d + slope * _at(by_filter, i + 3)
            e = e + slope * _at(by_filter, i + 4)
        for n, part in enumerate((a, b, c, d, e)):
            accumulate(out, at + offsets[np.uint64(first + n)], part * load16(inside, x))


@kernel
def descend(
    noisy: np.ndarray,
    ahead: np.ndarray,
    rows: tuple[int, int],
    side: int,
    inside: np.ndarray,
    offsets: np.ndarray,
    by_tap: np.ndarray,
    by_filter: np.ndarray,
    precisions: np.ndarray,
    heights: np.ndarray,
    step: float,
    momentum: float,
    estimate: np.ndarray,
    next_ahead: np.ndarray,
) -> None:
    """Nesterov's step in these `rows`: `estimate` goes down the gradient at `ahead`, and `next_ahead` beyond it.

    The images end in a spare row. `inside` is 1 at the columns where a clique can start. `by_tap` holds the filters,
    and `by_filter` their transpose times the experts' weights.
    """
    (top, bottom), (height, stride) = rows, noisy.shape
    count = len(by_tap) // len(offsets)
    first = max(top - side + 1, 0)
    gradient = np.zeros((bottom - first + side) * stride, np.float32)
    responses = np.empty(16 * count, np.float32)
    for y in range(first, min(bottom, height - side)):
        for x in range(0, stride, 16):
            _filter(ahead, y * stride + x, offsets, by_tap, count, responses)
            _differentiate(responses, precisions, heights)
            _spread(responses, inside, x, offsets, by_filter, gradient, (y - first) * stride + x)
    for at in range(top * stride, bottom * stride, 16):
        here = load16(ahead, at)
        moved = here - step * (here - load16(noisy, at) + load16(gradient, at - first * stride))
        store(next_ahead, at, moved + momentum * (moved - load16(estimate, at)))
        store(estimate, at, moved)
