"""A weight that rises with the local energy of a difference."""

import numpy as np

from ..._simd.jit import bare_kernel

KNOTS = (0.04, 0.12, 0.3, 0.8, 1.75, 2.5, 4.0)
"""Root mean squares, in sigmas of the band's noise. A weight is linear between them."""


@bare_kernel
def add_weighted(difference: np.ndarray, energy: np.ndarray, scale: float, rises: np.ndarray, out: np.ndarray) -> None:
    """Add the weighted difference to `out`. `rises` has the weight at the first knot, then its rise to each other."""
    for i in range(len(out)):
        size, weight = np.sqrt(energy[i] * np.float32(scale)), rises[0]
        for k in range(1, len(KNOTS)):
            along = (size - np.float32(KNOTS[k - 1])) * np.float32(1 / (KNOTS[k] - KNOTS[k - 1]))
            weight += rises[k] * min(max(along, np.float32(0)), np.float32(1))
        out[i] += weight * difference[i]
