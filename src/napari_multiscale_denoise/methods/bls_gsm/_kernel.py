"""The Bayes least-squares estimate under a Gaussian scale mixture, for every coefficient of a band."""

import numpy as np

from ..._simd.jit import kernel
from ..._simd.vector import decay, load16, minimum, splat16, store
from ...core import parallel

OFFSETS = np.mgrid[-1:2, -1:2].reshape(2, -1).T
SIZE = len(OFFSETS) + 1
"""A neighbourhood is the coefficients at `OFFSETS`, then the middle one's parent."""
_MIDDLE = 4
MULTIPLIERS = np.exp(np.arange(-20.5, 8, 2))
"""The hidden scales of the signal, equally likely. The paper's end at 3.5, too low for sparse bright spots."""


def noise_in(band: np.ndarray, parent: np.ndarray, signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The expected noise in a periodic band, given the covariances of a neighbourhood's signal and noise."""
    root = np.linalg.cholesky(noise)
    whiten = np.linalg.inv(root)
    strengths, axes = np.linalg.eigh(whiten @ signal @ whiten.T)
    # Along these axes both are uncorrelated, and the noise has variance 1.
    variances = np.outer(MULTIPLIERS, np.maximum(strengths, 0)) + 1
    tables = (axes.T @ whiten, (root @ axes)[_MIDDLE], 1 / variances, np.log(variances).sum(axis=1))
    to_axes, to_middle, precisions, spreads = (np.ascontiguousarray(table, np.float32) for table in tables)
    height, width = band.shape
    result = np.empty_like(band)

    def estimate(rows: slice) -> None:
        stride, count = width + 2, rows.stop - rows.start
        source, out = (
            np.zeros((2, count + 2 + 32 // stride + 1, stride), np.float32),
            np.empty(count * stride + 16, "f4"),
        )
        source[0, : count + 2, 1:-1] = band[np.arange(rows.start - 1, rows.stop + 1) % height]
        source[0, :, 0], source[0, :, -1] = source[0, :, -2], source[0, :, 1]
        source[1, :count, :width] = parent[rows]
        shifts = np.append((OFFSETS + 1) @ (stride, 1), source[0].size)
        _estimate(source, shifts, to_axes, to_middle, precisions, spreads, out)
        result[rows] = out[: count * stride].reshape(count, stride)[:, :width]

    parallel.each(estimate, parallel.strips(band.shape))
    return result


@kernel
def _estimate(
    source: np.ndarray,
    shifts: np.ndarray,
    to_axes: np.ndarray,
    to_middle: np.ndarray,
    precisions: np.ndarray,
    spreads: np.ndarray,
    out: np.ndarray,
) -> None:
    scales = len(spreads)
    squares, parts = np.empty(SIZE * 16, np.float32), np.empty(SIZE * 16, np.float32)
    surprises, estimates = np.empty(scales * 16, np.float32), np.empty(scales * 16, np.float32)
    for at in range(0, len(out) - 16, 16):
        for n in range(SIZE):
            value = splat16(0.0)
            for k in range(SIZE):
                value += load16(source, at + shifts[k]) * to_axes[n, k]
            store(squares, n * 16, value * value)
            store(parts, n * 16, value * to_middle[n])
        least = splat16(np.inf)
        for z in range(scales):
            surprise, estimate = splat16(spreads[z]), splat16(0.0)
            for n in range(SIZE):
                surprise += load16(squares, n * 16) * precisions[z, n]
                estimate += load16(parts, n * 16) * precisions[z, n]
            store(surprises, z * 16, surprise)
            store(estimates, z * 16, estimate)
            least = minimum(least, surprise)
        mean = weights = splat16(0.0)
        for z in range(scales):
            weight = decay((load16(surprises, z * 16) - least) * 0.5)
            mean += weight * load16(estimates, z * 16)
            weights += weight
        store(out, at, mean / weights)
