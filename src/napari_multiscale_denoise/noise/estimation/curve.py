"""How the noise grows with intensity, from the fine detail of the flattest 8×8 blocks at each intensity."""

from dataclasses import dataclass

import numpy as np

from .evidence import FINE, Blocks, coarse_power, fine_power, finest_power, flattest, widest_agreeing
from .objects import line_from_objects

_BINS, _FEWEST_IN_BIN = 16, 48  # more bins follow a bent curve, and each has fewer flat blocks to choose from
_BIN_GROWTH = 2.5  # a small image gets the root of its blocks over this many bins
_FEWEST_FLAT = 12  # blocks that a bin's variance may rest on: fewer are flatter, and less sure
_OUTLYING = 4  # a block counts up to this many times the typical one, and a bin up to this many standard errors
_WORTH_A_LINE = 9  # the fall in χ² that a slope must bring; less finds slopes by chance
_FITS = 2.5  # χ² for each bin, up to which a constant or a line is accepted; less bends the curve to structure
_LEAST_FIT = 0.3  # of a bin's variance; keeps a line that ends steeply above 0
_FLOORED = 1.5  # sigmas from the darkest bin to the darkest pixel; noise that is not cut off goes further
_DROP_TO_FLOOR, _DROP = 0.9, 0.5  # of the variance, below the first bin; more stretches the dips of read noise
_TILT_WEIGHT = 2  # how much a bin is doubted for an odd spectrum; more ignores texture, and real bends too
_GIVE_ABOVE, _GIVE_BELOW = 2, 4  # a point's error grows by its excess over this; structure only ever lifts one
_ROUNDS = 5  # of reweighting
_SMOOTHING = 1.2  # bins; more evens out chance, and rounds the knee of a clipped curve
_MODEL_ERROR = 0.03  # no real camera follows a line more closely


@dataclass(frozen=True)
class Curve:
    """Variance against intensity, up to a factor: linear between the points, and rising by `slope` after the last."""

    intensities: np.ndarray
    variances: np.ndarray
    slope: float = 0.0
    straight: bool = True

    def __call__(self, intensity: np.ndarray) -> np.ndarray:
        above = self.slope * np.maximum(intensity - self.intensities[-1], 0)
        return np.interp(intensity, self.intensities, self.variances) + above


