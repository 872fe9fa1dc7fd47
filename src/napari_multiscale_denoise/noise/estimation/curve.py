"""How the noise grows with intensity, from the fine detail of the flattest 8×8 blocks at each intensity."""

from dataclasses import dataclass

import numpy as np

from .evidence import FINE, Blocks, coarse_power, doublings, fine_power, finest_power, quantiles, widest_agreeing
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
_MOST_TILT = 1e6  # between a block's finest and its bin's fine power; keeps a running sum precise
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

    level = np.exp(_robust_fit(None, np.log(y), errors, doubts)[0])
    span = np.array(sorted(set(quantiles(blocks.means, 0, 0.5, 1))))
    constant = Curve(span, np.full(len(span), level))
    if len(x) < 3 or x[-1] - x[0] < 1e-3 * np.sqrt(level):
        return constant
    along = (x - x[0]) / (x[-1] - x[0])
    base, rise = _robust_fit(along, y, errors * y, doubts * y)
    slope, line = rise / (x[-1] - x[0]), np.maximum(base + rise * along, _LEAST_FIT * y)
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
    edges = _edges(len(blocks))
    sizes, starts, each = np.diff(edges), edges[:-1, None], np.arange(len(edges) - 1)
    bins = np.repeat(each, sizes)
    order = _ordered(blocks.means)
    order = order[_ordered(coarse_power(blocks)[order], bins)]  # in each bin, the flattest first
    members = doublings(sizes, _FEWEST_FLAT)

    def among_flattest(values: np.ndarray) -> np.ndarray:
        sums = np.concatenate([[0], np.cumsum(values, dtype=float)])
        return (sums[starts + members] - sums[starts]) / members

    fine, few = fine_power(blocks)[order], members[:, 0]
    ranks = np.arange(few.max())
    first = np.sort(np.where(ranks < few[:, None], fine.take(starts + ranks, mode="clip"), np.inf))
    typical = np.maximum((first[each, few // 2] + first[each, (few - 1) // 2]) / 2, 1e-30, dtype=float)
    values = np.minimum(fine / typical[bins], _OUTLYING)
    levels = np.maximum(among_flattest(values), 1e-30)
    scatter = np.maximum(among_flattest(np.square(values / levels[bins, 0] - 1)), 2 / FINE.sum())
    errors = np.sqrt(scatter[:, :2][:, -1:] / members)
    best = widest_agreeing(levels, errors)
    level, errors = levels[each, best], errors[each, best]
    lifts = np.maximum(np.log(levels[each, np.minimum(best + 2, levels.shape[1] - 1)] / level), 0)
    finest = among_flattest(np.minimum(finest_power(blocks)[order] / typical[bins], _MOST_TILT))[each, best]
    tilts = np.log(np.maximum(finest, 1 / _MOST_TILT) / level)
    x, y = among_flattest(blocks.means[order])[each, best], np.maximum(level * typical, 1e-30)
    # Even texture lifts all blocks alike, but its spectrum is not that of the noise in the other bins.
    by_tilt = np.argsort(tilts)
    shares = np.cumsum(1 / (errors**2 + lifts**2)[by_tilt])
    usual = tilts[by_tilt[np.searchsorted(shares, shares[-1] / 2)]]
    lifts += _TILT_WEIGHT * np.maximum(np.abs(tilts - usual) - 2 * errors, 0)
    return np.maximum.accumulate(x), np.maximum(y, 1e-8 * y.max()), errors, lifts


def _edges(count: int) -> np.ndarray:
    bins = min(max(int(count**0.5 / _BIN_GROWTH), 1), _BINS)
    edges = [count * index // bins for index in range(bins + 1)]
    while count - edges[-2] >= 2 * _FEWEST_IN_BIN:
        edges.insert(-1, (edges[-2] + count) // 2)
    if edges[1] >= 2 * _FEWEST_IN_BIN:
        edges.insert(1, edges[1] // 2)
    return np.array(edges)


def _ordered(values: np.ndarray, groups: np.ndarray | int = 0) -> np.ndarray:
    """A stable `argsort` by group and then by float32 value. Sorting plain integers is several times faster."""
    bits = values.astype(np.float32).view(np.int32).astype(np.int64)
    rising = np.where(bits < 0, ~bits, bits + (1 << 31))
    shift = len(values).bit_length()
    return np.sort((((groups << 32) + rising) << shift) + np.arange(len(values))) & ((1 << shift) - 1)


def _robust_fit(x: np.ndarray | None, y: np.ndarray, errors: np.ndarray, doubts: np.ndarray) -> tuple[float, float]:
    """A line's value at 0 and its slope, or without `x` a constant, by least squares that give way to outliers.

    Points above the fit count with `doubts` as their errors.
    """
    above, below = doubts**2, errors**2
    weights = 1 / above
    for _ in range(_ROUNDS):
        level, slope = weights @ y / (total := weights.sum()), 0.0
        if x is not None:
            apart = x - (centre := weights @ x / total)
            slope = (weights * apart) @ (y - level) / (weights @ apart**2)
            level -= slope * centre
        excess = y - level if x is None else y - level - slope * x
        weights = 1 / np.where(excess > 0, above + (excess / _GIVE_ABOVE) ** 2, below + (excess / _GIVE_BELOW) ** 2)
    return level, slope


def _smoothed(x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each point as a line through its neighbours gives it."""
    index = np.arange(len(x))
    weights = np.exp(-0.5 * ((index[:, None] - index) / _SMOOTHING) ** 2) / (errors * y) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    centre, level = weights @ x, weights @ y
    apart = x - centre[:, None]
    slope = (weights * apart) @ y / np.maximum(np.sum(weights * apart**2, axis=1), 1e-30)
    return np.clip(level + slope * (x - centre), 0.5 * y, 2 * y)
