"""A Gaussian mixture's posterior means, for 16 patches at a time: one to a lane, and all of their steps in the cache.

Patches are first taken to coordinates in which their noise is white. A `basis` is (pairs, whiten, colour). Each of the
pairs of pixels, which mirror each other, becomes its sum and difference; after that the two matrices are sparse.

A `model` is (project, starts, gains, biases, risks). Component k has rows starts[k]:starts[k + 1] of the matrix
`project`. The first gives the linear part of its log-likelihood; the others project on its axes, which have `gains` at
each of the contrasts.
"""

import numpy as np

from ...._simd.jit import bare_kernel, inline, routine
from ...._simd.vector import accumulate, decay, load16, maximum, minimum, select, splat16, store
from ....ops.padded_plane import scratch
from ._sparse_matmul import Panels, multiply

SCALES = 4
"""Each component comes in this many contrasts."""
Basis = tuple[np.ndarray, Panels, Panels]
Model = tuple[Panels, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
Brightness = tuple[float, float]
"""The `low` and `scale` of levels."""
Work = tuple[np.ndarray, ...]
"""Vectors for the patches, their white coordinates, their projections and their shares."""


def work_space(size: int, model: Model) -> Work:
    """For patches of `size` pixels."""
    return scratch(*(16 * count for count in (size, size + 3, len(model[2]), len(model[4]) + 1)))


@inline
def _fold(pairs: np.ndarray, patches: np.ndarray) -> None:
    for n in range(len(pairs)):
        a, b = load16(patches, pairs[n, 0]), load16(patches, pairs[n, 1])
        store(patches, pairs[n, 0], a + b)
        store(patches, pairs[n, 1], a - b)


@routine
def _whiten(basis: Basis, brightness: Brightness, patches: np.ndarray, white: np.ndarray) -> None:
    """Fill `white` with the patches' coordinates, and then with level², level, 1 and their mean.

    The level is (mean - low) × scale, kept within 0 to 1.
    """
    (low, scale), size, total = brightness, len(patches) // 16, splat16(0.0)
    for i in range(size):
        total += load16(patches, 16 * i)
    mean = total / size
    for i in range(size):
        store(patches, 16 * i, load16(patches, 16 * i) - mean)
    _fold(basis[0], patches)
    multiply(basis[1], patches, white)
    level = minimum(maximum((mean - low) * scale, 0.0), 1.0)
    for row, value in enumerate((level * level, level, splat16(1.0), mean)):
        store(white, 16 * (size - 1 + row), value)


@routine
def _weigh(model: Model, white: np.ndarray, rows: np.ndarray, shares: np.ndarray) -> None:
    """Leave the projections in `rows`, and in `shares` each contrast's probability, then the expected error."""
    project, starts, gains, biases, risks = model
    multiply(project, white, rows)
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
def _shrink(model: Model, rows: np.ndarray, shares: np.ndarray) -> None:
    """Turn projections into the posterior mean's coefficients."""
    starts, gains = model[1], model[2]
    for k in range(len(starts) - 1):
        a, b = load16(shares, 64 * k), load16(shares, 64 * k + 16)
        c, d = load16(shares, 64 * k + 32), load16(shares, 64 * k + 48)
        store(rows, 16 * np.int64(starts[k]), a + b + c + d)
        for i in range(starts[k] + np.uint32(1), starts[k + 1]):
            gain = a * gains[i, 0] + b * gains[i, 1] + c * gains[i, 2] + d * gains[i, 3]
            store(rows, 16 * np.int64(i), gain * load16(rows, 16 * np.int64(i)))


@bare_kernel
def gather(
    basis: Basis,
    brightness: Brightness,
    image: np.ndarray,
    corners: np.ndarray,
    offsets: np.ndarray,
    blocks: np.ndarray,
    patches: np.ndarray,
) -> None:
    """Fill each block with the whitened patches at its 16 corners. The blocks take the sets of offsets in turn."""
    size = offsets.shape[1]
    for block in range(len(blocks)):
        own = offsets[block % len(offsets)]
        for lane in range(16):
            for i in range(size):
                patches[16 * i + lane] = image[np.uint64(corners[block, lane] + own[i])]
        _whiten(basis, brightness, patches, blocks[block])


@bare_kernel
def draw(model: Model, blocks: np.ndarray, chances: np.ndarray, labels: np.ndarray, work: Work) -> None:
    """For each patch of the blocks, a component by its probability. The last component is never drawn."""
    components = len(model[1]) - 2
    running, _, rows, shares = work
    for block in range(len(blocks)):
        _weigh(model, blocks[block], rows, shares)
        total = label = splat16(0.0)
        for k in range(components):
            for s in range(SCALES):
                total += load16(shares, 16 * (SCALES * k + s))
            store(running, 16 * k, total)
        chance = load16(chances, 16 * block) * total
        for k in range(components - 1):
            label += select(load16(running, 16 * k) < chance, 1.0, 0.0)
        store(labels, 16 * block, label)


@bare_kernel
def add_layer(
    basis: Basis,
    model: Model,
    rebuild: Panels,
    brightness: Brightness,
    image: np.ndarray,
    offsets: np.ndarray,
    starts: np.ndarray,
    valid: np.ndarray,
    order: np.ndarray,
    window: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    work: Work,
) -> None:
    """Add what the posterior means change in a layer of patches, weighted by window / risk, to `sums`.

    All three arrays are split by phase along X, so that a pixel of 16 neighbouring patches is one vector. Row r of the
    patches has its pixels at starts[r] + offsets[r % 2], and `valid` is 1 for each of its patches. Pixels are added in
    this `order`, which is such that the order of a sum does not depend on where a tile starts.
    """
    size, risk = len(window), 16 * len(model[4])
    patches, white, rows, shares = work
    for row in range(len(starts)):
        own = offsets[row % 2]
        for first in range(0, len(valid), 16):
            corner = starts[row] + first
            for i in range(size):
                store(patches, 16 * i, load16(image, corner + own[i]))
            _whiten(basis, brightness, patches, white)
            _weigh(model, white, rows, shares)
            _shrink(model, rows, shares)
            multiply(rebuild, rows, white)
            multiply(basis[2], white, patches)
            _fold(basis[0], patches)
            trust, mean = load16(valid, first) / load16(shares, risk), load16(white, 16 * (size + 2))
            for n in range(size):
                pixel = np.int64(order[n])
                at, weight = corner + own[pixel], trust * window[pixel]
                accumulate(sums, at, weight * (load16(patches, 16 * pixel) + (mean - load16(image, at))))
                accumulate(weights, at, weight)


@bare_kernel
def split(plane: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, shaped (rows, phases, length), with these rows and these columns (phases, length) of a plane."""
    for y in range(len(rows)):
        source = plane[rows[y]]
        for phase in range(len(columns)):
            line, places = out[y, phase], columns[phase]
            for x in range(len(line)):
                line[x] = source[places[x]]


@bare_kernel
def join(
    image: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    top: int,
    places: np.ndarray,
    line: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill the rows of `out` with image + sums / weights, from row `top` on. `places` undoes the split by phase."""
    for y in range(len(out)):
        row, length = out[y], len(line)
        for run in range(0, length, 16):
            x = min(run, length - 16)
            at = (top + y) * length + x
            store(line, x, load16(image, at) + load16(sums, at) / load16(weights, at))
        for x in range(len(row)):
            row[x] = line[places[x]]
