"""Telling the stripes of one direction from the specimen.

In each band of widths, a stripe is what stays the same along a line for much longer than it is wide. It is measured by
a mean along the line in which busy places count for little, and is believed as far as it exceeds that mean's error.
"""

import math

import numpy as np
import scipy

from .lines import STEP, Band, bands, smoothed
from .significance import band_evidence, roughness, weights_for

_LENGTHS = (math.inf, 160, 56, 20)  # pixels over which a stripe is taken as constant; each takes what the last left
_SLENDER = 2.0  # wavelengths in a mean at least; a shorter one would follow the specimen
_WIDE = 32  # pixels; from this wavelength on, a specimen's layers and edges are as straight as stripes,
_BANDED = 0.8  # so stripes are no stronger there than the finer ones suggest, but for bands with this evidence
_ROUNDS = 3  # of weighting anew by what the stripes do not explain
_ERROR = 1.5  # a mean's variance, over what it would be if the bins were independent and their weights exact
_NEIGHBOURS = 25  # samples across, over which the stripes' strength is taken as constant
_LOCAL = 0.7  # the weight of that local strength, against the whole plane's
_PRIOR = 0.2  # keeps the local strength at the whole plane's where the means are too poor to tell
_DOUBT = 2.0  # standard errors by which a band's stripes must show to be believed without the finer bands' support
_WHITE = 0.5  # a band's share of the finer one's power, if stripes of all widths are equally strong
_TINY = 1e-12


def stripes_in(gathered: np.ndarray, coverage: np.ndarray) -> np.ndarray:
    """The stripes that run down the columns. The values are to be of the order of 1."""
    spectrum = np.zeros_like(gathered)
    expected: dict[float, float] = {}
    for band in bands(gathered, coverage):
        found, powers = _in_band(band, len(gathered) * STEP / len(band.values), expected)
        spectrum[:, : found.shape[1]] += band.spectrum_of(found, len(gathered))
        expected = {length: _WHITE * power for length, power in powers.items()}
    return scipy.fft.idct(spectrum, norm="forward")


def _in_band(band: Band, bin_length: float, expected: dict[float, float]) -> tuple[np.ndarray, dict[float, float]]:
    """A band's stripes, and their power at each length."""
    values, powers = band.values, {}
    lengths = [length for length in _LENGTHS if length >= _SLENDER * band.wavelength]
    wide = band.wavelength >= _WIDE
    banded = wide and band_evidence(band, round(len(values) * bin_length)) > _BANDED
    unexplained = roughness(values)
    for _ in range(_ROUNDS):
        weights, rest = weights_for(unexplained, band.coverage), values
        for length in lengths:
            bins = length / bin_length
            total = np.maximum(smoothed(weights, bins, 0), _TINY)
            mean = smoothed(weights * rest, bins, 0) / total
            count = min(1.5 * bins, len(values))  # a triangle averages as well as a box of 1.5 half-widths
            error = _ERROR / (count * total)
            independent = band.coverage.sum() / count / band.oversampling
            powers[length] = _power(mean, error, independent, expected.get(length, 0.0))
            if wide and not (banded and math.isinf(length)):
                powers[length] = min(powers[length], expected.get(length, 0.0))
            if not powers[length]:
                continue
            power = powers[length] if wide else _local_power(mean, error, powers[length], bins)
            rest = rest - mean * (power / (power + error))
        unexplained = rest**2
    return values - rest, powers


def _power(mean: np.ndarray, error: np.ndarray, independent: float, expected: float) -> float:
    """The stripes' variance in the whole plane: the `expected` one, unless the means clearly say otherwise."""
    power = float(np.median(mean**2))
    for _ in range(_ROUNDS):
        trust = (1 / (power + error.astype(float))) ** 2
        power = max(float((trust * (mean**2 - error)).sum() / trust.sum()), 0.0)
    uncertainty = math.sqrt(2 / max(independent, 1) / trust.mean())
    return max(float(np.clip(expected, power - _DOUBT * uncertainty, power + _DOUBT * uncertainty)), 0.0)


def _local_power(mean: np.ndarray, error: np.ndarray, power: float, bins: float) -> np.ndarray:
    """Shadows and curtains are strong in some places and absent in others."""
    scale = 1 / (power + error)
    share = power * scale
    surprise = smoothed(share * (mean**2 * scale - 1), bins, _NEIGHBOURS)
    return power * np.maximum(1 + _LOCAL * surprise / (smoothed(share**2, bins, _NEIGHBOURS) + _PRIOR), 0)
