"""Frequency bands in Y and X: a Laplacian pyramid, with an octave to each level."""

from dataclasses import replace
from functools import cache

import numpy as np

from ...core.spectrum import Spectrum
from ...ops.resample import TAPS, double, halve

LEVELS = 5
"""Of most images. One that is nearly all noise gets one more."""
_FREQUENCIES = (np.arange(16) + 0.5) / 32
_LEAST_SHARE = 1e-3  # of a level's noise, in its band: interpolated data has none at the finest frequencies


def halvings(image: np.ndarray, count: int) -> list[np.ndarray]:
    """The image at `count` levels, each half the size of the one before."""
    levels = [image]
    while len(levels) < count:
        levels.append(halve(levels[-1]))
    return levels


def bands_of(image: np.ndarray, wanted: range, count: int) -> dict[int, np.ndarray]:
    """By level, what an image at the first wanted level has there and lacks at the next. The last one is whole."""
    levels, found = halvings(image, min(wanted.stop + 1, count) - wanted.start), {}
    for level, finer, coarser in zip(wanted, levels, [*levels[1:], None], strict=False):
        found[level] = finer if coarser is None else finer - double(coarser, finer.shape)
    return found


def joined(bands: list[np.ndarray]) -> np.ndarray:
    """The image, from its bands and then its coarsest level."""
    image = bands[-1]
    for finer in bands[-2::-1]:
        image = double(image, finer.shape)
        image += finer
    return image


def halved_noises(noise: Spectrum, count: int) -> list[Spectrum]:
    """The noise at each of `count` levels."""
    noises = [noise]
    while len(noises) < count:
        # With a margin, the covariance counts as coloured and the filter's exact effect on it is kept.
        noises.append(replace(noises[-1], covariance=np.pad(noises[-1].covariance, 1)).filtered(TAPS, 2))
    return noises


def band_variance(noise: Spectrum) -> float:
    """That of a level's noise in its band."""
    share = float(np.mean(noise.power(_FREQUENCIES, _FREQUENCIES) * _band_gains()))
    return max(share, _LEAST_SHARE * noise.sigma**2)


@cache
def _band_gains() -> np.ndarray:
    passed = np.abs(np.exp(2j * np.pi * np.outer(_FREQUENCIES, np.arange(len(TAPS)))) @ TAPS) ** 2
    return (1 - np.outer(passed, passed)) ** 2
