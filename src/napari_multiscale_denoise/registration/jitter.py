"""A movie's jitter, in whole pixels. Taking it out lines the frames up, and leaves their noise as it is."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from ..ops.separable import mirrored_indices
from .canvas import Box

_DRIFT_FRAMES = 4.0  # motion that is slower than this is drift, which patches along time follow by themselves
_FURTHEST = 12  # pixels either way: more follows rare jumps, and widens every frame


@dataclass(frozen=True, eq=False)
class Jitter:
    """Arrays are shaped (crops, T, Z, Y, X), and start at frame `first` of the movie."""

    shifts: np.ndarray
    """Pixel p of frame t goes to p + shifts[t]."""

    @classmethod
    def of(cls, shifts: np.ndarray) -> Self | None:
        """The quick part of a `Motion`'s shifts, if they have any."""
        quick = shifts - scipy.ndimage.gaussian_filter1d(shifts, _DRIFT_FRAMES, axis=0, mode="nearest")
        whole = np.rint(quick).clip(-_FURTHEST, _FURTHEST).astype(int)
        return cls(whole) if whole.any() else None

    @property
    def reach(self) -> int:
        return int(np.abs(self.shifts).max())

    def sources(self, time: int, box: Box, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of a frame that fill a steady box, mirrored where that lies outside it."""
        ends = zip(np.subtract(box[:2], self.shifts[time]), box[2:], shape[-2:], strict=True)
        rows, columns = (mirrored_indices(np.arange(start, start + length), side) for start, length, side in ends)
        return rows[:, None], columns

    def steadied(self, frames: np.ndarray, first: int) -> np.ndarray:
        """With `reach` more pixels on every side."""
        out = np.empty((*frames.shape[:-2], *np.add(frames.shape[-2:], 2 * self.reach)), frames.dtype)
        for time, shift in enumerate(self.shifts[first : first + frames.shape[1]]):
            sides = [(self.reach + step, self.reach - step) for step in shift]
            out[:, time] = np.pad(frames[:, time], [(0, 0), (0, 0), *sides], "symmetric")
        return out

    def undone(self, steadied: np.ndarray, first: int) -> np.ndarray:
        height, width = np.subtract(steadied.shape[-2:], 2 * self.reach)
        corners = self.reach + self.shifts[first : first + steadied.shape[1]]
        return np.stack([steadied[:, t, :, y : y + height, x : x + width] for t, (y, x) in enumerate(corners)], axis=1)
