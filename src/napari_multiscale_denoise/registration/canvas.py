"""Where each frame lies on the canvas: the coordinates in which the specimen stands still."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
import scipy

from ..ops.gaps import bridged
from . import _warp

ROOM = 0.75
"""Of a frame's side, the most that the canvas extends either way: more follows further, in more memory."""


class Box(NamedTuple):
    """A rectangle of a frame, or of the canvas."""

    top: int
    left: int
    height: int
    width: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def within(self, shape: tuple[int, ...]) -> "Box":
        """The part that lies in planes of this shape, or else their nearest pixels."""
        low = np.clip(self[:2], 0, np.subtract(shape[-2:], 1))
        high = np.clip(np.add(self[:2], self[2:]), low + 1, shape[-2:])
        return Box(*low.tolist(), *(high - low).tolist())


@dataclass(frozen=True, eq=False)
class Deformation:
    """Displacements in Y and X, on a coarse grid over the frame and at some of the frames."""

    forward: np.ndarray
    """Shaped (times, 2, rows, columns)."""
    backward: np.ndarray
    """Those that undo them."""
    times: np.ndarray
    step: float
    """Between the grid's points, which lie in the middle of squares of this side."""

    @classmethod
    def of(cls, forward: np.ndarray, times: np.ndarray, step: float) -> Self:
        backward, grid = -forward, np.indices(forward[:, 0].shape, np.float32)
        for _ in range(3):
            places = [grid[0], grid[1] + backward[:, 0] / step, grid[2] + backward[:, 1] / step]
            parts = [
                scipy.ndimage.map_coordinates(forward[:, axis], places, order=1, mode="nearest") for axis in (0, 1)
            ]
            backward = -np.stack(parts, axis=1)
        return cls(forward, backward, times, step)

    def at(self, fields: np.ndarray, time: int, corner: np.ndarray, shape: tuple[int, ...]) -> "_Field":
        """One of the fields over a rectangle."""
        place = float(np.interp(time, self.times, np.arange(len(self.times))))
        before = int(place)
        field = fields[before] + np.float32(place - before) * (
            fields[min(before + 1, len(fields) - 1)] - fields[before]
        )
        across = spreading(float(corner[1]), -(-shape[1] // 16) * 16, field.shape[2], self.step)
        return _Field(field @ across.T, _on_grid(float(corner[0]), shape[0], field.shape[1], self.step))


class _Field(NamedTuple):
    """Displacements along the rows of a grid, and where each row of pixels lies between those."""

    lines: np.ndarray
    between: np.ndarray

    def at_pixels(self) -> np.ndarray:
        return _linear(self.between, self.lines.shape[1]) @ self.lines


def _on_grid(start: float, length: int, points: int, step: float) -> np.ndarray:
    return np.clip((start + np.arange(length) + 0.5) / step - 0.5, 0, points - 1)


def _linear(places: np.ndarray, points: int) -> np.ndarray:
    return np.maximum(1 - np.abs(places[:, None] - np.arange(points)), 0).astype(np.float32)


@lru_cache(maxsize=8)
def spreading(start: float, length: int, points: int, step: float) -> np.ndarray:
    """The matrix that interpolates a grid's points linearly to a run of pixels."""
    return _linear(_on_grid(start, length, points, step), points)


@dataclass(frozen=True, eq=False)
class Motion:
    """Pixel p of frame t lies at p + shifts[t] + the deformation there."""

    shifts: np.ndarray
    canvas: Box
    deformation: Deformation | None = None

    @classmethod
    def around(cls, shifts: np.ndarray, shape: tuple[int, ...]) -> Self:
        """The shifts, with a canvas that holds all frames of this shape, or else those near the middle."""
        shifts = shifts - np.round(np.median(shifts, axis=0))
        room = np.ceil(ROOM * np.array(shape))
        low, high = np.maximum(np.round(shifts.min(axis=0)), -room), np.minimum(np.round(shifts.max(axis=0)), room)
        return cls(shifts - low, Box(0, 0, *(shape + high - low).astype(int).tolist()))

    def deformed(self, deformation: Deformation) -> Self:
        """With a deformation on top, and room for it on the canvas."""
        room = int(np.ceil(np.abs(deformation.forward).max()))
        canvas = Box(0, 0, self.canvas.height + 2 * room, self.canvas.width + 2 * room)
        return replace(self, shifts=self.shifts + room, canvas=canvas, deformation=deformation)

    @cached_property
    def slack(self) -> int:
        """How far interpolation and deformation reach beyond the shifts."""
        if self.deformation:
            return _warp.REACH + int(np.ceil(np.abs(self.deformation.forward).max()))
        return _warp.REACH * bool(self.shifts.any())

    def travel(self, frames: int) -> int:
        """The furthest that the shifts differ within this many frames."""
        highest, lowest = (
            f(self.shifts, frames, axis=0) for f in (scipy.ndimage.maximum_filter1d, scipy.ndimage.minimum_filter1d)
        )
        return int(np.ceil((highest - lowest).max()))

    def covered(self, times: slice, box: Box, *, backward: bool = False) -> Box:
        """The part of the canvas that a box of these frames touches; or, `backward`, the reverse."""
        shifts, slack = self.shifts[times] * (-1 if backward else 1), self.slack
        low, high = np.floor(shifts.min(axis=0)) - slack, np.ceil(shifts.max(axis=0)) + slack
        return Box(*np.concatenate([box[:2] + low, box[2:] + high - low]).astype(int).tolist())

    def coverage(self, shape: tuple[int, ...], step: int, points: tuple[int, ...]) -> np.ndarray:
        """The share of the frames, of this shape, that see each point of a grid on the canvas."""
        shifts = self.shifts[:: -(-len(self.shifts) // 1000), :, None]
        seen = [
            np.abs(step * np.arange(points[i]) - shifts[:, i] - shape[i] / 2) < (shape[i] + step) / 2 for i in (0, 1)
        ]
        return seen[0].T.astype(np.float32) @ seen[1] / len(shifts)

    def to_frame(self, time: int, image: np.ndarray, lying: Box, wanted: Box, outside: float) -> np.ndarray:
        """A box of a frame, from planes that lie on the canvas."""
        offset, bend = np.subtract(wanted[:2], lying[:2]) + self.shifts[time], self.deformation
        field = bend.at(bend.forward, time, np.array(wanted[:2]), wanted[2:]) if bend else None
        return resampled(image, offset, wanted, outside, field)

    def to_canvas(self, time: int, image: np.ndarray, lying: Box, wanted: Box, outside: float) -> np.ndarray:
        """A box of the canvas, from planes of a frame."""
        corner, bend = wanted[:2] - self.shifts[time], self.deformation
        field = bend.at(bend.backward, time, corner, wanted[2:]) if bend else None
        return resampled(image, corner - lying[:2], wanted, outside, field)

    def distance(self, time: int, box: Box) -> np.ndarray:
        """How far each pixel of a frame's box is from its usual place."""
        moved = (
            np.zeros((2, *box[2:]), np.float32) + (self.shifts[time] - np.median(self.shifts, axis=0))[:, None, None]
        )
        if bend := self.deformation:
            moved += bend.at(bend.forward, time, np.array(box[:2]), box[2:]).at_pixels()[..., : box.width]
        return np.hypot(*moved)


def resampled(
    image: np.ndarray, offset: np.ndarray, box: Box, outside: float, field: _Field | None = None
) -> np.ndarray:
    """Planes of the box's size, read from `offset` on. A NaN moves like any pixel, and does not spread."""
    out = np.empty((len(image), box.height, box.width), np.float32)
    if field is None and not (offset % 1).any():
        top, left = offset.astype(int)
        part = image[:, max(top, 0) : max(top + box.height, 0), max(left, 0) : max(left + box.width, 0)]
        if part.shape != out.shape:
            out.fill(outside)
        out[:, max(-top, 0) :, max(-left, 0) :][:, : part.shape[1], : part.shape[2]] = part
        return out
    whole = bridged(image := np.require(image, np.float32, ["C", "W"]))
    if field is None:
        _warp.shifted(whole, offset[0], offset[1], outside, out)
    else:
        lines = field.lines + offset.astype(np.float32)[:, None, None]
        _warp.displaced(whole, lines, field.between, float(outside), out)
    if whole is not image:
        out[resampled(np.isnan(image), offset, box, 0, field) > 0.5] = np.nan
    return out
