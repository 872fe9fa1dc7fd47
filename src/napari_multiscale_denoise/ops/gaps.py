"""Smooth stand-ins for pixels that are not known."""

import numpy as np

from .smooth import smooth

REACH = 3
"""A stand-in that lies this near a known pixel depends on nothing further away."""


def bridged(planes: np.ndarray) -> np.ndarray:
    """The planes with each NaN replaced by a mean of the nearest known pixels, or by 0 in a plane that has none."""
    if not np.isnan(planes.min()):
        return planes
    gaps = np.isnan(planes)
    weights, means = smooth(~gaps, REACH), smooth(np.where(gaps, np.float32(0), planes), REACH)
    far = weights <= 0
    np.divide(means, weights, out=means, where=~far)
    if (far.any(axis=(-2, -1)) & ~far.all(axis=(-2, -1))).any():
        coarse = bridged(np.where(far[..., ::2, ::2], np.float32(np.nan), means[..., ::2, ::2]))
        np.copyto(means, coarse.repeat(2, -2).repeat(2, -1)[..., : far.shape[-2], : far.shape[-1]], where=far)
    return np.where(gaps, means, planes)
