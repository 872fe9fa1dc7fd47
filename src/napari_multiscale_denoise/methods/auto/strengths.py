"""The strength at each of `auto`'s scales."""

from typing import Any

import numpy as np

from ...core.block import Block
from ...ops.smooth import smooth

_PARAMETERS = ("fine_strength", "medium_strength", "coarse_strength")
_MEDIUM_ORDER, _COARSE_ORDER = 1, 4  # of the binomial filters that part the three strengths' bands


def scale_strengths(method: Any, block: Block) -> np.ndarray:
    """Finest first, with the overall strength in them."""
    return block.strength * np.array([getattr(method, name) for name in _PARAMETERS])


def by_level(strengths: np.ndarray, levels: int) -> list[float]:
    """How many times as strong the noise is taken to be at each level. Below 1, `weakened` takes over."""
    return [max(float(strengths[min(level, len(strengths) - 1)]), 1.0) for level in range(levels)]


def weakened(noisy: np.ndarray, result: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Below a strength of 1, give back that share of what was removed at the scale."""
    fine, medium, coarse = np.maximum(1 - strengths, 0).astype(np.float32)
    if max(fine, medium, coarse) < 1e-6:
        return result
    removed = noisy - result
    if fine == medium == coarse:
        return result + fine * removed
    blurred = smooth(removed, _MEDIUM_ORDER)
    return result + fine * removed + (medium - fine) * blurred + (coarse - medium) * smooth(blurred, _COARSE_ORDER)
