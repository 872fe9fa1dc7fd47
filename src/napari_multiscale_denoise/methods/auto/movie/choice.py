"""For each patch, whether its few patterns or the patch mixture will do better.

The patterns err by their degrees of freedom, and by what they leave in the residual. Running the mixture everywhere
would be slow. Its error is predicted instead, from how many cosines along space and time stand out of the noise; where
the choice is close, that is corrected by a trial on some samples.
Errors are sums over a patch, per frame and in noise variances.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ...._simd.jit import inline, kernel
from ...._simd.vector import load16, minimum, splat16, total
from ....core.stack import Region
from ....ops.transforms import dct_matrix
from ._patches import FREQUENCIES, SIDE, SIZE

_FRAMES = 8  # to a block of cosines
_THRESHOLD, _CHANCE = 3.2, 0.0434  # in sigmas, of a smooth threshold; and its mean slope on pure noise
# The mixture's error on simulated movies, to within a factor of 2: a floor, plus a multiple of that slope's excess.
_MIXTURE_FLOOR, _MIXTURE_ERROR = 0.8, 1.3
_LOW = (FREQUENCIES < 8).astype(np.float32)  # where what moves has most of its energy
_NOISE_DOUBT = 0.08  # by how much the noise's variance may be stronger than measured, before that counts as misfit
_ERRORS = 1.5  # standard errors of a misfit that are put down to chance
# The traces' freedom counts for this many times less than the mixture's error, since only they keep faint spikes.
QUIET_PREFERENCE, EVENT_PREFERENCE = 1.1, 2.5
_FEW_EVENTS, _MANY_EVENTS = 0.003, 0.015  # per frame, between which the preference changes
_TAKEOVER = 1.4  # the ratio of errors from which the mixture has all of a patch
_CLOSE, _CONTESTED = 0.7, 0.08  # with more than this share of patches above that ratio, the mixture is tried for real
_MEASURED = 0.4  # its measured degrees of freedom overstate its error, as the patterns' understate theirs
_UNHELPED = 0.3  # on top, if the still image or time is no help to the mixture: ghosts then harm the patterns too
_UNTRIED = 2.0  # times its predicted error, for a mixture that was not tried: lone patches of it take much time
_STILL_ERROR = 0.2  # the still image's own, which the mixture's degrees of freedom do not show
_LEAST_COVERAGE = 0.2
_POOLING = 1.0  # patches, over which the evidence is averaged


class Evidence(NamedTuple):
    """For each patch, sums over some frames."""

    lasting: np.ndarray
    """The product of the residuals of neighbouring frames."""
    energy: np.ndarray
    """The residual's low frequencies, beyond the noise's."""
    changes: np.ndarray
    """How many cosines stand out in what the frames show besides the still image."""
    frames: np.ndarray
    """How many do in the frames themselves."""


def gather(changes: np.ndarray, patterns: np.ndarray, traces: np.ndarray, still: np.ndarray, count: int) -> Evidence:
    """From some frames' coefficients, shaped (patches, T, SIZE), less their mean over all `count` frames.

    `traces` are their parts along the patterns, and `still` has the still image's coefficients.
    """
    residual = changes - traces @ patterns
    lasting = np.einsum("pts,pts->p", residual[:, 1:], residual[:, :-1])
    squares, length = np.einsum("pts,pts->ps", residual, residual), changes.shape[1]
    lasting += squares.sum(axis=1) * (1 - 1 / length) / (count - 1)  # taking out a mean anticorrelates noise
    energy = squares @ _LOW - (_LOW.sum() - np.square(patterns).sum(axis=1) @ _LOW) * length * (1 + _NOISE_DOUBT)
    slopes = np.zeros((2, len(changes)), np.float32)
    for start in range(0, changes.shape[1], _FRAMES):
        cosines = dct_matrix(min(_FRAMES, changes.shape[1] - start)).astype(np.float32)
        _add_slopes(changes, start, cosines, still, slopes)
    return Evidence(lasting, energy, *(slopes - _CHANCE * changes[0].size))


@inline
def _slope(values: float) -> float:
    """The slope of x / (1 + (threshold / x)⁸), summed over a vector."""
    ratio = minimum(values * values * (1 / _THRESHOLD**2), 1e4)
    ratio = ratio * ratio
    removed = 1.0 / (1.0 + ratio * ratio)
    return total((1.0 - removed) * (1.0 + 8.0 * removed))


@kernel
def _add_slopes(changes: np.ndarray, start: int, cosines: np.ndarray, still: np.ndarray, sums: np.ndarray) -> None:
    count, length = changes.shape[1], len(cosines)
    for patch in range(len(changes)):
        for wave in range(length):
            for part in range(0, SIZE, 16):
                value = splat16(0.0)
                for time in range(length):
                    value += load16(changes, (patch * count + start + time) * SIZE + part) * cosines[wave, time]
                slope = _slope(value)
                sums[0, patch] += slope
                if wave == 0:
                    slope = _slope(value + load16(still, patch * SIZE + part) * np.sqrt(length))
                sums[1, patch] += slope


class Trial(NamedTuple):
    """How the mixture did best on some samples."""

    subtract: bool
    in_time: bool
    freedom: float
    """Its degrees of freedom per pixel."""
    patches: Sequence[Region]


class Prospects(NamedTuple):
    """The errors to be expected in each patch, shaped (Z, rows, columns)."""

    coverage: np.ndarray
    patterns: np.ndarray
    changes: np.ndarray
    """The mixture's, given what the frames show besides the still image."""
    frames: np.ndarray
    """The mixture's, given the frames themselves."""

    @property
    def doubts(self) -> np.ndarray:
        """From 0 to 1: how likely it is that the mixture does better."""
        return np.interp(self.patterns / np.minimum(self.changes, self.frames), (_CLOSE / 2, _CLOSE), (0, 1))

    @property
    def contested(self) -> bool:
        return bool(
            np.sum(np.mean(self.doubts == 1, axis=0) * self.coverage**2) / np.sum(self.coverage**2) > _CONTESTED
        )

    def shares(self, trial: Trial | None = None) -> np.ndarray:
        """The mixture's share in each patch."""
        if trial is None:
            mixture = _UNTRIED * self.changes
        else:
            mixture = self.changes if trial.subtract else self.frames
            error = _MEASURED * max(SIDE**2 * trial.freedom, _MIXTURE_FLOOR)
            error = error + _STILL_ERROR if trial.subtract and trial.in_time else _UNHELPED * error
            mixture = mixture * error / np.mean([mixture[region].mean() for region in trial.patches])
        return np.interp(self.patterns / mixture, (1, _TAKEOVER), (0, 1)).astype(np.float32)


