"""Where the noise departs from the curve: from plane to plane, and across the field.

Either is stored as a gain. A gain changes all frequencies alike, which neither a specimen nor interpolation does.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from ...core.stack import UNNAMED, Region
from ..gain import FieldMap, GainChanges, Profile
from .curve import Curve
from .sample import Reader, tabulated
from .table import SIDE, Table

_GLANCE_PIXELS, _CLOSE_PIXELS = 1 << 19, 1 << 21  # along an axis: a first look, and if planes differ a closer one
_WINDOW, _LARGEST_WINDOW = 40, 200  # pixels along a side; the first holds 16 blocks
_MOST_DECODED = 1 << 27  # pixels in the planes that a first look touches, since a file may decode them whole
_FEWEST_PLANES, _MOST_CELLS = 24, 48  # that are read along an axis, and of a map along the field
_ALONG, _ACROSS = math.log(1.3), math.log(1.7)  # changes of variance below which a wrong gain costs under 0.1 dB
_PATCHY = 0.04  # of the field must differ
_ALIKE = 1.3  # between the changes in two bands
_UNEVEN = 3.0  # χ² for each block of a group; a gain changes all of them alike, and spots only some
_CERTAIN = 4.0  # standard errors. A profile is split where χ² falls by the square of this
_PIVOTS = (0.0, 0.03, 0.1, 0.3, 1.0)  # tried below the darkest blocks, in the range of levels


class Fit(NamedTuple):
    """What holds for the typical block."""

    curve: Curve
    spectrum: np.ndarray | float
    rounding: float


@dataclass(frozen=True)
class _Groups:
    """The blocks of a table by plane or by place, with their energy in the two finest bands."""

    members: np.ndarray
    count: int
    levels: np.ndarray
    energy: np.ndarray
    expected: np.ndarray
    weights: np.ndarray
    """The inverse of the squared relative error of each energy."""

    @classmethod
    def of(cls, table: Table, members: np.ndarray, count: int, fit: Fit) -> Self:
        bands = table.bands_of(fit.spectrum)
        bands = np.stack([bands[0] | bands[1], bands[2]]) if len(bands) > 3 else bands[:2]
        energy, expected = table.energy(bands, fit.spectrum), fit.curve(table.levels) + 1e-30
        # Few photons scatter far more than Gaussian noise does.
        weights = 1 / (2 / table.freedom(bands).min() + 3 * fit.curve.slope**2 / (table.area * expected))
        # Noise of under half a step between values shows where the level lies between two of them, and not the gain.
        weights *= (energy[-1] < _CERTAIN * energy[0]) & (expected > 3 * fit.rounding)
        return cls(members, count, table.levels, energy, expected, weights)

    def logs(self, ratios: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The logarithm of each group's mean ratio, with outliers cut down."""
        total = np.bincount(self.members, weights, self.count) + 1e-30
        clipped, limits = ratios, 1 + _CERTAIN / np.sqrt(weights + 1e-30)
        for _ in range(3):
            means = np.bincount(self.members, weights * clipped, self.count) / total
            clipped = np.minimum(ratios, means[self.members] * limits)
        return np.log(np.where(total > 1, means, 1).clip(1e-3, 1e3))

    @cached_property
    def excess(self) -> np.ndarray:
        """Shaped (bands, groups): the logarithm of the energy over the curve's."""
        return np.array([self.logs(band / self.expected, self.weights) for band in self.energy])

    @cached_property
    def errors(self) -> np.ndarray:
        """Of the mean of `excess`. Infinite for a group with no blocks, or that shows a specimen."""
        totals = 2 * np.bincount(self.members, self.weights, self.count)
        errors, tilts = np.sqrt(1 / (totals + 1e-30) + 0.02**2), self.excess[-1] - self.excess[0]
        tilts -= np.median(tilts[totals > 2]) if (totals > 2).any() else 0
        own = np.log(self.energy[0] / self.expected + 1e-3) - self.excess[0][self.members]
        misfits = np.where(self.weights, np.minimum(self.weights * own**2, _CERTAIN**2), _CERTAIN**2)
        even = np.bincount(self.members, misfits - _UNEVEN, self.count) < 0
        return np.where((totals > 2) & even & (tilts < math.log(_ALIKE) + _CERTAIN * errors), errors, np.inf)

    def alike(self, change: np.ndarray) -> bool:
        """Whether both bands show this change from group to group."""
        weights = self.errors**-2
        fine, middle = self.excess[[0, -1]] @ (weights * (change - np.average(change, weights=weights)))
        return bool(fine / _ALIKE < middle < fine * _ALIKE)

    def gains(self, pivots: list[float]) -> tuple[float, np.ndarray, np.ndarray] | None:
        """The best pivot, the logarithms of the gains about it, and their errors; None if the curve is as good."""
        low, high = np.quantile(self.levels, [0.01, 0.99])
        if not np.isfinite(self.errors).any():
            return None
        pivots = pivots + [low - share * (high - low) for share in _PIVOTS] * (len(pivots) > 1)
        fits = [(*self._about(pivot), pivot) for pivot in pivots]
        least = min(fit[0] for fit in fits)
        _, logs, errors, pivot = next(fit for fit in fits if fit[0] < least + _CERTAIN**2)
        return (float(pivot), logs, errors) if least + self.count + _CERTAIN**2 < self._misfit(self.expected) else None

    def _about(self, pivot: float) -> tuple[float, np.ndarray, np.ndarray]:
        """Fit one Poisson-Gaussian line and the gains in turn: the misfit, the gains' logarithms, and their errors."""
        weights, energy = 2 * self.weights * np.isfinite(self.errors)[self.members], self.energy.mean(axis=0)
        totals = np.bincount(self.members, weights, self.count) + 1e-30
        logs = self.excess.mean(axis=0) / 2
        expected, least = self.expected, 1e-3 * np.median(self.expected)
        for _ in range(20):
            gains = np.exp(logs)[self.members]
            x, y = (self.levels - pivot) / gains, energy / gains**2
            relative, clipped = weights * (least / np.maximum(expected, least)) ** 2, np.minimum(y, _CERTAIN * expected)
            x -= (centre := np.average(x, weights=relative))
            slope = max((relative * x) @ clipped / (relative @ x**2 + 1e-300), 0)
            expected = np.maximum(np.average(clipped, weights=relative) + slope * x, least)
            # How the logarithm of the variance changes with that of the gain, at a given level.
            rates = np.clip(2 - slope * (x + centre) / expected, 0.5, 2)
            rates = np.maximum(np.bincount(self.members, weights * rates, self.count) / totals, 0.5)
            logs = logs + self.logs(y / expected, weights) / rates
            logs -= np.average(logs, weights=totals)
        return self._misfit(expected * gains**2), logs, self.errors / rates

    def _misfit(self, expected: np.ndarray) -> float:
        squares = 2 * self.weights * np.log(self.energy.mean(axis=0) / expected + 1e-3) ** 2
        return float(np.minimum(squares, _CERTAIN**2) @ np.isfinite(self.errors)[self.members])


