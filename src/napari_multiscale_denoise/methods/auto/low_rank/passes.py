"""Two passes over a movie: for each patch's patterns, from its covariance over time, and for their traces' model."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ....core import parallel
from ....core.spectrum import Spectrum
from ....noise.simulation import coloured
from ....registration.canvas import Box
from ....registration.reading import Movie
from ..presets import LowRankSize
from ..still import Still
from . import _patches, traces
from ._patches import SIZE, STEP
from .activity import COSINES, Activity, PatternRow, box_of, on_canvas, patches_over
from .patterns import learn_row

SLOW = 8  # frames to a mean, in the covariance that finds patterns too faint for single frames
_PATCHES_AT_ONCE = 6000  # bounds the covariances' memory, at 32 kB a patch; a larger canvas takes more passes
_MOST_OF_IT = 0.4  # of the patches: learning this share now, and perhaps all later, does not pay
_RUN_PIXELS = 1 << 23  # more passes less often over the covariances, in more memory
_LONGEST_RUN = 16 * SLOW
_TRIAL_FRAMES = 32  # to a run
_FILL = 256  # the side of a square of simulated noise
_WEAKEST_NOISE = 0.02  # of a pixel's variance, in any coefficient


@dataclass(frozen=True)
class _Part:
    """Some slices and rows of patches, that are learnt in one pass."""

    movie: Movie
    still: Still
    sigmas: np.ndarray
    fill: np.ndarray
    slices: slice
    rows: range
    columns: range
    stride: int

    @cached_property
    def places(self) -> list[tuple[int, int]]:
        return list(
            itertools.product(range(self.slices.stop - self.slices.start), range(0, len(self.rows), self.stride))
        )

    @property
    def count(self) -> int:
        """The patches in a row."""
        return len(self.columns[:: self.stride])

    @cached_property
    def still_patches(self) -> list[np.ndarray]:
        """The still image's coefficients at each of the places."""
        image = np.pad(self.still.in_usual_focus(self.slices), [(0, 0), (STEP, 2 * STEP), (STEP, 2 * STEP)], "edge")
        image = image[
            :, None, STEP * self.rows.start :, STEP * self.columns.start : STEP * (self.columns.stop + 1)
        ].copy()
        return [self.coefficients(image, index)[:, 0] for index in range(len(self.places))]

    def coefficients(self, frames: np.ndarray, index: int) -> np.ndarray:
        """Those of a row of patches, shaped (patches, T, SIZE) and with white noise."""
        (z, y), values = self.places[index], np.empty((self.count, frames.shape[1], SIZE), np.float32)
        _patches.transform(frames[z], STEP * y, STEP * self.stride, COSINES, values)
        return np.divide(values, self.sigmas, out=values)

    def stream(self, runs: list[slice], shares: tuple[float, float]) -> Iterator[np.ndarray]:
        """For each run, what the frames show besides the still image, on the canvas and shaped (Z, T, Y, X)."""
        movie, still, area = self.movie, self.still, box_of(self.rows, self.columns)
        fill = np.pad(self.fill, [(0, area.height), (0, area.width)], "wrap")

        def box(run: slice) -> Box:
            return still.motion.covered(run, area, backward=True).within(movie.shape)

        def steady(run: slice, frames: np.ndarray) -> np.ndarray:
            changes = frames - still.in_part(frames.shape, (run.start, self.slices.start, *box(run)[:2]))
            laid = on_canvas(changes, still.motion, run.start, box(run), area, np.nan)
            # What a frame does not cover or measure gets simulated noise, so that patches there are like any other.
            starts = np.random.default_rng(run.start).integers(0, _FILL, (*laid.shape[:2], 2))
            for index in np.ndindex(laid.shape[:2]):
                top, left = starts[index]
                np.copyto(laid[index], fill[Box(top, left, *area[2:]).slices], where=np.isnan(laid[index]))
            return laid

        return movie.stream(steady, shares, [(run, self.slices, box(run)) for run in runs])


class _Learnt(NamedTuple):
    row: PatternRow
    freedom: np.ndarray
    means: np.ndarray
    """Of the coefficients: what the still image has left of the mean, which is no activity."""


def fit_activity(
    movie: Movie,
    still: Still,
    noise: Spectrum,
    preset: LowRankSize,
    shares: tuple[float, float],
    only: Sequence[tuple[slice, Box]] | None = None,
) -> Activity:
    """With `only`, just for these slices and boxes of the canvas, unless those are most of it."""
    variances = np.maximum(noise.variances(COSINES.T), _WEAKEST_NOISE * noise.sigma**2)
    sigmas, stride = np.sqrt(variances).astype(np.float32).ravel(), preset.stride
    wanted = _wanted(movie.shape[1], still.motion.canvas, only, stride)
    fill = coloured(np.random.default_rng(0).standard_normal((_FILL, _FILL)), noise).astype(np.float32)
    parts = [_Part(movie, still, sigmas, fill, *block, stride) for block in _blocks(wanted, stride)]
    found: list[dict[int, PatternRow]] = [{} for _ in range(movie.shape[1])]
    runs = [slice(*run) for run in parallel.bands(movie.shape[0], _TRIAL_FRAMES)]
    runs = [runs[index] for index in np.unique(np.linspace(0, len(runs) - 1, preset.trial_runs).round().astype(int))]
    freedom = np.zeros((*wanted.shape, 5), np.float32)
    marks = np.linspace(*shares, 2 * len(parts) + 1).tolist()
    for index, part in enumerate(parts):
        begun, halfway, done = marks[2 * index : 2 * index + 3]
        learnt, columns = _patterns(part, (begun, halfway)), part.columns
        for (z, y), one, row in zip(
            part.places, learnt, _with_traces(part, learnt, runs, (halfway, done)), strict=True
        ):
            z, y = part.slices.start + z, part.rows.start + y
            found[z][y] = replace(row, traces=replace(row.traces, columns=columns.start + stride * row.columns))
            freedom[z, y : y + stride, columns.start : columns.stop] = one.freedom.repeat(stride, 0)[: len(columns)]
    return Activity(found, sigmas, stride == 1, freedom, bool(wanted.all()))


