"""Random walks from every pixel, followed all at once as a probability over the window around it.

Each lane of a vector is one starting pixel.
"""

import math
from typing import Any

import numpy as np

from ..._simd.jit import inline, kernel
from ..._simd.vector import accumulate, decay, load16, maximum, minimum, splat16, store
from ...ops.strips import LANES, by_pieces

STAY = 0.01
"""So small that a walk stays only where every neighbour is across an edge."""
# Floors under a likeness (as its exponent) and a probability, so that no product of them is denormal.
_UNLIKE, _RARE = 20.0, 1e-15


def radius_of(steps: int) -> int:
    """The half-side of the window. The few walks that would leave it turn back."""
    return min(steps, math.ceil(1.6 * steps**0.5))


def walk(image: np.ndarray, steps: int, tolerance: float) -> np.ndarray:
    """The mean intensity that walks of `steps` steps meet after their start.

    A walk moves to one of 8 neighbours, or stays, in proportion to two Gaussians with sigma `tolerance`: of that
    pixel's difference from the start, and from the current pixel. Staying also has the factor `STAY`.
    """
    radius = radius_of(steps)

    def work(source: np.ndarray, out: np.ndarray) -> None:
        stride = source.shape[1]
        links = np.zeros((4, source.size + LANES), np.float32)
        _link(source, np.array([1, stride - 1, stride, stride + 1]), 0.5**0.5 / tolerance, links)
        windows = np.zeros((6, (2 * radius + 3) ** 2 * LANES), np.float32)
        _walk(source, links, radius, steps, 0.5**0.5 / tolerance, *windows, out)

    return by_pieces(image, radius + 3, (16, 256), work)


@kernel
def _link(source: np.ndarray, shifts: np.ndarray, scale: float, links: np.ndarray) -> None:
    """How like each pixel is to its four later neighbours."""
    for k in range(4):
        for at in range(0, source.size - shifts[3] - LANES + 1, LANES):
            difference = (load16(source, at + shifts[k]) - load16(source, at)) * scale
            store(links, k * links.shape[1] + at, decay(minimum(difference * difference, _UNLIKE)))


@kernel
def _walk(
    source: np.ndarray,
    links: np.ndarray,
    radius: int,
    steps: int,
    scale: float,
    likeness: np.ndarray,
    exits: np.ndarray,
    ratio: np.ndarray,
    now: np.ndarray,
    then: np.ndarray,
    visits: np.ndarray,
    out: np.ndarray,
) -> None:
    """`exits` is the sum of the weights of a place's moves; `now` and `visits` are kept divided by it."""
    stride, plane, row = source.shape[1], links.shape[1], (2 * radius + 3) * LANES
    middle = (radius + 1) * (row + LANES)
    for y in range(out.shape[0]):
        for x in range(0, out.shape[1], LANES):
            start = (y + radius + 3) * stride + x + radius + 3
            centre = load16(source, start)
            for dy in range(-radius, radius + 1):
                for dx in range(-radius, radius + 1):
                    place = middle + dy * row + dx * LANES
                    difference = (load16(source, start + dy * stride + dx) - centre) * scale
                    store(likeness, place, decay(minimum(difference * difference, _UNLIKE)))
                    store(now, place, splat16(0.0))
                    store(then, place, splat16(0.0))
                    store(visits, place, splat16(0.0))

            for dy in range(-radius, radius + 1):
                for dx in range(-radius, radius + 1):
                    place = middle + dy * row + dx * LANES
                    weight = _around(likeness, place, row, links, start + dy * stride + dx, stride, plane)
                    store(exits, place, weight)
                    store(ratio, place, load16(likeness, place) / weight)

            store(now, middle, 1.0 / load16(exits, middle))
            for step in range(1, steps + 1):
                reached = min(step, radius)
                for dy in range(-reached, reached + 1):
                    for dx in range(-reached, reached + 1):
                        place = middle + dy * row + dx * LANES
                        arriving = _around(now, place, row, links, start + dy * stride + dx, stride, plane)
                        arriving = maximum(arriving * load16(ratio, place), _RARE)
                        store(then, place, arriving)
                        accumulate(visits, place, arriving)
                now, then = then, now

            change = splat16(0.0)
            for dy in range(-radius, radius + 1):
                for dx in range(-radius, radius + 1):
                    place = middle + dy * row + dx * LANES
                    difference = load16(source, start + dy * stride + dx) - centre
                    change += load16(visits, place) * load16(exits, place) * difference
            store(out, y * out.shape[1] + x, centre + change / steps)


@inline
def _around(window: np.ndarray, place: int, row: int, links: np.ndarray, at: int, stride: int, plane: int) -> Any:
    """The sum of `window` over a place and its neighbours, each weighted by its link to that place."""
    later = load16(window, place) * STAY + load16(window, place + LANES) * load16(links, at)
    earlier = load16(window, place - LANES) * load16(links, at - 1)
    for k in range(3):
        shift, link = row + (k - 1) * LANES, at + (k + 1) * plane
        later += load16(window, place + shift) * load16(links, link)
        earlier += load16(window, place - shift) * load16(links, link - stride - k + 1)
    return later + earlier
