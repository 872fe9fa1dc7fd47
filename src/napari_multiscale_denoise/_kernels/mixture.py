"""A Gaussian mixture's posterior means, for 16 patches at a time: one to a lane, and all of their steps in the cache.

A `model` is (project, starts, gains, biases, risks). Component k has rows starts[k]:starts[k + 1] of the matrix
`project`. The first gives the linear part of its log-likelihood; the others project on its axes, which have `gains` at
each of the contrasts.
"""

import numba
import numpy as np

from .canvas import aligned_work
from .jit import inline, kernel, routine
from .vector import absolute, any_lane, decay, load16, maximum, minimum, splat16, store

SCALES = 4
"""Each component comes in this many contrasts."""
_PANEL = 6  # rows of a product at once: twelve of AVX2's sixteen registers
Model = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def packed(matrix: np.ndarray) -> np.ndarray:
    """A matrix as the kernels multiply by it, shaped (panels, columns, rows of a panel)."""
    rows = np.zeros((-(-len(matrix) // _PANEL) * _PANEL, matrix.shape[1]), np.float32)
    rows[: len(matrix)] = matrix
    return np.ascontiguousarray(rows.reshape(-1, _PANEL, matrix.shape[1]).swapaxes(1, 2))


@numba.extending.register_jitable
def _vectors(count: int) -> np.ndarray:
    work, start = aligned_work(16 * count)
    work[:] = 0
    return work[start : start + 16 * count]


@routine
def _multiply(matrix: np.ndarray, columns: np.ndarray, count: int, vectors: np.ndarray, out: np.ndarray) -> None:
    """The product with the vectors, of which all but the first `count` in `columns` are zero."""
    for panel in range(len(matrix)):
        a = b = c = d = e = f = splat16(0.0)
        for n in range(count):
            i = columns[n]
            value = load16(vectors, 16 * np.int64(i))
            a += value * matrix[panel, i, 0]
            b += value * matrix[panel, i, 1]
            c += value * matrix[panel, i, 2]
            d += value * matrix[panel, i, 3]
            e += value * matrix[panel, i, 4]
            f += value * matrix[panel, i, 5]
        for row, total in enumerate((a, b, c, d, e, f)):
            store(out, 16 * (_PANEL * panel + row), total)


@routine
def _gather(
    image: np.ndarray, corners: np.ndarray, offsets: np.ndarray, low: float, scale: float, patches: np.ndarray
) -> None:
    """Copy out patches less their means. Four more rows hold level², level, 1 and the mean.

    The level is (mean - low) × scale, kept within 0 to 1.
    """
    size, total = len(offsets), splat16(0.0)
    for lane in range(len(corners)):
        for i in range(size):
            patches[16 * i + lane] = image[corners[lane] + offsets[i]]
    for i in range(size):
        total += load16(patches, 16 * i)
    mean = total / size
    for i in range(size):
        store(patches, 16 * i, load16(patches, 16 * i) - mean)
    level = minimum(maximum((mean - low) * scale, 0.0), 1.0)
    for row, value in enumerate((level * level, level, splat16(1.0), mean)):
        store(patches, 16 * (size + row), value)


@routine
def _weigh(model: Model, every: np.ndarray, patches: np.ndarray, rows: np.ndarray, shares: np.ndarray) -> None:
    """Leave the projections in `rows`, and in `shares` each contrast's probability, then the expected error."""
    project, starts, gains, biases, risks = model
    _multiply(project, every, project.shape[1], patches, rows)
    components, best = len(starts) - 1, splat16(-3e38)
    for k in range(components):
        a = b = c = d = splat16(0.0)
        for i in range(starts[k] + np.uint32(1), starts[k + 1]):
            value = load16(rows, 16 * np.int64(i))
            value = value * value
            a += value * gains[i, 0]
            b += value * gains[i, 1]
            c += value * gains[i, 2]
            d += value * gains[i, 3]
        linear = load16(rows, 16 * np.int64(starts[k]))
        for s, square in enumerate((a, b, c, d)):
            likelihood = linear + square * 0.5 + biases[k, s]
            store(shares, (k * SCALES + s) * 16, likelihood)
            best = maximum(best, likelihood)
    total = expected = splat16(0.0)
    for j in range(components * SCALES):
        share = decay(best - load16(shares, 16 * j))
        store(shares, 16 * j, share)
        total += share
        expected += share * risks[j]
    store(shares, 16 * components * SCALES, expected)
    scale = 1.0 / total
    for j in range(components * SCALES + 1):
        store(shares, 16 * j, load16(shares, 16 * j) * scale)


@inline
def _shrink(model: Model, floors: np.ndarray, rows: np.ndarray, shares: np.ndarray, active: np.ndarray) -> int:
    """Turn projections into the posterior mean's coefficients, and list the rows that are not all zero.

    Each is moved toward zero by its floor. That drops most rows, and does to a patch the same in any company.
    """
    starts, gains, count = model[1], model[2], 0
    for k in range(len(starts) - 1):
        a, b = load16(shares, 64 * k), load16(shares, 64 * k + 16)
        c, d = load16(shares, 64 * k + 32), load16(shares, 64 * k + 48)
        for i in range(starts[k], starts[k + 1]):
            if i == starts[k]:
                value = a + b + c + d
            else:
                gain = a * gains[i, 0] + b * gains[i, 1] + c * gains[i, 2] + d * gains[i, 3]
                value = gain * load16(rows, 16 * np.int64(i))
            store(rows, 16 * np.int64(i), value - minimum(maximum(value, -floors[i]), floors[i]))
            active[count] = i
            count += any_lane(absolute(value) > floors[i])
    return count


@kernel
def gather(image: np.ndarray, corners: np.ndarray, offsets: np.ndarray, low: float, scale: float) -> np.ndarray:
    """The patches at the corners of a flat image, in blocks of 16, shaped (blocks, rows × lanes)."""
    blocks = np.zeros((len(corners) // 16, 16 * (len(offsets) + 4)), np.float32)
    for block in range(len(blocks)):
        _gather(image, corners[16 * block : 16 * block + 16], offsets, low, scale, blocks[block])
    return blocks


@kernel
def draw(model: Model, blocks: np.ndarray, chances: np.ndarray, labels: np.ndarray) -> None:
    """For each patch of the blocks, a component by its probability. The last component is never drawn."""
    project, components = model[0], len(model[1]) - 2
    every, running = np.arange(project.shape[1]).astype(np.uint32), np.empty(components, np.float32)
    rows, shares = _vectors(_PANEL * len(project)), _vectors(len(model[4]) + 1)
    for block in range(len(blocks)):
        _weigh(model, every, blocks[block], rows, shares)
        for lane in range(16):
            total = np.float32(0)
            for k in range(components):
                for s in range(SCALES):
                    total += shares[16 * (SCALES * k + s) + lane]
                running[k] = total
            label, chance = 0, chances[block, lane] * total
            for k in range(components - 1):
                label += running[k] < chance
            labels[block, lane] = label


@kernel
def add_means(
    model: Model,
    rebuild: np.ndarray,
    floors: np.ndarray,
    image: np.ndarray,
    corners: np.ndarray,
    offsets: np.ndarray,
    low: float,
    scale: float,
    window: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the patches' posterior means, weighted by window / risk, to `sums`: a row of (sum, weight) for each pixel."""
    size, project, risk = len(offsets), model[0], 16 * len(model[4])
    every, active = np.arange(project.shape[1]).astype(np.uint32), np.empty(len(floors) + 1, np.uint32)
    patches, means = _vectors(size + 4), _vectors(_PANEL * len(rebuild))
    rows, shares = _vectors(_PANEL * len(project)), _vectors(len(model[4]) + 1)
    for first in range(0, len(corners), 16):
        some = corners[first : first + 16]
        _gather(image, some, offsets, low, scale, patches)
        _weigh(model, every, patches, rows, shares)
        _multiply(rebuild, active, _shrink(model, floors, rows, shares, active), rows, means)
        for lane in range(len(some)):
            trust, mean = np.float32(1) / shares[risk + lane], patches[16 * (size + 3) + lane]
            for i in range(size):
                weight, at = window[i] * trust, some[lane] + offsets[i]
                sums[at, 0] += weight * (means[16 * i + lane] + mean)
                sums[at, 1] += weight
