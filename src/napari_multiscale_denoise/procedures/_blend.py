"""Joining estimates band by band, with weights chosen on the image itself by Stein's unbiased risk estimate.

The result is the first estimate plus weighted corrections. A correction is one frequency band of the step to another
estimate, or of the step to a smoother image. Each has one weight for where the image is quiet and one for where it is
busy, and all fade out at strong detail, so weights fitted on a sample cannot blur an object that it did not hold.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .. import parallel
from .._kernels.smooth import binomial, smooth
from ..noise.spectrum import Spectrum

T = dict(quiet=2, qmin=.005, zs=2, busy=40.0, ridge=15.0, rel=0.01, around=6, prior=1, div=1.0)
_ORDERS = (1, 2, 7)  # each band ends where a further smoothing of this order does
REACH = sum(_ORDERS)
_ROWS = 96


@dataclass(frozen=True)
class Estimates:
    """Volumes of one shape."""

    first: np.ndarray
    coarse: np.ndarray | None
    """The result from the scale below, enlarged."""
    others: Sequence[np.ndarray] = ()

    def at(self, index: tuple[slice, ...]) -> "Estimates":
        coarse = None if self.coarse is None else self.coarse[index]
        return Estimates(self.first[index], coarse, [other[index] for other in self.others])


def _bands(image: np.ndarray) -> Iterator[np.ndarray]:
    for order in _ORDERS:
        image, finer = smooth(image, order), image
        yield finer - image
    yield image


def _detail(own: list[np.ndarray], noise: Spectrum) -> np.ndarray:
    """The local energy of the two finest bands, in noise variances."""
    detail = own[0] + own[1]
    return smooth(detail * detail, T["around"]) * np.float32(1 / noise.variances(binomial(1))[0, 0])


def quiet_level(firsts: list[np.ndarray], importances: list[np.ndarray], noise: Spectrum) -> float:
    """The energy of detail that divides an image's quiet places from its busy ones."""
    energies = np.concatenate([_detail(list(_bands(first)), noise)[:, ::4, ::4].ravel() for first in firsts])
    weights = np.concatenate([importance[:, ::4, ::4].ravel() for importance in importances])
    level = np.exp(np.average(np.log(energies + 1e-4), weights=weights))
    return float(np.clip(T["quiet"] * level, T["qmin"], 2))


def _corrections(estimates: Estimates, noise: Spectrum, level: float) -> tuple[tuple[np.ndarray, np.ndarray], list[np.ndarray]]:
    """The gates for quiet and for busy places, and the corrections."""
    own = list(_bands(estimates.first))[:-1]
    energy = _detail(own, noise)
    quiet = np.float32(level) / (np.float32(level) + energy)
    gates = quiet, np.float32(T["busy"]) / (np.float32(T["busy"]) + energy) - quiet
    if estimates.coarse is not None:
        own += _bands(estimates.coarse - estimates.first)
    if len(energy) > 1 and T['zs']:
        low = [smooth_depth(smooth_depth(c)) if T['zs'] == 2 else smooth_depth(c) for c in own]
        own = low + [c - s for c, s in zip(own, low, strict=True)]
    return gates, own


def smooth_depth(volume: np.ndarray) -> np.ndarray:
    out = volume + volume
    out[1:] += volume[:-1]
    out[:-1] += volume[1:]
    out[0] += volume[0]
    out[-1] += volume[-1]
    out *= np.float32(0.25)
    return out


def _expected(estimates: Estimates) -> np.ndarray:
    """The weights that the fit starts from, shaped (gates, corrections)."""
    quiet, busy = [-0.3, 0.0, 0.0], [0.0, 0.0, 0.0]
    if estimates.coarse is not None:
        quiet, busy = quiet + [0.3, 0.7, 0.9, 0.9], busy + [0.0, 0.1, 0.5, 0.7]
    return np.tile([quiet, busy], 2 if len(estimates.first) > 1 and T['zs'] else 1)


def blend(estimates: Estimates, noise: Spectrum, level: float, weights: np.ndarray) -> np.ndarray:
    out = np.empty_like(estimates.first)

    def work(band: tuple[int, int]) -> None:
        top, bottom = band
        start = max(top - REACH, 0)
        near = estimates.at(np.s_[:, start : bottom + REACH])
        gates, corrections = _corrections(near, noise, level)
        sums = weights.astype(np.float32) @ np.reshape(corrections, (len(corrections), -1))
        sums = sums.reshape(2, *near.first.shape)
        out[:, top:bottom] = (near.first + gates[0] * sums[0] + gates[1] * sums[1])[:, top - start : bottom - start]

    parallel.each(work, parallel.bands(out.shape[1], _ROWS))
    return out


class Risk:
    """The estimated squared error as a quadratic in the weights, summed over trials."""

    def __init__(self, noise: Spectrum, level: float) -> None:
        self._level = level
        self._noise, self._importance = noise, np.zeros(2)
        self._gram = self._pull = self._expected = np.zeros(())

    def add(self, noisy: np.ndarray, estimates: Estimates, probe: np.ndarray, probed: Estimates, size: float, importance: np.ndarray, inside=np.s_[...]) -> None:
        """`probed` came from `noisy + size * probe`, where `probe` is simulated noise (Ramani, Blu and Unser 2008)."""
        (gates, corrections), (probed_gates, probed_corrections) = (_corrections(e, self._noise, self._level) for e in (estimates, probed))
        steps, probed_steps = (np.stack([c[inside] for c in some]).reshape(len(some), -1) for some in (corrections, probed_corrections))
        root = np.sqrt(importance)
        terms = np.concatenate([steps * (root * gate)[inside].ravel() for gate in gates])
        probe = probe * np.float32(T["div"] / size)
        followed = np.concatenate([probed_steps @ (importance * gate * probe)[inside].ravel() for gate in probed_gates])
        self._gram = self._gram + terms @ terms.T
        self._pull = self._pull + terms @ (root * (noisy - estimates.first + probe))[inside].ravel() - followed
        self._importance += (float(np.sum(importance[inside] ** 2)), float(np.sum(importance[inside])))
        self._expected = _expected(estimates)

    def least(self) -> np.ndarray:
        """The best weights, drawn toward the expected ones as far as the trials leave them open."""
        start = self._expected.ravel()
        power = self._noise.variances(binomial(1) / np.linalg.norm(binomial(1)))[0, 0]
        ridge = np.diag(T["ridge"] * power * self._importance[0] / self._importance[1] + T["rel"] * np.diag(self._gram))
        normal, target = self._gram + ridge, self._pull + ridge @ start
        smoothing = np.indices(self._expected.shape)[1].ravel() % 7 < len(_ORDERS) if self._expected.shape[1] % 7 == 0 else np.ones(len(start), bool)
        low, high = np.where(smoothing, T.get("lo", -1), T.get("lo2", 0)), np.where(smoothing, T.get('hi1', 0.25), T.get("hi2", 1.1))
        return _bounded_solve(normal, target, low, high).reshape(2, -1)


def _bounded_solve(normal: np.ndarray, target: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Solve normal equations, pinning the unknown that strays furthest out of its bounds until none does."""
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
