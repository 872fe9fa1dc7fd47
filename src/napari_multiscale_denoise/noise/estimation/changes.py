"""Finding where the noise departs from the sample's: along T and Z, across the field, and at other intensities."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...core import parallel
from ...core.stack import UNNAMED, Layout, Region
from ..gain import FieldMap, GainChanges, Profile
from .windows import CELL, Gains, Windows

_ORDERS = (2, 6)  # of the differences: the first is the more precise, and the second shows whether it saw structure
_BORDER = max(_ORDERS)
# A first look at a small window of many planes, and if they differ a closer one. More pixels find smaller changes.
_GLANCE_PIXELS, _CLOSE_PIXELS = 1 << 19, 1 << 22
_FEWEST_CELLS, _MOST_CELLS = 2, 12  # along a window's side
_MOST_DECODED = 1 << 27  # pixels in the planes that a first look touches, since a file may decode them whole
_FEWEST_PLANES, _MOST_CLOSE_PLANES = 24, 2048
_BETWEEN = 32  # further planes at a time, to find where a step lies
# Changes of variance that are worth following. Below them, a wrong gain costs less than 0.1 dB.
_ALONG, _ACROSS = math.log(1.3), math.log(1.7)
_STRUCTURE = 1.08  # the first order's power over the second's, from which it holds more than white noise
_CERTAIN = 4.0  # standard errors
_PATCHY = 0.04  # of the field must differ, and at least `_FEWEST_WINDOWS`
_FEWEST_WINDOWS = 4
_FIELD_CELLS, _MOST_FIELD_WINDOWS = 2, 48  # cells along a window's side, and windows along the field's
_NOISE_LIKE = 1.4  # first differences over the finest, in their ratio for noise alone; more lets texture pass for noise
_SPLIT = 16.0  # the fall in χ² for which a profile is split; less follows chance


class Axis(NamedTuple):
    """The windows that were read along an axis."""

    name: str
    regions: list[Region]
    planes: np.ndarray


@dataclass(frozen=True)
class Survey:
    """Reads windows of one colour, around the middle of a region that is known to hold light."""

    image: Any
    layout: Layout
    around: Region
    colour: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.layout.size("Y"), self.layout.size("X")

    def window(self, side: int, **places: int) -> Region:
        """One plane's, at these places along any of the axes."""
        region = []
        for index, (name, part) in enumerate(zip(self.layout.axes, self.around, strict=True)):
            length = self.layout.shape[index]
            extent = length if name == "S" else min(side, length) if name in "YX" else 1
            middle = places.get(name) if index == self.layout.axes.rindex(name) else None
            start = int(
                np.clip(((part.start + part.stop) // 2 if middle is None else middle) - extent // 2, 0, length - extent)
            )
            region.append(slice(start, start + extent))
        return tuple(region)

    def read(self, region: Region) -> np.ndarray:
        parallel.checkpoint()
        return replace(self.layout, depth="").gather(np.asarray(self.image[region]))[self.colour, 0].astype(float)

    def length(self, name: str) -> int:
        return self.layout.shape[self.layout.axes.rindex(name)]

    def glance(self) -> list[Axis]:
        """Along each axis whose planes share the noise model."""
        layout, found = self.layout, []
        for name in "TZ" + UNNAMED:
            if name in layout.axes and self.length(name) > 1 and layout.axes.rindex(name) not in layout.channel_axes:
                most = min(max(_MOST_DECODED // math.prod(self.shape), _FEWEST_PLANES), _GLANCE_PIXELS // _side(0) ** 2)
                places = _spread(self.length(name), most)
                regions = [self.window(_side(_GLANCE_PIXELS // len(places)), **{name: place}) for place in places]
                found.append(Axis(name, regions, np.stack([self.read(region) for region in regions])))
        # In fewer cells, one object's edge passes for a change of the noise.
        return found if math.prod(max(side - _BORDER, 0) // CELL for side in self.shape) >= _FEWEST_CELLS**2 else []

    def along(self, axes: list[Axis]) -> GainChanges | None:
        """The profile of each axis along which the noise changes."""
        profiles = {axis.name: self._profile(axis.name) for axis in axes if _changes_along(axis.planes)}
        found = {name: pair for name, pair in profiles.items() if pair}
        if not found:
            return None
        pivot = max(found.values(), key=lambda pair: np.ptp(np.log(pair[0].factors)))[1]
        return GainChanges.checked({"pivot": pivot, "along": {name: pair[0] for name, pair in found.items()}})

    def _profile(self, name: str) -> tuple[Profile, float] | None:
        """The profile and its pivot."""
        planes: dict[int, np.ndarray] = {}
        new = _spread(self.length(name), _MOST_CLOSE_PLANES)
        side = _side(_CLOSE_PIXELS // len(new))
        while True:
            planes |= {place: self.read(self.window(side, **{name: place})) for place in new}
            places = np.array(sorted(planes))
            if not (gains := _gains(np.stack([planes[place] for place in places]))):
                return None
            knots, logs = _segments(places, gains.logs, gains.errors)
            steps = [
                (a, b) for a, b, rise in zip(knots, knots[1:], np.diff(logs), strict=False) if abs(rise) > _ALONG / 2
            ]
            gaps = [(a, b) for a, b in steps if not np.any((places > a) & (places < b))]
            new = sorted({a + step for a, b in gaps for step in _spread(b - a, _BETWEEN)} - planes.keys())
            if not new:
                break
        if np.ptp(logs) < _ALONG / 2:  # the closer look did not bear the first out
            return None
        factors = tuple(float(f"{factor:.4g}") for factor in np.exp(logs))
        return Profile(length=self.length(name), places=tuple(knots), factors=factors), gains.pivot

    def across(self, sample: list[np.ndarray], noise_ratio: float, along: GainChanges | None) -> GainChanges | None:
        """`along` with a map of the field, if the noise differs across the sample's planes.

        `noise_ratio` is what noise alone gives in first differences, over the finest.
        """
        side = _FIELD_CELLS * CELL
        if min(sample[0].shape) < side + _BORDER or not all(_patchy(sample, order, noise_ratio) for order in _ORDERS):
            return along
        counts = [min((length - _BORDER) // side, _MOST_FIELD_WINDOWS) for length in self.shape]
        rows, columns = (
            ((np.arange(n) + 0.5) * length / n).astype(int) for n, length in zip(counts, self.shape, strict=True)
        )
        regions = [self.window(side + _BORDER, Y=y, X=x) for y in rows for x in columns]
        planes = np.stack([self.read(region) for region in regions])
        if along:
            planes = along.evened(planes, self.layout.corner(regions[0]))
        windows = _noise_like(Windows.of(planes, _ORDERS[0]), noise_ratio)
        if not windows.usable.any():
            return along
        gains = windows.gains(along.pivot if along else None)
        factors = np.exp(_evened_map(gains.logs.reshape(counts), gains.errors.reshape(counts)))
        field = FieldMap(shape=self.shape, factors=tuple(tuple(float(f"{f:.3g}") for f in row) for row in factors))
        return GainChanges(pivot=gains.pivot, along=along.along if along else {}, field=field)


def _side(pixels: int) -> int:
    return CELL * int(np.clip((math.isqrt(pixels) - _BORDER) // CELL, _FEWEST_CELLS, _MOST_CELLS)) + _BORDER


def _spread(length: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, length - 1, min(length, most)).round().astype(int)).tolist()


def _changes_along(planes: np.ndarray) -> bool:
    def differ(windows: Windows) -> bool:
        logs, errors = windows.excess()
        if np.isfinite(errors).sum() > 1 and np.ptp(_segments(np.arange(len(logs)), logs, errors)[1]) > _ALONG:
            return True
        return windows.scaled_whole()

    first = Windows.of(planes, _ORDERS[0])
    if not differ(first):
        return False
    second = Windows.of(planes, _ORDERS[1])
    return first.powers.mean() < _STRUCTURE * second.powers.mean() or differ(second)


def _gains(planes: np.ndarray) -> Gains | None:
    """From the lowest order of differences that structure has not lifted."""
    first, second = (Windows.of(planes, order) for order in _ORDERS)
    if not (first.usable.any() and second.usable.any()):
        return None
    return (second if first.powers.mean() > _STRUCTURE * second.powers.mean() else first).gains()


def _segments(places: np.ndarray, values: np.ndarray, errors: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Straight pieces through the values, split wherever that fits clearly better: their ends, and the values there."""
    known = np.isfinite(errors)
    x, y, weights = places[known].astype(float), values[known], errors[known] ** -2.0
    sums = np.cumsum(np.pad(weights * [np.ones_like(x), x, x * x, y, x * y], [(0, 0), (1, 0)]), axis=1)

    def fit(start: Any, stop: Any) -> tuple[np.ndarray, ...]:
        """The mean place, the mean and the slope of each piece, and how much of χ² they explain."""
        w, wx, wxx, wy, wxy = sums[:, np.atleast_1d(stop)] - sums[:, np.atleast_1d(start)]
        spread, joint = np.maximum(wxx - wx**2 / w, 1e-6 * w), wxy - wx * wy / w
        slope = np.where(joint**2 / spread > _CERTAIN, joint / spread, 0)
        return wx / w, wy / w, slope, wy**2 / w + slope * joint - _CERTAIN * (slope != 0)

    knots: dict[int, float] = {}
    pieces = [(0, len(x))]
    while pieces:
        start, stop = pieces.pop()
        (centre, mean, slope, whole), cuts = fit(start, stop), np.arange(start + 1, stop)
        gained = fit(start, cuts)[3] + fit(cuts, stop)[3] - whole
        if len(cuts) and gained.max() > _SPLIT:
            pieces += [(start, cuts[gained.argmax()]), (cuts[gained.argmax()], stop)]
        else:
            knots |= {int(end): float((mean + slope * (end - centre))[0]) for end in (x[start], x[stop - 1])}
    return sorted(knots), np.array([knots[place] for place in sorted(knots)])


def _noise_like(windows: Windows, noise_ratio: float) -> Windows:
    return replace(windows, usable=windows.usable & (windows.steps <= _NOISE_LIKE * noise_ratio * windows.powers))


def _patchy(sample: list[np.ndarray], order: int, noise_ratio: float) -> bool:
    """Whether enough of the planes' windows have clearly more or less noise than is usual at their intensity."""
    rows, columns = ((side - order) // CELL for side in sample[0].shape)
    whole = Windows.of(np.stack(sample), order)
    logs, errors = _noise_like(whole, noise_ratio).regrouped(rows, columns, _FIELD_CELLS).excess()
    if not (known := np.isfinite(errors)).any():
        return False
    odd = np.abs(logs - np.median(logs[known])) > np.maximum(_ACROSS, _CERTAIN * errors if order == _ORDERS[0] else 0)
    return bool(np.count_nonzero(odd & known) >= max(_FEWEST_WINDOWS, _PATCHY * known.sum()))


def _evened_map(logs: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The map with gaps filled from the nearest window, and its own noise smoothed away but not its steps."""
    nearest = tuple(scipy.ndimage.distance_transform_edt(np.isinf(errors), return_distances=False, return_indices=True))
    logs, error = scipy.ndimage.median_filter(logs[nearest], 3, mode="nearest"), np.median(errors[nearest])
    around = np.lib.stride_tricks.sliding_window_view(np.pad(logs, 2, "reflect", reflect_type="odd"), (5, 5))
    weights = np.exp(-0.5 * ((around - logs[..., None, None]) / (1.5 * error)) ** 2)
    return np.sum(weights * around, axis=(2, 3)) / weights.sum(axis=(2, 3))
