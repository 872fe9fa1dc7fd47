"""The first pass over a movie: its motion, and a rough mean to measure each frame's brightness against."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import parallel
from ..core.spectrum import Spectrum
from ..ops.gaps import bridged
from ..ops.smooth import binomial
from .canvas import Box, Deformation, Motion, resampled
from .deformation import CELL, KeyFrames, common_mean, fit_deformation, stands_still
from .focus import FEWEST_SLICES, Focus, FocusTracker
from .mean import Mean
from .reading import Movie
from .tracking import Tracker, believed, spectra

_SLABS = 8  # slices are binned down to this many
_KEY_PIXELS = 1 << 23  # bounds the key frames' memory
_SINGLES = 16  # frames on which the shifts are checked
SMALLEST = 16
"""Pixels along a side, to tell a shift."""
_FOCUS_SIDE = 40  # slices are binned down to about this for a shift along Z: coarser has less noise, and less detail


@dataclass(frozen=True)
class Registration:
    motion: Motion
    focus: Focus
    template: np.ndarray
    """The mean of the reduced frames, on a canvas of their own."""
    reduced: Motion
    """Where each reduced frame lies on that."""
    reduced_focus: Focus
    binning: tuple[int, int]
    """Along Z, and along Y and X."""

    def expected(self, time: int, shape: tuple[int, ...]) -> np.ndarray:
        """The template, as a reduced frame of this shape would show it."""
        slabs = self.reduced_focus.to_frame(time, self.template, slice(0, shape[0]))
        return self.reduced.to_frame(time, slabs, self.reduced.canvas, Box(0, 0, *shape[1:]), np.nan)


def reduce(frames: np.ndarray, binning: tuple[int, int]) -> np.ndarray:
    """Means over whole bins of frames shaped (T, Z, Y, X), of those pixels that are not NaN."""
    if binning == (1, 1):
        return frames
    if not np.isnan((means := _binned(frames, binning)).min()):
        return means
    known = ~np.isnan(frames)
    with np.errstate(invalid="ignore"):
        return _binned(np.where(known, frames, np.float32(0)), binning) / _binned(known.astype(np.float32), binning)


def _binned(frames: np.ndarray, binning: tuple[int, int]) -> np.ndarray:
    for axis, factor in zip((1, 2, 3), (binning[0], binning[1], binning[1]), strict=True):
        if factor > 1:
            whole, ahead = frames.shape[axis] // factor * factor, (slice(None),) * axis
            parts = [frames[(*ahead, slice(start, whole, factor))] for start in range(factor)]
            frames = parts[0] + parts[1]
            for part in parts[2:]:
                frames += part
    frames /= np.float32(binning[0] * binning[1] ** 2)
    return frames


class Effort(NamedTuple):
    tracked_side: int = 256
    """Larger frames are binned down to about this."""
    key_frames: int = 160
    """At most, for measuring deformation. Fewer miss a quick one."""


class _Reduction(NamedTuple):
    """How a movie is made small."""

    binning: tuple[int, int]
    shape: tuple[int, int, int]
    variance: float
    """Of the noise in a reduced frame."""
    length: int
    """The frames to a key frame."""
    focus_binning: int
    """Along Y and X, on top of the other."""

    @classmethod
    def of(cls, movie: Movie, noise: Spectrum, preset: Effort) -> "_Reduction":
        count, depth, height, width = movie.shape
        side, narrowest = math.sqrt(height * width), min(height, width)
        slab, factor = -(-depth // _SLABS), max(min(round(side / preset.tracked_side), narrowest // SMALLEST), 1)
        shape = (depth // slab, height // factor, width // factor)
        variance = noise.variances(binomial(2) / np.linalg.norm(binomial(2)))[0, 0] / (slab * factor**2)
        length = -(-count // max(min(_KEY_PIXELS // math.prod(shape), preset.key_frames), 2))
        further = max(min(round(side / factor / _FOCUS_SIDE), narrowest // factor), 1)
        return cls((slab, factor), shape, variance, length, further)


class Track(NamedTuple):
    shifts: np.ndarray
    """By frame and axis, in the movie's own pixels."""
    variance: float
    """Of a typical frame's shift in Y and X."""


class _Tracked(NamedTuple):
    track: Track
    keys: np.ndarray
    applied: np.ndarray
    """The whole reduced pixels by which each frame was moved onto the first of its key."""


def rigid_track(movie: Movie, noise: Spectrum) -> Track:
    """For each frame, the shift along Z, Y and X that lays it on the others."""
    return _tracked(movie, _Reduction.of(movie, noise, Effort(key_frames=2)), (0, 1)).track


