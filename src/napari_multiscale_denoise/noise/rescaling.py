"""Bringing the stabilised noise of a photon-starved movie to sigma 1.

With under a photon a pixel, no curve can do it: most values are 0, whatever the light. But a movie's mean tells the
light at each place, so the noise there is scaled by a factor of its own, which is the same in every frame.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.spectrum import Spectrum
from ..ops.smooth import smooth

_LEVEL_ORDER = 8  # of the smoothing of the mean: less prints the mean's own noise into the factors
_RANKS = (0.005, 0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98, 0.995)  # where bins of that level end
LEAST_SPREAD = 0.25  # of the noise that is scaled up to 1; with less, a lone photon would pass for a flash
_SECOND_DIFFERENCE = np.array([1, -2, 1]) / 6**0.5


@dataclass(frozen=True, eq=False)
class Rescaling:
    """Stabilised values become `value * scale + shift`."""

    scale: np.ndarray
    shift: np.ndarray
    """Shaped (Z, Y, X)."""
    before: np.ndarray
    after: np.ndarray
    spreads: np.ndarray
    """Some mean levels, what they become, and the sigma that each had."""

    def error_weight(self, weight: Callable[[np.ndarray], np.ndarray], levels: np.ndarray) -> np.ndarray:
        """`weight`, which is for stabilised levels, for rescaled ones."""
        before = np.interp(levels, self.after, self.before) + np.maximum(levels - self.after[-1], 0) * self.spreads[-1]
        return (weight(before) * np.interp(levels, self.after, self.spreads) ** 2).astype(np.float32)


def mean_and_variance(frames: np.ndarray, noise: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """Of one slice's stabilised frames. The variance is that of their finest detail, which activity hardly reaches."""
    detail = np.diff(np.diff(np.pad(frames, [(0, 0), (1, 1), (1, 1)], "reflect"), 2, axis=1), 2, axis=2) / 6
    variance = detail.var(axis=0, ddof=1) / max(noise.variances(_SECOND_DIFFERENCE)[0, 0], 1e-6)
    return smooth(frames.mean(axis=0), _LEVEL_ORDER), np.pad(variance[1:-1, 1:-1], 1, "edge")


def fit_rescaling(slices: Sequence[tuple[np.ndarray, np.ndarray]]) -> Rescaling:
    """From each slice's `mean_and_variance`."""
    means, variances = map(np.stack, zip(*slices, strict=True))
    edges = np.unique(np.quantile(means, _RANKS))
    bins = np.unique(np.searchsorted(edges, means.ravel(), "right"), return_inverse=True)[1]
    levels, spreads = (np.bincount(bins, values.ravel()) / np.bincount(bins) for values in (means, variances))
    before = np.concatenate([[means.min() - 1], levels, [means.max() + 1]])
    spreads = np.pad(np.clip(np.sqrt(spreads), LEAST_SPREAD, 1), 1, "edge")
    # The mean goes through the integral of the factor, so that structure and noise are scaled alike.
    after = before[0] + np.append(0, np.cumsum(2 * np.diff(before) / (spreads[1:] + spreads[:-1])))
    scale = 1 / np.interp(means, before, spreads)
    shift = np.interp(means, before, after) - scale * means
    return Rescaling(scale.astype(np.float32), shift.astype(np.float32), before, after, spreads)
