"""Giving back the contrast that a wide filter takes from sparse, dim objects.

Where a few objects lie on a dark field, a filtered value a little above the background is most likely background, and
one well above it an object that the filter has dimmed. The image itself shows by how much: a pixel's noise is
independent of what the filter makes of its neighbours, so the mean of the pixels at each such value is the true light.
"""

from dataclasses import dataclass

import numpy as np

from ...core.response import Response

KNOTS = 6  # more follow the curve more closely, and each has fewer photons to go by
PRIOR = 1.0  # how large a correction is expected, in the filtered image's own spread about the truth
_TOP = 0.999  # the quantile of the last knot; brighter objects are not what the filter was chosen for
_SPARSE = 0.7  # the least skew of the filtered values; without it, there are no objects on a field
_CERTAIN = 20.0  # the χ² that the steps must explain; chance gives about as much as there are knots
_LEAST_VARIANCE = 0.1  # of the mean, so that places without a photon do not count for everything
UNDIMMED = 0.25  # of the dimming that the least error would leave, the share given back at the cost of some error


@dataclass(frozen=True, eq=False)
class Contrast:
    knots: np.ndarray
    steps: np.ndarray

    def __call__(self, filtered: np.ndarray) -> np.ndarray:
        """What to add."""
        return np.interp(filtered, self.knots, self.steps)


def fit_contrast(light: np.ndarray, filtered: np.ndarray, own_weight: float, response: Response) -> Contrast | None:
    """`own_weight` is that of a pixel in its own filtered value."""
    light, others = light.ravel(), ((filtered - own_weight * light) / (1 - own_weight)).ravel()
    centred = others - others.mean()
    if np.mean(centred**3) <= _SPARSE * np.mean(centred**2) ** 1.5:
        return None
    low, high = np.quantile(others, [1 - _TOP, _TOP])
    if low == high:
        return None
    knots = np.linspace(low, high, KNOTS)
    shares = np.stack([np.interp(others, knots, row) for row in np.eye(KNOTS)])
    variances = np.maximum(response.variance(others), _LEAST_VARIANCE * response.variance(light).mean())
    weighted = shares / variances
    expected = PRIOR**2 * own_weight * np.maximum(response.variance(knots), variances.mean())
    evidence = weighted @ (light - others)
    steps = np.linalg.solve(weighted @ shares.T + np.diag(1 / expected), evidence)
    return Contrast(knots, steps + UNDIMMED * np.maximum(steps, 0)) if steps @ evidence > _CERTAIN else None
