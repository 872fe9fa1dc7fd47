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

T = dict(quiet=0.2, busy=40.0, ridge=15.0, rel=0.01, around=6, prior=1)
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


def _corrections(estimates: Estimates, noise: Spectrum) -> tuple[tuple[np.ndarray, np.ndarray], list[np.ndarray]]:
    """The gates for quiet and for busy places, and the corrections."""
    own = list(_bands(estimates.first))[:-1]
    detail = own[0] + own[1]
    energy = smooth(detail * detail, T["around"]) * np.float32(1 / noise.variances(binomial(1))[0, 0])
    quiet = np.float32(T["quiet"]) / (np.float32(T["quiet"]) + energy)
    gates = quiet, np.float32(T["busy"]) / (np.float32(T["busy"]) + energy) - quiet
    for other in ([] if estimates.coarse is None else [estimates.coarse]) + list(estimates.others):
        own += _bands(other - estimates.first)
    return gates, own


def _expected(estimates: Estimates) -> np.ndarray:
    """The weights that the fit starts from, shaped (gates, corrections)."""
    quiet, busy = [-0.3, 0.0, 0.0], [0.0, 0.0, 0.0]
    if estimates.coarse is not None:
        quiet, busy = quiet + [0.3, 0.7, 0.9, 0.9], busy + [0.0, 0.1, 0.5, 0.7]
    for _ in estimates.others:
        quiet, busy = quiet + [0.3, 0.3, 0.1, 0.1], busy + [0.6, 0.5, 0.3, 0.2]
    return np.array([quiet, busy])*T['prior']


def blend(estimates: Estimates, noise: Spectrum, weights: np.ndarray) -> np.ndarray:
    out = np.empty_like(estimates.first)
    depth, height, width = out.shape
    planes = max(_ROWS * 512 // (min(height, _ROWS) * width), 1)

    def work(part: tuple[tuple[int, int], tuple[int, int]]) -> None:
        z, (top, bottom) = slice(*part[0]), part[1]
        start = max(top - REACH, 0)
        near = estimates.at(np.s_[z, start : bottom + REACH])
        gates, corrections = _corrections(near, noise)
        sums = weights.astype(np.float32) @ np.reshape(corrections, (len(corrections), -1))
        sums = sums.reshape(2, *near.first.shape)
        out[z, top:bottom] = (near.first + gates[0] * sums[0] + gates[1] * sums[1])[:, top - start : bottom - start]

    parallel.each(work, [(z, y) for z in parallel.bands(depth, planes) for y in parallel.bands(height, _ROWS)])
    return out


class Risk:
    """The estimated squared error as a quadratic in the weights, summed over trials."""

    def __init__(self, noise: Spectrum) -> None:
        self._noise = noise
        self._gram = self._pull = self._expected = np.zeros(())

    def add(self, noisy: np.ndarray, estimates: Estimates, probe: np.ndarray, probed: Estimates, size: float, inside=np.s_[...]) -> None:
        """`probed` came from `noisy + size * probe`, where `probe` is simulated noise (Ramani, Blu and Unser 2008)."""
        (gates, corrections), (probed_gates, probed_corrections) = (_corrections(e, self._noise) for e in (estimates, probed))
        steps, probed_steps = (np.stack([c[inside] for c in some]).reshape(len(some), -1) for some in (corrections, probed_corrections))
        terms = np.concatenate([steps * gate[inside].ravel() for gate in gates])
        followed = np.concatenate([probed_steps @ (gate * probe)[inside].ravel() for gate in probed_gates])
        self._gram = self._gram + terms @ terms.T
        self._pull = self._pull + terms @ (noisy - estimates.first + probe / size)[inside].ravel() - followed / size
        self._expected = _expected(estimates)

    def least(self) -> np.ndarray:
        """The best weights, drawn toward the expected ones as far as the trials leave them open."""
        start = self._expected.ravel()
        power = self._noise.variances(binomial(1) / np.linalg.norm(binomial(1)))[0, 0]
        ridge = np.diag(T["ridge"] * power + T["rel"] * np.diag(self._gram))
        normal, target = self._gram + ridge, self._pull + ridge @ start
        smoothing = np.indices(self._expected.shape)[1].ravel() < len(_ORDERS)
        low, high = np.where(smoothing, T.get("lo", -1), T.get("lo2", 0)), np.where(smoothing, 0.5, T.get("hi2", 1.1))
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