class Axis(NamedTuple):
    """A small window of many planes along one axis."""

    name: str
    length: int
    places: np.ndarray
    table: Table

    @classmethod
    def read(cls, reader: Reader, around: Region, name: str, places: np.ndarray, pixels: int) -> Self:
        side = int(np.clip(math.isqrt(pixels // len(places)) // 8 * 8, _WINDOW, _LARGEST_WINDOW))
        table = Table.of(reader.read([reader.window(around, side, **{name: place}) for place in places.tolist()]))
        return cls(name, reader.layout.shape[reader.layout.axes.rindex(name)], places, table)

    def groups(self, fit: Fit) -> _Groups:
        return _Groups.of(self.table, self.table.places[:, 0], len(self.places), fit)


def glance(reader: Reader, around: Region) -> list[Axis]:
    """Along each axis whose planes share the noise model."""
    layout, found = reader.layout, []
    most = min(max(_MOST_DECODED // layout.size("YX"), _FEWEST_PLANES), _GLANCE_PIXELS // _WINDOW**2)
    for name in (name for name in "TZ" + UNNAMED if name in layout.axes):
        if layout.shape[index := layout.axes.rindex(name)] > 1 and index not in layout.channel_axes:
            found.append(Axis.read(reader, around, name, _spread(0, layout.shape[index] - 1, most), _GLANCE_PIXELS))
    return [axis for axis in found if len(axis.table) and axis.table.sides == (SIDE, SIDE)]


def along(reader: Reader, around: Region, axes: list[Axis], fit: Fit) -> GainChanges | None:
    """The profile of each axis along which the noise changes."""
    profiles, pivots = {}, [-reader.origin / reader.unit, float(np.median(fit.curve.levels))]
    for axis in axes:
        groups = axis.groups(fit)
        if np.isfinite(groups.errors).sum() < 2:
            continue
        knots, logs = _segments(axis.places, groups.excess.mean(axis=0), groups.errors)
        changed = np.ptp(logs) > _ALONG and groups.alike(np.interp(axis.places, knots, logs))
        # A gain moves the levels too, so a curve may have bent to follow it.
        if not (changed or (fit.curve.intercept is None and fit.curve.slope)) or not groups.gains(pivots):
            continue
        places = _spread(0, axis.length - 1, _CLOSE_PIXELS // _WINDOW**2)
        while True:  # read more planes wherever a step lies between two of them
            groups = Axis.read(reader, around, axis.name, places, _CLOSE_PIXELS).groups(fit)
            pivot, logs, errors = groups.gains(pivots) or (pivots[0], np.zeros(len(places)), np.ones(len(places)))
            (knots, logs), pivots = _segments(places, logs, errors), [pivot]
            steps = np.flatnonzero((np.abs(np.diff(logs)) > _ALONG / 2) & (np.diff(places.searchsorted(knots)) == 1))
            more = np.unique(
                np.concatenate([places, *(_spread(knots[i], knots[i + 1], _FEWEST_PLANES) for i in steps)])
            )
            if len(more) == len(places) or len(steps) > _FEWEST_PLANES:
                break
            places = more
        if np.ptp(logs) > _ALONG / 2:
            profiles[axis.name] = Profile(length=axis.length, places=tuple(knots), factors=_rounded(np.exp(logs)))
    return (
        GainChanges.checked({"pivot": reader.origin + reader.unit * pivots[0], "along": profiles}) if profiles else None
    )


def across(reader: Reader, around: Region, table: Table, fit: Fit) -> GainChanges | None:
    """The reader's changes with a map of the field, if the noise differs across it. `table` has places in the image."""
    layout, known = reader.layout, reader.changes
    shape = np.array([layout.size("Y"), layout.size("X")])
    if table.sides != (SIDE, SIDE) or shape.min() < _WINDOW:
        return known
    repeats = len(table) / len(np.unique(table.places[:, 1:] // table.step @ [1 << 30, 1]))
    inner = ((shape - SIDE) // table.step + 1) * table.step  # the extent that the blocks stand for
    first = (shape - inner) // 2
    cells = np.clip(inner // (table.step * math.ceil(28 / table.step / repeats**0.5)), 1, _MOST_CELLS)

    def cell_of(table: Table) -> np.ndarray:
        return np.asarray(np.clip((table.places[:, 1:] - first) * cells // inner, 0, cells - 1))

    def by_cell(table: Table) -> _Groups:
        return _Groups.of(table, cell_of(table) @ [cells[1], 1], int(cells.prod()), fit)

    groups = by_cell(table)
    if (seen := np.isfinite(groups.errors)).sum() < _CERTAIN:
        return known
    excess = groups.excess.mean(axis=0) - np.median(groups.excess.mean(axis=0)[seen])
    odd = np.abs(excess) > np.maximum(_ACROSS, _CERTAIN * groups.errors)
    if odd.sum() < max(_PATCHY * seen.sum(), _CERTAIN) or not groups.alike(excess * odd):
        return known
    middles = [
        at + (np.arange(count) + 0.5) * length / count for at, count, length in zip(first, cells, inner, strict=True)
    ]
    if len(np.unique(groups.members)) < 0.7 * groups.count and repeats < _CERTAIN:  # the sample saw little of the field
        regions = [reader.window(around, _WINDOW, 3, Y=int(y), X=int(x)) for y in middles[0] for x in middles[1]]
        groups = by_cell(table := reader.placed(tabulated(reader.read(regions)), regions))
    pivots = [known.pivot] if known else [0.0, reader.origin + reader.unit * float(np.median(table.levels))]
    if not (found := groups.gains([(one - reader.origin) / reader.unit for one in pivots])):
        return known
    pivot, logs, errors = found
    logs = _evened_map(logs.reshape(cells), errors.reshape(cells))
    for places, length in zip(middles, shape, strict=True):  # continued to the edges, where no block has its middle
        count = min(2 * len(logs) + 4, _MOST_CELLS + 2)
        logs, wanted = _continued(logs, [(2, 2), (0, 0)]), (np.arange(count) + 0.5) * length / count
        places = _continued(places, 2)
        logs = np.array([np.interp(wanted, places, line) for line in logs.T])
    field = FieldMap(shape=(int(shape[0]), int(shape[1])), factors=tuple(map(_rounded, np.exp(logs))))
    return GainChanges(pivot=reader.origin + reader.unit * pivot, along=known.along if known else {}, field=field)


def _continued(values: np.ndarray, widths: Any) -> np.ndarray:
    return np.pad(values, widths, "reflect", reflect_type="odd")


def _rounded(factors: np.ndarray) -> tuple[float, ...]:
    return tuple(float(f"{factor:.4g}") for factor in factors)


def _spread(first: int, last: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(first, last, min(last - first + 1, most)).round().astype(int))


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
        if len(cuts) and gained.max() > _CERTAIN**2:
            pieces += [(start, cuts[gained.argmax()]), (cuts[gained.argmax()], stop)]
        else:
            knots |= {int(end): float((mean + slope * (end - centre))[0]) for end in (x[start], x[stop - 1])}
    return sorted(knots), np.array([knots[place] for place in sorted(knots)])


def _evened_map(logs: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The map with gaps filled from the nearest window, and its own noise smoothed away but not its steps."""
    nearest = tuple(scipy.ndimage.distance_transform_edt(np.isinf(errors), return_distances=False, return_indices=True))
    logs, error = _continued(logs[nearest], 1), np.median(errors[nearest])
    logs = scipy.ndimage.median_filter(logs, 3)[1:-1, 1:-1]
    around = np.lib.stride_tricks.sliding_window_view(_continued(logs, 2), (5, 5))
    weights = np.exp(-0.5 * ((around - logs[..., None, None]) / (1.5 * error)) ** 2)
    return np.sum(weights * around, axis=(2, 3)) / weights.sum(axis=(2, 3))
