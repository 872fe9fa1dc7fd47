"""The noise's variance against intensity.

Structure only ever adds energy, so the curve is a lower envelope: over the blocks of a bin, over the bands from the
finest inward, and over the bins. A bin whose spectrum ends in a floor measures the noise. Any other only bounds it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .table import Table

_BINS, _FEWEST_IN_BIN = 12, 6  # of equal count, before the ends and the gaps get their own
_OUTLYING = 3.0  # standard deviations, where a block leaves its bin and a bin no longer pulls at the line
_FLATTEST = 0.2  # of a bin's blocks stay, however busy they are
_LEAST_SCATTER = 1.25  # from the median block to a quiet one, in Gaussian noise
_IMPULSE, _TOWERING = 4.0, 10.0  # a block's light lies in so few pixels, and its energy is so many times the median
_NO_FLOOR = 0.25  # the rise in log energy from one band to the next, at which a bin is trusted by 1/e
_STEEP = 4.0  # times that rise, from which the next shows that it is the tail of what came through optics
_MODEL_ERROR = 0.04  # no real detector follows a line more closely
_MOST_BEND = 1.2  # upward, in log variance
_WORTH_A_SLOPE = 9.0  # the fall in χ² that it must bring
_NO_PHOTON = 0.003  # photons a pixel: a fifth of one in a block
_DARK_PHOTONS = 4.0  # the variance that is taken to remain without light: a read noise of 2 electrons


@dataclass(frozen=True)
class Curve:
    """Linear between the points, constant below the first, and rising by `slope` after the last."""

    levels: np.ndarray
    variances: np.ndarray
    slope: float = 0.0
    intercept: float | None = None
    """Of the Poisson-Gaussian line, if most of the curve lies on one."""

    def __call__(self, level: np.ndarray) -> np.ndarray:
        above = self.slope * np.maximum(level - self.levels[-1], 0)
        return np.asarray(np.interp(level, self.levels, self.variances) + above)

    def rounded(self, rounding: float) -> "Curve":
        """With at least the variance that rounding adds. That fades toward level 0, which is the lowest value."""
        least = np.clip((3 * rounding) ** 0.5 * self.levels, 0, rounding)
        return replace(self, variances=np.maximum(self.variances, least))


class Bins(NamedTuple):
    """The table by intensity."""

    levels: np.ndarray
    variances: np.ndarray
    """With `negligible` added. Without a floor, they lie as far below the finest band as that below the next."""
    finest: np.ndarray
    """The same without that deduction."""
    errors: np.ndarray
    """Relative."""
    trust: np.ndarray
    """From 1 where the variance is surely noise, to 0 where it is only an upper bound."""
    counts: np.ndarray
    negligible: float
    """A variance too small to tell from none: a small part of one photon in a block."""

    @classmethod
    def of(cls, table: Table, spectrum: np.ndarray | float = 1.0) -> "Bins":
        """For noise of this spectrum."""
        bands, smeared = table.bands_of(spectrum), bool(np.max(spectrum) > 2 * np.median(spectrum))
        energy, freedom = table.energy(bands, spectrum), table.freedom(bands)
        fine, busy = freedom[:3] @ energy[:3] / freedom[:3].sum(), table.energy(table.coarse(smeared), spectrum)[0]
        negligible = _negligible(table.levels, fine)

        order = np.argsort(table.levels)
        order = order[~_impulses(table, fine, negligible)[order]]
        parts = [_flat(part, fine, busy) for part in np.split(order, _cuts(table.levels[order]))]
        counts, rows = np.array(list(map(len, parts))), np.concatenate(parts)
        values = np.vstack([table.levels, fine, fine**2, energy])[:, rows]
        levels, mean, square, *means = np.add.reduceat(values, np.cumsum(counts) - counts, axis=1) / counts
        # What the blocks scatter beyond Gaussian noise, as few photons do, all bands share.
        shared = np.maximum(square / (mean + negligible) ** 2 - 1 - 2 / freedom[:3].sum(), 0)
        energy, chance = np.array(means) + negligible, 2 / np.outer(freedom, counts)
        if smeared:  # the finest band need not be the cleanest
            order = np.argsort(energy * (1 + _OUTLYING * np.sqrt(chance)), axis=0)
            energy, chance = (np.take_along_axis(one, order, 0) for one in (energy, chance))
        (variances, errors), (trust, fall) = _floor(energy, chance), _trust(energy, chance)
        errors = np.sqrt(errors + shared / counts + _MODEL_ERROR**2)
        return cls(
            levels,
            variances if smeared else variances * fall ** (1 - trust),
            variances,
            errors,
            trust,
            counts,
            negligible,
        )

    def usual(self, level: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(level, self.levels, self.finest))

    def above_read_noise(self, area: float) -> "Bins":
        """With little trust in the bins that read noise has sorted, and not light: they flatten a line."""
        unlit = self.levels < self.levels[0] + 2 * _OUTLYING * (self.dark / area) ** 0.5
        return self._replace(errors=np.where(unlit & (self.variances > self.dark), 1.0, self.errors))

    @property
    def silent(self) -> bool:
        """Whether even the finest band holds nothing, or only the steep tail of a specimen."""
        steep = self.trust.max() < 0.5 and np.median(self.variances / self.finest) < 0.3
        return bool(steep or self.variances.max() <= 2 * self.negligible)

    @property
    def dark(self) -> float:
        """The variance without light: the mean of as many of the darkest bins as give the lowest upper bound."""
        logs = np.log(self.variances)[:, None]
        means, errors = (one[:, 0] for one in _cumulative(logs, self.errors[:, None] ** 2))
        return float(np.exp(means[np.argmin(means + _OUTLYING * np.sqrt(errors))]))


def _negligible(levels: np.ndarray, energy: np.ndarray) -> float:
    """Next to 0, unless the darkest blocks have no noise at all, as in a photon counter."""
    ordered, light = np.sort(energy), levels - levels[np.argmin(energy)]
    lit = (light > 0) & (energy > ordered[3 * len(ordered) // 4])
    if ordered[len(ordered) // 20] > 0.01 * ordered[len(ordered) // 4] or not lit.any():
        return 1e-30
    return _NO_PHOTON * float(np.median(energy[lit] / light[lit])) ** 2


def _impulses(table: Table, energy: np.ndarray, negligible: float) -> np.ndarray:
    """Mark the blocks of hot pixels, cosmic rays and sharp spots. Photons would have lifted the median block too."""
    pixels = table.area
    lift = (table.levels - np.median(table.levels)) * pixels
    typical = max(np.median(energy), negligible / _NO_PHOTON / pixels)
    return np.asarray((energy > _TOWERING * typical) & (lift > 0) & (lift**2 < _IMPULSE * pixels * energy))


def _cuts(levels: np.ndarray) -> list[int]:
    """Where to split sorted levels: into equal counts, and by value, so that a few bright or dark blocks are heard."""
    count, bins = len(levels), int(np.clip(len(levels) ** 0.5 / 3, 1, _BINS))
    by_value = np.searchsorted(levels, levels[0] + np.ptp(levels) * 0.6 ** np.arange(1, 30))
    by_count = count * np.arange(1, bins) // bins
    cuts = [count]
    for cut in np.unique(np.concatenate([by_value, by_count]))[::-1].tolist():
        least = max(_FEWEST_IN_BIN, min(count - cut, cut, count // bins) // 6)
        if min(cuts[-1] - cut, cut) >= least and levels[cut] > levels[cut - 1]:
            cuts.append(cut)
    return cuts[:0:-1]


def _flat(rows: np.ndarray, fine: np.ndarray, busy: np.ndarray) -> np.ndarray:
    """The blocks of a bin that hold no more than noise. How that scatters shows in the quieter half of the flattest."""
    rows = rows[np.argsort(busy[rows])]
    own, coarse, count = fine[rows], busy[rows], len(rows)
    fewest = max(int(_FLATTEST * count), _FEWEST_IN_BIN)
    while True:
        low, middle = np.sort(own[:count])[[count // 6, count // 2]]
        limit = middle * max(middle / low, _LEAST_SCATTER) ** _OUTLYING if low else np.inf
        plain = int(coarse.searchsorted(min(limit, _OUTLYING * middle)))
        if plain > count // 2 or count < 2 * _FEWEST_IN_BIN:
            break
        count = max(plain, count // 3, _FEWEST_IN_BIN)
    kept = max(coarse.searchsorted(limit, "right"), fewest)
    return rows[:kept][own[:kept] <= limit]


def _floor(energy: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's mean over the finest bands that agree, and its squared error.

    The arguments are shaped (bands, bins), and `chance` is the squared relative error of `energy`.
    """
    means, errors = _cumulative(energy, chance)
    agree = np.log(energy[1:] / means[:-1]) < 1.5 * np.sqrt(chance[1:] + errors[:-1]) + _MODEL_ERROR
    last = np.logical_and.accumulate(agree[:3], axis=0).sum(axis=0), np.arange(energy.shape[1])
    return means[last], errors[last]


