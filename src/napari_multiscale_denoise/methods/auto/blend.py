"""Joining two scales band by band, with weights chosen on the image itself by Stein's unbiased risk estimate.

The result is the fine estimate plus weighted corrections. A correction is one frequency band of the step to the coarse
estimate, or of the step to a smoother image. Each has one weight for where the image is quiet and one for where it is
busy, and all fade out at strong detail, so weights fitted on a sample cannot blur an object that it did not hold.
The constants were tuned on simulated specimens and on the tuning photographs.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...core import parallel
from ...core.spectrum import Spectrum
from ...ops import risk
from ...ops.smooth import add_smoothed_in_depth, binomial, smooth, smooth_depth
from ._blend_kernel import weigh_bands

_ORDERS = (1, 2, 7)  # each band ends where a further smoothing of this order does
_ENERGY_ORDER = 6  # of the smoothing that makes an energy local
_REACH = sum(_ORDERS)
_PIECE = 1 << 16  # pixels to a task, whose bands then stay in the cache
_DEPTH_ORDER = 2  # the smoothing that parts slow change along the depth from fast
# Energies of detail, in noise variances.
QUIET_TIMES = 2.0  # quiet is up to this many times the usual energy: more smooths faint detail harder
_LEAST_QUIET, _MOST_QUIET = 0.005, 2.0
STRONG_TIMES = 8.0  # corrections fade to half at this many times the highest energy seen: more risks rare objects
_LEAST_STRONG, _MOST_STRONG = 1.5, 40.0
_HIGHEST, _LEAST_ENERGY = 0.999, 1e-4  # the quantile that counts as the highest, and a floor for the logarithm
# How firmly weights are held to their starting values. Less follows the image, and the risk estimate's own noise.
START_PIXELS = 25.0  # in pixels of noise
START_SHARE = 0.01  # as a share of the evidence


class _Start(NamedTuple):
    """A correction's weight to start from in quiet and in busy places, and its bounds."""

    quiet: float
    busy: float
    low: float
    high: float


_SMOOTHING = [_Start(quiet, busy=0.0, low=-1.0, high=0.25) for quiet in (-0.3, 0.0, 0.0)]  # finest band first
_COARSE = [
    _Start(quiet=0.3, busy=0.0, low=0.0, high=1.1),
    _Start(quiet=0.7, busy=0.1, low=0.0, high=1.1),
    _Start(quiet=0.9, busy=0.5, low=0.0, high=1.1),
    _Start(quiet=0.9, busy=0.7, low=0.0, high=1.1),
]


class Estimates(NamedTuple):
    """Volumes of one shape."""

    fine: np.ndarray
    coarse: np.ndarray | None
    """The result from the scale below, enlarged."""


