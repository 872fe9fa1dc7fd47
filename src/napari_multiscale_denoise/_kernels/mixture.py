"""The steps around a Gaussian mixture's matrix products. Patches run along the last axis, a multiple of 16 long."""

import numpy as np

from .jit import kernel
from .vector import decay, load16, maximum, minimum, splat16, store

SCALES = 4
"""Each component comes in this many contrasts."""


@kernel
def gather(
    image: np.ndarray,
    corners: np.ndarray,
    offsets: np.ndarray,
    low: float,
    scale: float,
    patches: np.ndarray,
    means: np.ndarray,
) -> None:
    """Copy out the patches at the corners of a flat image, less their means.

    Three more rows hold level², level and 1, where level is (mean - low) × scale, kept within 0 to 1.
    """
    size, count = len(offsets), len(corners)
    for first in range(0, count, 16):
        total = splat16(0.0)
        for i in range(size):
            for p in range(first, first + 16):
                patches[i, p] = image[corners[p] + offsets[i]]
        for i in range(size):
            total += load16(patches, i * count + first)
        total = total / size
        store(means, first, total)
        for i in range(size):
            store(patches, i * count + first, load16(patches, i * count + first) - total)
        level = minimum(maximum((total - low) * scale, 0.0), 1.0)
        store(patches, size * count + first, level * level)
        store(patches, (size + 1) * count + first, level)
        store(patches, (size + 2) * count + first, splat16(1.0))


@kernel
def weigh(
    rows: np.ndarray, starts: np.ndarray, gains: np.ndarray, biases: np.ndarray, risks: np.ndarray, risk: np.ndarray
) -> None:
    """Turn each patch's projections into its posterior mean's coefficients, in place.

    Component k has rows starts[k]:starts[k + 1]. The first holds the linear part of its log-likelihood, and becomes its
    probability. The others hold projections on its axes, which have `gains` at each of the contrasts.
    """
    count, components = rows.shape[1], len(starts) - 1
    shares = np.empty(components * SCALES * 16, np.float32)
    for first in range(0, count, 16):
        best = splat16(-3e38)
        for k in range(components):
            a = b = c = d = splat16(0.0)
            for i in range(starts[k] + 1, starts[k + 1]):
                value = load16(rows, i * count + first)
                value = value * value
                a, b, c, d = (
                    a + value * gains[i, 0],
                    b + value * gains[i, 1],
                    c + value * gains[i, 2],
                    d + value * gains[i, 3],
                )
            linear = load16(rows, starts[k] * count + first)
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
        scale = 1.0 / total
        store(risk, first, expected * scale)
        for k in range(components):
            a, b = load16(shares, 64 * k) * scale, load16(shares, 64 * k + 16) * scale
            c, d = load16(shares, 64 * k + 32) * scale, load16(shares, 64 * k + 48) * scale
            store(rows, starts[k] * count + first, a + b + c + d)
            for i in range(starts[k] + 1, starts[k + 1]):
                gain = a * gains[i, 0] + b * gains[i, 1] + c * gains[i, 2] + d * gains[i, 3]
                store(rows, i * count + first, gain * load16(rows, i * count + first))


@kernel
def scatter(
    patches: np.ndarray,
    means: np.ndarray,
    risk: np.ndarray,
    corners: np.ndarray,
    offsets: np.ndarray,
    window: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add patches, weighted by window / risk, to `sums`, which has a row of (sum, weight) for each pixel."""
    for p in range(len(corners)):
        risk[p] = np.float32(1) / risk[p]
    for i in range(len(offsets)):
        for p in range(len(corners)):
            weight, at = window[i] * risk[p], corners[p] + offsets[i]
            sums[at, 0] += weight * (patches[i, p] + means[p])
            sums[at, 1] += weight
