"""Joining two scales band by band, with weights chosen on the image itself by Stein's unbiased risk estimate.

The result is the fine estimate plus weighted corrections. A correction is one frequency band of the step to the coarse
estimate, or of the step to a smoother image. Each has one weight for where the image is quiet and one for where it is
busy, and all fade out at strong detail, so weights fitted on a sample cannot blur an object that it did not hold.
The constants were tuned on simulated specimens and on the tuning photographs.
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...core import parallel
from ...core.spectrum import Spectrum
from ...ops import risk
from ...ops.smooth import add_smoothed_in_depth, binomial, smooth, smooth_depth

_ORDERS = (1, 2, 7)  # each band ends where a further smoothing of this order does
_REACH = sum(_ORDERS)
_PIECE = 1 << 16  # pixels to a task, whose bands then stay in the cache
_DEPTH_ORDER = 2  # the smoothing that parts slow change along the depth from fast
# Energies of detail, in noise variances.
QUIET_TIMES = 2.0  # quiet is up to this many times the usual energy: more smooths faint detail harder
_LEAST_QUIET, _MOST_QUIET = 0.005, 2.0
STRONG_TIMES = 8.0  # corrections fade to half at this many times the highest energy seen: more risks rare objects
_LEAST_STRONG, _MOST_STRONG = 1.5, 40.0
# How firmly weights are held to their starting values. Less follows the image, and the risk estimate's own noise.
START_PIXELS = 15.0  # in pixels of noise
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

    def __call__(self, estimates: Estimates, noise: Spectrum) -> np.ndarray:
        weights = self.weights.astype(np.float32)
        if weights.shape[1] == 2:  # what all of a correction gets, and what its slow part gets on top
            weights = np.stack([weights[:, 1], weights[:, 0] - weights[:, 1]], axis=1)

        fine, out = estimates.fine, np.empty_like(estimates.fine)
        slow = np.empty_like(fine) if weights.shape[1] == 2 else None

        def blend(piece: tuple[int, slice]) -> None:
            z, rows = piece
            start = max(rows.start - _REACH, 0)
            around, inside = np.s_[z, start : rows.stop + _REACH], slice(rows.start - start, rows.stop - start)
            own = Estimates(fine[around], None if estimates.coarse is None else estimates.coarse[around])
            gates, corrections = _corrections(own, noise, self.limits)
            sums = weights.reshape(-1, len(corrections)) @ corrections[:, inside].reshape(len(corrections), -1)
            sums = sums.reshape(2, -1, *out[z, rows].shape)
            sums *= gates[:, None, inside]
            np.add(sums[0, 0] + sums[1, 0], fine[z, rows], out=out[z, rows])
            if slow is not None:
                np.add(sums[0, 1], sums[1, 1], out=slow[z, rows])

        parallel.each(blend, itertools.product(range(len(fine)), parallel.strips(fine.shape[1:], _PIECE, 8)))
        if slow is not None:
            add_smoothed_in_depth(slow, _DEPTH_ORDER, out)
        return out


def _bands(image: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the finest bands; if it has room for one more, with the rest."""
    for index, order in enumerate(_ORDERS[: len(out)]):
        image, finer = smooth(image, order), image
        np.subtract(finer, image, out=out[index])
    out[len(_ORDERS) :] = image


@lru_cache(maxsize=8)
def _blurred_variance(noise: Spectrum) -> float:
    return float(noise.variances(binomial(1))[0, 0])


def _energy(bands: np.ndarray, noise: Spectrum) -> np.ndarray:
    """The local energy of the two finest bands, in noise variances."""
    fine = bands[0] + bands[1]
    return smooth(np.square(fine, out=fine), 6) * np.float32(1 / _blurred_variance(noise))


def _corrections(estimates: Estimates, noise: Spectrum, limits: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """The gates for quiet and for busy places, and the corrections."""
    count = len(_SMOOTHING) + len(_COARSE) * (estimates.coarse is not None)
    corrections = np.empty((count, *estimates.fine.shape), np.float32)
    _bands(estimates.fine, corrections[: len(_SMOOTHING)])
    if estimates.coarse is not None:
        _bands(estimates.coarse - estimates.fine, corrections[len(_SMOOTHING) :])
    energy = _energy(corrections, noise)
    bounds = np.array(limits, np.float32).reshape(2, *[1] * energy.ndim)
    gates = bounds / (bounds + energy)
    gates[1] -= gates[0]
    return gates, corrections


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
    limits, volume = _limits(samples, noise), len(samples[0].noisy) > 1

    def terms(estimates: Estimates) -> np.ndarray:
        """What each weight adds to the result."""
        gates, corrections = _corrections(estimates, noise, limits)
        gated = gates[:, None] * corrections
        if volume:
            slow = np.moveaxis(smooth_depth(np.moveaxis(gated, 2, 0), _DEPTH_ORDER), 0, 2)
            gated = np.concatenate([slow, gated - slow], axis=1)
        return gated.reshape(-1, estimates.fine.size)

    def quadratic(sample: RiskSample) -> np.ndarray:
        steps, probed = parallel.each(terms, [sample.estimates, sample.probed])
        importance = np.zeros_like(sample.importance)
        importance[inside] = sample.importance[inside]
        root, probe = np.sqrt(importance.ravel()), risk.followed(sample.probe.ravel(), probe_size)
        steps *= root
        pull = steps @ (root * ((sample.noisy - sample.estimates.fine).ravel() + probe)) - probed @ (root**2 * probe)
        return np.vstack([steps @ steps.T, pull]).astype(float)

    summed = np.sum(parallel.each(quadratic, samples), axis=0)
    gram, pull = summed[:-1], summed[-1]
    table = np.array(_SMOOTHING + _COARSE * (samples[0].estimates.coarse is not None))
    table = np.tile(table, (1 + volume, 1)).T
    importance = np.concatenate([sample.importance[inside].ravel() for sample in samples])
    power = noise.variances(binomial(1) / np.linalg.norm(binomial(1)))[0, 0]
    firmness = START_PIXELS * power * np.average(importance, weights=importance) + START_SHARE * np.diag(gram)
    target = pull + firmness * table[:2].ravel()
    weights = _bounded_solve(gram + np.diag(firmness), target, np.tile(table[2], 2), np.tile(table[3], 2))
    return Blend(limits, weights.reshape(2, 1 + volume, -1))


def _limits(samples: list[RiskSample], noise: Spectrum) -> tuple[float, float]:
    """Quiet goes by the geometric mean of the energy of detail. Strong is well over what the samples show."""
    energies = []
    for sample in samples:
        bands = np.empty((2, *sample.noisy.shape), np.float32)
        _bands(sample.estimates.fine, bands)
        energies.append(_energy(bands, noise)[:, ::4, ::4].ravel())
    weights = np.concatenate([sample.importance[:, ::4, ::4].ravel() for sample in samples])
    energy = np.concatenate(energies) + 1e-4
    quiet = float(np.clip(QUIET_TIMES * np.exp(np.average(np.log(energy), weights=weights)), _LEAST_QUIET, _MOST_QUIET))
    return quiet, float(np.clip(STRONG_TIMES * np.quantile(energy, 0.999), max(_LEAST_STRONG, 4 * quiet), _MOST_STRONG))


def _bounded_solve(normal: np.ndarray, target: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Solve normal equations, pinning the unknown that strays furthest out of its bounds until none does.

    SciPy's `lsq_linear` would do, but importing it takes twice as long as denoising a plane.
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
