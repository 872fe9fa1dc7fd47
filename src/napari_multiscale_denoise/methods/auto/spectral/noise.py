"""The noise along the bins: the channel's curve as a line, and what only the bins together can tell about it."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from .whitening import DIMMEST_BIN, DIMMEST_PLACE, MODEL_ERROR, Whitened, edge, floored, principal

_LAGS, _CORRELATED = 4, 0.15  # bins over which noise may be shared, and the least correlation that is believed
_GAP = 2.0  # between neighbouring eigenvalues: those of noise lie closer together
_LIT, _NOTHING = 0.9, 1e-4  # a bin tells the noise's level if this share of its details is above so many sigmas
_LOWEST = 1e-6  # of the model's variance, the least that is believed


class NoiseLine(NamedTuple):
    """The noise's variance as a line in the light, so that a sum's follows from the sum."""

    gain: float
    floor: float
    correlations: tuple[float, ...] = ()
    """Between bins that are 1, 2 and more apart, where a detector spreads its light or the axis was resampled."""

    @classmethod
    def through(cls, variance: Callable[[np.ndarray], np.ndarray], light: np.ndarray) -> Self:
        """The line that is closest to a curve, which starts at 0, where there is such light."""
        levels = np.maximum(np.quantile(light, 1 - np.geomspace(1e-4, 1, 32)), 0)
        return cls._through_points(levels, variance(levels))

    @classmethod
    def _through_points(cls, levels: np.ndarray, variances: np.ndarray) -> Self:
        if np.ptp(variances) and np.ptp(levels):
            gain, floor = np.polyfit(levels, variances, 1, w=1 / (variances + np.median(variances) + 1e-12))
            if gain > 0:
                return cls(float(gain), float(floor))
        return cls(0.0, float(variances.mean()))

    def __call__(self, light: np.ndarray) -> np.ndarray:
        return self.gain * light + self.floor

    def in_sum(self, bins: int) -> float:
        """The variance in a sum of so many neighbouring bins, over the sum of their variances."""
        return 1 + 2 * sum(max(1 - lag / bins, 0) * one for lag, one in enumerate(self.correlations, 1))

    def checked_by(self, details: np.ndarray, means: np.ndarray, share: float, *, measured: bool) -> Self:
        """From the finest spatial detail at some places, with this `share` of a pixel's variance, and their light.

        Where each pixel has a mixture of its own, as in a coarse scan, a plane's texture passes for its noise. The bins
        together tell them apart, since the texture has only a few spectra. So a `measured` noise may be lowered.
        """
        if correlations := _correlations(details):
            return self._replace(correlations=correlations)
        lit = np.mean(np.abs(details) > _NOTHING, axis=1) > _LIT
        if not measured or min(np.count_nonzero(lit), details.shape[1]) < 2 * _LAGS:
            return self
        details, means, most = details[lit], means[lit], min(int(lit.sum()), details.shape[1]) // 3
        modelled = float(np.maximum(self(means), 0).mean())
        line = type(self)(0.0, modelled)
        for _ in range(3):
            white = Whitened.of(details, share * floored(line(means), DIMMEST_BIN), 0)
            count = white.noise_level(MODEL_ERROR, _LOWEST)[1]
            line = self._through_squares(white.unexplained(min(count, most)) ** 2 / share, means)
        return line if count <= most and MODEL_ERROR * line(means).mean() < modelled else self

    def _through_squares(self, squares: np.ndarray, light: np.ndarray) -> Self:
        """The line through squares of noise, from their means in groups by light."""
        groups = np.array_split(np.argsort(light, axis=None), 16)
        levels, variances = (np.array([one.ravel()[group].mean() for group in groups]) for one in (light, squares))
        return self._through_points(levels, variances + _LOWEST)


def _correlations(details: np.ndarray) -> tuple[float, ...]:
    """What signal the details hold has a few strong components, or else is alike in bins that lie further apart."""
    if min(details.shape) < 4 * _LAGS:
        return ()
    for axis in (1, 0):
        details = details / np.sqrt(floored(np.mean(details**2, axis, keepdims=True), DIMMEST_PLACE))
    values, vectors = principal(details / np.sqrt(details.shape[1]))
    first = np.arange(len(values) // 3)
    apart = (values[first] > _LAGS * edge(details)) | (values[first] > _GAP * values[first + 1])
    strong = vectors[:, : first[apart].max(initial=-1) + 1]
    details = details - strong @ (strong.T @ details)
    lags = np.array([np.mean(details[lag:] * details[: len(details) - lag]) for lag in range(_LAGS + 2)])
    found = (lags[1:-1] - lags[-1]) / (lags[0] - lags[-1] + 1e-30)
    return tuple(np.clip(found, 0, 1).tolist()) if found[0] - abs(found[2]) > _CORRELATED else ()
