"""How neighbouring pixels' noise correlates, from the spectrum of the flattest blocks.

Even those hold structure at low frequencies. So the spectrum is followed inward from the finest frequencies, ring by
ring, and its trend is continued from where the power breaks away. So a flat floor stays flat, whatever stands on it.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from ...core.spectrum import overlaps
from .curve import Bins
from .table import SIDE, Table, filters

_Y, _X = (index.ravel() for index in np.indices((SIDE, SIDE)))
_RING_OF = np.searchsorted(-np.array([17, 15, 13, 11, 9, 7.5, 6, 4.5, 3, 1]), -np.hypot(_Y, _X))  # from the finest
_RINGS = np.equal(_RING_OF, np.arange(_RING_OF.max())[:, None]) & (_Y * _X > 0)
_FLOOR, _SMEARED = 1, 4  # the innermost ring that is taken as measured: if there is a floor, and if not
_OUTER, _MIDDLE = _RINGS[: _FLOOR + 1].max(axis=0), _RINGS[_SMEARED - 1 : _SMEARED + 3].max(axis=0)
_TREND = np.stack([np.ones(SIDE**2), *(-(np.sin(np.pi * k / (2 * SIDE)) ** 2) for k in (_Y, _X))], axis=1)

_FEWEST_FLAT = 48  # blocks that a ring's power may rest on
_OUTLYING = 4  # times the usual energy, in a block with a hot pixel or an edge
_FEW_PHOTONS = 8  # in a block; fewer are far from Gaussian
_MODEL_ERROR = 0.03  # of a coefficient's power, that no trend or covariance is asked to follow
# In log power. Noise that has a floor falls by `_MILD` at most along an axis. From the middle rings to the finest,
# interpolation falls by less than `_DEEP`. Over two coarser rings, a blur of 1.5 pixels falls by `_WIDEST`.
_MILD, _DEEP, _WIDEST = 0.6, 3.5, 2.4
_LEVEL = 0.32  # the most that a shoulder rises from one ring to the next
# By how much a ring may exceed the trend: a share of the rise that it predicts, and in smeared noise this much more.
# Real noise gains toward low frequencies, and what is missed of it there is taken for objects.
_STEEPER, _COARSER = 0.6, 0.2
_STEADY = 2.5  # the finest rise over the next ones, or its inverse: optics stay within it, and a mosaic does not
_UNEVEN = 2.2  # a usual block's energy over a quiet one's; noise gives 1.5
_GROWING = 0.17  # in log energy, from the darkest third of the blocks to the next; the brightest holds the specimen
_MORE_TO_SEE = 8  # the variance of the blocks' levels over what noise gives them; even texture has 5 or less
_TEXTURED = 0.13  # log energy over such a chance step in level: that of a texture of 20% contrast, or of one photon
_RARE = 0.03  # of the blocks, the brightest, have no say in that
_CHARGE = 5  # χ² for each free value of a covariance: more prefers white noise
_QUIET = 0.02  # of the mean power; frequencies with less count as having this much
_LINE_EXCESS, _MOST_LINE = 0.08, 4  # of the other noise: the least and the most that rows or columns are found to share


class Shape(NamedTuple):
    """The noise's spectrum, for a variance of 1."""

    covariance: np.ndarray = np.ones((1, 1))
    """By pixel offset."""
    power: np.ndarray | float = 1.0
    """At each of the table's frequencies."""


