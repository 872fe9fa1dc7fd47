"""BLS-GSM (Portilla, Strela, Wainwright and Simoncelli 2003), for white or correlated noise.

What is estimated is the noise in each band. Taking it from the image leaves the low-pass, and bright edges, exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from ...core import parallel
from ...core.block import Block, Footprint, planar
from ...core.method import Fitted, Method, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum
from ._kernel import OFFSETS, SIZE, noise_in
from .steerable import Filters, OrientedBand, add_low, bands, low

Covariances = dict[tuple[int, OrientedBand], np.ndarray]
"""Of a neighbourhood, by level and band."""

_GRID = 32  # frequencies along each axis, over which a band's noise is summed
_FLOOR = 1e-4  # of white noise's variance in a band, added so that every covariance can be inverted
_UNSEEN = 0.03  # the least power, relative to the mean, that a measured spectrum is trusted to show
_NEIGHBOURHOODS = 1 << 15  # of each band, enough for its covariance
# Two departures from the paper, both tuned on the tuning photographs.
_CHANCE = 5.0  # the relative error of a variance, times the root of the count it was measured on
_SPREAD = 0.25  # of the signal, added in all directions: rare features do not show in a covariance
_PIXELS_AT_ONCE = 10_000_000  # in the bands being worked on


class BLSGSM(Method):
    """Shrinks oriented bands at several scales, by how active their surroundings are. Handles correlated noise."""

    scales: int = parameter(5, "How many octaves to denoise below the finest.", ge=1, le=6)

    def fit(self, recording: Recording) -> "FittedBLSGSM":
        moments: Covariances = {}
        pixels, margin = sum(sample.size for sample in recording.samples), 2**self.scales
        for sample in recording.samples:
            share = sample.size / pixels
            for level, spectrum, filters in _levels(_mirrored(sample, margin, self.scales), range(self.scales)):
                inside = tuple(slice(margin >> level, ((margin + side - 1) >> level) + 1) for side in sample.shape)
                measure = partial(_covariance, spectrum, filters, inside, share * _NEIGHBOURHOODS)
                for band, covariance in zip(bands(level), parallel.each(measure, bands(level), at_once=8), strict=True):
                    moments[level, band] = moments.get((level, band), 0) + share * covariance
        noises = _noise_covariances(recording.noise, self.scales)
        counts = [min(pixels / 4**level, 4 * _NEIGHBOURHOODS) for level in range(self.scales)]
        return FittedBLSGSM(self, {key: _signal(moments[key], noises[key], counts[key[0]]) for key in moments})


@dataclass(frozen=True, eq=False)
class FittedBLSGSM(Fitted[BLSGSM]):
    signals: Covariances

    @property
    def footprint(self) -> Footprint:
        return planar(_reach(self.method.scales) + 16, 2 ** (self.method.scales - 1))

    def apply(self, block: Block) -> np.ndarray:
        image, scales = block.pixels, self.method.scales
        noises = _noise_covariances(block.noise, scales)
        # The first level is most of the work, and needs far less margin than the others.
        return image - sum(self._noise_at(levels, image, noises) for levels in (range(1), range(1, scales)) if levels)

    def _noise_at(self, levels: range, image: np.ndarray, noises: Covariances) -> np.ndarray:
        """The noise that the bands of these levels hold."""

        def in_band(level: int, spectrum: np.ndarray, filters: Filters, band: OrientedBand) -> np.ndarray:
            (own, parent), key = filters.of(band), (level, band)
            found = noise_in(_image(spectrum * own), _image(spectrum * parent), self.signals[key], noises[key])
            found = fft.rfft2(found, norm="forward")
            found *= own.conj()
            return found

        margin = _reach(levels.stop)
        padded = _mirrored(image, margin, levels.stop)
        removed = np.zeros((len(padded), padded.shape[1] // 2 + 1), np.complex64)
        for level, spectrum, filters in _levels(padded, levels):
            for start, stop in parallel.bands(len(bands(level)), max(_PIXELS_AT_ONCE * 4**level // padded.size, 1)):
                for found in parallel.each(partial(in_band, level, spectrum, filters), bands(level)[start:stop]):
                    add_low(removed, found)
        return _image(removed)[margin : margin + image.shape[0], margin : margin + image.shape[1]]


def _reach(scales: int) -> int:
    return max(4 * 2**scales, 32)


def _mirrored(image: np.ndarray, margin: int, scales: int) -> np.ndarray:
    """The image in a margin, at a size that halves evenly and transforms quickly."""
    unit = 2**scales
    sizes = (unit * fft.next_fast_len(-(-(side + 2 * margin) // unit), real=True) for side in image.shape)
    widths = [(margin, size - side - margin) for size, side in zip(sizes, image.shape, strict=True)]
    return np.pad(image - image.mean(), widths, mode="symmetric")


def _levels(image: np.ndarray, levels: range) -> Iterator[tuple[int, np.ndarray, Filters]]:
    spectrum = fft.rfft2(image, norm="forward")
    for level in levels:
        height, width = (side >> level for side in image.shape)
        yield level, low(spectrum, height, width), Filters(fft.fftfreq(height), fft.rfftfreq(width), level)


def _image(spectrum: np.ndarray) -> np.ndarray:
    return fft.irfft2(spectrum, norm="forward", overwrite_x=True)


def _covariance(
    spectrum: np.ndarray, filters: Filters, inside: tuple[slice, ...], wanted: float, band: OrientedBand
) -> np.ndarray:
    values = _neighbourhoods(spectrum, filters, inside, wanted, band)
    return values @ values.T / values.shape[1]


def _neighbourhoods(
    spectrum: np.ndarray, filters: Filters, inside: tuple[slice, ...], wanted: float, band: OrientedBand
) -> np.ndarray:
    """About `wanted` of a band's neighbourhoods, one to a column."""
    own, parent = (_image(spectrum * part) for part in filters.of(band))
    rows, columns = inside
    step = max(int((own[inside].size / wanted) ** 0.5), 1)
    places = [(own, dy, dx) for dy, dx in OFFSETS] + [(parent, 0, 0)]
    return np.array(
        [a[rows.start + y : rows.stop + y : step, columns.start + x : columns.stop + x : step] for a, y, x in places],
        float,
    ).reshape(SIZE, -1)


