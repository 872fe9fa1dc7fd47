"""Drift along Z: where each frame's slices lie on a canvas of slices, and how that is measured."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..ops.smooth import smooth
from . import _warp
from .canvas import ROOM, Box, resampled
from .tracking import MEMORY

FEWEST_SLICES = 4
"""To tell a shift along Z."""
_FRACTIONS = np.linspace(-1, 1, 9)  # of a slice, at which the misfit's slope is taken
_CLEAR = 4.0  # standard errors by which frame and template must share their structure along Z, to tell a shift
_JUMP = 1.0  # standard errors by which a step of whole slices must lessen the misfit
_TRIES = 3  # steps at which a frame is sought
_ORDER = 3  # of the blur in Y and X that takes most of the noise out of the template's slope
_BLOCKS = 5  # along Y and X: parts of a frame whose disagreement shows how sure its shift is
_LEAST_SIGNAL = 0.2  # of the template's power, however much of it the noise would explain


@dataclass(frozen=True, eq=False)
class Focus:
    """Slice z of frame t lies at z + shifts[t], on a canvas of `depth` slices."""

    shifts: np.ndarray
    depth: int

    @classmethod
    def around(cls, shifts: np.ndarray, slices: int) -> Self:
        """The shifts, with a canvas that holds all frames of so many slices, or else those near the middle."""
        shifts, room = shifts - np.round(np.median(shifts)), np.ceil(ROOM * slices)
        low, high = max(np.round(shifts.min()), -room), min(np.round(shifts.max()), room)
        return cls(shifts - low, int(slices + high - low))

    def to_frame(self, time: int, volume: np.ndarray, slices: slice) -> np.ndarray:
        """Some slices of a frame, from the canvas. Beyond its ends, the last slice goes on."""
        if not self.shifts.any() and slices.stop <= self.depth:
            return volume[slices]
        start, count = slices.start + self.shifts[time], slices.stop - slices.start
        near = np.arange(-_warp.REACH, count + _warp.REACH) + int(np.floor(start))
        return along_z(volume[np.clip(near, 0, self.depth - 1)], _warp.REACH + start % 1, count)

    def to_canvas(self, time: int, volume: np.ndarray) -> np.ndarray:
        """A frame on the canvas, with NaN where it does not reach."""
        return along_z(volume, -self.shifts[time], self.depth)


def along_z(volume: np.ndarray, start: float, count: int) -> np.ndarray:
    """So many slices from a place that need not be whole, with NaN beyond the volume's ends."""
    if not start and count == len(volume):
        return volume
    rows = volume.reshape(1, len(volume), -1)
    wanted = Box(0, 0, count, rows.shape[2])
    return resampled(rows, np.array([start, 0.0]), wanted, np.nan).reshape(count, *volume.shape[1:])


