"""One combiner for all candidates: weights by band and by place, with the least estimated risk.

In each band the result starts from nothing, and each candidate in turn draws it toward itself:

    result += weight(local energy of (candidate − result)) × (candidate − result)

Where the two agree, their difference is mostly noise and the weight is low. Where they differ by more than noise
explains, the later candidate, which averages less, is right. The weights minimise Stein's unbiased estimate of the
error on some windows of the image, by a probe (Ramani, Blu and Unser 2008), in stabilised units, so that dim places
count as much as bright ones. Weights of 0 and of 1 are among the choices, so no step is expected to end worse than
either of its two estimates.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core import parallel
from ...ops import risk
from ...ops.smooth import smooth
from ._gate import KNOTS, add_weighted
from .bands import LEVELS, bands_of, joined
from .candidate import Candidate, Inputs, Weights
from .windows import PROBE_SIZE

ENERGY_ORDER = 6  # of the binomial filter that makes an energy local
PRIOR_PIXELS = 25.0  # of noise, as which a prior weight counts: less follows the image, and the estimate's own noise
PRIOR_SHARE = 0.01  # of the evidence, likewise
WORTHWHILE = 0.002  # of the error, which a candidate must remove for each unit of its cost: 0.01 dB
_NOTICEABLE = 2.5  # a lower cost is less than that of finding out
_CHUNK = 1 << 17  # pixels to a task, whose bands then stay in the cache

_Bands = dict[Candidate, dict[int, np.ndarray]]


class Step(NamedTuple):
    candidate: Candidate
    rises: np.ndarray
    """As `add_weighted` takes them."""


class Band(NamedTuple):
    """How one band is combined."""

    steps: list[Step]
    variance: float
    """Of its noise."""
    risk: float
    """The estimated squared error, less a constant."""
    followed: float
    """The result's covariance with the noise. For a good estimate, this is about its squared error."""
    freedom: float
    """That, as a share of the noise."""


