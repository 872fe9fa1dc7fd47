"""Which of the slower checks an image needs, from its cells alone.

Each limit here is looser than that of the check it stands before, which then has the last word.
"""

import math
from typing import NamedTuple

import numpy as np

from .evidence import Crop, median
from .second_opinion import Estimate

_SECOND_DIFFERENCE, _STEP = np.array([1, -2, 1]) / 6**0.5, np.array([1, -1]) / 2**0.5
_FEWEST_CELLS = 500  # fewer may agree by chance, and are soon checked
_AGREEING = 1.12  # between the finest differences' power and what the estimate expects of them
_LIT = 2.0  # photons in the median cell
_SHARPEST = 12.0  # first differences over what the noise gives them; beyond, structure may have reached the blocks
_WHITE = 0.15  # a neighbour correlation below which structure cannot have been taken for it
_WINDOW = 4  # cells along a side
_NOISE_LIKE = 1.6  # first differences over the finest, in their ratio for noise alone
_ODD, _PATCHY = math.log(1.5), 0.025  # a window's power over the usual, and the share of the windows that have it
_FAR, _SPECKLED = 4.2, 0.005  # sigmas of one pixel below the neighbours, and the share of the darker cells with one


class Suspicions(NamedTuple):
    misjudged: bool = True
    """The flattest blocks may not show the noise: photons are few, or very many."""
    patchy: bool = True
    """The noise may differ across the field."""
    speckled: bool = True
    """Some pixels may be far noisier than the rest."""


def suspicions(crops: list[Crop], found: Estimate) -> Suspicions:
    """All of them, unless the crops are single planes of plain pixels."""
    cells = [crop.cells for crop in crops]
    level, finest, steps, dip = (
        np.concatenate([getattr(one, name) for one in cells]) for name in ("level", "finest", "steps", "dip")
    )
    known = np.concatenate([~crop.excluded for crop in crops]) & np.isfinite(finest)
    if len(crops[0].planes) > 1 or np.count_nonzero(known) < _FEWEST_CELLS:
        return Suspicions()
    noise, curve = found.spectrum, np.maximum(found.curve(level), 1e-30)
    variance = noise.sigma**2
    in_finest = max(noise.variances(_SECOND_DIFFERENCE)[0, 0], 1e-6 * variance)
    in_steps = noise.variances(np.ones(1), _STEP)[0, 0]
    middle = median(level[known])

    expected = curve[known].mean()
    agreeing = 1 / _AGREEING < finest[known].mean() / (in_finest * expected) < _AGREEING
    lit = found.curve(np.array(middle)) > _LIT * variance * found.curve.slope**2
    blurred = max(found.neighbour_correlation) > _WHITE
    plain = steps[known].mean() < _SHARPEST * in_steps * expected and not blurred

    grain = known & (steps * in_finest <= _NOISE_LIKE * in_steps * finest)
    darker = known & (level <= middle)
    specks = np.count_nonzero(darker & (dip > _FAR * np.sqrt(variance * curve)))
    return Suspicions(
        not (agreeing and lit and plain), _patchy(finest / curve, grain), bool(specks > _SPECKLED * darker.sum())
    )


def _patchy(ratios: np.ndarray, counted: np.ndarray) -> bool:
    def in_windows(values: np.ndarray) -> np.ndarray:
        for axis in (1, 2):
            values = np.add.reduceat(values, np.arange(0, values.shape[axis], _WINDOW), axis)
        return values

    sums, counts = in_windows(np.where(counted, ratios, 0)), in_windows(counted.astype(float))
    if not (enough := counts >= _WINDOW).any():
        return False
    logs = np.log(np.maximum(sums[enough] / counts[enough], 1e-30))
    return bool(np.mean(np.abs(logs - median(logs)) > _ODD) > _PATCHY)