class FocusTracker:
    """Takes small copies of the frames in order. Its template is a fading mean of those that it has aligned.

    A stack is too shallow for a Fourier transform, whose window would hold the shift at 0. So the shift is found by
    least squares, over the slices that overlap.
    """

    def __init__(self, shape: tuple[int, ...], variance: float) -> None:
        self._variance = variance  # of the noise in a pixel
        self._template, self._counts = np.zeros((2, *shape), np.float32)
        self._corner, self._shift = np.zeros(3), 0.0  # the template moves along with the frames, by whole pixels

    def follow(self, frame: np.ndarray, lateral: np.ndarray) -> tuple[float, float]:
        """The shift along Z that lays a frame on the template, given that in Y and X, and its variance."""
        self._move_to(np.round([self._shift, *lateral]))
        frame = resampled(frame, self._corner[1:] - lateral, Box(0, 0, *frame.shape[1:]), np.nan)
        known, variance = ~np.isnan(frame), np.inf
        frame = np.where(known, frame, np.float32(0))
        # A slice's mean follows the lamp, and the depth in the tissue, as much as the focus.
        frame -= known * (frame.sum((1, 2)) / np.maximum(known.sum((1, 2)), 1))[:, None, None].astype(np.float32)
        for step in self._likeliest_steps(frame, known):
            template, counts = (_rolled(one, (step, 0, 0)) for one in (self._template, self._counts))
            if found := _fraction(frame, known, template, counts, self._variance):
                self._shift, variance = self._corner[0] + step + found[0], found[1]
                self._move_to(np.round([self._shift, *lateral]))
                break
        frame = along_z(np.where(known, frame, np.float32(np.nan)), self._corner[0] - self._shift, len(frame))
        self._counts = np.minimum(self._counts + ~np.isnan(frame), MEMORY)
        self._template += np.where(np.isnan(frame), 0, frame - self._template) / np.maximum(self._counts, 1)
        return self._shift, variance

    def _move_to(self, corner: np.ndarray) -> None:
        steps, self._corner = tuple((corner - self._corner).astype(int)), corner
        self._template, self._counts = _rolled(self._template, steps), _rolled(self._counts, steps)

    def _likeliest_steps(self, frame: np.ndarray, known: np.ndarray) -> list[int]:
        """The whole slices at which the least misfit is left, beyond the noise's. A step must clearly pay."""
        depth, seen = len(frame), self._counts > 0

        def by_step(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            products = first.reshape(depth, -1).astype(np.float32) @ second.reshape(depth, -1).T.astype(np.float32)
            return np.array([products.trace(step) for step in steps])

        steps = np.arange(-(depth // 2), depth // 2 + 1)
        noise = self._variance * seen / np.maximum(self._counts, 1)
        pixels, shared = np.maximum(by_step(known, seen), 1), by_step(frame, self._template)
        power, signal = by_step(np.square(frame), seen), by_step(known, np.square(self._template) - noise)
        gain = np.clip(shared.max() / max(signal[shared.argmax()], 1e-12), 0.5, 2)
        misfit = (power - 2 * gain * shared + gain**2 * signal) / pixels
        error = np.maximum(misfit, self._variance) * np.sqrt(2 * (np.abs(steps) + 1) / pixels)
        return steps[np.argsort(misfit + _JUMP * error * (steps != 0))[:_TRIES]].tolist()


def _rolled(values: np.ndarray, steps: tuple[int, ...]) -> np.ndarray:
    """The values from so many pixels further on, and 0 beyond their ends."""
    if not any(steps):
        return values
    out = np.zeros_like(values)
    source, target = (
        tuple(slice(max(way * step, 0), max(side + way * step, 0)) for step, side in zip(steps, out.shape, strict=True))
        for way in (1, -1)
    )
    out[target] = values[source]
    return out


def _fraction(
    frame: np.ndarray, known: np.ndarray, template: np.ndarray, counts: np.ndarray, variance: float
) -> tuple[float, float] | None:
    """A shift of under a slice and its variance, if the two share enough structure to tell.

    It is where the frame has nothing left of the template's central difference. That shares no noise with the slice
    between, so noise draws the shift neither to whole slices nor away from them.
    """
    both, depth = known & (counts > 0), len(frame)
    valid = both[:-2] & both[1:-1] & both[2:]
    middle, slope = template[1:-1] * valid, smooth((template[2:] - template[:-2]) * valid, _ORDER) * valid
    if not (power := float(np.vdot(middle, middle))):
        return None
    signal = max(power - variance * float(np.sum(valid / np.maximum(counts[1:-1], 1))), _LEAST_SIGNAL * power)
    slope -= np.vdot(slope, middle) / signal * middle  # a change of brightness is then no shift
    products = slope.reshape(depth - 2, -1) @ frame.reshape(depth, -1).T
    near = np.clip(np.arange(1, depth - 1)[:, None] + np.arange(-_warp.REACH, _warp.REACH + 1), 0, depth - 1)
    by_offset = np.take_along_axis(products, near, 1).sum(axis=0)
    pulls = _warp.lanczos(np.arange(-_warp.REACH, _warp.REACH + 1) + _FRACTIONS[:, None]) @ by_offset
    crossings = np.flatnonzero((pulls[:-1] > 0) & (pulls[1:] <= 0))
    if not len(crossings):
        return None
    before = crossings[np.argmin(np.abs(crossings - len(pulls) / 2 + 1))]
    steepness = (pulls[before] - pulls[before + 1]) / (_FRACTIONS[1] - _FRACTIONS[0])
    fraction = float(_FRACTIONS[before] + pulls[before] / steepness)

    misfit = np.nan_to_num(along_z(frame, 1 - fraction, depth - 2)) * valid
    misfit -= np.vdot(misfit, middle) / signal * middle
    chance = float(np.vdot(slope, slope)) * float(np.vdot(misfit, misfit)) / valid.sum()
    if steepness**2 <= _CLEAR**2 * chance:
        return None
    votes = np.einsum("zyx,zyx->yx", slope, misfit)
    for axis, side in enumerate(votes.shape):
        votes = np.add.reduceat(votes, np.arange(0, side, -(-side // _BLOCKS)), axis)
    return fraction, max(chance, float(np.vdot(votes, votes))) / steepness**2
