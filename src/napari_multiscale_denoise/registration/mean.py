"""The mean of frames that differ in brightness, and that do not all cover the same places."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._simd.jit import bare_kernel
from ..ops.gaps import bridged


def _flat(values: np.ndarray) -> np.ndarray:
    return np.require(values, np.float32, ["C", "W"]).ravel()


def brightness(frame: np.ndarray, expected: np.ndarray) -> tuple[float, float]:
    """The gain and offset that take `expected` closest to the frame, wherever neither is NaN."""
    count, x, y, xx, xy = _moments(_flat(expected), _flat(frame))
    if not count:
        return 0.0, 0.0
    spread = xx - x * x / count
    gain = (xy - x * y / count) / spread if spread > 1e-9 * xx else 1.0
    return gain, (y - gain * x) / count


@bare_kernel
def _moments(first: np.ndarray, second: np.ndarray) -> tuple[float, float, float, float, float]:
    count = x = y = xx = xy = 0.0
    for i in range(len(first)):
        a, b = np.float64(first[i]), np.float64(second[i])
        if a + b == a + b:
            count, x, y, xx, xy = count + 1, x + a, y + b, xx + a * a, xy + a * b
    return count, x, y, xx, xy


@dataclass(frozen=True)
class Mean:
    """The least-squares image behind frames that each show gain × image + offset."""

    sums: np.ndarray
    weights: np.ndarray
    """The image's noise has a variance of one frame's over this."""

    @classmethod
    def empty(cls, shape: tuple[int, ...], dtype: type = np.float32) -> Self:
        """Frames are added to sums of float32. A long movie's runs are included in sums of float64."""
        return cls(np.zeros(shape, dtype), np.zeros(shape, np.float32))

    def add(self, frame: np.ndarray, gain: float, offset: float) -> None:
        """NaN marks what the frame does not cover."""
        _add(_flat(frame), np.float32(gain), np.float32(offset), self.sums.ravel(), self.weights.ravel())

    def include(self, other: Self) -> None:
        np.add(self.sums, other.sums, out=self.sums)
        np.add(self.weights, other.weights, out=self.weights)

    def filled(self) -> np.ndarray:
        """The image. What no frame covers takes the values nearest to it."""
        unseen = self.weights <= 1e-4 * self.weights.max()
        image = bridged((self.sums / np.where(unseen, np.nan, self.weights)).astype(np.float32, copy=False))
        seen = np.flatnonzero(~unseen.all(axis=(1, 2)))
        if 0 < len(seen) < len(image):
            return image[seen[np.abs(np.arange(len(image))[:, None] - seen).argmin(axis=1)]]
        return image


@bare_kernel
def _add(frame: np.ndarray, gain: float, offset: float, sums: np.ndarray, weights: np.ndarray) -> None:
    for i in range(len(frame)):
        known = frame[i] == frame[i]
        sums[i] += gain * (frame[i] - offset) if known else np.float32(0)
        weights[i] += gain * gain if known else np.float32(0)
