"""Patch recurrence: each 5×5 patch against the patches at its place on every level of every pyramid.

No pyramid is rotated or stored. A level is a blur and a 2×2 stretch: its patch at x is the blurred image sampled at
`x + stretch @ offset`, and it exists for one tile at a time. The lanes of a vector are 16 patches of a row. So that
they lie side by side when patches are `step` apart, each image row is stored as its `step` column phases in turn.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._simd.jit import inline, kernel, routine
from ..._simd.vector import accumulate, any_lane, decay, load16, maximum, splat16, store

LANES = 16
HALF = 2
"""From a patch's centre to its edge."""
SEARCH = 3
"""The radius of the local NL-means."""
_PATCH = 2 * HALF + 1
_WINDOW = 2 * SEARCH + 1
_REACH = HALF + SEARCH
_SIDE = 2 * _REACH + 1  # of the grid of samples that holds a patch and all its neighbours
_ROW = _SIDE * LANES
_CENTRE = SEARCH * (_ROW + LANES)  # where the patch itself starts in that grid
_WEIGHTS = _SIDE * _ROW  # the work space holds the grid, then the neighbours' weights
WORK = _WEIGHTS + _WINDOW * _WINDOW * LANES
"""The length of the work space."""


class Taps(NamedTuple):
    """Every level's filters, as flat offsets into a tile with their weights."""

    blur_starts: np.ndarray
    """Level l's blur is taps blur_starts[l]:blur_starts[l + 1]."""
    blur_offsets: np.ndarray
    """By column phase and tap."""
    blur_weights: np.ndarray
    grid_offsets: np.ndarray
    """By level, sample of its grid and corner, flattened."""
    grid_weights: np.ndarray
    extents: np.ndarray
    """By level, for its patch and then for its grid: the rows and stored columns that they reach."""


@routine
def _blur(image: np.ndarray, taps: Taps, level: int, part: int, box: tuple, out: np.ndarray) -> None:
    """Blur as much of the tile as the `part` of every needle in the box needs, rounded up to three vectors."""
    top, left, rows, columns = box
    down, across = taps.extents[level, part, 0], taps.extents[level, part, 1]
    _, step, stride = image.shape
    first, last = np.uint64(taps.blur_starts[level]), np.uint64(taps.blur_starts[level + 1])
    for y in range(top - down, top + step * (rows - 1) + down + 1):
        for phase in range(step):
            for x in range(left - across, left + columns + across, 3 * LANES):
                at = y * step * stride + x
                a = b = c = splat16(0.0)
                for tap in range(first, last):
                    source, weight = at + taps.blur_offsets[phase, tap], taps.blur_weights[tap]
                    a += weight * load16(image, source)
                    b += weight * load16(image, source + LANES)
                    c += weight * load16(image, source + 2 * LANES)
                at += phase * stride
                store(out, at, a)
                store(out, at + LANES, b)
                store(out, at + 2 * LANES, c)


@inline
def _sample(blurred: np.ndarray, at: int, taps: Taps, level: int, sample: int) -> Any:
    first = np.uint64(4 * (level * _SIDE * _SIDE + sample))
    value = splat16(0.0)
    for corner in range(4):
        tap = first + np.uint64(corner)  # unsigned, so that no test for a negative index is compiled
        value += taps.grid_weights[tap] * load16(blurred, at + taps.grid_offsets[tap])
    return value


