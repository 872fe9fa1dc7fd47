"""The line of white photon noise, measured pixel by pixel at the highest frequencies.

The flattest blocks mislead at both ends of the range of light. With under a photon a pixel, the flat blocks are those
that happened to catch none. With many thousands, no block is flat compared with its noise. A plain mean of squared
differences is right in both: it holds for noise of any distribution, and optics pass nothing so fine.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.spectrum import Spectrum
from ...ops.smooth import smooth
from .curve import Curve

FIRST_ORDER = 2
_ORDERS = (6, 14, 30)  # of the differences: higher ones let less structure through, and average fewer values
HIGHEST_ORDER = _ORDERS[-1]
_LEVEL_ORDER = 8  # of the smoothing that ranks pixels by light: less ranks them by their own noise, more misses spots
_RANKS = np.array([0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.985, 0.995])  # where bins end; finer for rare objects
_SIDE_PER_ORDER = 3  # differences lose their order in pixels along each side; this keeps two thirds of it
_FEWEST_IN_BIN = 12  # independent values
_PEAK = 0.001  # of the pixels: few enough to lie inside small objects
_MOST_VALUES = 1 << 15  # more are thinned, unless photons are so few that each counts
_MODEL_ERROR = 0.03  # no real detector follows a line more closely
_CERTAIN = 3.0  # standard errors, for a slope, or for a fall from one order to the next
_FALLS = (0.4, 0.95)  # a fall to the first share counts whatever the errors, and one to the second never
_SETTLED = 0.75  # of one order's variance, in the next; noise blurred by 0.6 pixels or more leaves less
_BRIGHT = 30  # photons, above which a pixel's own level is sure enough to weight it by
_DARK = 0.3  # the darkest bin's variance over the mean, below which there is a slope, however few pixels show it
_EVEN = 1.2  # the image's variance over the noise's; with more, its skew is the specimen's
_SKEWED = 1.0  # that of one photon a pixel; a camera's few noisy pixels give less by chance
_SMEAR_RADIUS, _SMEAR_OVERLAP = 2, 3.2  # pixels; and how many neighbouring differences count as one
_WHITE = 0.04  # a correlation too small to matter
_ROUNDS = 6  # of reweighting


@dataclass(frozen=True)
class Line:
    """Variance against intensity, and the binned measurements that it was fitted to."""

    curve: Curve
    levels: np.ndarray
    variances: np.ndarray
    errors: np.ndarray
    """Relative."""
    shares: np.ndarray
    """Of the pixels, in each bin."""
    order: int
    taps: tuple[np.ndarray, np.ndarray]
    """The differences along Y and X."""
    peak: tuple[float, float]
    """The level and the variance of the very brightest pixels."""
    settled: bool = False
    """Whether a higher order found nearly as much, as it does in white noise and in no blurred noise."""

    def response(self, noise: Spectrum) -> float:
        """What the line would measure of this noise."""
        return max(float(noise.variances(*self.taps)[0, 0]), 1e-6 * noise.sigma**2)

    @property
    def rise(self) -> float:
        """The brightest bin's variance over the darkest's."""
        return float(self.variances[-1] / max(self.variances[0], 1e-30))

    @property
    def mean_variance(self) -> float:
        return float(self.shares @ self.variances)

    @property
    def mean_error(self) -> float:
        """The relative error of `mean_variance`."""
        return float(np.linalg.norm(self.shares * self.variances * self.errors) / max(self.mean_variance, 1e-30))

    @property
    def photons(self) -> float:
        """The variance of the median pixel, in photons. Read noise counts as so many more."""
        level = self.levels[np.searchsorted(np.cumsum(self.shares), 0.5)]
        return float(self.curve(level)) / self.curve.slope**2 if self.curve.slope else math.inf


def floor_line(stacks: list[np.ndarray], line: Line, *, across: bool = False) -> Line:
    """From the first order's line, ever higher ones until they stop falling: what is left then is white noise."""
    for order in _ORDERS:
        higher = fit_line(stacks, order, across=across, thin=False)
        if not higher:
            break
        if not _falls(line, higher):
            farther = len(higher.taps[0]) * len(higher.taps[1]) > len(line.taps[0]) * len(line.taps[1])
            return replace(line, settled=farther and higher.mean_variance > _SETTLED * line.mean_variance)
        line = higher
    return line


def _falls(line: Line, higher: Line) -> bool:
    """Whether the higher order finds less, on the whole or among the brightest pixels, where structure is strongest."""
    means = higher.mean_variance / max(line.mean_variance, 1e-30), higher.mean_error
    tops = higher.variances[-1] / max(line.variances[-1], 1e-30), higher.errors[-1]
    return any(ratio < np.clip(np.exp(-_CERTAIN * error), *_FALLS) for ratio, error in (means, tops))


