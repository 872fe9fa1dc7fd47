"""The mean of frames that differ in brightness, and that do not all cover the same places."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from .._simd.jit import kernel


def brightness(frame: np.ndarray, expected: np.ndarray) -> tuple[float, float]:
    """The gain and offset that take `expected` closest to the frame, wherever neither is NaN."""
    count, x, y, xx, xy = _moments(
        np.require(expected, None, ["C", "W"]).ravel(), np.require(frame, None, ["C", "W"]).ravel()
    )
    if not count:
        return 0.0, 0.0
    spread = xx - x * x / count
    gain = (xy - x * y / count) / spread if spread > 1e-9 * xx else 1.0
    return gain, (y - gain * x) / count


@kernel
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
    def empty(cls, shape: tuple[int, ...]) -> Self:
        return cls(np.zeros(shape), np.zeros(shape, np.float32))

    def add(self, frame: np.ndarray, gain: float, offset: float) -> None:
        """NaN marks what the frame does not cover."""
        _add(np.require(frame, None, ["C", "W"]).ravel(), gain, offset, self.sums.ravel(), self.weights.ravel())

    def include(self, other: Self) -> None:
        np.add(self.sums, other.sums, out=self.sums)
        np.add(self.weights, other.weights, out=self.weights)

    def filled(self) -> np.ndarray:
        """The image. What no frame covers takes the nearest value."""
        unseen = self.weights <= 1e-4 * self.weights.max()
        image = (self.sums / np.where(unseen, np.inf, self.weights)).astype(np.float32)
        for plane, gaps in zip(image, unseen, strict=True):
            if gaps.any() and not gaps.all():
                plane[:] = plane[
                    tuple(scipy.ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True))
                ]
        return image


@kernel
def _add(frame: np.ndarray, gain: float, offset: float, sums: np.ndarray, weights: np.ndarray) -> None:
    for i in range(len(frame)):
        known = frame[i] == frame[i]
        sums[i] += gain * (frame[i] - offset) if known else 0.0
        weights[i] += np.float32(gain * gain) if known else np.float32(0)