@kernel
def distances(
    image: np.ndarray, target: np.ndarray, taps: Taps, margin: int, blurred: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out[level, row, column]` with the squared distance from each patch of `target` to its needle in `image`.

    Level 0 is the image itself.
    """
    count, rows, columns = out.shape
    _, step, stride = image.shape
    for level in range(count):
        _blur(image, taps, level, 0, (margin, margin // step, rows, columns), blurred)
        for row in range(rows):
            for column in range(0, columns, LANES):
                at = (margin + step * row) * step * stride + margin // step + column
                distance = splat16(0.0)
                for y in range(SEARCH, SEARCH + _PATCH):
                    for sample in range(y * _SIDE + SEARCH, y * _SIDE + SEARCH + _PATCH):
                        own = load16(target, at + taps.grid_offsets[4 * sample])
                        difference = _sample(blurred, at, taps, level, sample) - own
                        distance += difference * difference
                store(out, (level * rows + row) * columns + column, distance)


@kernel
def pool(values: np.ndarray) -> None:
    """Smooth the last two axes by 1, 2, 1, in place: each result moves one row up and one column left."""
    count, rows, columns = values.shape
    for step in (columns, 1):
        for at in range(0, (count * rows - 2) * columns, LANES):
            outer = load16(values, at) + load16(values, at + 2 * step)
            store(values, at, 0.25 * outer + 0.5 * load16(values, at + step))


@inline
def _compare(work: np.ndarray, own: int, other: int, distance: Any) -> Any:
    for x in range(_PATCH):
        difference = load16(work, own + x * LANES) - load16(work, other + x * LANES)
        distance += difference * difference
    return distance


@inline
def _weigh(work: np.ndarray, free: float, falloff: float) -> Any:
    """Store the NL-means weight of each neighbouring patch in the grid, and return their sum."""
    total = splat16(0.0)
    for dy in range(_WINDOW):
        d0 = d1 = d2 = d3 = d4 = d5 = d6 = splat16(-free)
        for y in range(_PATCH):
            own, other = _CENTRE + y * _ROW, (y + dy) * _ROW
            d0 = _compare(work, own, other, d0)
            d1 = _compare(work, own, other + LANES, d1)
            d2 = _compare(work, own, other + 2 * LANES, d2)
            d3 = _compare(work, own, other + 3 * LANES, d3)
            d4 = _compare(work, own, other + 4 * LANES, d4)
            d5 = _compare(work, own, other + 5 * LANES, d5)
            d6 = _compare(work, own, other + 6 * LANES, d6)
        at = _WEIGHTS + dy * _WINDOW * LANES
        for distance in (d0, d1, d2, d3, d4, d5, d6):
            weight = decay(maximum(distance, 0.0) * falloff)
            store(work, at, weight)
            total += weight
            at += LANES
    return total


@inline
def _add_mean(work: np.ndarray, share: Any, out: np.ndarray, at: int) -> None:
    """Add `share` times the weighted sum of the neighbouring patches to the 25 vectors of `out` from `at`."""
    for y in range(_PATCH):
        p0 = p1 = p2 = p3 = p4 = splat16(0.0)
        for dy in range(_WINDOW):
            for dx in range(_WINDOW):
                weight = load16(work, _WEIGHTS + (dy * _WINDOW + dx) * LANES)
                other = (y + dy) * _ROW + dx * LANES
                p0 += weight * load16(work, other)
                p1 += weight * load16(work, other + LANES)
                p2 += weight * load16(work, other + 2 * LANES)
                p3 += weight * load16(work, other + 3 * LANES)
                p4 += weight * load16(work, other + 4 * LANES)
        for pixel in (p0, p1, p2, p3, p4):
            accumulate(out, at, share * pixel)
            at += LANES


@kernel
def add_patches(
    image: np.ndarray,
    taps: Taps,
    margin: int,
    shares: np.ndarray,
    free: np.ndarray,
    falloff: np.ndarray,
    blurred: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each level's patches, cleaned by NL-means and times their `shares`, to `out[row, vector, 5, 5, lane]`.

    On each level a neighbour at squared distance d weighs `exp(-max(d - free, 0) * falloff)`.
    """
    count, rows, columns = shares.shape
    _, step, stride = image.shape
    for level in range(count):
        _blur(image, taps, level, 1, (margin, margin // step, rows, columns), blurred)
        for row in range(rows):
            for column in range(0, columns, LANES):
                share = load16(shares, (level * rows + row) * columns + column)
                if any_lane(share > 0.0):
                    at = (margin + step * row) * step * stride + margin // step + column
                    for sample in range(_SIDE * _SIDE):
                        store(work, sample * LANES, _sample(blurred, at, taps, level, sample))
                    total = _weigh(work, free[level], falloff[level])
                    _add_mean(work, share / total, out, (row * columns + column) * _PATCH * _PATCH)