def fit_shape(table: Table, white: Bins, rounding: float) -> Shape:
    """`white` takes the noise as white, and `rounding` is the variance that the steps between values add."""
    if table.sides != (SIDE, SIDE) or not table.power.any():
        return Shape()
    flat = _Flattest.of(table, white, 1.0)
    shoulder = flat.shoulder()
    smeared = bool(shoulder) or not flat.has_floor(rounding)
    if smeared and not shoulder:
        # The finest frequencies may hold no noise, so the blocks are compared by their middle ones.
        flat = _Flattest.of(table, Bins.of(table, flat.power * _MIDDLE), flat.power * _MIDDLE)
        if not flat.is_noise(rounding):
            return Shape()
    power, errors, measured = flat.power, flat.errors, shoulder or (_SMEARED if smeared else _FLOOR)
    noise, last = _continued(power, errors, measured, max(shoulder, _SMEARED) if shoulder else len(_RINGS) - 1)
    if last < _SMEARED - 1 and not shoulder:  # what breaks away so soon has tilted the finest rings too
        return Shape()
    known = (_RINGS[: last + 1].any(axis=0) | (measured >= _RING_OF)) & smeared
    noise = np.where(known, power, noise)
    weights = 1 / np.hypot(np.where(known, errors, np.median(errors)), _MODEL_ERROR)
    covariance = min((_fitted(noise, weights, radius) for radius in (0, 1, 2, 3, 5)), key=lambda fit: fit[1])[0]
    if len(covariance) == 1:
        noise = np.full(SIDE**2, covariance[0, 0])
    covariance = _with_lines(covariance, power, float(np.median(errors)))
    total = covariance[len(covariance) // 2, len(covariance) // 2]
    # Rounding does not grow with the light, so the curve is not measured where it is all there is.
    rounded = (noise * np.median(flat.variances) < 5 * rounding) & (noise < noise[_MIDDLE].mean() / 5)
    rounded |= bool(shoulder) & (min(last - _SMEARED, _FLOOR) >= _RING_OF)  # nor where planes differ in their smear
    return Shape(covariance / total, np.where(rounded, 0, noise / total))


@dataclass(frozen=True)
class _Flattest:
    """Each frequency's mean power in the flattest blocks, over what is usual at their levels."""

    table: Table
    variances: np.ndarray
    """What is usual for each block."""
    power: np.ndarray
    errors: np.ndarray
    """Relative."""
    few_photons: bool

    @classmethod
    def of(cls, table: Table, bins: Bins, spectrum: np.ndarray | float) -> Self:
        """Odd coefficients choose the blocks for even ones and the reverse, since in Gaussian noise the two are
        independent. Each ring takes as many blocks as give it the lowest upper bound."""
        variances = bins.usual(table.levels)
        if (lit := variances > 2 * bins.negligible).any() and not lit.all():
            table, variances = table[lit], variances[lit]
        scales, some = (1 / variances).astype(np.float32), np.s_[:: len(table) // 64 + 1]
        rough = np.median(table.power[some] * scales[some, None], axis=0)
        rough = (np.bincount(_RING_OF, rough) / np.bincount(_RING_OF))[_RING_OF] + 1e-6 * rough.max() + 1e-30
        photons = (table.levels - bins.levels[0]) ** 2 * table.area / (variances * np.mean(spectrum))
        lit = variances > 2 * bins.finest[0]
        few = bool(np.mean(lit & (photons < _FEW_PHOTONS)) > 0.25)
        shares = np.ones(1) if few else 0.8 / 3 ** np.arange(5)
        fine = table.energy(table.bands_of(spectrum)[:2], spectrum).mean(axis=0) * scales
        edges = table.energy(((_Y * _X == 0) & (_RING_OF <= _SMEARED))[None])[0] * scales
        outlying = (fine > _OUTLYING * np.quantile(fine, 0.3)) & (not few) | (
            edges > 2 * _OUTLYING * np.maximum(fine, np.median(edges))
        )
        usable = len(table) - int(outlying.sum())
        counts = np.unique(np.maximum(shares * usable, max(min(_FEWEST_FLAT, usable), 1)).astype(int))

        telling, means = rough.min() / rough / np.maximum(np.hypot(_Y, _X), 2) ** 1.5, np.zeros((len(counts), SIDE**2))
        for own in ((_Y + _X) % 2 == parity for parity in (0, 1)):
            activity = np.where(outlying, np.inf, scales * (table.power @ (telling * ~own).astype(np.float32)))
            flattest = activity <= np.sort(activity)[counts - 1, None]
            means[:, own] = ((flattest * scales) @ table.power)[:, own] / flattest.sum(axis=1, keepdims=True)
        # In noise with long tails the flattest blocks are quieter at all frequencies, so only shapes are compared.
        fine = means[:, _OUTER].mean(axis=1, keepdims=True) + 1e-30
        means *= fine[len(fine) // 2] / fine
        errors = np.sqrt((2 + 4 * few) / counts)
        bounds = (_RINGS @ means.T) * (
            1 + 3 * errors * np.sqrt(1 / table.freedom(_RINGS) + 1 / table.freedom(_OUTER[None]))[:, None]
        )
        best = bounds.argmin(axis=1)[np.clip(_RING_OF, _FLOOR + 1, len(_RINGS) - 1)]
        power = means[best, np.arange(SIDE**2)]
        return cls(table, variances, np.maximum(power, 1e-12 * power.max() + 1e-30), errors[best], few)

    def has_floor(self, rounding: float) -> bool:
        """Whether the finest frequencies are all but flat, and more than rounding."""
        return self._is_plain(rounding, 0) and bool(self._rises[0] < _MILD / 3 + self.errors[_OUTER].mean())

    def _is_plain(self, rounding: float, slope: float) -> bool:
        """Whether they are more than rounding, with no pattern beyond this slope. Demosaicing leaves one."""
        logs = np.log(self.power) - (_trend(self.power, self.errors, _OUTER, slope) if slope else 0)
        plain = np.std(logs[_OUTER]) < np.hypot(1.5 * self.errors[_OUTER].mean(), _MILD / 3)
        return bool(plain and self.power[_RINGS[0]].mean() * np.median(self.variances) > 3 * rounding)

    @property
    def _rises(self) -> np.ndarray:
        """In log power, from each of the finer rings to the next."""
        return np.diff(np.log(_RINGS @ self.power / _RINGS.sum(axis=1)))[:_SMEARED]

    def shoulder(self) -> int:
        """The ring at which power that rises from the finest frequencies has levelled off, or 0.

        Interpolation does that to white noise. A specimen over a floor rises ever faster.
        """
        rises, error = self._rises, self.errors[_OUTER].mean()
        ring = int(np.argmax(rises < min(_LEVEL, 0.7 * rises[0]))) + 1
        last = ring + int(np.logical_and.accumulate(np.diff(rises[ring - 1 :]) < error / 2).sum())
        if ring == 1 or rises[0] < _MILD / 5 + error / 2 or rises[:last].sum() < _MILD / 2 + error / 2:
            return 0
        near = _RINGS[ring - 1 : ring + 1].max(axis=0)
        return last * (rises[0] < _MILD / 2 or self.few_photons or self._is_even(near))

    def _is_even(self, frequencies: np.ndarray) -> bool:
        """Whether the blocks of one level are alike there, as they are in noise."""
        ratios = self.table.power @ (frequencies / self.power).astype(np.float32) / self.variances
        quiet, usual = np.quantile(ratios, [0.08, 0.4])
        return bool(usual < _UNEVEN * quiet)

    def _fall(self, inner: int, outer: int) -> float:
        """The logarithm of how far the power falls from one ring to another."""
        return float(np.log(self.power[_RINGS[inner]].mean() / self.power[_RINGS[outer]].mean()))

    def _grows_as_texture(self) -> bool:
        """Whether the blocks that it makes brighter by chance also hold more of it. Many photons hardly do."""
        levels, by_itself = self.table.levels, self.variances.mean() * self.power[_RINGS[-2]].mean() / self.table.area
        energy = np.log(self.table.power @ (_MIDDLE / self.power).astype(np.float32) + 1e-30)
        more_to_see, usual = levels.var() / by_itself, levels <= np.quantile(levels, 1 - _RARE)
        levels, energy = levels[usual], energy[usual]
        growth = np.mean((energy - energy.mean()) * (levels - levels.mean())) / (levels.std() + 1e-30)
        if growth < 3 * energy.std() / len(levels) ** 0.5:
            return False
        return bool(growth > _TEXTURED * (more_to_see**0.5 if more_to_see > _MORE_TO_SEE else 0.4))

    def is_noise(self, rounding: float) -> bool:
        """Whether a spectrum without a floor is that of smeared noise, and not of a specimen.

        Its fall does not flatten toward a floor, and it is alike in all blocks of one level, unless photons are few.
        If it grows with the light, as a texture does, it must not be all that the image shows; and if steep, be fine.
        """
        if self.few_photons and self._fall(_SMEARED, 0) < _DEEP:
            return True
        if np.max(self._rises[1:] - np.minimum.accumulate(self._rises)[:-1]) > _MILD / 2 and self._is_plain(
            rounding, _MILD * 2
        ):
            return False
        steady = 1 / _STEADY < self._rises[0] / max(self._rises[1:].mean(), 1e-3) < _STEADY
        if steady and self._grows_as_texture():
            return False
        dark, middle, _ = (part.mean() for part in np.array_split(self.variances[np.argsort(self.table.levels)], 3))
        widest = _WIDEST * (2 if middle < (1 + _GROWING) * dark else 1)
        fine = self._fall(_SMEARED, 0) < _DEEP or self._fall(_SMEARED + 3, _SMEARED + 1) < widest
        return fine and self._is_even(_MIDDLE)


def _trend(power: np.ndarray, errors: np.ndarray, chosen: np.ndarray, steepest: float) -> np.ndarray:
    """The log power at all frequencies, from the plane that fits the chosen ones. Slopes that may be chance are 0."""
    logs, design = (np.log(np.maximum(power, 1e-30)) + errors**2 / 2)[chosen], _TREND[chosen]
    inverse = np.linalg.inv(design.T @ design)
    slopes = (inverse @ (design.T @ logs))[1:]
    chance = 4 * np.diag(inverse)[1:] * np.mean(errors[chosen] ** 2)  # neighbouring coefficients are correlated
    slopes = np.clip(slopes * np.maximum(1 - 2 * chance / (slopes**2 + 1e-30), 0), -_MILD / 4, steepest)
    shape = _TREND[:, 1:] @ slopes
    return np.asarray(shape + np.mean(logs - shape[chosen]))


def _continued(power: np.ndarray, errors: np.ndarray, measured: int, innermost: int) -> tuple[np.ndarray, int]:
    """The trend of the power just outside the first ring that breaks away from it, and the last ring that does not.

    Interpolation reaches only a pixel or two, so what still rises inside its shoulder is the specimen.
    """
    smeared = measured > _FLOOR
    for last in range(measured, innermost + 1):
        window, ring = (
            _RINGS[max(last - 2, 1) if smeared else 0 : last + 1].max(axis=0),
            _RINGS[min(last + 1, len(_RINGS) - 1)],
        )
        trend = _trend(power, errors, window, np.inf if smeared else _MILD)
        allowed = _STEEPER * max(trend[ring].mean() - trend[_RINGS[last]].mean(), 0)
        allowed += _COARSER * min(np.ptp(trend[window]), 1) * smeared
        allowed += 3 * errors[ring].mean() / np.sqrt(ring.sum()) + _MODEL_ERROR / 2
        if np.log(np.mean(power[ring] / np.exp(trend[ring]))) > allowed:
            break
    return np.exp(trend), last


def _with_lines(covariance: np.ndarray, power: np.ndarray, error: float) -> np.ndarray:
    """Add noise that whole rows or columns share, which shows in the first column or row of the spectrum."""
    along = _overlaps(len(covariance) // 2)
    relative = power.reshape(SIDE, SIDE) / np.maximum(along @ covariance @ along.T, _QUIET * power[_MIDDLE].mean())
    taper = 1 - np.abs(np.arange(1 - SIDE, SIDE)) / SIDE
    wide = np.pad(covariance, SIDE - 1 - len(covariance) // 2)
    lines = np.zeros_like(wide)
    for axis, own in [(1, relative), (0, relative.T)]:
        shared, beside = np.median(own[SIDE // 2 :, [0, 3]], axis=0)
        if (excess := min(shared - max(beside, 1), _MOST_LINE)) > _LINE_EXCESS + 2 * error:
            profile = excess / (_overlaps(SIDE - 1)[0] @ taper) * wide.sum(axis=axis)
            lines += np.outer(profile, taper) if axis else np.outer(taper, profile)
    return wide + lines if lines.any() else covariance


@cache
def _overlaps(radius: int) -> np.ndarray:
    return overlaps(filters(SIDE), radius)


@cache
def _design(radius: int) -> np.ndarray:
    """The power of each frequency, per unit of covariance at each offset of 0 to `radius` in Y and X."""
    both = _overlaps(radius)[:, radius:] * np.where(np.arange(radius + 1), 2, 1)
    return np.kron(both, both)


def _fitted(power: np.ndarray, weights: np.ndarray, radius: int) -> tuple[np.ndarray, float]:
    """The covariance of this radius that best gives the power, and its misfit with a charge for each free value."""
    rows = weights / (power + _QUIET * power.mean()) / 2  # four neighbouring coefficients are worth one
    weighted = _design(radius) * rows[:, None]
    normal = weighted.T @ weighted
    quadrant = np.linalg.solve(normal + 1e-9 * np.diag(np.diag(normal)), weighted.T @ (power * rows))
    misfit = np.sum((weighted @ quadrant - power * rows) ** 2) + _CHARGE * len(quadrant)
    offsets = np.abs(np.arange(-radius, radius + 1))
    return quadrant.reshape(radius + 1, -1)[np.ix_(offsets, offsets)], float(misfit)
