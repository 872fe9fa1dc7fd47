"""Block matching: for 8×8 references on a grid of step 4, the most alike blocks nearby.

Lanes run over horizontal displacement. A block's distance is the sum of four 4×4 cells' distances, each shared by
four references. A candidate's number rides in the low bits of its distance, so choosing the best needs no branch:
every lane keeps its best four, and a sorting network orders the 64 that remain. The lanes' lists are rotated from row
to row, so that the matches along an edge do not crowd into one lane.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..._simd.jit import bare_kernel, inline
from ..._simd.vector import INT, constant, larger, load16, maximum, minimum, shuffle, smaller, splat16, store

STEP = 4
LARGEST_GROUP = 32
CANDIDATES = 4096
"""The most displacements that the low bits can number."""


@intrinsic
def _numbered(typing: Any, distances: Any, first: Any) -> Any:
    """Put first, first + 1, ... in the lanes' low bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = ir.VectorType(INT, 16)
        start = builder.insert_element(ir.Constant(whole, None), builder.trunc(values[1], INT), INT(0))
        numbers = builder.add(shuffle(builder, start, start, [0] * 16), ir.Constant(whole, list(range(16))))
        high = builder.and_(builder.bitcast(values[0], whole), constant(numbers, -CANDIDATES))
        return builder.bitcast(builder.or_(high, numbers), values[0].type)

    return distances(distances, types.int64), generate


@intrinsic
def _rotated(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return shuffle(builder, values[0], values[0], [(lane + 5) % 16 for lane in range(16)])

    return vector(vector), generate


@intrinsic
def _least_32(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Sort 64 values, given that a <= b <= c <= d in each lane, and return the first two vectors (a bitonic sort)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = list(values)  # value number 4 * lane + row, so that the runs of four are sorted already

        def exchange(flip: int) -> None:
            """Order every pair of values whose numbers differ by the bits of `flip`."""
            top = 1 << (flip.bit_length() - 1)
            old = list(rows)
            for row in range(4):
                other = old[row ^ (flip & 3)]
                other = shuffle(builder, other, other, [lane ^ (flip >> 2) for lane in range(16)])
                low, high = smaller(builder, old[row], other), larger(builder, old[row], other)
                rows[row] = shuffle(builder, low, high, [n + 16 * bool((4 * n + row) & top) for n in range(16)])

        for run in (8, 16, 32, 64):
            exchange(run - 1)
            for flip in (16, 8, 4, 2, 1):
                if flip <= run // 4:
                    exchange(flip)
        weave = [lane // 2 + 16 * (lane % 2) for lane in range(16)]
        even, odd = shuffle(builder, rows[0], rows[2], weave), shuffle(builder, rows[1], rows[3], weave)
        halves = [shuffle(builder, even, odd, [lane + start for lane in weave]) for start in (0, 8)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(a, 2)(a, b, c, d), generate


@inline
def _add_row(total: Any, row: Any, v0: Any, v1: Any, v2: Any, v3: Any) -> Any:
    d0, d1, d2, d3 = v0 - row[0], v1 - row[1], v2 - row[2], v3 - row[3]
    return total + d0 * d0 + d1 * d1 + d2 * d2 + d3 * d3


@inline
def _four(image: np.ndarray, index: int) -> Any:
    i = np.uint64(index)
    return image[i], image[i + np.uint64(1)], image[i + np.uint64(2)], image[i + np.uint64(3)]


@bare_kernel
def match(
    guide: np.ndarray,
    width: int,
    corner: int,
    penalty: np.ndarray,
    limit: float,
    most: int,
    cell: tuple[int, int, int, int],
    members: np.ndarray,
    sizes: np.ndarray,
    beside: np.ndarray,
    above: np.ndarray,
    keys: np.ndarray,
    numbers: np.ndarray,
) -> None:
    """Find the groups of the references in rows cell[0]:cell[1] and columns cell[2]:cell[3] of the grid.

    `guide` is flat, with the grid's first block at `corner`. `penalty` is added to the distances; it is shaped
    (strips of 16 columns, rows, 16) like the search window, and a member is a flat index into it. A group has the
    largest power of two of members, up to `most`, within `limit`. The last four are work space: `numbers` views `keys`.
    """
    strips, rows, _ = penalty.shape
    top, bottom, left, right = cell
    count = strips * rows * 16
    for y in range(top, bottom + 1):
        for x in range(left, right + 1):
            here = corner + STEP * (y * width + x)
            r0, r1 = _four(guide, here), _four(guide, here + width)
            r2, r3 = _four(guide, here + 2 * width), _four(guide, here + 3 * width)
            a = b = c = d = splat16(3e38)
            column = (x - left) * count
            for strip in range(strips):
                there = here - (rows // 2) * width + 16 * strip - 8 * strips
                zero = one = two = three = splat16(0.0)
                # Each row that is loaded serves four displacements, which are one to four rows complete.
                for row in range(-3, rows):
                    v0, v1 = load16(guide, there), load16(guide, there + 1)
                    v2, v3 = load16(guide, there + 2), load16(guide, there + 3)
                    there += width
                    four = _add_row(three, r3, v0, v1, v2, v3)
                    three = _add_row(two, r2, v0, v1, v2, v3)
                    two = _add_row(one, r1, v0, v1, v2, v3)
                    one = _add_row(zero, r0, v0, v1, v2, v3)
                    if row >= 0:
                        at = (strip * rows + row) * 16
                        pair = four + load16(beside, at)
                        key = _numbered(pair + load16(above, column + at) + load16(penalty, at), at)
                        store(beside, at, four)
                        store(above, column + at, pair)
                        a, key = _rotated(minimum(a, key)), maximum(a, key)
                        b, key = _rotated(minimum(b, key)), maximum(b, key)
                        c, d = _rotated(minimum(c, key)), _rotated(minimum(d, maximum(c, key)))
            if y > top and x > left:
                first, second = _least_32(a, b, c, d)
                store(keys, 0, first)
                store(keys, 16, second)
                size = most
                while size > 1 and keys[size - 1] > limit:
                    size //= 2
                sizes[y - 1, x - 1] = size
                for i in range(most):
                    members[y - 1, x - 1, i] = numbers[i] & (CANDIDATES - 1)
