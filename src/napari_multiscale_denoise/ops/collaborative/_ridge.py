"""A collaborative filter that rebuilds each block of a group from the others, by ridge regression on a pilot.

This is NL-Ridge (Herbreteau and Kervrann 2022), done on DCT coefficients so that each can have its own noise, and so
that the frequencies at which the pilot's blocks do not differ are left out.
"""

import numpy as np

from ..._simd.jit import inline, kernel, routine
from ..._simd.vector import load16, splat16, sqrt, store, total
from ..transforms import add_inverse_dct8, dct8, transpose8
from ._matching import STEP

MEMBERS = 32
_BLOCKS = 64 * MEMBERS
WORK = 3 * _BLOCKS + MEMBERS * MEMBERS + 64 + 2 * MEMBERS
"""The length of the work space."""
_FAINT = 0.5  # noise variances: a frequency at which a whole group differs by this much counts half


@routine
def _product(work: np.ndarray, left: int, inner: int, right: int, width: int, out: int) -> None:
    """out = left @ right, for row-major matrices at these places in `work`. `left` has MEMBERS rows."""
    for i in range(0, MEMBERS, 4):
        for j in range(0, width, 16):
            a = b = c = d = splat16(0.0)
            for k in range(inner):
                row, at = load16(work, right + k * width + j), np.uint64(left + i * inner + k)
                a += row * work[at]
                b += row * work[at + np.uint64(inner)]
                c += row * work[at + np.uint64(2 * inner)]
                d += row * work[at + np.uint64(3 * inner)]
            store(work, out + i * width + j, a)
            store(work, out + (i + 1) * width + j, b)
            store(work, out + (i + 2) * width + j, c)
            store(work, out + (i + 3) * width + j, d)


@inline
def _invert(work: np.ndarray, matrix: int, lanes: np.ndarray) -> None:
    """Invert a positive definite matrix in place, by Gauss-Jordan. `lanes` is the identity."""
    for k in range(MEMBERS):
        row = matrix + k * MEMBERS
        scale = np.float32(1) / work[np.uint64(row + k)]
        one, other = load16(lanes, k * MEMBERS), load16(lanes, k * MEMBERS + 16)
        low = (load16(work, row) * (1.0 - one) + one) * scale
        high = (load16(work, row + 16) * (1.0 - other) + other) * scale
        for at in range(matrix, matrix + MEMBERS * MEMBERS, MEMBERS):
            factor = work[np.uint64(at + k)]
            store(work, at, load16(work, at) * (1.0 - one) - low * factor)
            store(work, at + 16, load16(work, at + 16) * (1.0 - other) - high * factor)
        store(work, row, low)
        store(work, row + 16, high)


@kernel
def ridge_groups(
    noisy: np.ndarray,
    width: int,
    corner: int,
    offsets: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    cell: tuple[int, int, int, int],
    variances: np.ndarray,
    pilot: np.ndarray,
    identity: np.ndarray,
    work: np.ndarray,
    window: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Filter the groups whose size is not 0, always with all MEMBERS blocks."""
    blocks, guides, turned = 0, _BLOCKS, 2 * _BLOCKS
    gram = turned + _BLOCKS
    common = gram + MEMBERS * MEMBERS
    means, shares = common + 64, common + 64 + MEMBERS
    for y in range(cell[0], cell[1]):
        for x in range(cell[2], cell[3]):
            if sizes[y, x] == 0:
                continue
            here = corner + STEP * (y * width + x)
            for i in range(MEMBERS):
                there = here + offsets[members[y, x, i]]
                dct8(noisy, there, width, work, blocks + 64 * i)
                dct8(pilot, there, width, work, guides + 64 * i)
                work[means + i] = work[blocks + 64 * i]  # each block keeps its own mean
                work[blocks + 64 * i] = work[guides + 64 * i] = 0

            # The group's mean block is shrunk by Wiener gains, and the regression is on the departures from it.
            active = passed = kept = splat16(0.0)
            for part in range(0, 64, 16):
                mean = guide = energy = splat16(0.0)
                for at in range(part, _BLOCKS, 64):
                    mean += load16(work, blocks + at)
                    guide += load16(work, guides + at)
                mean, guide, variance = mean / MEMBERS, guide / MEMBERS, load16(variances, part)
                for at in range(part, _BLOCKS, 64):
                    apart = load16(work, guides + at) - guide
                    energy += apart * apart
                power = guide * guide + variance * 1e-7
                gain = power / (power + variance / MEMBERS)
                store(work, common + part, gain * mean)
                energy += variance * 1e-6
                share = energy / (energy + variance * _FAINT)
                scale = sqrt(share / variance)
                for at in range(part, _BLOCKS, 64):
                    store(work, blocks + at, (load16(work, blocks + at) - mean) * share)
                    store(work, guides + at, (load16(work, guides + at) - guide) * scale)
                active += share
                passed += share * share * variance
                kept += gain * gain * variance
            for i in range(0, MEMBERS, 8):
                for k in range(0, 64, 8):
                    transpose8(work, guides + 64 * i + k, 64, turned + k * MEMBERS + i, MEMBERS)
            _product(work, guides, 64, turned, MEMBERS, gram)
            largest = np.float32(0)
            for i in range(MEMBERS):
                largest = max(largest, work[gram + i * (MEMBERS + 1)])
            ridge = total(active) + np.float32(1) + np.float32(1e-4) * largest  # float32 must be able to invert it
            for at in range(0, MEMBERS * MEMBERS, 16):
                store(work, gram + at, load16(work, gram + at) + load16(identity, at) * ridge)
            _invert(work, gram, identity)
            floor = total(kept) / MEMBERS + np.float32(0.4) * variances[0]
            for i in range(MEMBERS):
                at = i * MEMBERS
                low = load16(identity, at) - load16(work, gram + at) * ridge
                high = load16(identity, at + 16) - load16(work, gram + at + 16) * ridge
                store(work, gram + at, low)
                store(work, gram + at + 16, high)
                work[shares + i] = np.float32(1) / (total(low * low + high * high) * total(passed) + floor)
            _product(work, gram, MEMBERS, blocks, 64, guides)
            for i in range(MEMBERS):
                for part in range(0, 64, 16):
                    at = guides + 64 * i + part
                    store(work, at, load16(work, at) + load16(work, common + part))
                work[guides + 64 * i] = work[means + i]
                there = here + offsets[members[y, x, i]]
                add_inverse_dct8(work, guides + 64 * i, sums, there, width, window, work[shares + i])
                weights[np.uint64(there)] += work[shares + i]
