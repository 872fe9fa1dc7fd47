"""Fitting the combiner's weights, for the least error by Stein's unbiased risk estimate.

It is taken on some windows of the image, with a probe (Ramani, Blu and Unser 2008), and in stabilised units, so that
dim places count as much as bright ones. Weights of 0 and of 1 are among the choices, so no step is expected to end
worse than either of its two estimates.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np

from ...core import parallel
from ...ops import risk
from ._gate import KNOTS, add_weighted
from .bands import joined
from .candidate import Candidate, Inputs, Weights
from .combine import Band, Combiner, Step, compared
from .survey import Survey
from .windows import PROBE_SIZE

PRIOR_PIXELS = 10.0  # of noise, as which a prior weight counts: less follows the image, and the estimate's own noise
# As a share of the evidence, on top. Between the levels of one mixture the best weights hardly depend on the image,
# while an error in the noise model does mislead the estimate.
PRIOR_SHARE, PRIOR_SHARE_IN_FAMILY = 0.01, 1.0
DOUBT_BY_LEVEL = 0.75  # noise that passes does less harm at each coarser level, and detail that is lost does more
WORTHWHILE = 0.002  # of the error, which a candidate must remove for each unit of its cost: 0.01 dB
_NOTICEABLE = 2.5  # a lower cost is less than that of finding out
_UNITS = np.eye(len(KNOTS), dtype=np.float32)


class _BandTrial(NamedTuple):
    band: Band
    result: np.ndarray
    """Of the plain windows."""
    risk: float
    """The estimated squared error, less a constant."""
    followed: float
    """The result's covariance with the noise. For a good estimate, this is about its squared error."""


@dataclass(frozen=True)
class Trial:
    """Some candidates, combined on the windows. The first half of those is plain, and the second has the probe."""

    candidates: list[Candidate]
    windows: Inputs
    survey: Survey
    bands: list[_BandTrial]

    @classmethod
    def of(cls, candidates: list[Candidate], windows: Inputs, survey: Survey) -> Self:
        """The last candidate is the input."""
        parallel.each(windows.bands, [candidate for candidate in candidates if candidate.judged])
        fit = partial(_fit_band, candidates, windows, survey)
        bands = parallel.each(fit, range(survey.levels), at_once=parallel.threads_for(windows.noisy.size // 4))
        return cls(candidates, windows, survey, bands)

    @property
    def combiner(self) -> Combiner:
        return Combiner(self.candidates, [one.band for one in self.bands])

    @property
    def result(self) -> np.ndarray:
        return joined([one.result for one in self.bands])

    @property
    def error(self) -> float:
        """About the result's mean squared error."""
        return sum(one.followed for one in self.bands) / self.bands[0].result.size

    def gain_over(self, other: Self) -> float:
        """The share of the other's error that this one removes."""
        saved = sum(theirs.risk - ours.risk for ours, theirs in zip(self.bands, other.bands, strict=True))
        return saved / self.bands[0].result.size / max(other.error, self.error, 1e-30)

    def without_idle(self) -> Self:
        """Leave out the candidates that remove too little error for their time, the slowest first."""
        trial = self
        for costly in sorted((one for one in self.candidates if one.cost >= _NOTICEABLE), key=lambda one: -one.cost):
            others, bands = [one for one in trial.candidates if one is not costly], list(trial.bands)
            for level in costly.bands:
                bands[level] = _fit_band(others, self.windows, self.survey, level)
            if trial.gain_over(lighter := replace(self, candidates=others, bands=bands)) < WORTHWHILE * costly.cost:
                trial = lighter
        return trial


def _fit_band(candidates: list[Candidate], windows: Inputs, survey: Survey, level: int) -> _BandTrial:
    served = [one for one in candidates if level in one.bands]
    noisy, probed = windows.bands(served[-1])[level].reshape(2, -1)
    result, steps = np.zeros_like(windows.bands(served[-1])[level]), list[Step]()
    gauge = risk.followed(probed - noisy, PROBE_SIZE)
    noise = float(gauge @ (probed - noisy)) + 1e-30
    variance = max(survey.variances[level], noise / len(noisy))  # the probe shows more in a thin, mirrored image
    for number, candidate in enumerate(served):
        prior = candidate.prior if steps else (1.0,) * len(KNOTS) if level == survey.levels - 1 else candidate.opening
        rises = np.diff(prior, prepend=0).astype(np.float32)
        if candidate.judged:
            difference, energy = compared(windows.bands(candidate)[level], result)
            if set(prior) != {1}:
                terms = np.zeros((len(KNOTS), len(difference)), np.float32)
                for unit, term in zip(_UNITS, terms, strict=True):
                    add_weighted(difference, energy, 1 / variance, unit, term)
                plain, changed = np.split(terms, 2, axis=1)
                doubted = np.float32(1 + survey.doubt * DOUBT_BY_LEVEL**level * candidate.linear) * gauge
                pull = plain @ (noisy - result.reshape(2, -1)[0] + doubted) - changed @ doubted
                alike = candidate.family and all(one.family == candidate.family for one in served[:number])
                firmness = PRIOR_PIXELS * noise / len(noisy), PRIOR_SHARE_IN_FAMILY if alike else PRIOR_SHARE
                rises = _best_rises(plain @ plain.T, pull, prior, *firmness, candidate)
            add_weighted(difference, energy, 1 / variance, rises, result.ravel())
        steps.append(Step(candidate, rises))
    plain, changed = result.reshape(2, -1)
    followed, area = float(gauge @ (changed - plain)), 4**level
    squares = float(np.sum(np.square(plain - noisy), dtype=float))
    band = Band(steps, variance, followed / noise)
    return _BandTrial(band, result[: len(result) // 2], area * (squares + 2 * followed), area * followed)


def _best_rises(
    gram: np.ndarray, pull: np.ndarray, prior: Weights, firmness: float, share: float, candidate: Candidate
) -> np.ndarray:
    """The rises with the least risk, drawn toward the `prior` weights by a `firmness` and a `share` of the evidence."""
    count, subsets = len(pull), _subsets(len(pull))
    sums, identity = np.tril(np.ones((count, count))), np.eye(count)
    by_knot = identity - np.eye(count, k=-1)
    each = firmness + share * np.diag(by_knot.T @ gram @ by_knot)
    held = sums.T @ (each[:, None] * sums) + firmness * np.diag(np.arange(count) > 0)
    unknowns = identity if candidate.linear else by_knot
    normal, target = unknowns.T @ (gram + held) @ unknowns, unknowns.T @ (pull + held @ by_knot @ prior)
    if (best := np.linalg.solve(normal, target)).min() < 0:  # non-negative least squares, by trying every subset
        systems = np.where(subsets[:, :, None] & subsets[:, None], normal, identity)
        tried = np.linalg.solve(systems, (subsets * target)[..., None])[..., 0]
        best = tried[np.argmax(np.where((tried >= 0).all(axis=1), tried @ target, -math.inf))]
    return np.diff(np.minimum(np.cumsum(unknowns @ best), candidate.most), prepend=0).astype(np.float32)


@cache
def _subsets(count: int) -> np.ndarray:
    return np.array(list(itertools.product((False, True), repeat=count)))
