"""BM3D's collaborative filters: transform a group of blocks, shrink it, and add the blocks back where they belong."""

import numpy as np

from ..._simd.jit import bare_kernel, inline, kernel
from ..._simd.vector import load16, select, splat16, store, total
from ..transforms import add_inverse_dct8, add_inverse_spline8, dct8, spline8
from ._matching import LARGEST_GROUP, STEP

_ROOT_HALF = 0.5**0.5
APART = 64 * LARGEST_GROUP + 64
"""From a noisy group to the pilot's, in the work space."""


@inline
def _butterflies(group: np.ndarray, start: int, size: int, gap: int) -> None:
    """One level of the Haar transform across the group, in place. It is its own inverse."""
    for first in range(start, start + 64 * size, 128 * gap):
        for at in range(first, first + 64, 16):
            a, b = load16(group, at) * _ROOT_HALF, load16(group, at + 64 * gap)
            store(group, at, a + b * _ROOT_HALF)
            store(group, at + 64 * gap, a - b * _ROOT_HALF)


@inline
def _haar(group: np.ndarray, start: int, size: int) -> None:
    gap = np.int64(1)  # for a literal, the butterflies would be compiled twice
    while gap < size:
        _butterflies(group, start, size, gap)
        gap *= 2


@inline
def _inverse_haar(group: np.ndarray, start: int, size: int) -> None:
    gap = size // 2
    while gap:
        _butterflies(group, start, size, gap)
        gap //= 2


@kernel
def threshold_groups(
    noisy: np.ndarray,
    width: int,
    corner: int,
    offsets: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    cell: tuple[int, int, int, int],
    variances: np.ndarray,
    threshold: float,
    group: np.ndarray,
    window: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Zero the coefficients below `threshold` sigmas. Each block's weight is added at its corner."""
    limits = variances * np.float32(threshold**2)
    for y in range(cell[0], cell[1]):
        for x in range(cell[2], cell[3]):
            size, here = np.int64(sizes[y, x]), corner + STEP * (y * width + x)
            if size == 0:
                continue
            for i in range(size):
                spline8(noisy, here + offsets[members[y, x, i]], width, group, 64 * i)
            _haar(group, np.int64(0), size)
            mean = group[0]
            group[0] = 0  # kept whatever its size, so that the result does not depend on an offset
            kept = splat16(0.0)
            for part in range(0, 64, 16):
                limit, variance = load16(limits, part), load16(variances, part)
                for at in range(part, 64 * size, 64):
                    value = load16(group, at)
                    large = value * value > limit
                    store(group, at, select(large, value, 0.0))
                    kept += select(large, variance, 0.0)
            group[0] = mean
            _inverse_haar(group, np.int64(0), size)
            weight = np.float32(1) / (total(kept) + variances[0])
            for i in range(size):
                there = here + offsets[members[y, x, i]]
                add_inverse_spline8(group, 64 * i, sums, there, width, window, weight)
                weights[np.uint64(there)] += weight


@bare_kernel
def wiener_groups(
    noisy: np.ndarray,
    width: int,
    corner: int,
    offsets: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    cell: tuple[int, int, int, int],
    variances: np.ndarray,
    pilot: np.ndarray,
    group: np.ndarray,
    window: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Shrink each coefficient by the Wiener gain that the pilot's own coefficient implies."""
    for y in range(cell[0], cell[1]):
        for x in range(cell[2], cell[3]):
            size, here = np.int64(sizes[y, x]), corner + STEP * (y * width + x)
            if size == 0:
                continue
            for i in range(size):
                there = here + offsets[members[y, x, i]]
                dct8(noisy, there, width, group, 64 * i)
                dct8(pilot, there, width, group, APART + 64 * i)
            _haar(group, np.int64(0), size)
            _haar(group, np.int64(APART), size)
            mean = group[0]
            group[APART] = 0
            passed = splat16(0.0)
            for part in range(0, 64, 16):
                variance = load16(variances, part)
                for at in range(part, 64 * size, 64):
                    signal = load16(group, at + APART)
                    power = signal * signal + variance * 1e-7  # the floor keeps denormals out of the gains
                    gain = power / (power + variance)
                    store(group, at, gain * load16(group, at))
                    passed += gain * gain * variance
            group[0] = mean
            _inverse_haar(group, np.int64(0), size)
            weight = np.float32(1) / (total(passed) + variances[0])
            for i in range(size):
                there = here + offsets[members[y, x, i]]
                add_inverse_dct8(group, 64 * i, sums, there, width, window, weight)
                weights[np.uint64(there)] += weight