def _cumulative(energy: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    errors = 1 / np.cumsum(1 / chance, axis=0)
    return np.cumsum(energy / chance, axis=0) * errors, errors


def _trust(energy: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How surely each bin's spectrum ends in a floor, and by what factor it still falls into the finest band.

    What came through optics falls steeply, so a rise in one band leaves little in the next. Edges and sharp spots fall
    slowly all the way. Neighbouring bins are judged together, as far as they stand above the darkest.
    """
    if len(energy) < 3:
        return np.ones(energy.shape[1]), np.ones(energy.shape[1])
    own = energy[:3].mean(axis=0)
    shares = _neighbours(len(own), 1.5) * (1 - own.min() / own) + 0.1 * np.eye(len(own))
    weights = shares / chance[0]
    weights /= weights.sum(axis=1, keepdims=True)
    energy, chance = (energy / _cumulative(energy, chance)[0][1]) @ weights.T, chance @ weights.T**2
    means, errors = _cumulative(energy, chance)
    ratios, unsure = energy[1:3] / means[:2], np.sqrt(chance[1:3] + errors[:2])
    further = np.maximum(energy[[2, min(3, len(energy) - 1)]] / means[:2] - 1, 1e-30)
    rises = np.maximum(ratios * (1 + np.multiply.outer([1, -1], unsure)) - 1, 0)
    at_most, at_least = rises * np.minimum(_STEEP * rises / further, 1)
    doubt = np.maximum(at_most.min(axis=0), at_least[0])
    fall = np.minimum(energy[0] / energy[1] * (1 + np.sqrt(chance[0] + chance[1])), 1)
    return np.exp(-((doubt / _NO_FLOOR) ** 2)), fall


def _neighbours(count: int, width: float) -> np.ndarray:
    return np.exp(-0.5 * (np.subtract.outer(np.arange(count), np.arange(count)) / width) ** 2)


def fit_curve(bins: Bins) -> Curve:
    """A constant or a Poisson-Gaussian line, bent wherever the bins clearly leave it."""
    x, y = bins.levels, bins.variances
    intercept, slope = _best_line(bins)
    line = np.maximum(intercept + slope * x, bins.dark)
    excess = np.log(y / line)
    beyond = np.sign(excess) * np.maximum(np.abs(excess) - 2 * bins.errors, 0)
    # Upward, a bend needs trusted bins that agree. Downward, one bin is enough.
    weights = _neighbours(len(x), 1) * _pull(bins, excess) * (excess < _MOST_BEND)
    bend = weights @ np.where(beyond, excess, 0) / (weights.sum(axis=1) + _NO_FLOOR**-2)
    bend = np.where(beyond < 0, np.minimum(bend, beyond), bend)
    variances = np.maximum(line * np.exp(bend) - bins.negligible, 0)
    straight = slope > 0 and np.average(np.abs(bend), weights=bins.counts) < 2 * _MODEL_ERROR
    # A plane that was not seen may be darker. Too little noise there is the lesser harm.
    if straight and variances[0] > (dark := _DARK_PHOTONS * slope**2) and line[0] < 1.1 * (intercept + slope * x[0]):
        x, variances = np.append(x[0] - (variances[0] - dark) / slope, x), np.append(dark, variances)
    if not straight:
        return Curve(x, variances, slope * float(np.exp(min(bend[-1], 0))))
    return Curve(x, variances, slope, intercept - bins.negligible)


def _pull(bins: Bins, excess: np.ndarray) -> np.ndarray:
    """Each bin's weight, given how far above a curve it lies."""
    return np.asarray(np.where(excess > 0, np.maximum(bins.trust**2, 0.003), 1) / bins.errors**2)


def _best_line(bins: Bins) -> tuple[float, float]:
    """The intercept and the slope: the best of the lines through two bins, refined by the bins that agree with it."""
    x, y, dark = bins.levels, bins.variances, bins.dark
    first, second = np.triu_indices(len(x))
    slopes = np.maximum(y[second] - y[first], 0) / np.maximum(x[second] - x[first], 1e-30)
    intercepts = y[first] - slopes * x[first]
    excess = np.log(y / np.maximum(intercepts[:, None] + slopes[:, None] * x, dark))
    limits = _OUTLYING * bins.errors * np.where(excess > 0, 1.5, 2)
    misfits = np.sum(_pull(bins, excess) * np.minimum(np.abs(excess), limits) ** 2, axis=1)
    best = np.argmin(misfits + _WORTH_A_SLOPE * (slopes > 0))
    intercept, slope = intercepts[best], slopes[best]
    for _ in range(3):
        line = np.maximum(intercept + slope * x, dark)
        excess = np.log(y / line)
        weights = _pull(bins, excess - bins.errors) * (np.abs(excess) < _OUTLYING * bins.errors) * (dark / line) ** 2
        weights *= intercept + slope * x > 0.9 * dark
        if not weights.any():
            break
        centre, level = np.average(x, weights=weights), np.average(y, weights=weights)
        if slope and (spread := weights @ (x - centre) ** 2):
            slope = max((weights * (x - centre)) @ (y - level) / spread, 0)
        intercept = level - slope * centre
    return float(intercept), float(slope)
