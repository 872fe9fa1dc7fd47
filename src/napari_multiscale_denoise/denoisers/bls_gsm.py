"""BLS-GSM (Portilla, Strela, Wainwright and Simoncelli 2003), for white or correlated noise.

What is estimated is the noise in each band. Taking it from the image leaves the low-pass, and bright edges, exact.
"""

from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np
from scipy import fft

from .. import parallel
from .._kernels.gsm import OFFSETS, SIZE, noise_in
from ..method import Method, Scene, parameter
from ..noise.spectrum import Spectrum
from ._steerable import Band, Filters, add_halved, bands, halved

_MIRRORED = 16  # pixels on each side, at least
_GRID = 32  # frequencies along each axis, over which a band's noise is summed
_FLOOR = 1e-4  # of white noise's variance in a band, added so that every covariance can be inverted
_NEIGHBOURHOODS = 1 << 15  # of each band, enough for its covariance
_CHANCE = 5.0  # the error of a variance from one neighbourhood; tuned on the tuning photographs
_PIXELS_AT_ONCE = 10_000_000  # in the bands being worked on


class BLSGSM(Method):
    """Shrinks oriented bands at several scales, by how active their surroundings are. Handles correlated noise."""

    scales: int = parameter(5, "How many octaves to denoise below the finest.", ge=1, le=6)

    _signals: dict[tuple[int, Band], np.ndarray]
    """The covariance of the clean neighbourhoods of each level's bands."""

    @property
    def reach(self) -> int:
        return 32 + 4 * 2**self.scales

    @property
    def alignment(self) -> int:
        return 2 ** (self.scales - 1)

    def fit(self, scene: Scene) -> Self:
        moments: dict[tuple[int, Band], np.ndarray] = {}
        pixels = sum(sample.size for sample in scene.samples)
        for sample in scene.samples:
            share = sample.size / pixels
            for level, (spectrum, filters) in enumerate(_levels(self._mirrored(sample), self.scales)):
                inside = tuple(
                    slice(self._margin >> level, ((self._margin + n - 1) >> level) + 1) for n in sample.shape
                )
                measure = partial(_covariance, spectrum, filters, inside, share * _NEIGHBOURHOODS)
                for band, covariance in zip(bands(level), parallel.each(measure, bands(level), at_once=8), strict=True):
                    moments[level, band] = moments.get((level, band), 0) + share * covariance
        noises = _noise_covariances(scene.noise, self.scales)
        counts = [min(pixels / 4**level, 4 * _NEIGHBOURHOODS) for level in range(self.scales)]
        return self.holding(_signals={key: _signal(moments[key], noises[key], counts[key[0]]) for key in moments})

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        noises, padded = _noise_covariances(noise, self.scales), self._mirrored(image)

        def noise_spectrum(level: int, spectrum: np.ndarray, filters: Filters, band: Band) -> np.ndarray:
            own, parent = filters.of(band)
            coefficients = (_image(spectrum * part) for part in (own, parent))
            found = fft.rfft2(noise_in(*coefficients, self._signals[level, band], noises[level, band]), norm="forward")
            found *= own.conj()
            return found

        removed = []
        for level, (spectrum, filters) in enumerate(_levels(padded, self.scales)):
            removed.append(np.zeros_like(spectrum))
            for start, stop in parallel.bands(len(bands(level)), max(_PIXELS_AT_ONCE // padded.size, 1)):
                for found in parallel.each(partial(noise_spectrum, level, spectrum, filters), bands(level)[start:stop]):
                    removed[-1] += found
        while len(removed) > 1:
            add_halved(removed[-2], removed.pop())
        return image - _image(removed[0])[tuple(slice(self._margin, self._margin + side) for side in image.shape)]

    @property
    def _margin(self) -> int:
        return max(_MIRRORED, 2**self.scales)

    def _mirrored(self, image: np.ndarray) -> np.ndarray:
        """The image in a margin, at a size that halves evenly and transforms quickly."""
        unit = 2**self.scales
        sizes = (unit * fft.next_fast_len(-(-(side + 2 * self._margin) // unit), real=True) for side in image.shape)
        widths = [(self._margin, size - side - self._margin) for size, side in zip(sizes, image.shape, strict=True)]
        return np.pad(image - image.mean(), widths, mode="symmetric")


def _levels(image: np.ndarray, scales: int) -> Iterator[tuple[np.ndarray, Filters]]:
    spectrum = fft.rfft2(image, norm="forward")
    for level in range(scales):
        spectrum = halved(spectrum) if level else spectrum
        yield spectrum, Filters(fft.fftfreq(image.shape[0] >> level), fft.rfftfreq(image.shape[1] >> level))


def _image(spectrum: np.ndarray) -> np.ndarray:
    return fft.irfft2(spectrum, norm="forward", overwrite_x=True)


def _covariance(
    spectrum: np.ndarray, filters: Filters, inside: tuple[slice, ...], wanted: float, band: Band
) -> np.ndarray:
    """The covariance of about `wanted` of a band's neighbourhoods."""
    own, parent = (_image(spectrum * part) for part in filters.of(band))
    rows, columns = inside
    step = max(int((own[inside].size / wanted) ** 0.5), 1)
    places = [(own, dy, dx) for dy, dx in OFFSETS] + [(parent, 0, 0)]
    values = np.array(
        [a[rows.start + y : rows.stop + y : step, columns.start + x : columns.stop + x : step] for a, y, x in places],
        float,
    ).reshape(SIZE, -1)
    return values @ values.T / values.shape[1]


def _noise_covariances(noise: Spectrum, scales: int) -> dict[tuple[int, Band], np.ndarray]:
    """The covariance of the noise in a neighbourhood of each level's bands."""
    frequencies = fft.fftfreq(_GRID) + 0.5 / _GRID
    filters = Filters(frequencies, frequencies)
    waves = np.exp(2j * np.pi * OFFSETS[:, :, None] * frequencies)
    shifts = waves[:, 0, :, None] * waves[:, 1, None, :]
    powers = [noise.power(frequencies / 2**level, frequencies / 2**level).ravel() for level in range(scales)]
    found = {}
    for band in bands(0):
        own, parent = filters.of(band)
        responses = np.array([*(own * shifts), parent]).reshape(SIZE, -1) / _GRID
        floor = _FLOOR * noise.sigma**2 * np.diag(np.square(np.abs(responses)).sum(axis=1))
        for level in range(scales if band.ring else 1):
            found[level, band] = (((responses * powers[level]) @ responses.conj().T).real + floor) / 4**level
    return found


def _signal(observed: np.ndarray, noise: np.ndarray, count: float) -> np.ndarray:
    """What the covariance of `count` neighbourhoods holds beyond the noise and the chance of sampling."""
    values, vectors = np.linalg.eigh(observed - noise * (1 + _CHANCE / count**0.5))
    return (vectors * np.maximum(values, 0)) @ vectors.T
