"""The bilateral filter, sixteen pixels at a time."""

import math

import numpy as np

from ..._simd.jit import kernel
from ..._simd.vector import decay, load16, splat16, store
from ...ops.strips import LANES, by_pieces


def radius_of(width: float) -> int:
    return math.ceil(2.5 * width)


def bilateral(image: np.ndarray, width: float, tolerance: float) -> np.ndarray:
    """Average a disc with Gaussian weights, of sigma `width` in distance and `tolerance` in intensity."""
    radius = radius_of(width)
    dy, dx = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
    inside = dy**2 + dx**2 <= radius * (radius + 1)
    costs = ((dy**2 + dx**2)[inside] / (2 * width**2)).astype(np.float32)

    def work(source: np.ndarray, out: np.ndarray) -> None:
        _average(source, (dy * source.shape[1] + dx)[inside], costs, radius, 0.5**0.5 / tolerance, out)

    return by_pieces(image, radius, (64, 256), work)


@kernel
def _average(
    source: np.ndarray, shifts: np.ndarray, costs: np.ndarray, margin: int, scale: float, out: np.ndarray
) -> None:
    height, width = out.shape
    for y in range(height):
        for x in range(0, width, LANES):
            at = (y + margin) * source.shape[1] + x + margin
            centre = load16(source, at)
            change = total = splat16(0.0)
            for i in range(len(shifts)):
                difference = load16(source, at + shifts[i]) - centre
                scaled = difference * scale
                weight = decay(scaled * scaled + costs[i])
                change += weight * difference
                total += weight
            store(out, y * width + x, centre + change / total)