@dataclass(frozen=True)
class Blend:
    limits: tuple[float, float]
    """The energies of detail that divide quiet places from busy ones, and those from what is left alone."""
    weights: np.ndarray
    """Shaped (quiet or busy, in a volume also slow or fast along its depth, correction)."""

    def correct(self, fine: np.ndarray, coarse: Callable[[slice], np.ndarray] | None, noise: Spectrum) -> np.ndarray:
        """Change the fine estimate in place. `coarse` gives planes of the result from the scale below, enlarged."""
        weights, strips = self._by_level(), parallel.strips(fine.shape[1:], _PIECE, 8)
        slow = np.empty_like(fine) if len(weights) == 2 else None

        def planes(band: tuple[int, int]) -> None:
            z = slice(*band)
            below = coarse(z) if coarse else None

            def change(rows: slice) -> np.ndarray:
                around = slice(start := max(rows.start - _REACH, 0), rows.stop + _REACH)
                levels = _Levels(Estimates(fine[z, around], None if below is None else below[:, around]), noise)
                return levels.weighted(weights, self.limits)[:, :, rows.start - start : rows.stop - start]

            for rows, changes in zip(strips, parallel.each(change, strips), strict=True):
                fine[z, rows] += changes[0]
                if slow is not None:
                    slow[z, rows] = changes[1]

        parallel.each(planes, parallel.bands(len(fine), max(_PIECE // fine[0].size, 1)))
        if slow is not None:
            add_smoothed_in_depth(slow, _DEPTH_ORDER, fine)
        return fine

    def _by_level(self) -> np.ndarray:
        """The weights as `weigh_bands` takes them. In a volume, a second row is what the slow part gets on top."""
        weights = np.insert(np.moveaxis(self.weights, 0, -1), len(_SMOOTHING), 0, axis=1)
        if len(weights) == 2:
            weights = np.stack([weights[1], weights[0] - weights[1]])
        return np.ascontiguousarray(weights, np.float32).reshape(len(weights), -1, len(_ORDERS) + 1, 2)


class _Levels:
    """Ever smoother copies of the fine estimate, and of the step from it to the coarse one."""

    def __init__(self, estimates: Estimates, noise: Spectrum) -> None:
        fine, coarse = estimates
        self._shape, images = fine.shape, 1 if coarse is None else 2
        work = np.empty((images * (len(_ORDERS) + 1) + 2, -(-fine.size // 16) * 16), np.float32)
        work[:, fine.size :] = 0
        self._flat, self._flat_energy = work[:-2].reshape(images, len(_ORDERS) + 1, -1), work[-1]
        self._levels, (squares, self._energy) = self._shaped(self._flat), self._shaped(work[-2:])
        self._levels[0, 0] = fine
        if coarse is not None:
            np.subtract(coarse, fine, out=self._levels[1, 0])
        for levels in self._levels:
            for index, order in enumerate(_ORDERS):
                smooth(levels[index], order, levels[index + 1])
        np.square(np.subtract(fine, self._levels[0, 2], out=squares), out=squares)
        smooth(squares, _ENERGY_ORDER, self._energy)
        self._variance = _blurred_variance(noise)

    def _shaped(self, flat: np.ndarray) -> np.ndarray:
        return flat[..., : math.prod(self._shape)].reshape(*flat.shape[:-1], *self._shape)

    def energy(self) -> np.ndarray:
        """The local energy of the two finest bands, in noise variances."""
        return self._energy / np.float32(self._variance)

    def weighted(self, weights: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
        out = np.empty((len(weights), self._flat.shape[-1]), np.float32)
        scaled = limits[0] * self._variance, limits[1] * self._variance
        weigh_bands(self._flat, weights, self._flat_energy, scaled, out)
        return self._shaped(out)

    def terms(self, limits: tuple[float, float], scale: Any) -> np.ndarray:
        """What each of a blend's weights adds to the result, times `scale`."""
        levels = self._levels.reshape(-1, *self._shape)
        bounds = np.array(limits, np.float32).reshape(2, *[1] * len(self._shape))
        gates = bounds * scale / (bounds + self.energy())
        gates[1] -= gates[0]
        terms = np.empty((2, len(levels) - 1, *self._shape), np.float32)
        for term, index in enumerate(index for index in range(len(levels)) if index != len(_SMOOTHING)):
            np.multiply(
                gates, levels[index] - (levels[index + 1] if index + 1 < len(levels) else 0), out=terms[:, term]
            )
        return terms


@lru_cache(maxsize=8)
def _blurred_variance(noise: Spectrum) -> float:
    return float(noise.variances(binomial(1))[0, 0])


@dataclass(frozen=True)
class RiskSample:
    """A noisy volume and its estimates, and the estimates after adding `probe`, a little simulated noise."""

    noisy: np.ndarray
    estimates: Estimates
    probe: np.ndarray
    probed: Estimates
    importance: np.ndarray
    """What a squared error counts at each pixel."""


def fit_blend(samples: list[RiskSample], noise: Spectrum, probe_size: float, inside: Any) -> Blend:
    """The blend with the least risk `inside` the samples (Ramani, Blu and Unser 2008). `probe_size` is in sigmas.

    The weights are drawn toward their starting values as far as the samples leave them open.
    """
    volume = len(samples[0].noisy) > 1
    plain = parallel.each(lambda sample: _Levels(sample.estimates, noise), samples)
    limits = _limits(samples, plain)

    def terms(levels: _Levels, scale: np.ndarray) -> np.ndarray:
        gated = levels.terms(limits, np.float32(1) if volume else scale)
        if volume:
            slow = np.moveaxis(smooth_depth(np.moveaxis(gated, 2, 0), _DEPTH_ORDER), 0, 2)
            gated = np.concatenate([slow, gated - slow], axis=1)
            gated *= scale
        return gated.reshape(-1, scale.size)

    def quadratic(sample: RiskSample, levels: _Levels) -> np.ndarray:
        root = np.zeros_like(sample.importance)
        root[inside] = np.sqrt(sample.importance[inside])
        probe = (root * risk.followed(sample.probe, probe_size)).ravel()

        def plain_part() -> np.ndarray:
            steps = terms(levels, root)
            return np.vstack(
                [steps @ steps.T, steps @ ((root * (sample.noisy - sample.estimates.fine)).ravel() + probe)]
            )

        sums, probed = parallel.together(plain_part, lambda: terms(_Levels(sample.probed, noise), root) @ probe)
        sums[-1] -= probed
        return sums.astype(float)

    summed = np.sum(parallel.each(lambda both: quadratic(*both), zip(samples, plain, strict=True)), axis=0)
    gram, pull = summed[:-1], summed[-1]
    table = np.array(_SMOOTHING + _COARSE * (samples[0].estimates.coarse is not None))
    table = np.tile(table, (1 + volume, 1)).T
    importance = np.concatenate([sample.importance[inside].ravel() for sample in samples])
    power = noise.variances(binomial(1) / np.linalg.norm(binomial(1)))[0, 0]
    firmness = START_PIXELS * power * np.average(importance, weights=importance) + START_SHARE * np.diag(gram)
    target = pull + firmness * table[:2].ravel()
    weights = _bounded_solve(gram + np.diag(firmness), target, np.tile(table[2], 2), np.tile(table[3], 2))
    return Blend(limits, weights.reshape(2, 1 + volume, -1))


def _limits(samples: list[RiskSample], levels: list[_Levels]) -> tuple[float, float]:
    """Quiet goes by the geometric mean of the energy of detail. Strong is well over what the samples show."""
    weights = np.concatenate([sample.importance[:, ::4, ::4].ravel() for sample in samples])
    energy = np.concatenate([one.energy()[:, ::4, ::4].ravel() for one in levels]) + _LEAST_ENERGY
    quiet = float(np.clip(QUIET_TIMES * np.exp(np.average(np.log(energy), weights=weights)), _LEAST_QUIET, _MOST_QUIET))
    return quiet, float(
        np.clip(STRONG_TIMES * np.quantile(energy, _HIGHEST), max(_LEAST_STRONG, 4 * quiet), _MOST_STRONG)
    )


def _bounded_solve(normal: np.ndarray, target: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Solve normal equations, pinning the unknown that strays furthest out of its bounds until none does.

    SciPy's `lsq_linear` would do, but importing it takes 0.12 s, nearly as long as denoising a plane.
    """
    solution, free = np.zeros(len(target)), np.ones(len(target), bool)
    while free.any():
        rest = target[free] - normal[np.ix_(free, ~free)] @ solution[~free]
        solution[free] = np.linalg.solve(normal[np.ix_(free, free)], rest)
        bounded = np.clip(solution, low, high)
        worst = np.argmax(np.abs(solution - bounded) * np.sqrt(np.diag(normal)))
        if solution[worst] == bounded[worst]:
            break
        solution[worst], free[worst] = bounded[worst], False
    return solution
