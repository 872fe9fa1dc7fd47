"""Which peaks of a smoothed residual are too high, or too many, for noise.

Smoothed noise is nearly a Gaussian field, whose number of peaks above any height is known (the expected Euler
characteristic). The k highest peaks are suspect if so many would seldom reach the k-th one's height. That finds one
clear loss, and also a dozen that could each be chance.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from ..core.spectrum import Spectrum
from ..ops.smooth import binomial, smooth

_LOWEST = 3.0  # sigmas; lower peaks are not counted, as the formula for their number fails
_MOST_COUNTED = 32  # more would make the test hang on the noise's exact level
_MORE_PEAKS = 1.25  # times the expected number, for a noise level that is 1.5% off
_MODEL_ERROR = 1.4  # a residual that is wider throughout, by up to this factor, is put down to the noise model
_CHANCE_PLACES = 0.2  # the share of the places reported that may be chance
_QUARTILE = 0.6745  # of a Gaussian's size


@dataclass
class Peaks:
    """Those of one sign, at one scale, over all the planes that were added."""

    density: float
    """Times u exp(-u²/2), the expected number of peaks higher than u sigmas, for each pixel."""
    pixels: int = 0
    heights: list[np.ndarray] = field(default_factory=list)
    places: list[np.ndarray] = field(default_factory=list)
    """Rows of the crop's number, the plane's, Y and X."""

    def suspect(self, chance: float) -> list[tuple[float, np.ndarray]]:
        """The height and place of the peaks that noise would give with less than this chance, highest first."""
        heights, places = np.concatenate(self.heights), np.concatenate(self.places)
        order = np.argsort(-heights, kind="stable")
        heights, counts = heights[order].astype(float), np.arange(1, len(order) + 1)
        gaussian = np.minimum(self.density * heights * np.exp(-(heights**2) / 2), scipy.special.ndtr(-heights))
        expected = _MORE_PEAKS * self.pixels * gaussian + scipy.special.ndtr(-heights)
        unlikely = scipy.special.gammainc(counts, expected)[:_MOST_COUNTED] < chance  # the Poisson distribution's tail
        if not unlikely.any():
            return []
        count = max(counts[expected < _CHANCE_PLACES * counts].max(initial=0), int(unlikely.argmax()) + 1)
        return list(zip(heights[:count].tolist(), places[order[:count]], strict=True))


class Scale:
    """Collects the peaks of residuals, in sigmas of `noise`, once they are smoothed by `binomial(order)`."""

    def __init__(self, noise: Spectrum, order: int) -> None:
        self.order, self._noise = order, noise
        self._crops: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._sizes: list[np.ndarray] = []
        self._pixels = 0

    def add(self, residual: np.ndarray, skewness: np.ndarray, valid: np.ndarray) -> None:
        """Planes of one crop. The residual is 0 where it is not valid."""
        margin = self.order  # of zeros: a mirror would double the variance at the edges
        padded = np.pad(residual, [(0, 0), (margin, margin), (margin, margin)])
        smoothed = smooth(padded, self.order)[:, margin - 1 : 1 - margin, margin - 1 : 1 - margin]
        inner = smoothed[:, 1:-1, 1:-1] / np.float32(self._filtered.sigma)
        plane, y, x = np.nonzero(np.abs(inner) > _LOWEST)
        signs, tops = np.sign(inner[plane, y, x]), np.ones(len(y), bool)
        for dy, dx in np.ndindex(3, 3):
            tops &= signs * smoothed[plane, y + 1, x + 1] >= signs * smoothed[plane, y + dy, x + dx]
        found = plane[tops], y[tops], x[tops]
        self._crops.append((np.transpose(found), inner[found], skewness[found]))
        self._sizes.append(np.abs(inner[:, ::3, ::3][valid[:, ::3, ::3]]))
        self._pixels += int(np.count_nonzero(valid))

    def peaks(self) -> dict[int, Peaks]:
        """By sign."""
        sizes, filtered, taps = np.concatenate(self._sizes), self._filtered, binomial(self.order).astype(float)
        width = np.clip(np.median(sizes) / _QUARTILE if len(sizes) else 1, 1, _MODEL_ERROR)
        roughness = 2 * (1 - filtered.at(np.array([0, 1]), np.array([1, 0])) / filtered.sigma**2)
        density = math.sqrt(roughness.prod()) / (2 * math.pi) ** 1.5
        # Correlation leaves fewer independent pixels under the filter, so less of their skewness is averaged away.
        left = np.sum(taps**3) ** 2 / np.sum(taps**2) ** 4 * filtered.sigma
        found = {sign: Peaks(density, self._pixels) for sign in (1, -1)}
        for number, (places, values, skewness) in enumerate(self._crops):
            heights = np.where(values > 0, _as_gaussian(np.abs(values) / width, skewness * left), -values / width)
            for sign, peaks in found.items():
                own = (sign * values > 0) & (heights > _LOWEST)
                peaks.heights.append(heights[own])
                peaks.places.append(np.insert(places[own], 0, number, axis=1))
        return found

    @property
    def _filtered(self) -> Spectrum:
        return self._noise.filtered(binomial(self.order))


def _as_gaussian(heights: np.ndarray, skewness: np.ndarray) -> np.ndarray:
    """The heights that Gaussian noise reaches as seldom as a Poisson count of this skewness reaches these."""
    skewness = np.maximum(skewness.astype(float), 1e-4)
    excess = heights * skewness
    return np.sqrt(2 * ((1 + excess) * np.log1p(excess) - excess)) / skewness
