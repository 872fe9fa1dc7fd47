"""Stein's unbiased risk estimate, with the divergence taken along one random probe (Ramani, Blu and Unser 2008).

A probe is a little simulated noise, `size` times as strong as the real noise. How far a result follows it shows how far
the result follows the real noise.
"""

import numpy as np


def followed(probe: np.ndarray, size: float) -> np.ndarray:
    """Times the change that the probe makes in a result, this estimates the result's covariance with the noise."""
    return probe / np.float32(size**2)


def squared_error(
    noisy: np.ndarray, result: np.ndarray, probed: np.ndarray, probe: np.ndarray, size: float
) -> np.ndarray:
    """For each pixel, the result's estimated squared error plus the noise's variance. Only sums of it mean much.

    `probed` is the result for `noisy + probe`.
    """
    return np.square(result - noisy) + 2 * followed(probe, size) * (probed - result)
