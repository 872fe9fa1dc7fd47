"""Kernels on one row of square patches that overlap by half. Frames are shaped (T, Y, X); a patch's row is a vector."""

import numpy as np

from ...._simd.jit import kernel
from ...._simd.vector import accumulate, load8, load16, splat8, splat16, store, total

SIDE, STEP = 16, 8
WAVES = 8
"""The cosines along each axis that a pattern is made of. Finer detail seldom changes behind optics."""
SIZE = WAVES * WAVES
FREQUENCIES = np.hypot(*np.indices((WAVES, WAVES))).ravel()


@kernel
def transform(frames: np.ndarray, top: int, step: int, cosines: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (patches, T, SIZE) with the coefficients of patches `step` apart. `cosines` is (SIDE, WAVES)."""
    count, height, width = frames.shape
    rows = np.empty((WAVES, width), np.float32)
    for time in range(count):
        for x in range(0, width, 8):
            a = b = c = d = e = f = g = h = splat8(0.0)
            for y in range(SIDE // 2):  # even cosines take the sums of mirrored rows, and odd ones the differences
                at = (time * height + top + y) * width + x
                upper, lower = load8(frames, at), load8(frames, at + (SIDE - 1 - 2 * y) * width)
                even, odd, own = upper + lower, upper - lower, cosines[y]
                a, c, e, g = a + even * own[0], c + even * own[2], e + even * own[4], g + even * own[6]
                b, d, f, h = b + odd * own[1], d + odd * own[3], f + odd * own[5], h + odd * own[7]
            for wave, value in enumerate((a, b, c, d, e, f, g, h)):
                store(rows, wave * width + x, value)
        for patch in range(len(out)):
            for wave in range(WAVES):
                value, line = splat8(0.0), rows[wave, step * patch :]
                for x in range(SIDE):
                    value += load8(cosines, WAVES * x) * line[x]
                store(out, (patch * count + time) * SIZE + WAVES * wave, value)


@kernel
def add_products(values: np.ndarray, sums: np.ndarray) -> None:
    """For each patch, add the outer products of its `values` (T, SIZE) to its `sums` (SIZE, SIZE)."""
    count = values.shape[1]
    for patch in range(len(values)):
        for row in range(SIZE):
            a = b = c = d = splat16(0.0)
            for time in range(count):
                at, weight = (patch * count + time) * SIZE, values[patch, time, row]
                a += load16(values, at) * weight
                b += load16(values, at + 16) * weight
                c += load16(values, at + 32) * weight
                d += load16(values, at + 48) * weight
            for part, value in enumerate((a, b, c, d)):
                accumulate(sums, (patch * SIZE + row) * SIZE + 16 * part, value)


@kernel
def leading(matrices: np.ndarray, rounds: int, vectors: np.ndarray) -> None:
    """Turn each patch's `vectors` (count, SIZE) toward its matrix's leading eigenvectors, by orthogonal iteration."""
    count = vectors.shape[1]
    for patch in range(len(matrices)):
        for _ in range(rounds):
            for k in range(count):
                a = b = c = d = splat16(0.0)
                for row in range(SIZE):
                    at, weight = (patch * SIZE + row) * SIZE, vectors[patch, k, row]
                    a += load16(matrices, at) * weight
                    b += load16(matrices, at + 16) * weight
                    c += load16(matrices, at + 32) * weight
                    d += load16(matrices, at + 48) * weight
                for j in range(2 * k):  # twice, as a strong pattern leaves its rounding in a faint one
                    at = (patch * count + j % k) * SIZE
                    p, q = load16(vectors, at), load16(vectors, at + 16)
                    r, s = load16(vectors, at + 32), load16(vectors, at + 48)
                    shared = total(a * p + b * q + c * r + d * s)
                    a, b, c, d = a - p * shared, b - q * shared, c - r * shared, d - s * shared
                scale = np.float32(1) / (np.sqrt(total(a * a + b * b + c * c + d * d)) + np.float32(1e-20))
                for part, value in enumerate((a, b, c, d)):
                    store(vectors, (patch * count + k) * SIZE + 16 * part, value * scale)


@kernel
def project(frames: np.ndarray, top: int, lefts: np.ndarray, patterns: np.ndarray, traces: np.ndarray) -> None:
    """Fill `traces`, shaped (patterns, T), with the product of each pattern and the patch that starts at its left."""
    count, height, width = frames.shape
    for time in range(count):
        for k in range(len(patterns)):
            at, even, odd = (time * height + top) * width + lefts[k], splat16(0.0), splat16(0.0)
            for y in range(0, SIDE, 2):
                even += load16(frames, at + y * width) * load16(patterns, (k * SIDE + y) * SIDE)
                odd += load16(frames, at + (y + 1) * width) * load16(patterns, (k * SIDE + y + 1) * SIDE)
            traces[k, time] = total(even + odd)


@kernel
def add_patterns(
    frames: np.ndarray, tops: np.ndarray, lefts: np.ndarray, patterns: np.ndarray, traces: np.ndarray, first: int
) -> None:
    """The reverse of `project`, for any rows: add each pattern, times its trace from `first` on, to the frames."""
    count, height, width = frames.shape
    start = 0
    while start < len(patterns):  # the patterns of one patch are summed first
        stop = start + 1
        while stop < len(patterns) and lefts[stop] == lefts[start] and tops[stop] == tops[start]:
            stop += 1
        for time in range(count):
            for y in range(0, SIDE, 4):
                a = b = c = d = splat16(0.0)
                for k in range(start, stop):
                    at, weight = (k * SIDE + y) * SIDE, traces[k, first + time]
                    a, b = a + load16(patterns, at) * weight, b + load16(patterns, at + SIDE) * weight
                    c, d = c + load16(patterns, at + 2 * SIDE) * weight, d + load16(patterns, at + 3 * SIDE) * weight
                for step, value in enumerate((a, b, c, d)):
                    accumulate(frames, (time * height + tops[start] + y + step) * width + lefts[start], value)
        start = stop
