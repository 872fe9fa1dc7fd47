"""Spots that last a few frames. Their pattern is learnt from so little that it holds only part of their light."""

import numpy as np

from ....core import parallel
from ....core.spectrum import Spectrum
from ....ops.smooth import smooth
from .. import spots

LONGEST = 4  # frames; what lasts longer has taught its patch a good pattern
_LASTING, _BRIEF = 0.4, 0.2  # of a spot, what shows that many frames away: between these it comes to count as a flash
_RUN_PIXELS = 1 << 21


def keep_flashes(changes: np.ndarray, residual: np.ndarray, shifts: np.ndarray, noise: Spectrum) -> None:
    """Take the low frequencies around each flash out of the residual. Both are (T, Z, Y, X), with a shift a frame."""
    sigma, count = spots.matched_sigma(noise), len(changes)
    length = max(_RUN_PIXELS // changes[0, 0].size, 4 * LONGEST)

    def keep(task: tuple[int, tuple[int, int]]) -> None:
        z, (start, stop) = task
        first = max(start - LONGEST, 0)
        matched = smooth(changes[first : stop + LONGEST, z], spots.ORDER)
        peaks = matched.max(axis=(1, 2))
        for time in (time for time in range(start, stop) if peaks[time - first] > spots.DOUBTFUL * sigma):
            where = np.nonzero(matched[time - first] > spots.DOUBTFUL * sigma)
            heights, around = matched[time - first][where], np.zeros(len(where[0]), np.float32)
            for other in (other for other in (time - LONGEST, time + LONGEST) if 0 <= other < count):
                moved = where + np.round(shifts[time] - shifts[other]).astype(int)[:, None]
                there = np.ravel_multi_index(tuple(moved), matched.shape[1:], "clip")
                np.maximum(around, matched[other - first].take(there), out=around)
            sure = spots.certainty(heights / sigma) * np.clip((_LASTING - around / heights) / (_LASTING - _BRIEF), 0, 1)
            if sure.any():
                _give_back(residual[time, z], (where[0][sure > 0], where[1][sure > 0]), sure[sure > 0])

    parallel.each(keep, [(z, band) for z in range(changes.shape[1]) for band in parallel.bands(count, length)])


def _give_back(residual: np.ndarray, where: tuple[np.ndarray, np.ndarray], sure: np.ndarray) -> None:
    top, left = (max(int(places.min()) - spots.REACH, 0) for places in where)
    part = residual[top : where[0].max() + spots.REACH + 1, left : where[1].max() + spots.REACH + 1]
    marks = np.zeros(part.shape, np.float32)
    marks[where[0] - top, where[1] - left] = sure
    shares = spots.widened(marks)
    for _ in range(2):  # once gives back its light, and twice its height too
        part -= spots.given_back(part, shares)
