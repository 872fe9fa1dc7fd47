"""Telling the stripes of one direction from the specimen.

In each band of widths, a stripe is what stays the same along a line for much longer than it is wide. It is measured by
a mean along the line in which busy places count for little, and is believed as far as it exceeds that mean's error.
"""

import math

import numpy as np
from scipy import fft

from .lines import STEP, Band, bands, smoothed

_LENGTHS = (math.inf, 160, 56, 20)  # pixels over which a stripe is taken as constant; each takes what the last left
_SHORTEST = 3.0  # bins in a mean; fewer would follow the specimen
_ROUNDS = 3  # of weighting anew by what the stripes do not explain
_BUSY_ALONG, _BUSY_ACROSS = 3, 5  # samples over which the specimen's variance is measured: its sharpness for its error
_ERROR = 1.5  # a mean's variance, over what it would be if the bins were independent and their weights exact
_NEIGHBOURS = 25  # samples across, over which the stripes' strength is taken as constant
_LOCAL = 0.7  # the weight of that local strength, against the whole plane's
_PRIOR = 0.2  # keeps the local strength at the whole plane's where the means are too poor to tell
_DOUBT = 2.0  # standard errors by which a band's stripes must show to be believed without the finer bands' support
_WHITE = 0.5  # a band's share of the finer one's power, if stripes of all widths are equally strong
_CALMEST = 1e-2  # of the typical variance; keeps a constant area from taking all the weight
_TINY = 1e-12


def stripes_in(gathered: np.ndarray, coverage: np.ndarray) -> np.ndarray:
    """The stripes that run down the columns. The values are to be of the order of 1."""
    spectrum = np.zeros_like(gathered)
    expected: dict[float, float] = {}
    for band in bands(gathered, coverage):
        found, powers = _in_band(band, len(gathered) * STEP / len(band.values), expected)
        spectrum[:, : found.shape[1]] += band.spectrum_of(found, len(gathered))
        expected = {length: _WHITE * power for length, power in powers.items()}
    return fft.idct(spectrum, norm="forward")


def _in_band(band: Band, bin_length: float, expected: dict[float, float]) -> tuple[np.ndarray, dict[float, float]]:
    """A band's stripes, and their power at each length."""
    values, powers = band.values, {}
    lengths = [length for length in _LENGTHS if length >= _SHORTEST * bin_length]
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
            power = _local_power(mean, error, powers[length], bins)
            rest = rest - mean * (power / (power + error))
        unexplained = rest**2
    return values - rest, powers


def roughness(values: np.ndarray) -> np.ndarray:
    """The variance that shows from each bin to the next along the lines, to which stripes add nothing."""
    steps = np.diff(values, axis=0) ** 2 / 2
    return (np.concatenate([steps[:1], steps]) + np.concatenate([steps, steps[-1:]])) / 2


def weights_for(unexplained: np.ndarray, coverage: np.ndarray) -> np.ndarray:
    """One over the local variance of the specimen and its noise."""
    covered = smoothed(coverage, _BUSY_ALONG, _BUSY_ACROSS)
    variance = smoothed(unexplained * coverage, _BUSY_ALONG, _BUSY_ACROSS) / np.maximum(covered, 1e-3)
    typical = np.median(variance[coverage >= coverage.max() / 2])
    return coverage / np.maximum(variance, _CALMEST * typical + _TINY)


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
