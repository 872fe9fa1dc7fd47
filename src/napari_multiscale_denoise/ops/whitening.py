"""To and from the coordinates in which a patch's noise is white."""

import numpy as np


def whitening(covariance: np.ndarray, *, least: float = 0.0, least_share: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that gives noise of this covariance a variance of 1 along every axis, weakest first, and its inverse.

    Very smooth noise has axes with next to none. They count as `least`, or as `least_share` of the strongest.
    """
    variances, axes = np.linalg.eigh(covariance)
    sigmas = np.sqrt(np.maximum(variances, max(least, least_share * variances[-1])))
    return (axes / sigmas).T, axes * sigmas