@dataclass(frozen=True, eq=False)
class Combiner:
    candidates: list[Candidate]
    bands: list[Band]

    @property
    def risk(self) -> float:
        return sum(band.risk for band in self.bands)

    @property
    def followed(self) -> float:
        return sum(band.followed for band in self.bands)

    def apply(self, estimates: Sequence[np.ndarray], strengths: Sequence[float]) -> np.ndarray:
        """The last estimate is the input."""
        stacks, out = [one.reshape(-1, *one.shape[-2:]) for one in estimates], np.empty_like(estimates[-1])

        def combine(planes: tuple[int, int]) -> None:
            own = _split(self.candidates, [stack[slice(*planes)] for stack in stacks])

            def band(level: int) -> np.ndarray:
                result = np.zeros_like(own[self.candidates[-1]][level])
                for candidate, rises in self.bands[level].steps:
                    difference, energy = _compared(own[candidate][level], result)
                    scale = 1 / (self.bands[level].variance * strengths[level] ** 2)
                    add_weighted(difference, energy, scale, rises, result.ravel())
                return result

            out.reshape(stacks[-1].shape)[slice(*planes)] = joined(parallel.each(band, range(len(self.bands))))

        parallel.each(combine, parallel.bands(len(stacks[-1]), max(_CHUNK // stacks[-1][0].size, 1)))
        return out


def fit_combiner(candidates: list[Candidate], windows: Inputs, variances: Sequence[float]) -> Combiner:
    """The first half of the windows is plain, and the second has a probe added. `variances` are those of the bands."""
    bands = _split(candidates, list(map(windows.estimate, candidates)))
    return Combiner(
        candidates, parallel.each(lambda at: _fit_band(candidates, bands, at, variances[at]), range(LEVELS))
    )


def without_idle(combiner: Combiner, windows: Inputs) -> Combiner:
    """Leave out the candidates that remove too little error for their time, the slowest first."""
    bands = _split(combiner.candidates, list(map(windows.estimate, combiner.candidates)))
    for costly in sorted((one for one in combiner.candidates if one.cost >= _NOTICEABLE), key=lambda one: -one.cost):
        others, fits = [one for one in combiner.candidates if one is not costly], list(combiner.bands)
        for level in costly.bands:
            fits[level] = _fit_band(others, bands, level, fits[level].variance)
        if Combiner(others, fits).risk - combiner.risk < WORTHWHILE * costly.cost * combiner.followed:
            combiner = Combiner(others, fits)
    return combiner


def _split(candidates: Sequence[Candidate], estimates: Sequence[np.ndarray]) -> _Bands:
    pairs = zip(estimates, (candidate.bands for candidate in candidates), strict=True)
    return dict(zip(candidates, parallel.each(lambda pair: bands_of(*pair, LEVELS), pairs), strict=True))


def _compared(band: np.ndarray, result: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their difference and its local energy, both flat."""
    difference = band - result
    return difference.ravel(), smooth(np.square(difference), ENERGY_ORDER).ravel()


def _fit_band(candidates: list[Candidate], bands: _Bands, level: int, variance: float) -> Band:
    served = [(candidate, bands[candidate][level]) for candidate in candidates if level in candidate.bands]
    noisy, probed = served[-1][1].reshape(2, -1)
    probe, result, steps = probed - noisy, np.zeros_like(served[-1][1]), list[Step]()
    gauge = risk.followed(probe, PROBE_SIZE)
    noise = float(gauge @ probe) + 1e-30
    for candidate, band in served:
        difference, energy = _compared(band, result)
        prior = candidate.prior if steps else candidate.opening
        if min(prior) == 1 or (not steps and level == LEVELS - 1):
            rises = np.eye(len(KNOTS), dtype=np.float32)[0]
        else:
            terms = np.zeros((len(KNOTS), len(difference)), np.float32)
            for unit, term in zip(np.eye(len(KNOTS), dtype=np.float32), terms, strict=True):
                add_weighted(difference, energy, 1 / variance, unit, term)
            plain, changed = np.split(terms, 2, axis=1)
            doubted = np.float32(1 + candidate.doubt) * gauge
            pull = plain @ (noisy - result.reshape(2, -1)[0]) - (changed - plain) @ doubted
            rises = _best_rises(plain @ plain.T, pull, prior, noise / len(probe), candidate)
        add_weighted(difference, energy, 1 / variance, rises, result.ravel())
        steps.append(Step(candidate, rises))
    plain, changed = result.reshape(2, -1)
    followed, area = float(gauge @ (changed - plain)), 4**level
    squares = float(np.sum(np.square(plain - noisy), dtype=float))
    return Band(steps, variance, area * (squares + 2 * followed), area * followed, followed / noise)


def _best_rises(
    gram: np.ndarray, pull: np.ndarray, prior: Weights, variance: float, candidate: Candidate
) -> np.ndarray:
    """The rises with the least risk, drawn toward the `prior` weights."""
    count, subsets = len(pull), _subsets(len(pull))
    sums, identity = np.tril(np.ones((count, count))), np.eye(count)
    by_knot = identity - np.eye(count, k=-1)
    firmness = PRIOR_PIXELS * variance + PRIOR_SHARE * np.diag(by_knot.T @ gram @ by_knot)
    held = sums.T @ (firmness[:, None] * sums) + PRIOR_PIXELS * variance * np.diag(np.arange(count) > 0)
    unknowns = identity if candidate.linear else by_knot
    normal, target = unknowns.T @ (gram + held) @ unknowns, unknowns.T @ (pull + held @ by_knot @ prior)
    # Non-negative least squares, by trying every subset of the unknowns.
    systems = np.where(subsets[:, :, None] & subsets[:, None], normal, identity)
    tried = np.linalg.solve(systems, (subsets * target)[..., None])[..., 0]
    best = tried[np.argmax(np.where((tried >= 0).all(axis=1), tried @ target, -math.inf))]
    return np.diff(np.minimum(np.cumsum(unknowns @ best), candidate.most), prepend=0).astype(np.float32)


@cache
def _subsets(count: int) -> np.ndarray:
    return np.array(list(itertools.product((False, True), repeat=count)))