def fit_curve(blocks: Blocks, darkest: float) -> Curve:
    """A constant if the data allow, else a line, else a smooth curve. `darkest` is the least value in the image."""
    x, y, errors, doubts = _binned(blocks)
    if sparse := line_from_objects(blocks, x, y):
        return _down_to(darkest, blocks, *sparse, straight=True)
    errors = np.hypot(errors, _MODEL_ERROR)
    doubts = np.hypot(errors, doubts)  # the error downward: structure only ever adds

    def misfit(fit: np.ndarray) -> float:
        return np.minimum((np.log(y / fit) / np.where(y > fit, doubts, errors)) ** 2, _OUTLYING**2).sum()

    level = np.exp(_robust_fit(np.ones((len(x), 1)), np.log(y), errors, doubts)[0])
    span = np.unique([blocks.means.min(), np.median(blocks.means), blocks.means.max()])
    constant = Curve(span, np.full(len(span), level))
    if len(x) < 3 or x[-1] - x[0] < 1e-3 * np.sqrt(level):
        return constant
    design = np.stack([np.ones_like(x), (x - x[0]) / (x[-1] - x[0])], axis=1)
    base, rise = _robust_fit(design, y, errors * y, doubts * y)
    slope, line = rise / (x[-1] - x[0]), np.maximum(design @ (base, rise), _LEAST_FIT * y)
    flat_misfit, line_misfit = misfit(level), misfit(line)
    if flat_misfit < min(line_misfit + _WORTH_A_LINE, _FITS * len(x)):
        return constant
    straight = bool(slope > 0 and line_misfit < _FITS * len(x))
    if not straight:
        line = _smoothed(x, y, doubts)
        top = slice(-max(len(x) // 3, 2), None)
        slope = float(np.clip(np.polyfit(x[top], line[top], 1)[0], 0, 2 * line[-1] / (x[-1] - x[0])))
    return _down_to(darkest, blocks, x, line, slope, straight)


def _down_to(darkest: float, blocks: Blocks, x: np.ndarray, line: np.ndarray, slope: float, straight: bool) -> Curve:
    """The curve through the points, continued below the first.

    There may be fewer photons still, or only read noise. A block's mean says little about which, so go down the line
    no further than the blocks do, or than the data do if they stop dead at a floor.
    """
    start = (line[min(2, len(x) - 1)] - line[0]) / max(x[min(2, len(x) - 1)] - x[0], 1e-30)
    floored = x[0] - darkest < _FLOORED * np.sqrt(line[0])
    lowest = darkest if floored else blocks.means.min()
    if start > 0 and lowest < x[0]:
        drop = min(start * (x[0] - lowest), (_DROP_TO_FLOOR if floored else _DROP) * line[0])
        x, line = np.append(x[0] - drop / start, x), np.append(line[0] - drop, line)
    x, first = np.unique(x, return_index=True)
    return Curve(x, line[first], float(slope), straight)


def _binned(blocks: Blocks) -> tuple[np.ndarray, ...]:
    """Intensity, variance, its relative error, and how much structure may have lifted it.

    The bins are of equal count, and split further toward both ends.
    """
    order = np.argsort(blocks.means.astype(np.float32), kind="stable")
    means, fine, coarse = blocks.means[order], fine_power(blocks)[order], coarse_power(blocks)[order]
    finest, count = finest_power(blocks)[order], len(order)
    edges = list(np.linspace(0, count, np.clip(int(count**0.5 / _BIN_GROWTH), 1, _BINS) + 1).astype(int))
    while count - edges[-2] >= 2 * _FEWEST_IN_BIN:
        edges.insert(-1, (edges[-2] + count) // 2)
    if edges[1] >= 2 * _FEWEST_IN_BIN:
        edges.insert(1, edges[1] // 2)
    points = []
    for part in map(slice, edges, edges[1:]):
        weights = flattest(coarse[part], _FEWEST_FLAT)
        members = np.count_nonzero(weights, axis=1)
        typical = np.median(fine[part][weights[0] > 0])
        values = np.minimum(fine[part], _OUTLYING * typical)
        levels = np.maximum(weights @ values, 1e-30)
        scatter = np.maximum(np.sqrt(weights @ np.square(values / levels[0] - 1)), np.sqrt(2 / FINE.sum()))
        errors = scatter[min(1, len(scatter) - 1)] / np.sqrt(members)
        best = widest_agreeing(levels, errors)
        lift = max(np.log(levels[min(best + 2, len(levels) - 1)] / levels[best]), 0)
        tilt = np.log(max(weights[best] @ finest[part], 1e-30) / levels[best])
        points.append((weights[best] @ means[part], levels[best], errors[best], lift, tilt))
    x, y, errors, lifts, tilts = np.array(points, float).T
    # Even texture lifts all blocks alike, but its spectrum is not that of the noise in the other bins.
    usual = np.quantile(tilts, 0.5, weights=1 / (errors**2 + lifts**2), method="inverted_cdf")
    lifts += _TILT_WEIGHT * np.maximum(np.abs(tilts - usual) - 2 * errors, 0)
    return np.maximum.accumulate(x), np.maximum(y, 1e-8 * y.max()), errors, lifts


def _robust_fit(design: np.ndarray, y: np.ndarray, errors: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """Least squares that gives way to outliers. Points above the fit count with `doubts` as their errors."""
    weights = 1 / doubts
    for _ in range(_ROUNDS):
        solution = np.linalg.lstsq(design * weights[:, None], y * weights)[0]
        excess = y - design @ solution
        weights = 1 / np.where(
            excess > 0, np.hypot(doubts, excess / _GIVE_ABOVE), np.hypot(errors, excess / _GIVE_BELOW)
        )
    return solution


def _smoothed(x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each point as a line through its neighbours gives it."""
    index = np.arange(len(x))
    weights = np.exp(-0.5 * ((index[:, None] - index) / _SMOOTHING) ** 2) / (errors * y) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    centre, level = weights @ x, weights @ y
    apart = x - centre[:, None]
    slope = (weights * apart) @ y / np.maximum(np.sum(weights * apart**2, axis=1), 1e-30)
    return np.clip(level + slope * (x - centre), 0.5 * y, 2 * y)
