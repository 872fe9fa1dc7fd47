"""The rigid shift of every frame, by correlation with the frames just before it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy

MEMORY = 48
"""Frames in the template: more has less noise, fewer follows a changing specimen."""
_TAPER = 0.12  # of each side, faded out so that the frame's edges do not hold the shift at 0
_FINEST, _COARSEST = 0.7, 12.0  # blurs in pixels: finer detail may be the camera's own, coarser the lamp's
_CHANCE = 2.0  # times its noise's power, from which the template's power at a frequency counts by half
_STEP, _JOLTS = 0.7, 3.0  # a jump of n pixels must be (1 + (n / _STEP)²) ** _JOLTS times as likely as staying put
_CLEAR = 4.5  # standard deviations of a correlation with pure noise, from which a frame is found in the template
# A jump of more pixels than the first must match better than the best place within its length would in an unrelated
# frame, by the second in standard deviations. The third keeps that within reach of a long jump.
_NEAR, _UNIQUE, _MOST_PLACES = 4, 1.5, 60
_DOUBT = 2.0  # times the variance that noise alone gives a shift: activity and a noisy template add to it
_NEGLIGIBLE = 0.08  # pixels, RMS: less is not worth interpolating for, and the patterns of activity take it up
_BAND = 1.6  # the ratio of the frequencies that share one Wiener gain, in smoothing the shifts over time


def spectra(planes: np.ndarray) -> np.ndarray:
    """The Fourier transforms that `Tracker.follow` takes, of planes without NaN."""
    down, across = (_window(side) for side in planes.shape[1:])
    centred = planes - planes.mean(axis=(1, 2), keepdims=True)
    centred *= np.outer(down, across)
    return scipy.fft.rfft2(centred)


def _window(side: int) -> np.ndarray:
    edge = np.minimum(np.arange(side) + 0.5, side - 0.5 - np.arange(side)) / (_TAPER * side)
    return np.sin(np.pi / 2 * np.minimum(edge, 1), dtype=np.float32) ** 2


def _overlap(side: int) -> np.ndarray:
    """The share of a correlation that two windows leave, by how far they lie apart. It would pull shifts to 0."""
    products = np.correlate(_window(side), _window(side), "full")[side - 1 :][: side // 2]
    return products / products[0]


@dataclass
class Tracker:
    """Takes frames in order. Its template is a fading mean of those that it has aligned."""

    shape: tuple[int, ...]
    variance: float
    """Of the noise in a pixel."""
    _template: np.ndarray | None = None
    _count: int = 0
    _shift: np.ndarray = field(default_factory=lambda: np.zeros(2))
    _middle: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """The mean shift of the template's frames, which is where its window lies."""

    def follow(self, frames: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each frame's spectrum, the shift that lays it on the template, and the variance of that."""
        fy, fx = (
            scipy.fft.fftfreq(self.shape[0]).astype(np.float32),
            scipy.fft.rfftfreq(self.shape[1]).astype(np.float32),
        )
        squares = -2 * np.pi**2 * (fy[:, None] ** 2 + fx**2)
        band = np.exp(_FINEST**2 * squares) * -np.expm1(_COARSEST**2 * squares) / np.float32(self.variance)
        band[0] = band[:, 0] = 0  # a camera's rows and columns do not move
        steps = [scipy.fft.fftfreq(side, 1 / side).astype(np.float32) for side in self.shape]
        prior = -_JOLTS * np.log1p((steps[0][:, None] ** 2 + steps[1] ** 2) / _STEP**2)
        tables = [_overlap(side) for side in self.shape]
        null = 2 * self.variance * math.prod(np.mean(_window(side) ** 2) / side for side in self.shape)

        def moved(spectrum: np.ndarray, shift: np.ndarray) -> np.ndarray:
            if not shift.any():
                return spectrum
            down, across = (
                np.exp(-2j * np.pi * s * f).astype(np.complex64) for s, f in zip(shift, (fy, fx), strict=True)
            )
            return spectrum * down[:, None] * across

        for frame in frames:
            variance = np.full(2, np.inf)
            if self._template is None or not frame.any():
                self._template = frame.copy() if self._template is None and frame.any() else self._template
                self._count = max(self._count, self._template is not None)
                yield self._shift, variance
                continue
            power = np.square(self._template.real) + np.square(self._template.imag)
            chance = np.float32(_CHANCE * self.variance * np.prod(self.shape) / self._count)
            matched = self._template * (band * power / (power + chance))
            last = np.round(self._shift)
            likelihood = scipy.fft.irfft2(matched * moved(frame, last).conj(), self.shape)
            if likelihood.max() ** 2 > _CLEAR**2 * null * np.vdot(matched, matched).real:
                apart = zip(steps, last - self._middle, tables, strict=True)
                overlaps = [np.interp(np.abs(one + at), np.arange(len(table)), table) for one, at, table in apart]
                step, error = _peak(likelihood, prior, overlaps)
                places = min((np.abs(step).max() / _NEAR) ** 2, _MOST_PLACES)
                if places <= 1 or likelihood.max() > (_UNIQUE + math.sqrt(2 * math.log(places))) * likelihood.std():
                    self._shift, variance = last + step, error
            self._count = min(self._count + 1, MEMORY)
            self._middle = self._middle + (self._shift - self._middle) / self._count
            self._template += (moved(frame, self._shift) - self._template) * np.float32(1 / self._count)
            yield self._shift, variance


def _peak(likelihood: np.ndarray, prior: np.ndarray, overlaps: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Where a periodic log-likelihood peaks, to a fraction of a pixel, and the variance that its curvature implies."""
    shape = np.array(likelihood.shape)
    best = np.array(np.unravel_index(np.argmax(likelihood + prior), likelihood.shape))
    rows, columns = (best[:, None] + (-1, 0, 1)) % shape[:, None]
    near = likelihood[np.ix_(rows, columns)] / np.outer(overlaps[0][rows], overlaps[1][columns])
    before, after = np.array([near[0, 1], near[1, 0]]), np.array([near[2, 1], near[1, 2]])
    curvature = np.maximum(2 * near[1, 1] - before - after, 0) + 1  # no step is less sure than a pixel
    twist = np.clip((near[0, 2] + near[2, 0] - near[0, 0] - near[2, 2]) / 4 / np.sqrt(curvature.prod()), -0.9, 0.9)
    slope = (after - before) / 2 / np.sqrt(curvature)
    fraction = (slope - twist * slope[::-1]) / (1 - twist**2) / np.sqrt(curvature)
    return (best + shape // 2) % shape - shape // 2 + np.clip(fraction, -1, 1), 1 / curvature / (1 - twist**2)


def believed(shifts: np.ndarray, variances: np.ndarray, pixel: float) -> np.ndarray:
    """The shifts less what their errors explain, by a Wiener filter along time; 0 if next to nothing is left.

    `pixel` is the size of the tracker's pixels in the frame's.
    """
    known = np.isfinite(variances).all(axis=1)
    if known.sum() < max(len(known) / 4, 1):
        return np.zeros_like(shifts)
    error = _DOUBT * np.median(variances[known], axis=0)
    slope = np.linspace(-0.5, 0.5, len(shifts))[:, None] * (shifts[-1] - shifts[0])
    slope *= np.square(shifts[-1] - shifts[0]) > 25 * error  # a steady drift would ring
    waves, start = scipy.fft.dct(shifts - slope, axis=0, norm="ortho"), 1
    waves[0] = 0
    while start < len(waves):
        band = waves[start : (start := max(int(start * _BAND), start + 3))]
        band *= np.maximum(1 - np.square(error / np.maximum(np.mean(band**2, axis=0), 1e-12)), 0)
    shifts = (scipy.fft.idct(waves, axis=0, norm="ortho") + slope) * pixel
    return shifts * (np.sqrt(np.mean(np.square(shifts))) > _NEGLIGIBLE)
