"""The full steerable pyramid (Simoncelli and Freeman 1995), as filters on the spectrum of a real image.

The first level holds the high-pass bands and the finest band-pass ones; each later one has half the size. The squares
of all the filters add up to 1, so filtering each band again and adding them gives the image back, less its low-pass.
"""

import math
from typing import NamedTuple

import numpy as np

ORIENTATIONS = 8
_ANGULAR_GAIN = (4 ** (ORIENTATIONS - 1) / ORIENTATIONS / math.comb(2 * ORIENTATIONS - 2, ORIENTATIONS - 1)) ** 0.5
_RIM = 0.1  # cycles per pixel
_GENTLE = 3  # from this octave down, the paper's raised cosines would carry bright edges beyond a tile's margin


class OrientedBand(NamedTuple):
    ring: int
    """0 for the high-pass, 1 for the octave below."""
    orientation: int | None
    """None for the rim of the high-pass."""


def bands(level: int) -> list[OrientedBand]:
    high = [OrientedBand(0, None), *(OrientedBand(0, k) for k in range(ORIENTATIONS))] if level == 0 else []
    return high + [OrientedBand(1, k) for k in range(ORIENTATIONS)]


def _rising(position: np.ndarray, gently: bool = False) -> np.ndarray:
    """From 0 at 0 to 1 at 1, such that its square and its mirror image's add up to 1."""
    position = np.clip(position, 0, 1)
    return np.sin(np.float32(np.pi / 2) * (position * position * (3 - 2 * position) if gently else position))


class Filters:
    """A level's filters at the frequencies `fy` by `fx`, in cycles per pixel of that level."""

    def __init__(self, fy: np.ndarray, fx: np.ndarray, level: int) -> None:
        fy, fx = fy.astype(np.float32)[:, None], fx.astype(np.float32)
        radius = np.maximum(np.hypot(fy, fx), np.float32(1e-9))
        octaves = np.log2(2 * radius)
        self._rings = [_rising(octaves + 1)]
        for ring in (1, 2):
            lower, upper = (level + depth >= _GENTLE for depth in (ring, ring - 1))
            self._rings.append(_rising(octaves + ring + 1, lower) * _rising(1 - ring - octaves, upper))
        self._sine, self._cosine = fy / radius, fx / radius
        # Oriented filters jump at the highest frequency, and so would reach across the whole image. They fade out
        # before it, and leave a rim that has no orientation.
        self._inside = _rising((0.5 - np.abs(fy)) / _RIM) * _rising((0.5 - np.abs(fx)) / _RIM)

    def of(self, band: OrientedBand) -> tuple[np.ndarray, np.ndarray]:
        """The filters of a band and of its parent, the same orientation an octave lower."""
        own, parent = self._rings[band.ring : band.ring + 2]
        if band.orientation is None:
            return own * np.sqrt(1 - self._inside**2), parent
        angle = math.pi * band.orientation / ORIENTATIONS
        cosine = self._cosine * math.cos(angle) + self._sine * math.sin(angle)
        cube = cosine * cosine * cosine
        angular = cube * cube * cosine * (1j * _ANGULAR_GAIN)
        return (own if band.ring else own * self._inside) * angular, parent * angular


def low(spectrum: np.ndarray, height: int, width: int) -> np.ndarray:
    """The part of a real image's spectrum that a smaller one holds. Both its sides are even."""
    return np.concatenate([spectrum[: height // 2, : width // 2 + 1], spectrum[-height // 2 :, : width // 2 + 1]])


def add_low(spectrum: np.ndarray, part: np.ndarray) -> None:
    """Add a smaller image's spectrum in the place that `low` takes it from."""
    rows, columns = len(part) // 2, part.shape[1]
    spectrum[:rows, :columns] += part[:rows]
    spectrum[-rows:, :columns] += part[rows:]