def prospects(
    evidence: Evidence, frames: int, coverage: np.ndarray, learnt: np.ndarray, freedom: np.ndarray, events: np.ndarray
) -> Prospects:
    """The evidence is from this many frames, of which each patch is in the share `coverage`.

    The rest is per frame: the degrees of freedom that went into learning the patterns, those of their traces, and
    their events.
    """

    def pooled(values: np.ndarray) -> np.ndarray:
        return scipy.ndimage.gaussian_filter(values, _POOLING, mode="nearest")

    lasting, energy, *standing_out = (pooled(one / frames) for one in evidence)
    chance = _ERRORS * np.sqrt(SIZE / frames / 2)  # pooling patches that overlap halves the variance, or more
    busiest = scipy.ndimage.maximum_filter(events, (1, 3, 3))
    preference = np.interp(busiest, (_FEW_EVENTS, _MANY_EVENTS), (QUIET_PREFERENCE, EVENT_PREFERENCE))
    patterns = (pooled(learnt) + pooled(freedom) / preference) / np.maximum(coverage, _LEAST_COVERAGE) + np.maximum(
        np.maximum(lasting, energy) - chance, 0
    )
    return Prospects(
        coverage, patterns, *(_MIXTURE_FLOOR + _MIXTURE_ERROR * np.maximum(count, 0) for count in standing_out)
    )
