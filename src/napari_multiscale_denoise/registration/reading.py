"""A movie's frames, always shaped (T, Z, Y, X), in runs of a bounded size."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from ..core import parallel
from ..core.recording import Frames
from ..core.stack import Region
from .canvas import Box

T = TypeVar("T")
_RUN_PIXELS, _LONGEST_RUN = 1 << 21, 64
_KEPT_PIXELS = 1 << 24  # a movie up to this size is read once, and kept for the other passes


@dataclass(frozen=True)
class Movie:
    frames: Frames

    @classmethod
    def of(cls, frames: Frames) -> Self:
        movie = cls(frames)
        if math.prod(frames.shape) > _KEPT_PIXELS:
            return movie
        kept = np.empty(movie.shape, np.float32)
        list(movie.stream(lambda run, values: np.copyto(kept[run], values), (0, 0)))
        return cls(replace(frames, read=kept.reshape(frames.shape).__getitem__))

    @property
    def shape(self) -> tuple[int, ...]:
        count, *rest = self.frames.shape
        return (count, *rest) if len(rest) == 3 else (count, 1, *rest)

    @property
    def whole(self) -> Box:
        return Box(0, 0, *self.shape[2:])

    def read(self, run: slice, slices: slice, box: Box) -> np.ndarray:
        """Do not change what it returns."""
        return self._shaped(self.frames.read(self._region(run, slices, box)))

    def stream(
        self,
        work: Callable[[slice, np.ndarray], T],
        shares: tuple[float, float],
        parts: Sequence[tuple[slice, slice, Box]] | None = None,
    ) -> Iterator[T]:
        """One pass over these runs, slices and boxes, or else over everything."""
        if parts is None:
            length = min(max(_RUN_PIXELS // math.prod(self.shape[1:]), 1), _LONGEST_RUN)
            parts = [
                (slice(*run), slice(0, self.shape[1]), self.whole) for run in parallel.bands(self.shape[0], length)
            ]
        regions = [self._region(*part) for part in parts]
        return self.frames.stream(lambda region, values: work(region[0], self._shaped(values)), regions, shares)

    def _region(self, run: slice, slices: slice, box: Box) -> Region:
        return (run, slices, *box.slices) if len(self.frames.shape) == 4 else (run, *box.slices)

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values if values.ndim == 4 else values[:, None]
