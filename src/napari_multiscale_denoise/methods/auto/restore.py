"""Giving back, at their full height, the objects that the test of the residual finds: in planes, and along Z and T.

A shape is given back, and not the raw pixels under it, so little noise returns with it.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ...core import parallel
from ...core.block import Block
from ...ops.residual import FALSE_ALARMS, Found, ResidualTest
from ...ops.residual.tails import Tails
from ...ops.smooth import smooth_along
from .candidate import Inputs, T, Z
from .weights import Trial

STRIDE = 2
WINDOW = np.array([0.25, 0.75, 1, 0.75, 0.25])
"""Along a stack, planes are averaged under this window at every `STRIDE`-th one."""
USUAL_ORDER = 4  # of the binomial filter along a stack that tells what is usual at a place
# Each false alarm adds to the error. So in an image with many objects, their rate for each pixel and family is at most
# this many times the error, in noise variances, and at most the second.
ALARMS_BY_ERROR, MOST_FALSE_ALARMS = 9e-4, 5e-5
# The share of the error that may be added by losses which are chance. In a movie, time has kept what lasts.
RETURNED_NOISE, RETURNED_IN_MOVIES = 0.045, 0.008
_LEAST_ERROR = 1e-4
_SAMPLE_PLANES = 32
_PASSES = 2  # light ones over a plane, which the test is worth to a thread
_REACH = 3 * STRIDE + 1  # planes: two turns of windows, and the neighbours of their ends
_RUN = 8  # planes, over which the channel keeps local means


@dataclass(frozen=True, eq=False)
class Restorer:
    """Arrays are shaped (crops, T, Z, Y, X)."""

    tails: Tails
    test: ResidualTest
    axes: tuple[int, ...]
    """Those along which planes show the same specimen."""

    @classmethod
    def fitted(cls, trial: Trial) -> Self:
        """With the rates of false alarms that suit what the combiner lost in its trial."""
        windows, result, survey = trial.windows, trial.result, trial.survey
        error = max(trial.error, _LEAST_ERROR)
        most = float(np.clip(ALARMS_BY_ERROR * error, FALSE_ALARMS, MOST_FALSE_ALARMS))
        axes = tuple(axis for axis in (T, Z) if result.shape[axis] > 1)
        lenient = cls(survey.tails, ResidualTest.of(survey.noise, most).scaled(1 + survey.noise.uneven), axes)
        usual, planes = lenient._usual(result, windows.usual), list(np.ndindex(result.shape[:-2]))
        found = parallel.each(
            lambda at: lenient._in_plane(windows.noisy[at] - result[at], result[at], usual[at])[1],
            planes[:: -(-len(planes) // _SAMPLE_PLANES) | 1],
            at_once=parallel.threads_for(_PASSES * math.prod(result.shape[-2:])),
        )
        returned = (RETURNED_IN_MOVIES if T in axes else RETURNED_NOISE) * error
        return replace(lenient, test=lenient.test.suited_to(found, most).sparing(found, returned))

    def needs(self, block: Block) -> range | None:
        """The planes of a block, counted in C order, whose combined result has to be right. None for all."""
        if block.wanted is None or not self.axes or block.axes[0] != "TZ"[self.axes[0] - T]:
            return None
        (start, stop), count = _whole_runs(block.wanted, len(block.pixels)), math.prod(block.pixels.shape[1:-2])
        reach = _REACH + USUAL_ORDER
        return range(max(start - reach, 0) * count, min(stop + reach, len(block.pixels)) * count)

    def restore(self, result: np.ndarray, inputs: Inputs, block: Block) -> None:
        """Change a block's result in place."""
        missing = None if block.missing is None else block.missing.reshape(result.shape)
        stronger = replace(self, test=self.test.scaled(inputs.strengths[0]))
        stronger._restore(inputs.noisy, result, self._usual(result, inputs.usual), missing, block.wanted or slice(None))

    def _restore(
        self, noisy: np.ndarray, result: np.ndarray, usual: np.ndarray, missing: np.ndarray | None, wanted: slice
    ) -> None:
        left = np.zeros(result.shape, np.float32)
        start, stop = _whole_runs(wanted, result.shape[self.axes[0]] if self.axes else 1)

        def near(index: tuple[int, ...], reach: int) -> bool:
            return not self.axes or start - reach <= index[self.axes[0]] < stop + reach

        def in_plane(index: tuple[int, ...]) -> Found:
            residual = noisy[index] - result[index]
            if missing is not None:
                residual[missing[index]] = 0
            left[index], found = self._in_plane(residual, result[index], usual[index])
            self.tails.add_light(result[index], *_sparse(found.image))
            return found._replace(image=np.zeros(0))

        def beside(index: tuple[int, ...]) -> None:
            steps = itertools.product(self.axes, (-1, 1))
            around = (objects.get((*index[:axis], index[axis] + step, *index[axis + 1 :])) for axis, step in steps)
            if others := [one for one in around if one and len(one.lost)]:
                spilled = np.zeros(left[index].shape, np.float32)
                for one in others:
                    one.spilled_into(left[index], spilled)
                self.tails.add_light(result[index], *_sparse(spilled))

        planes, pixels = list(np.ndindex(result.shape[:-2])), math.prod(result.shape[-2:])
        each = partial(parallel.each, at_once=parallel.threads_for(_PASSES * pixels))
        tested = [index for index in planes if near(index, _REACH)]
        objects = dict(zip(tested, each(in_plane, tested), strict=True))
        each(beside, tested if self.axes else ())
        for axis, turn in itertools.product(self.axes, (0, STRIDE)):  # neighbouring windows would find the same loss
            middles = [
                index for index in planes if index[axis] % (2 * STRIDE) == turn and near(index, 2 * STRIDE - turn)
            ]
            found = each(lambda index: self._in_window(left, result, usual, axis, index), middles)  # noqa: B023
            for index, (places, sigmas) in zip(middles, found, strict=True):
                for other, weight in _window(index, axis, result.shape) if len(places) else ():
                    self.tails.add_light(result[other], places, sigmas * weight)
                    left[other].ravel()[places] -= sigmas * weight

    def _usual(self, result: np.ndarray, usual: np.ndarray | None) -> np.ndarray:
        """What is in every plane of a stack stands out in none, and must not excuse the noise that lies on it."""
        if usual is None and self.axes:
            return smooth_along(result, USUAL_ORDER, self.axes[0])
        return np.broadcast_to(np.float32(0), result.shape) if usual is None else usual

    def _in_plane(self, residual: np.ndarray, result: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, Found]:
        """What is left of the residual, in sigmas, and the objects."""
        left, maps = self.tails.standardised(residual, result)
        return left, self.test.extract(left, result - usual, maps)

    def _in_window(
        self, left: np.ndarray, result: np.ndarray, usual: np.ndarray, axis: int, middle: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The places at which something is lost under a window, and how much at its middle."""
        planes, weights = zip(*_window(middle, axis, result.shape), strict=True)
        norm, whole = np.linalg.norm(weights), np.sum(weights)
        first, *others = (
            left[index] * np.float32(weight / norm) for index, weight in zip(planes, weights, strict=True)
        )
        residual = sum(others, first)
        maps = self.tails.standardised(left[middle], result[middle])[1]
        maps *= np.array([whole / norm, np.sum(np.power(weights, 3)) / norm**3], np.float32)[:, None, None]
        places, sigmas = _sparse(self.test.extract(residual, result[middle] - usual[middle], maps).image)
        return places, sigmas / norm


def _whole_runs(wanted: slice, length: int) -> tuple[int, int]:
    start, stop, _ = wanted.indices(length)
    return start // _RUN * _RUN, -(-stop // _RUN) * _RUN


def _sparse(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    places = np.flatnonzero(image != 0)
    return places, image.ravel()[places]


def _window(middle: tuple[int, ...], axis: int, shape: tuple[int, ...]) -> list[tuple[tuple[int, ...], float]]:
    steps = enumerate(WINDOW.tolist(), middle[axis] - len(WINDOW) // 2)
    return [((*middle[:axis], at, *middle[axis + 1 :]), weight) for at, weight in steps if 0 <= at < shape[axis]]
