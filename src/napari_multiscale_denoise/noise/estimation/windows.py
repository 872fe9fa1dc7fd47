"""Comparing the noise of windows from different planes or places, at equal intensities."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

CELL = 16
_BINS, _FEWEST_IN_BIN = 12, 16  # of intensity; more follow a bent curve, and hide more of a change of gain
_MODEL_ERROR = 0.04  # of a cell's variance, for what a curve through the bins cannot follow
_OUTLYING = 5.0  # standard errors above its window, where a cell holds an edge or a hot pixel
_SPARSE = 16.0  # the kurtosis of a cell with a few photons; Gaussian noise has 3
_PIVOTS = (0.0, 0.02, 0.06, 0.2, 0.6)  # tried below the darkest cells, in the range of intensities
_WORTH_TRYING = 2.0  # between the windows' variances; a smaller change of gain leaves them intensities in common
_BETTER = 0.85  # of the curve's χ²; more takes a specimen's structure for a change of gain
_LEAST_RATIO = 0.05  # of a variance to its model, so that a cell without a photon has a logarithm
_HALVINGS = 2  # of the steps beside the best of those
_ROUNDS = 25  # of fitting the line and the gains in turn


class Gains(NamedTuple):
    pivot: float
    logs: np.ndarray
    errors: np.ndarray
    """For each window, the logarithm of its gain, and that one's standard error: infinite without evidence."""