def _noise_covariances(noise: Spectrum, scales: int) -> Covariances:
    """The covariance of the noise in a neighbourhood of each level's bands."""
    frequencies = fft.fftfreq(_GRID) + 0.5 / _GRID
    waves = np.exp(2j * np.pi * OFFSETS[:, :, None] * frequencies)
    shifts = waves[:, 0, :, None] * waves[:, 1, None, :]
    found = {}
    for level in range(scales):
        filters = Filters(frequencies, frequencies, level)
        power = noise.power(frequencies / 2**level, frequencies / 2**level).ravel()
        power = np.maximum(power, _UNSEEN * noise.sigma**2 * noise.measured)
        for band in bands(level):
            own, parent = filters.of(band)
            responses = np.array([*(own * shifts), parent]).reshape(SIZE, -1) / (_GRID * 2**level)
            floor = _FLOOR * noise.sigma**2 * np.diag(np.square(np.abs(responses)).sum(axis=1))
            found[level, band] = ((responses * power) @ responses.conj().T).real + floor
    return found


def _signal(observed: np.ndarray, noise: np.ndarray, count: float) -> np.ndarray:
    """What the covariance of `count` neighbourhoods holds beyond the noise and the chance of sampling."""
    values, vectors = np.linalg.eigh(observed - noise * (1 + _CHANCE / count**0.5))
    signal = (vectors * np.maximum(values, 0)) @ vectors.T
    return signal + noise * (_SPREAD * np.trace(signal) / np.trace(noise))
