"""Spots that last a few frames. Their pattern is learnt from so little that it holds only part of their light."""

import itertools
from functools import lru_cache

import numpy as np

from ....core import parallel
from ....core.spectrum import Spectrum
from ....ops.smooth import smooth
from .. import spots

LONGEST = 4  # frames; what lasts longer has taught its patch a good pattern
_LASTING, _BRIEF = 0.4, 0.2  # of a spot, what shows that many frames away: between these it comes to count as a flash
_RUN = 24  # frames to a task


def keep_flashes(changes: np.ndarray, residual: np.ndarray, shifts: np.ndarray, noise: Spectrum) -> None:
    """Take the low frequencies around each flash out of the residual. Both are (T, Z, Y, X), with a shift a frame."""
    sigma, count = spots.matched_sigma(noise), len(changes)

    def keep(task: tuple[int, tuple[int, int]]) -> None:
        z, (start, stop) = task
        matched = lru_cache(3 * LONGEST)(lambda time: smooth(changes[time, z], spots.ORDER))
        for time in range(start, stop):
            if not len(found := np.flatnonzero(matched(time) > spots.DOUBTFUL * sigma)):
                continue
            where = np.divmod(found, changes.shape[3])
            heights, around = matched(time).take(found), np.zeros(len(found), np.float32)
            for other in (other for other in (time - LONGEST, time + LONGEST) if 0 <= other < count):
                moved = where + np.round(shifts[time] - shifts[other]).astype(int)[:, None]
                there = np.ravel_multi_index(tuple(moved), changes.shape[2:], "clip")
                np.maximum(around, matched(other).take(there), out=around)
            sure = spots.certainty(heights / sigma) * np.clip((_LASTING - around / heights) / (_LASTING - _BRIEF), 0, 1)
            if sure.any():
                _give_back(residual[time, z], (where[0][sure > 0], where[1][sure > 0]), sure[sure > 0])

    tasks = itertools.product(range(changes.shape[1]), parallel.bands(count, _RUN))
    parallel.each(keep, tasks, at_once=parallel.threads_for(changes[0, 0].size))


def _give_back(residual: np.ndarray, where: tuple[np.ndarray, np.ndarray], sure: np.ndarray) -> None:
    top, left = (max(int(places.min()) - spots.REACH, 0) for places in where)
    part = residual[top : where[0].max() + spots.REACH + 1, left : where[1].max() + spots.REACH + 1]
    marks = np.zeros(part.shape, np.float32)
    marks[where[0] - top, where[1] - left] = sure
    shares = spots.widened(marks)
    for _ in range(2):  # once gives back its light, and twice its height too
        part -= spots.given_back(part, shares)