def fit_line(stacks: list[np.ndarray], order: int, *, across: bool = False, thin: bool = True) -> Line | None:
    """The line from differences of this order in Y and X, and if `across` also between the planes of each stack.

    Missing pixels are NaN. There is no line if there are too few values.
    """
    depth, height, width = stacks[0].shape
    # Even orders have a middle pixel.
    orders = ((depth - 1) * across, *(min(order, side // _SIDE_PER_ORDER // 2 * 2) for side in (height, width)))
    if not any(orders):
        return None
    taps = [_difference_taps(one) for one in orders]
    overlap = math.prod(float(np.sum(np.correlate(one, one, "full") ** 2)) for one in taps[1:])
    # Two pixels apart, first-order differences are all but independent.
    step = 2 if thin and all(orders[1:]) and sum(stack.size for stack in stacks) > 3 * _MOST_VALUES else 1
    squares, levels, ranks = np.concatenate([_measured(stack, orders, step) for stack in stacks], axis=1, dtype=float)
    squares **= 2
    if not (known := np.isfinite(squares + ranks)).all():
        squares, levels, ranks = squares[known], levels[known], ranks[known]
    redundancy = max(overlap / step**2, 1)
    if len(squares) < _FEWEST_IN_BIN * redundancy:
        return None
    bins = _bins(ranks, _FEWEST_IN_BIN * redundancy)
    counts = np.bincount(bins)

    def binned(weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each bin's level and variance, and that one's relative error."""
        own, shares = (levels, squares) if weights is None else (weights * levels, weights * squares)
        x, y, fourth = (np.bincount(bins, values) / counts for values in (own, shares, np.square(shares)))
        total = 1 if weights is None else np.bincount(bins, weights) / counts
        return x / total, y / total, np.sqrt(np.maximum(fourth / np.maximum(y**2, 1e-60) - 1, 2) * redundancy / counts)

    x, y, errors = binned(None)
    curve = _through(x, y, errors, counts)
    if order > FIRST_ORDER and curve.slope:
        # In bright light, a bin's few brightest pixels hold most of its variance and all of its structure.
        curve = _through(*binned(1 / (curve(levels) + _BRIGHT * curve.slope**2)), counts)
    if not curve.slope and order == FIRST_ORDER:
        curve = _from_skew(stacks, curve)
    brightest = (
        levels >= np.partition(levels, -(few := max(int(_PEAK * len(levels)), int(_FEWEST_IN_BIN * redundancy))))[-few]
    )
    peak = float(levels[brightest].mean()), float(squares[brightest].mean())
    return Line(curve, x, y, errors, counts / counts.sum(), order, (taps[1], taps[2]), peak)


def smearing(stacks: list[np.ndarray], across: bool) -> np.ndarray:
    """The noise's correlation by pixel offset, as an amplifier's lag or an intensifier's blur gives it.

    Along each axis, it is read from high differences along the other, in which smooth structure has cancelled.
    """
    along = []
    for axis, other in [(1, 2), (2, 1)]:
        details = [np.diff(np.diff(stack, (len(stack) - 1) * across, 0), _ORDERS[0], other) for stack in stacks]
        lines = np.nan_to_num(
            np.concatenate([np.moveaxis(one, axis, 0).reshape(one.shape[axis], -1) for one in details], 1)
        )
        power, found = max(float(np.sum(lines**2, dtype=float)), 1e-30), [1.0]
        for lag in range(1, _SMEAR_RADIUS + 1):
            products = (lines[lag:] * lines[:-lag]).astype(float)
            error = np.sqrt(_SMEAR_OVERLAP * np.sum(products**2)) / power
            correlation = products.sum() / power
            found.append(correlation if found[-1] and correlation > max(_CERTAIN * error, _WHITE) else 0.0)
        along.append(np.array(found[:0:-1] + found))
    covariance = np.outer(*along)
    return covariance if np.count_nonzero(covariance) > 1 else np.ones((1, 1))


def _from_skew(stacks: list[np.ndarray], constant: Curve) -> Curve:
    """In even light no level shows the slope. But a few photons skew the noise, by the size of one."""
    values = np.concatenate([stack[np.isfinite(stack)] for stack in stacks]).astype(float)
    values -= (mean := values.mean())
    variance, third = float(constant.variances[0]), np.mean(values * values * values)
    if np.mean(values**2) > _EVEN * variance or third <= _SKEWED * variance**1.5:
        return constant
    slope = third / variance
    return Curve(mean + np.array([-variance / slope, 0]), np.array([0, variance]), slope)


def _difference_taps(order: int) -> np.ndarray:
    taps = np.array([(-1) ** k * math.comb(order, k) for k in range(order + 1)], float)
    return taps / np.linalg.norm(taps)


def _measured(stack: np.ndarray, orders: tuple[int, ...], step: int) -> list[np.ndarray]:
    """Every `step`-th difference along Y and X, the level under each, and a smoother level by which to rank them."""
    detail = (
        np.diff(stack, orders[0], 0) * np.float32(math.comb(2 * orders[0], orders[0]) ** -0.5) if orders[0] else stack
    )
    for axis, order in enumerate(orders[1:], 1):
        if step > 1:
            detail = _filtered(detail, _difference_taps(order), axis, step)
        else:  # repeated differences keep more digits than a long filter
            detail = np.diff(detail, order, axis) * np.float32(math.comb(2 * order, order) ** -0.5)
    # A difference's variance is that of the pixels under it, weighted by its squared taps.
    under = np.tensordot(_difference_taps(orders[0]) ** 2, stack, 1)[None] if orders[0] else stack
    inside = (slice(None), *(slice(o // 2, n - o // 2, step) for o, n in zip(orders[1:], stack.shape[1:], strict=True)))
    level, reach = under, max(max(orders[1:]) // 4, 1)
    if all(orders[1:]):
        level = smooth(under, reach)
    elif any(orders[1:]):
        axis = 1 if orders[1] else 2
        level = smooth(under.swapaxes(axis, 2)[:, :, None], reach)[:, :, 0].swapaxes(axis, 2)
    planes = stack.mean(axis=0, keepdims=True) if orders[0] else stack
    rank = smooth(planes, _LEVEL_ORDER)[inside]
    if max(orders) == FIRST_ORDER:
        rank = rank - _own_part(planes, orders[1:], step)
    return [part.ravel() for part in (detail, level[inside], rank)]


def _own_part(planes: np.ndarray, orders: tuple[int, ...], step: int) -> np.ndarray:
    """What the pixels under a difference add to its rank. With it, a bin would collect pixels for their noise."""
    for axis, order in enumerate(orders, 1):
        # Where the axis is short, mirroring folds more of the smoothing onto each pixel.
        length = min(planes.shape[axis], 2 * _LEVEL_ORDER + 1)
        taps = smooth(np.eye(1, length, length // 2), _LEVEL_ORDER)[0, length // 2 - order // 2 :]
        planes = _filtered(planes, taps[: order + 1], axis, step)
    return planes


def _filtered(planes: np.ndarray, taps: np.ndarray, axis: int, step: int) -> np.ndarray:
    """At every `step`-th place where the taps fit."""
    windows = sliding_window_view(planes, len(taps), axis)[(slice(None),) * axis + (slice(None, None, step),)]
    total = np.float32(taps[0]) * windows[..., 0]
    for k in range(1, len(taps)):
        total += np.float32(taps[k]) * windows[..., k]
    return total


def _bins(ranks: np.ndarray, fewest: float) -> np.ndarray:
    """A bin for each value, numbered from 0, none with fewer than `fewest`."""
    some = np.sort(ranks[:: len(ranks) // 4096 | 1])
    bins = np.zeros(len(ranks), np.uint8)
    for edge in np.unique(some[(_RANKS * len(some)).astype(int)]):  # several times faster than a search
        bins += ranks > edge
    merged, number, held = np.zeros(int(bins.max()) + 1, int), 0, 0
    for index, count in reversed(list(enumerate(np.bincount(bins)))):
        merged[index], held = number, held + count
        if held >= fewest:
            number, held = number + 1, 0
    return np.maximum(number - 1 - merged, 0).take(bins)


def _through(x: np.ndarray, y: np.ndarray, errors: np.ndarray, counts: np.ndarray) -> Curve:
    """The line that fits in relative errors, or a constant if its slope may be chance."""
    mean = float(np.average(y, weights=counts))
    constant = Curve(np.array([np.average(x, weights=counts)]), np.array([mean]))
    if len(x) < 2 or not np.ptp(x) or not mean:
        return constant
    along, errors = (x - x.min()) / np.ptp(x), np.hypot(errors, _MODEL_ERROR)
    least = y[y > 0].min()
    expected = np.maximum(y, least)
    for _ in range(_ROUNDS):
        weights = (least / (errors * expected)) ** 2
        centre, level = weights @ along / weights.sum(), weights @ y / weights.sum()
        spread = max(weights @ (along - centre) ** 2, 1e-300)
        rise = (weights * (along - centre)) @ (y - level) / spread
        base = level - rise * centre
        expected = np.maximum(np.maximum(base + rise * along, y / 2), least)
    if rise <= 0 or (rise < _CERTAIN * least / math.sqrt(spread) and y[0] > _DARK * mean):
        return constant
    variances = np.array([max(base, 0), max(base, 0) + rise])
    return Curve(np.array([x.min(), x.max()]), variances, float(rise / np.ptp(x)))