def register(movie: Movie, noise: Spectrum, preset: Effort, shares: tuple[float, float]) -> Registration:
    small = _Reduction.of(movie, noise, preset)
    (slab, factor), length, ((found, _), planes, applied) = small.binning, small.length, _tracked(movie, small, shares)
    focus, shifts = Focus.around(found[:, 0], movie.shape[1]), found[:, 1:]
    reduced_focus = Focus.around(found[:, 0] / slab, small.shape[0])
    runs = [slice(*run) for run in parallel.bands(movie.shape[0], length)]
    times = np.array([(run.start + run.stop - 1) / 2 for run in runs])
    places = np.array([np.mean(shifts[run] / factor - applied[run], axis=0) for run in runs])
    planes = _in_focus(planes, [reduced_focus.shifts[run].mean() for run in runs], reduced_focus.depth)
    field = fit_deformation(KeyFrames(planes, places, small.variance / length, length * slab * factor**2))

    motion, on_keys = Motion.around(shifts, movie.shape[2:]), Motion.around(places, small.shape[1:])
    reduced = Motion(shifts / factor + (on_keys.shifts - places)[0], on_keys.canvas)
    if field is not None:
        bend = Deformation.of(field, np.arange(len(field)), CELL)
        motion = motion.deformed(Deformation(factor * bend.forward, factor * bend.backward, times, factor * CELL))
        on_keys, reduced = (
            on_keys.deformed(bend),
            reduced.deformed(Deformation(bend.forward, bend.backward, times, CELL)),
        )
    template = common_mean(planes, on_keys, common_mean(planes, on_keys))[0]
    return Registration(motion, focus, template, reduced, reduced_focus, small.binning)


def _in_focus(frames: np.ndarray, shifts: list[float], depth: int) -> np.ndarray:
    """The frames on a canvas of slices."""
    if not any(shifts) and depth == frames.shape[1]:
        return frames
    focus = Focus(np.array(shifts), depth)
    return np.stack([focus.to_canvas(index, frame) for index, frame in enumerate(frames)])


def _tracked(movie: Movie, small: _Reduction, shares: tuple[float, float]) -> _Tracked:
    (count, depth, *_), (slab, factor), shape, length = movie.shape, small.binning, small.shape, small.length
    tracker, further = Tracker(shape[1:], small.variance / shape[0]), small.focus_binning
    focusing = FocusTracker((depth, shape[1] // further, shape[2] // further), small.variance * slab / further**2)
    shifts, variances, applied = np.zeros((count, 3)), np.full((count, 3), np.inf), np.zeros((count, 2))
    sums, counts = np.zeros((2, -(-count // length), *shape), np.float32)
    singles = dict.fromkeys(np.linspace(0, count - 1, _SINGLES).astype(int).tolist(), sums[0])

    def prepared(run: slice, frames: np.ndarray) -> tuple[slice, np.ndarray, np.ndarray, np.ndarray]:
        slices = reduce(frames, (1, factor))
        slabs, stacks = (
            reduce(slices, (slab, 1)),
            reduce(slices, (1, further)) if depth >= FEWEST_SLICES else slices[:0],
        )
        return run, slabs, spectra(reduce(bridged(slabs), (shape[0], 1))[:, 0]), stacks

    for run, frames, transforms, stacks in movie.stream(prepared, shares):
        if min(shape[1:]) >= SMALLEST:
            for time, found in enumerate(tracker.follow(transforms), run.start):
                shifts[time, 1:], variances[time, 1:] = found
        for time, stack in enumerate(stacks, run.start):
            shifts[time, 0], variances[time, 0] = focusing.follow(stack, shifts[time, 1:] / further)
        for time, one in enumerate(frames, run.start):
            if time in singles:
                singles[time] = one.copy()
            key = time // length
            applied[time] = np.round(shifts[time, 1:] - shifts[key * length, 1:])
            moved = resampled(one, -applied[time], Box(0, 0, *shape[1:]), np.nan) if applied[time].any() else one
            Mean(sums[key], counts[key]).add(moved, 1.0, 0.0)

    axial, lateral = believed(shifts[:, :1], variances[:, :1], 1), believed(shifts[:, 1:], variances[:, 1:], factor)
    if lateral.any():
        focus = Focus.around(axial[list(singles), 0] / slab, shape[0])
        planes = _in_focus(np.array(list(singles.values())), focus.shifts.tolist(), focus.depth)
        lateral *= not stands_still(planes, lateral[list(singles)] / factor, small.variance)
    track = Track(np.hstack([axial, lateral]), factor**2 * float(np.median(variances[count > 1 :, 1:])))
    with np.errstate(invalid="ignore"):
        return _Tracked(track, np.divide(sums, counts, out=sums), applied)