@dataclass(frozen=True)
class Windows:
    """Each array is shaped (windows, cells)."""

    independent: float
    """How many values a cell's differences are worth."""
    levels: np.ndarray
    powers: np.ndarray
    """The mean square of the finest differences, which for white noise is its variance."""
    kurtoses: np.ndarray
    steps: np.ndarray
    """The same for first differences, which structure lifts far more."""
    usable: np.ndarray

    @classmethod
    def of(cls, planes: np.ndarray, order: int) -> "Windows":
        """From planes of one shape, at least `CELL + order` wide, and differences of an even order."""
        rows, columns = ((side - order) // CELL for side in planes.shape[1:])
        planes = planes[:, : rows * CELL + order, : columns * CELL + order]

        def means(values: np.ndarray, start: int = 0) -> np.ndarray:
            inside = values[:, start : start + rows * CELL, start : start + columns * CELL]
            sums = inside.reshape(len(planes), rows, CELL, -1).sum(axis=2).reshape(len(planes), -1, CELL)
            return sums.sum(axis=2, dtype=float) / CELL**2

        taps = np.array([math.comb(order, k) for k in range(order + 1)]) / math.comb(2 * order, order) ** 0.5
        with np.errstate(all="ignore"):
            levels = means(planes, order // 2)
            first = np.diff(planes, axis=2)
            unit = float(np.nan_to_num(np.abs(first[:, ::8, ::8]), posinf=0).mean()) or 1.0
            first = np.divide(first, unit, out=np.empty(first.shape, np.float32))
            squares = np.square(np.diff(np.diff(first, order - 1, 2), order, 1) / math.comb(2 * order, order))
            powers, fourths, steps = means(squares), means(squares * squares), means(first * first, order // 2) / 2
            relative = fourths / powers**2
        # Among few photons a cell may be constant; in other light that is padding, or saturation.
        usable = np.isfinite(levels + fourths + steps)
        varying = usable & (powers > 0)
        if not varying.any() or np.median(relative[varying]) < _SPARSE:
            usable = varying
        independent = CELL**2 / np.sum(np.correlate(taps, taps, "full") ** 2) ** 2
        values = (levels, powers * unit**2, relative, steps * unit**2)
        levels, powers, relative, steps = (np.where(usable, np.nan_to_num(one), 0) for one in values)
        return cls(float(independent), levels, powers, relative, steps, usable)

    @cached_property
    def _binned(self) -> tuple[np.ndarray, np.ndarray]:
        """For each cell, the power that is usual at its intensity, and the weight that its own deserves."""
        levels, powers = self.levels[self.usable], self.powers[self.usable]
        bins = np.empty(len(levels), int)
        count = int(np.clip(len(levels) // _FEWEST_IN_BIN, 1, _BINS))
        bins[np.argsort(levels, kind="stable")] = np.arange(len(levels)) * count // len(levels)
        sizes, lit = np.bincount(bins), np.maximum(np.bincount(bins, powers > 0), 1)
        x, y = np.bincount(bins, levels) / sizes, np.bincount(bins, powers) / sizes
        kurtosis = np.maximum(np.bincount(bins, self.kurtoses[self.usable]) / lit, 3) * sizes / lit
        usual = np.interp(self.levels, x, y)
        variances = np.interp(self.levels, x, kurtosis - 1) / self.independent + _MODEL_ERROR**2
        return np.maximum(usual, 1e-300), np.where(self.usable & (usual > 0), 1 / variances, 0)

    def excess(self) -> tuple[np.ndarray, np.ndarray]:
        """For each window, the logarithm of its variance over the usual one, and that one's standard error."""
        if not self.usable.any():
            return np.zeros(len(self.usable)), np.full(len(self.usable), np.inf)
        usual, weights = self._binned
        # Beyond the outer bins the usual power is not known.
        low, high = np.quantile(self.levels[self.usable], [0.5 / _BINS, 1 - 0.5 / _BINS])
        weights = weights * ((self.levels >= low) & (self.levels <= high))
        ratios = _trimmed(self.powers / usual, weights)
        with np.errstate(divide="ignore"):
            errors = weights.sum(axis=1) ** -0.5
        return np.log(np.maximum(ratios, np.minimum(errors, 1))), errors

    def regrouped(self, rows: int, columns: int, side: int) -> "Windows":
        """Each window, whose cells lie on this grid, cut into square ones of `side` cells."""

        def cut(values: np.ndarray) -> np.ndarray:
            grid = values.reshape(-1, rows, columns)[:, : rows // side * side, : columns // side * side]
            return grid.reshape(-1, side, columns // side, side).swapaxes(1, 2).reshape(-1, side * side)

        return Windows(self.independent, *map(cut, (self.levels, self.powers, self.kurtoses, self.steps, self.usable)))

    def scaled_whole(self) -> bool:
        """Whether gains explain the cells clearly better than one bent curve.

        A gain also scales the intensities, so that windows may share too few of them for `excess` to compare.
        """
        if not self.usable.any():
            return False
        usual, weights = self._binned
        powers = np.sum(self.powers, axis=1)[self.usable.any(axis=1)] / self.usable.sum(axis=1)[self.usable.any(axis=1)]
        if powers.max() < _WORTH_TRYING * powers.min():
            return False
        low = float(np.quantile(self.levels[self.usable], 0.01))
        gains, misfit = min(map(self._gains_about, {low, min(low, 0.0)}), key=lambda fit: fit[1])
        rival = _misfit(self.powers / usual, weights)
        return bool(misfit + len(powers) < _BETTER * rival and np.ptp(gains.logs) > math.log(_WORTH_TRYING) / 2)

    def gains(self, pivot: float | None = None) -> Gains:
        """The gain of each window, if all have one line of variance against intensity, scaled about a pivot."""
        low, high = np.quantile(self.levels[self.usable], [0.01, 0.99])
        if pivot is not None:
            return self._gains_about(pivot)[0]
        pivots = [low - share * (high - low) for share in _PIVOTS] + [0.0] * bool(low > 0)
        fits = {one: self._gains_about(one) for one in pivots}
        for _ in range(_HALVINGS):
            tried = sorted(fits)
            best = int(np.argmin([fits[one][1] for one in tried]))
            between = ((tried[best] + one) / 2 for one in tried[max(best - 1, 0) : best + 2])
            fits |= {one: self._gains_about(one) for one in between if one not in fits}
        return min(fits.values(), key=lambda fit: fit[1])[0]

    def _gains_about(self, pivot: float) -> tuple[Gains, float]:
        """The gains, and their misfit."""
        (usual, weights), logs = self._binned, np.zeros(len(self.levels))
        least, expected = 1e-3 * np.min(usual[weights > 0]), usual
        for _ in range(_ROUNDS):
            gains = np.exp(logs)[:, None]
            x, y = (self.levels - pivot) / gains, self.powers / gains**2
            base, slope = _line(x, np.minimum(y, 4 * expected), weights * (least / np.maximum(expected, least)) ** 2)
            expected = np.maximum(base + slope * x, least)
            rates = np.clip(2 - slope * x / expected, 0.5, 2)  # of the logarithm of the variance, by that of the gain
            rate = np.sum(weights * rates, axis=1) / np.maximum(weights.sum(axis=1), 1e-30)
            step = np.log(np.maximum(_trimmed(y / expected, weights), _LEAST_RATIO)) / np.maximum(rate, 0.5)
            logs = np.where(rate > 0, logs + step, 0)
            logs -= np.average(logs, weights=weights.sum(axis=1))
        with np.errstate(divide="ignore"):
            return Gains(float(pivot), logs, 1 / np.sqrt(weights.sum(axis=1) * rate**2)), _misfit(y / expected, weights)


def _misfit(ratios: np.ndarray, weights: np.ndarray) -> float:
    return float(np.sum(np.minimum(weights * np.log(np.maximum(ratios, _LEAST_RATIO)) ** 2, _OUTLYING**2)))


def _trimmed(ratios: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each window's weighted mean, with its outliers cut down; 1 where it has no weight."""
    total, limits = np.maximum(weights.sum(axis=1), 1e-30), 1 + _OUTLYING / np.sqrt(np.maximum(weights, 1e-30))
    ratios = np.where(weights > 0, ratios, 0)
    mean = np.sum(weights * ratios, axis=1) / total
    for _ in range(3):
        mean = np.sum(weights * np.minimum(ratios, mean[:, None] * limits), axis=1) / total
    return np.where(weights.any(axis=1), mean, 1)


def _line(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The value at 0 and the slope, which is not negative, by weighted least squares."""
    centre, level = np.average(x, weights=weights), np.average(y, weights=weights)
    spread = np.sum(weights * (x - centre) ** 2)
    slope = max(np.sum(weights * (x - centre) * y) / spread, 0) if spread else 0.0
    return float(level - slope * centre), float(slope)
