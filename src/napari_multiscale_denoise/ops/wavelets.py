"""Changing an image's wavelet bands, on PyWavelets' decimated or stationary transform, at any image size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import pywt

from ..core import parallel
from ..core.spectrum import Spectrum

WaveletName = Literal["haar", "db2", "sym4", "sym8", "coif2"]

_STRIP = 1 << 17  # pixels to a task
_TAIL = 2e-4  # the share of a filter's energy, at each end, that is too faint to need a margin
_HIGH = (True, False), (False, True), (True, True)  # in Y and in X, for PyWavelets' three detail bands


class Band(NamedTuple):
    level: int
    """0 is the finest."""
    high_y: bool
    high_x: bool

    @property
    def detail(self) -> bool:
        return self.high_y or self.high_x


Change = Callable[[np.ndarray, Band], np.ndarray]
"""Makes new coefficients from a band's."""


@dataclass(frozen=True)
class Transform:
    """An orthogonal wavelet transform. The stationary one holds the decimated one's coefficients for every shift."""

    wavelet: str
    levels: int
    stationary: bool = False

    @property
    def period(self) -> int:
        return 2**self.levels

    @property
    def span(self) -> int:
        """How far a pixel's influence goes, through a coefficient and back."""
        energy = np.cumsum(np.square(_filters(self.wavelet, self.levels - 1)), axis=1)
        return int(np.sum((energy > _TAIL) & (energy < 1 - _TAIL), axis=1).max()) + 1

    def spacing(self, band: Band) -> int:
        """The step between coefficients whose noise is independent."""
        return 2 ** (band.level + 1) if self.stationary else 1

    def sigma(self, band: Band, noise: Spectrum) -> float:
        filters = _filters(self.wavelet, band.level)
        variance = noise.variances(filters[int(band.high_y)], filters[int(band.high_x)]).item()
        return max(variance**0.5, 1e-3 * noise.sigma)

    def details(self, image: np.ndarray) -> dict[Band, np.ndarray]:
        """The detail bands of the decimated transform, without the coefficients that lie mostly outside the image."""
        found = {}
        for level in range(self.levels):
            sides = image.shape
            image, bands = pywt.dwt2(image, self.wavelet, mode="symmetric")
            extra = [(side - (before + 1) // 2) // 2 for side, before in zip(image.shape, sides, strict=True)]
            inner = tuple(slice(e, e + (before + 1) // 2) for e, before in zip(extra, sides, strict=True))
            image = image[inner]
            for high, values in zip(_HIGH, bands, strict=True):
                found[Band(level, *high)] = values[inner]
        return found

    def stationary_details(self, image: np.ndarray) -> Iterator[tuple[Band, np.ndarray]]:
        """The detail bands of the stationary transform, each of the image's shape."""
        margin = self.span + self.period
        low = np.pad(
            image, [(margin, margin + -(side + 2 * margin) % self.period) for side in image.shape], "symmetric"
        )
        inside = tuple(slice(margin, margin + side) for side in image.shape)
        for level in range(self.levels):
            low, bands = pywt.swt2(low, self.wavelet, level=1, start_level=level)[0]
            for high, values in zip(_HIGH, bands, strict=True):
                yield Band(level, *high), values[inside]

    def changed(self, image: np.ndarray, change: Change, shift: tuple[int, int] = (0, 0)) -> np.ndarray:
        """Transform the mirrored image, moved by `shift`; change each band, the last approximation too; invert."""
        margin = self.span + self.period  # the transform wraps around, and one edge must not feel the other
        before = [margin + offset for offset in shift]
        after = [margin + -(side + margin + b) % self.period for side, b in zip(image.shape, before, strict=True)]
        low = np.pad(image, list(zip(before, after, strict=True)), mode="symmetric")
        held = []  # for memory, each level's two bands that are high in Y are merged at once
        for level in range(self.levels):
            low, high = self._split(low, level, 0)
            high, detail = self._split(high, level, 1)
            high = change(high, Band(level, True, False))
            detail = change(detail, Band(level, True, True))
            high = self._merge(high, detail, level, 1)
            low, detail = self._split(low, level, 1)
            detail = change(detail, Band(level, False, True))
            held.append((detail, high))
        low = change(low, Band(self.levels - 1, False, False))
        for level in reversed(range(self.levels)):
            detail, high = held.pop()
            low = self._merge(self._merge(low, detail, level, 1), high, level, 0)
        return low[before[0] : -after[0], before[1] : -after[1]]

    def _split(self, image: np.ndarray, level: int, axis: int) -> list[np.ndarray]:
        def split(lines: np.ndarray) -> tuple[np.ndarray, ...]:
            if self.stationary:
                return pywt.swt(lines, self.wavelet, level=1, start_level=level)[0]
            return pywt.dwt(lines, self.wavelet, mode="periodization")

        return _by_lines(split, [image], axis, 2, image.shape[axis] // (1 if self.stationary else 2))

    def _merge(self, low: np.ndarray, high: np.ndarray, level: int, axis: int) -> np.ndarray:
        def merge(*lines: np.ndarray) -> tuple[np.ndarray, ...]:
            if not self.stationary:
                return (pywt.idwt(*lines, self.wavelet, mode="periodization"),)
            # PyWavelets inverts from the first level only, which any level is to each of its interleaved phases.
            phases = tuple(part.reshape(len(part), -1, 2**level).swapaxes(1, 2) for part in lines)
            return (pywt.iswt([phases], self.wavelet).swapaxes(1, 2).reshape(lines[0].shape),)

        return _by_lines(merge, [low, high], axis, 1, low.shape[axis] * (1 if self.stationary else 2))[0]


def _by_lines(
    function: Callable[..., tuple[np.ndarray, ...]], images: list[np.ndarray], axis: int, outputs: int, length: int
) -> list[np.ndarray]:
    """Apply a function of rows along an axis, in strips. It returns `outputs` arrays whose rows have this length."""
    count = images[0].shape[1 - axis]
    results = [np.empty((count, length) if axis else (length, count), np.float32) for _ in range(outputs)]

    def strip(band: tuple[int, int]) -> None:
        lines = [np.ascontiguousarray(image.swapaxes(axis, 1)[slice(*band)]) for image in images]
        for result, part in zip(results, function(*lines), strict=True):
            result.swapaxes(axis, 1)[slice(*band)] = part

    parallel.each(strip, parallel.bands(count, max(_STRIP // length, 16)))
    return results


@cache
def _filters(wavelet: str, level: int) -> np.ndarray:
    """The low-pass and the high-pass filter that lead from the image to a level."""
    pair = np.array(pywt.Wavelet(wavelet).filter_bank[:2])
    if not level:
        return pair
    spread = np.kron(pair, np.eye(1, 2**level))[:, : 1 - 2**level]
    return np.array([np.convolve(taps, _filters(wavelet, level - 1)[0]) for taps in spread])
