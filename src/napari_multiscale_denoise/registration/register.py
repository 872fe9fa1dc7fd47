"""The first pass over a movie: its motion, and a rough mean to measure each frame's brightness against."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import parallel
from ..core.spectrum import Spectrum
from ..ops.smooth import binomial
from .canvas import Box, Deformation, Motion
from .deformation import CELL, KeyFrames, common_mean, fit_deformation, stands_still
from .mean import Mean
from .reading import Movie
from .tracking import Tracker, believed, spectra

_SLABS = 8  # slices are binned down to this many
_KEY_PIXELS = 1 << 23  # bounds the key frames' memory
_SINGLES = 16  # frames on which the shifts are checked
_SMALLEST = 16  # pixels along a side, to tell a shift


@dataclass(frozen=True)
class Registration:
    motion: Motion
    template: np.ndarray
    """The mean of the reduced frames, on a canvas of their own."""
    reduced: Motion
    """Where each reduced frame lies on that."""
    binning: tuple[int, int]
    """Along Z, and along Y and X."""

    def expected(self, time: int, shape: tuple[int, ...]) -> np.ndarray:
        """The template, as a reduced frame of this shape would show it."""
        return self.reduced.to_frame(time, self.template, self.reduced.canvas, Box(0, 0, *shape[-2:]), np.nan)


def reduce(frames: np.ndarray, binning: tuple[int, int]) -> np.ndarray:
    """Means over whole bins of frames shaped (T, Z, Y, X)."""
    for axis, factor in zip((1, 2, 3), (binning[0], binning[1], binning[1]), strict=True):
        if factor > 1:
            whole, ahead = frames.shape[axis] // factor * factor, (slice(None),) * axis
            parts = [frames[(*ahead, slice(start, whole, factor))] for start in range(factor)]
            frames = sum(parts[1:], parts[0]) / np.float32(factor)
    return frames


class Effort(NamedTuple):
    tracked_side: int = 256
    """Larger frames are binned down to about this."""
    key_frames: int = 160
    """At most, for measuring deformation. Fewer miss a quick one."""


def register(movie: Movie, noise: Spectrum, preset: Effort, shares: tuple[float, float]) -> Registration:
    count, depth, *plane = movie.shape
    factor = max(min(round(math.sqrt(math.prod(plane)) / preset.tracked_side), min(plane) // _SMALLEST), 1)
    binning = (-(-depth // _SLABS), factor)
    shape = (depth // binning[0], plane[0] // factor, plane[1] // factor)
    length = -(-count // max(min(_KEY_PIXELS // math.prod(shape), preset.key_frames), 2))
    coarse = noise.variances(binomial(2) / np.linalg.norm(binomial(2)))[0, 0] / (binning[0] * factor**2)

    planes, applied, shifts, variances, singles = _tracked(movie, binning, shape, coarse, length, shares)
    shifts = believed(shifts, variances, factor)
    if shifts.any() and stands_still(np.array(list(singles.values())), shifts[list(singles)] / factor, coarse):
        shifts = 0 * shifts
    runs = [slice(*run) for run in parallel.bands(count, length)]
    times = np.array([(run.start + run.stop - 1) / 2 for run in runs])
    places = np.array([np.mean(shifts[run] / factor - applied[run], axis=0) for run in runs])
    keys = KeyFrames(planes, places, coarse / length, length * binning[0] * factor**2)
    field = fit_deformation(keys)

    motion, on_keys = Motion.around(shifts, tuple(plane)), Motion.around(places, shape[1:])
    reduced = Motion(shifts / factor + (on_keys.shifts - places)[0], on_keys.canvas)
    if field is not None:
        bend = Deformation.of(field, np.arange(len(field)), CELL)
        motion = motion.deformed(Deformation(factor * bend.forward, factor * bend.backward, times, factor * CELL))
        on_keys, reduced = (
            on_keys.deformed(bend),
            reduced.deformed(Deformation(bend.forward, bend.backward, times, CELL)),
        )
    template = common_mean(planes, on_keys, common_mean(planes, on_keys))[0]
    return Registration(motion, template, reduced, binning)


def _tracked(
    movie: Movie,
    binning: tuple[int, int],
    shape: tuple[int, ...],
    variance: float,
    length: int,
    shares: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[int, np.ndarray]]:
    """The key frames, means of `length` frames, and for every frame the whole pixels by which it was moved onto the
    first of its key, its shift, and the variance of that."""
    count, frame = movie.shape[0], Box(0, 0, *shape[1:])
    tracker = Tracker(shape[1:], variance / shape[0])
    shifts, variances = np.zeros((count, 2)), np.full((count, 2), np.inf)
    sums, counts = np.zeros((2, -(-count // length), *shape), np.float32)
    singles = dict.fromkeys(np.linspace(0, count - 1, _SINGLES).astype(int).tolist(), sums[0])
    applied = np.zeros((count, 2))

    def prepared(run: slice, frames: np.ndarray) -> tuple[slice, np.ndarray, np.ndarray]:
        frames = reduce(frames, binning)
        return run, frames, spectra(frames.mean(axis=1))

    for run, frames, transforms in movie.stream(prepared, shares):
        if min(shape[1:]) >= _SMALLEST:
            for time, found in enumerate(tracker.follow(transforms), run.start):
                shifts[time], variances[time] = found
        for time, one in enumerate(frames, run.start):
            if time in singles:
                singles[time] = one.copy()
            key = time // length
            applied[time] = np.round(shifts[time] - shifts[key * length])
            moved = Motion(applied, frame).to_canvas(time, one, frame, frame, np.nan)
            Mean(sums[key], counts[key]).add(moved, 1.0, 0.0)
    with np.errstate(invalid="ignore"):
        return np.divide(sums, counts, out=sums), applied, shifts, variances, singles
