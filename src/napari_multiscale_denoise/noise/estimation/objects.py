"""The noise's slope in an image of a few spots or cells on an even background.

Such objects have no flat blocks, and too few to fill a bin. But behind optics their fine detail is noise alone: it has
the background's spectrum, grows in step with a block's mean, and is there at their brightest. If not, it tells nothing.
"""

import numpy as np

from ...ops.transforms import dct_matrix
from .evidence import CELL, Blocks, fine_power, finest_power, median, quantiles

_FEWEST_LIT = 6  # blocks; fewer give a slope by chance
_DARKEST, _DARK = 0.02, 0.25  # quantiles of the blocks' means: the background, and the blocks that show its noise
_EVEN, _LIT = 6, 7  # scatters of a block's mean above that level: within the first is background, beyond the second not
_FEW = 4  # objects may fill one in this many blocks; with more, the bins find the slope better
# What tells noise from an object's own detail. Looser limits find the gain more often, and take sharp edges for noise.
_SAME_TILT, _SAME_GRAIN = 0.7, 0.7  # of the background's spectrum, and of the mean detail, at the brightest
_CERTAIN = 1.5  # the rise, times the root of its leverage
_SCATTER = 2.5  # between the quartiles of the blocks about the line
_OUTLYING = 3  # times the line, where a block is cut down
_BRIGHTEST = 0.95  # the quantile of the 2×2 squares that count as inside


def line_from_objects(blocks: Blocks, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Two points and the slope of a line, if the bins (intensities `x`, variances `y`) hold little but background."""
    darkest, dark = quantiles(blocks.means, _DARKEST, _DARK)
    scatter = 1.48 * median(np.abs(blocks.coefficients[:, 1, 1][blocks.means <= dark])) / CELL  # of a block's mean
    even, lit = x < darkest + _EVEN * scatter, blocks.means > darkest + _LIT * scatter
    if np.count_nonzero(~even) > len(x) // _FEW or not _FEWEST_LIT <= np.count_nonzero(lit) < len(lit) / _FEW:
        return None
    level, variance = np.median(x[even]), np.median(y[even])
    above, fine = blocks.means[lit] - level, fine_power(blocks)
    tilts = finest_power(blocks) / np.maximum(fine, 1e-30)
    noise_like = np.median(tilts[lit][above >= np.median(above)]) > _SAME_TILT * np.median(tilts[~lit])
    rise = _steady_rise(above, fine[lit] / variance)
    if not (rise and noise_like and _grainy_inside(blocks.coefficients[lit], above)):
        return None
    ends = np.array([0, above.max()])
    return level + ends, variance * (1 + rise * ends), variance * rise


def _steady_rise(x: np.ndarray, ratios: np.ndarray) -> float:
    """The slope of ratios that start from 1, or 0 if it may be chance or they scatter more than noise would."""
    rise = max(float(np.median((ratios - 1) / x)), 0)
    for _ in range(3):  # least squares in relative errors, with outliers clipped
        expected = 1 + rise * x
        leverage = x / expected
        rise = max(
            float(leverage @ ((np.minimum(ratios, _OUTLYING * expected) - 1) / expected) / (leverage @ leverage)), 0
        )
    low, high = np.quantile((ratios / expected)[x >= np.median(x)], [0.25, 0.75])
    return rise if rise * np.linalg.norm(leverage) > _CERTAIN and high < _SCATTER * low else 0.0


def _grainy_inside(coefficients: np.ndarray, means: np.ndarray) -> bool:
    """Whether the blocks' brightest 2×2 squares have as much detail as the rest. An edge's lies beside them."""
    pixels = dct_matrix(CELL).T @ coefficients @ dct_matrix(CELL) + means[:, None, None]
    rows = pixels[:, 1:] + pixels[:, :-1]
    sums, detail = rows[..., 1:] + rows[..., :-1], np.diff(np.diff(pixels, axis=1), axis=2) ** 2
    return bool(detail[sums >= np.quantile(sums, _BRIGHTEST)].mean() > _SAME_GRAIN * detail.mean())
