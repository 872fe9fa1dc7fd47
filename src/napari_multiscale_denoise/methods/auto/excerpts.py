"""Excerpts from all through a movie: samples for its patch mixtures, and windows for its combiner."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ...core import parallel
from ...core.recording import Recording
from ...registration.canvas import Box
from ...registration.jitter import Jitter
from ...registration.reading import Movie
from .bands import LEVELS, bands_of, halvings, joined
from .candidate import Inputs, T
from .low_rank._patches import SIDE
from .low_rank.activity import Activity
from .low_rank.traces import WINDOW
from .still import Still
from .survey import Survey
from .windows import SIDES, busy_windows, with_probe

PATTERN_FREEDOM = 2.0  # times that of their coefficients: which patterns to have is chosen by the noise too
STEADIER = 0.96  # the share of the change between frames that may be left, if jitter is to be taken out
_PIXELS, _DEPTH = 1 << 20, 6
_RISK_TIMES = 4  # as many pixels as a plane's combiner is fitted on


class _Excerpt(NamedTuple):
    """With the margin that its patterns need."""

    frames: np.ndarray
    corner: tuple[int, ...]
    window: Box
    """Its inner part."""
    sources: list[tuple[Any, Any]]
    """For each frame, the rows and columns that show the window."""

    def inner(self, values: np.ndarray) -> np.ndarray:
        frames = values.reshape(self.frames.shape)
        return np.stack([frame[:, *at] for frame, at in zip(frames, self.sources, strict=True)])[None]

    def steadied(self, jitter: Jitter) -> Self:
        times = range(self.corner[0], self.corner[0] + len(self.frames))
        return self._replace(sources=[jitter.sources(time, self.window, self.frames.shape) for time in times])

    def with_inner(self, inner: np.ndarray) -> np.ndarray:
        frames = self.frames.copy()
        for frame, at, values in zip(frames, self.sources, inner, strict=True):
            frame[:, *at] = values
        return frames


@dataclass(frozen=True)
class Excerpts:
    survey: Survey
    parts: list[_Excerpt]
    tried: list[_Excerpt]
    probed: np.ndarray
    """The inner parts of those, and then the same with a probe."""
    jitter: Jitter | None
    """If it is taken out of them."""

    @classmethod
    def of(cls, movie: Movie, still: Still, recording: Recording, risk_pixels: int) -> Self:
        parts = parallel.each(lambda place: _read(movie, still, *place), _places(movie, still))
        if jitter := Jitter.of(still.motion.shifts):
            steadied = [part.steadied(jitter) for part in parts]
            # A specimen that changes may pass for one that moves.
            parts, jitter = (steadied, jitter) if _unrest(steadied) < STEADIER * _unrest(parts) else (parts, None)
        survey = Survey.of(recording, [part.inner(part.frames) for part in parts])
        count = max(round(_RISK_TIMES * risk_pixels / survey.samples[0][0].size), 2)
        tried = [
            parts[index] for index in np.unique(np.rint(np.linspace(0, len(parts) - 1, count + 1)[1:]).astype(int))
        ]
        probed = with_probe(np.concatenate([one.inner(one.frames) for one in tried]), survey)
        return cls(survey, parts, tried, probed, jitter)

    def on_canvas(self, still: Still) -> list[tuple[slice, Box]]:
        """The slices and boxes that the combiner's windows touch."""
        found = []
        for frames, (time, first, top, left), window, _ in self.tried:
            box = Box(top + window.top, left + window.left, *window[2:])
            found.append(
                (slice(first, first + frames.shape[1]), still.motion.covered(slice(time, time + len(frames)), box))
            )
        return found

    def changes(self, usual: Still) -> list[np.ndarray]:
        return [part.inner(part.frames - usual.in_part(part.frames.shape, part.corner)) for part in self.parts]

    def windows(self, inputs: Callable[..., Inputs], still: Still, activity: Activity | None) -> Inputs:
        """`inputs` is a `MovieModel`'s.

        The still image and the patterns were fitted to the noisy frames, so they follow the noise in a way that a probe
        does not show. They are given as much of the probe as they have of the noise.
        """

        def fitted_parts(index: int) -> tuple[np.ndarray, np.ndarray]:
            part = self.tried[index % len(self.tried)]
            frames = part.with_inner(self.probed[index])
            found, probe = inputs(frames, None, part.corner, [1.0] * LEVELS), part.inner(frames - part.frames)
            usual, low_rank = (part.inner(frames if one is None else one) for one in (found.usual, found.low_rank))
            if index < len(self.tried):
                return usual, low_rank
            bands = bands_of(probe, range(LEVELS), LEVELS).items()
            followed = joined([np.float32(still.freedom[level]) * band for level, band in bands])
            if activity:
                corner = part.corner[2:] + still.motion.shifts[part.corner[0]] + part.window[:2]
                slices = slice(part.corner[1], part.corner[1] + frames.shape[1])
                learnt = [activity.freedom_in(slices, corner, band.shape[-2:], level) * band for level, band in bands]
                low_rank = low_rank + followed + PATTERN_FREEDOM * joined(learnt)
            return usual + followed, low_rank

        usual, low_rank = map(np.concatenate, zip(*parallel.each(fitted_parts, range(len(self.probed))), strict=True))
        return Inputs(self.probed, usual=usual, low_rank=low_rank)


def _unrest(parts: list[_Excerpt]) -> float:
    """The energy of what changes from frame to frame, at a scale that holds little noise."""
    return sum(float(np.square(np.diff(halvings(one.inner(one.frames), 2)[1], axis=T)).sum()) for one in parts)


def _read(movie: Movie, still: Still, times: slice, slices: slice, window: Box) -> _Excerpt:
    low = np.maximum(np.subtract(window[:2], SIDE), 0)
    box = Box(*low.tolist(), *(np.minimum(np.add(window[:2], window[2:]) + SIDE, movie.shape[2:]) - low).tolist())
    frames, corner = movie.read(times, slices, box), (times.start, slices.start, *box[:2])
    if np.isnan(frames.min()):
        frames = np.where(np.isnan(frames), still.in_part(frames.shape, corner), frames)
    inner = Box(window.top - box.top, window.left - box.left, *window[2:])
    return _Excerpt(frames, corner, inner, [inner.slices] * len(frames))


def _places(movie: Movie, still: Still) -> list[tuple[slice, slice, Box]]:
    """From the quietest part of the still image to the busiest, at times and depths that are spread evenly."""
    count, depth, *plane = movie.shape
    length, thickness, sides = min(count, WINDOW), min(depth, _DEPTH), np.minimum(SIDES, plane).tolist()
    runs, slabs = -(-count // length), -(-depth // thickness)
    wanted = max(_PIXELS // (length * thickness * math.prod(sides)), 2)
    windows = busy_windows([halvings(still.in_frame(count // 2, slice(0, depth), movie.whole), 3)[2]], SIDES, wanted)
    wanted, places = min(wanted, len(windows) * runs * slabs), []
    for index in range(wanted):
        _, rows, columns = windows[index * len(windows) // wanted]
        time = min(int((0.618 * index + 0.5) % 1 * runs) * length, count - length)
        first = min(int((0.414 * index + 0.5) % 1 * slabs) * thickness, depth - thickness)
        box = Box(rows.start, columns.start, *sides)
        places.append((slice(time, time + length), slice(first, first + thickness), box))
    return places
