"""A plane resampled so that the stripes of one direction run down its columns, and split into bands by their width."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

STEP = 4  # pixels along a stripe that are averaged first; no stripe changes faster, and the rest then costs less
_GUARD = 16  # pixels of mirror image, which keep the ringing of a subpixel shift out of the plane
_SAMPLES_PER_WAVE = 8  # across a band's stripes: twice what its finest ones need
_BIN_PER_WAVE = 0.25  # along them; at that distance a specimen's values in the band are nearly independent
_FEWEST_BINS = 3  # along a band; with fewer, nothing tells a stripe from the specimen


@dataclass(frozen=True)
class Lines:
    """The parallel lines across a plane, at an angle in degrees anticlockwise from the X axis."""

    shape: tuple[int, ...]
    angle: float

    @property
    def spacing(self) -> float:
        """The distance between neighbouring lines, in pixels."""
        return max(abs(math.cos(math.radians(self.angle))), abs(math.sin(math.radians(self.angle))))

    @property
    def _transposed(self) -> bool:
        return abs(self.angle % 180 - 90) > 45

    @property
    def _sides(self) -> tuple[int, ...]:
        return self.shape[::-1] if self._transposed else self.shape

    @property
    def _shifts(self) -> np.ndarray:
        """How far the lines have moved sideways in each row."""
        slope = math.tan(math.radians(-self.angle if self._transposed else self.angle - 90))
        return round(slope, 9) * (np.arange(self._sides[0]) - (self._sides[0] - 1) / 2)

    @property
    def _padding(self) -> tuple[int, int]:
        if not (reach := math.ceil(abs(self._shifts[0]))):
            return 0, 0
        before, width = reach + _GUARD, self._sides[1]
        return before, scipy.fft.next_fast_len(width + 2 * before, real=True) - width - before

    def gather(self, plane: np.ndarray) -> np.ndarray:
        """One column for each line, and one row for about `STEP` pixels of it."""
        plane = plane.T if self._transposed else plane
        if any(self._padding):
            plane = _shifted(np.pad(plane, ((0, 0), self._padding), "symmetric"), -self._shifts)
        return binned(plane, max(len(plane) // STEP, 1))

    def coverage(self, usable: np.ndarray) -> np.ndarray:
        """For each value that `gather` gives, the share of its pixels that lie in the plane and are usable."""
        usable = usable.T if self._transposed else usable
        if any(self._padding):
            padded = np.pad(usable, ((0, 0), self._padding))
            usable = np.stack([np.roll(row, -round(shift)) for row, shift in zip(padded, self._shifts, strict=True)])
        return binned(usable.astype(np.float32), max(len(usable) // STEP, 1))

    def scatter(self, gathered: np.ndarray) -> np.ndarray:
        """Undo `gather`."""
        plane = stretched(gathered, self._sides[0])
        if before := self._padding[0]:
            plane = _shifted(plane, self._shifts)[:, before : before + self._sides[1]]
        return plane.T if self._transposed else plane


class Band(NamedTuple):
    """An octave of stripe widths, sampled no more finely than it needs."""

    wavelength: int
    """In pixels, across the lines."""
    values: np.ndarray
    coverage: np.ndarray
    response: np.ndarray
    """By cosine frequency. The squares of all octaves' responses add up to 1."""

    @property
    def oversampling(self) -> float:
        """The samples across for each independent one."""
        return len(self.response) / max(float(np.sum(self.response**2)), 1)

    def spectrum_of(self, values: np.ndarray, rows: int) -> np.ndarray:
        """What values like the band's own add to the first cosine frequencies of the gathered plane."""
        return stretched(scipy.fft.dct(values, norm="forward") * self.response, rows)


def bands(gathered: np.ndarray, coverage: np.ndarray) -> Iterator[Band]:
    """The octaves of a gathered plane, finest first, as far as the plane is large enough to show them."""
    rows, width = gathered.shape
    spectrum = scipy.fft.dct(gathered, norm="forward")
    octaves = np.log2(2 * width / np.maximum(np.arange(width, dtype=np.float32), 1e-3))
    for octave in range(1, width.bit_length()):
        wavelength = 2**octave
        bins = min(rows, round(rows * STEP / (_BIN_PER_WAVE * wavelength)))
        if bins < _FEWEST_BINS:
            return
        count = min(width, width * _SAMPLES_PER_WAVE // wavelength)
        response = np.cos(np.pi / 2 * np.clip(octaves[:count] - octave, -1, 1))
        values = scipy.fft.idct(binned(spectrum[:, :count], bins) * response, norm="forward")
        yield Band(wavelength, values, binned(binned(coverage, bins).T, count).T, response)


def binned(values: np.ndarray, count: int) -> np.ndarray:
    """The means of `count` runs of rows, as equal in length as can be."""
    if count == len(values):
        return values
    edges = np.linspace(0, len(values), count + 1).round().astype(int)
    return np.add.reduceat(values, edges[:-1], axis=0) / np.diff(edges).astype(np.float32)[:, None]


def stretched(values: np.ndarray, count: int) -> np.ndarray:
    """Undo `binned`, by linear interpolation."""
    if count == len(values):
        return values
    places = np.clip((np.arange(count) + 0.5) * len(values) / count - 0.5, 0, len(values) - 1)
    below = places.astype(int)
    share = (places - below).astype(np.float32)[:, None]
    return values[below] * (1 - share) + values[np.minimum(below + 1, len(values) - 1)] * share


def smoothed(values: np.ndarray, along: float, across: float) -> np.ndarray:
    """The mean under a triangular window with about these half-widths. An infinite one takes the whole axis."""
    for axis, size in enumerate((along, across)):
        if math.isinf(size):
            values = values.mean(axis, keepdims=True)
        elif (side := int(size) | 1) > 1 and values.shape[axis] > 1:
            values = scipy.ndimage.uniform_filter1d(scipy.ndimage.uniform_filter1d(values, side, axis), side, axis)
    return values


def _shifted(rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    phase = np.outer(shifts.astype(np.float32), (-2 * np.pi * scipy.fft.rfftfreq(rows.shape[1])).astype(np.float32))
    return scipy.fft.irfft(scipy.fft.rfft(rows) * (np.cos(phase) + 1j * np.sin(phase)), rows.shape[1])
