"""NeighShrinkSURE (Zhou and Cheng 2008).

With S² the sum of squares in a window around a coefficient w, in variances, w is multiplied by max(0, 1 - λ²/S²).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core import parallel
from ...core.block import Footprint, planar
from ...core.recording import Recording
from ...ops.wavelets import Band
from .shrinkage import FittedShrinkage, Shrinkage

WINDOWS = (3, 5)
_STEPS = 50  # candidates for λ², to each variance of the window's mean square
_MOST = 4  # variances, the largest candidate


class Rule(NamedTuple):
    """How one band is shrunk."""

    window: int
    threshold: float
    """λ², in variances."""

    def shrunk(self, values: np.ndarray, sigma: float, spacing: int) -> np.ndarray:
        """A window takes every `spacing`-th coefficient."""
        limit = np.float32(max(self.threshold * sigma**2, 1e-30))
        energy = _energy(values, self.window, spacing)
        return values * (1 - limit / np.maximum(energy, limit, out=energy))


class NeighShrinkSure(Shrinkage):
    """Shrinks each wavelet coefficient by the energy around it, with thresholds that minimise the estimated error."""

    def fit(self, recording: Recording) -> "FittedNeighShrink":
        bands = self.sampled_bands(recording)
        return FittedNeighShrink(self, dict(zip(bands, parallel.each(least_risk, bands.values()), strict=True)))


@dataclass(frozen=True, eq=False)
class FittedNeighShrink(FittedShrinkage[NeighShrinkSure]):
    rules: dict[Band, Rule]

    @property
    def footprint(self) -> Footprint:
        transform = self.method.transform
        return planar(transform.span + max(WINDOWS) // 2 * transform.period, super().footprint["X"].alignment)

    def shrink(self, values: np.ndarray, band: Band, sigma: float) -> np.ndarray:
        return self.rules[band].shrunk(values, sigma, self.method.transform.spacing(band))


def _energy(values: np.ndarray, window: int, spacing: int = 1) -> np.ndarray:
    """S². Running sums would lose the faint coefficients that follow a bright one."""
    height, width = values.shape
    squares = np.pad(values, window // 2 * spacing, mode="symmetric")
    squares *= squares
    columns = squares[:height].copy()
    for y in range(spacing, window * spacing, spacing):
        columns += squares[y : y + height]
    del squares
    energy = columns[:, :width].copy()
    for x in range(spacing, window * spacing, spacing):
        energy += columns[:, x : x + width]
    return energy


def least_risk(parts: Sequence[np.ndarray]) -> Rule:
    """The rule with the least SURE on these parts of a band, which are in sigmas."""
    risks = np.array([sum(_risks(part, window) for part in parts) for window in WINDOWS])
    row, step = np.unravel_index(np.argmin(risks), risks.shape)
    return Rule(WINDOWS[row], float(step * WINDOWS[row] ** 2 / _STEPS))


def _risks(values: np.ndarray, window: int) -> np.ndarray:
    """SURE, less a constant, for λ² = window² × step / _STEPS at every step, in one pass over a band with unit noise.

    A removed coefficient adds w² - 2, and a kept one λ⁴ w²/S⁴ - 2 λ² (S² - 2 w²)/S⁴.
    """
    squares = np.square(values, dtype=float).ravel()
    energy = np.maximum(_energy(values, window).ravel(), 1e-3, dtype=float)
    last = _STEPS * _MOST
    steps = np.minimum(energy * (_STEPS / window**2), last).astype(np.intp)
    removed, quartic, quadratic = (
        np.bincount(steps, term, last + 1)
        for term in (squares - 2, squares / energy**2, (energy - 2 * squares) / energy**2)
    )
    threshold = np.arange(last + 1) * window**2 / _STEPS
    kept = threshold**2 * np.cumsum(quartic[::-1])[::-1] - 2 * threshold * np.cumsum(quadratic[::-1])[::-1]
    return np.concatenate([[0], np.cumsum(removed[:-1])]) + kept