def _wanted(depth: int, canvas: Box, only: Sequence[tuple[slice, Box]] | None, stride: int) -> np.ndarray:
    """By slice, row and column, the patches that are to be learnt. Each block of them starts at a whole stride."""
    wanted = np.zeros((depth, *map(len, patches_over(canvas, canvas))), bool)
    for slices, box in only or ():
        spans = (
            slice(one.start // stride * stride, -(-one.stop // stride) * stride) for one in patches_over(box, canvas)
        )
        wanted[slices, *spans] = True
    return wanted if 0 < wanted.mean() < _MOST_OF_IT else np.ones_like(wanted)


def _blocks(wanted: np.ndarray, stride: int) -> Iterator[tuple[slice, range, range]]:
    """Slices, rows and columns that hold the wanted patches, a bounded number at a time and no row twice."""
    most = _PATCHES_AT_ONCE * stride**2
    for slices in _alike(wanted):
        for rows in _alike(wanted[slices.start]):
            used = np.flatnonzero(wanted[slices.start, rows.start])
            columns = range(int(used[0]), int(used[-1]) + 1)
            slabs = parallel.bands(len(slices), max(most // (len(rows) * len(columns)), 1))
            bands = parallel.bands(len(rows), max(most // (stride * len(columns)), 1) * stride)
            for (first, last), (top, bottom) in itertools.product(slabs, bands):
                yield slice(slices.start + first, slices.start + last), rows[top:bottom], columns


def _alike(marks: np.ndarray) -> Iterator[range]:
    """The runs along the first axis that have the same marks, and any."""
    for _, run in itertools.groupby(range(len(marks)), lambda index: marks[index].tobytes()):
        if marks[(indices := list(run))[0]].any():
            yield range(indices[0], indices[-1] + 1)


def _patterns(part: _Part, shares: tuple[float, float]) -> list[_Learnt]:
    count = part.movie.shape[0]
    counts, found = (count, count // SLOW), dict[int, tuple[np.ndarray, np.ndarray]]()

    def add(steady: np.ndarray, last: bool, index: int) -> _Learnt | None:
        """A row's sums are held only from the first run to the last, so a short movie's stay in the cache."""
        if index not in found:
            found[index] = (
                np.zeros((2, part.count, SIZE, SIZE), np.float32),
                np.zeros((2, part.count, SIZE), np.float32),
            )
        (sums, totals), values = found[index], part.coefficients(steady, index)
        whole = values[:, : values.shape[1] // SLOW * SLOW].reshape(len(values), -1, SLOW, SIZE)
        for kind, some in enumerate((values, np.einsum("pnts->pns", whole) / np.float32(SLOW**0.5))):
            _patches.add_products(some, sums[kind])
            totals[kind] += np.einsum("pts->ps", some)
        return learn(index, *found.pop(index)) if last else None

    def learn(index: int, sums: np.ndarray, totals: np.ndarray) -> _Learnt:
        for kind, number in enumerate(counts):
            sums[kind] -= totals[kind, :, :, None] * (totals[kind, :, None] / max(number, 1))
        independent = [number - 1 for number in counts if number > 1]
        return _Learnt(*learn_row(sums, independent, part.still_patches[index]), totals[0] / count)

    fitting = _RUN_PIXELS // (len(part.places) * part.count * (STEP * part.stride) ** 2)
    length = count if count <= min(2 * fitting, _LONGEST_RUN) else np.clip(fitting // SLOW * SLOW, SLOW, _LONGEST_RUN)
    runs = [slice(*run) for run in parallel.bands(count, int(length))]
    for run, steady in zip(runs, part.stream(runs, shares), strict=True):
        learnt = parallel.each(partial(add, steady, run.stop == count), range(len(part.places)))
    return [row for row in learnt if row]


def _with_traces(part: _Part, rows: list[_Learnt], runs: list[slice], shares: tuple[float, float]) -> list[PatternRow]:
    """The rows with their traces' model, as measured on some runs."""

    def measure(steady: np.ndarray, index: int) -> np.ndarray:
        row, values = rows[index].row, part.coefficients(steady, index)
        values -= rows[index].means[:, None]
        along = row.traces.by_trace((values @ row.traces.by_patch(row.patterns).mT).mT)
        return along * (
            np.float32((1 - 1 / part.movie.shape[0]) ** -0.5) / row.sigmas[:, None]
        )  # less the mean's noise

    found = [parallel.each(partial(measure, steady), range(len(rows))) for steady in part.stream(runs, shares)]

    def settle(index: int) -> PatternRow:
        row = rows[index].row
        model, turns = traces.measure([run[index] for run in found], row.traces)
        return PatternRow(model.by_trace(turns @ model.by_patch(row.patterns)), row.sigmas, model)

    return parallel.each(settle, range(len(rows)))
