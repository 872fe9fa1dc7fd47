"""The covariance that NL-Bayes gets at a scale: the curves measured there, alone or completed from the noise model."""

from dataclasses import replace

import numpy as np
import scipy

from ...core.spectrum import Spectrum
from ...ops.transforms import dct_matrix
from ..nl_bayes.groups import PatchNoise, floored
from .estimator import SIDE, Curves

# Tuned on the tuning photographs, with white, blurred and compressed noise.
_REMOVED = 0.5  # the share of the lowest frequencies' noise that the coarser scales take away
_LEAST_GAIN = 0.82  # from the model's sigma to the measured one: JPEG leaves the best-matched blocks far too quiet
_MOST_OVER_PHOTONS = 1.3
_TEXTURE, _MISSED = 2.0, 4.0  # gains that texture can give, and that show coarse noise which the model has missed
_UNDERRATED = 1.4  # such noise is stronger than its best-matched blocks show, since they share it
_SCATTER = 2  # the variance of a frequency's log sigma by chance, times the blocks behind it
_HALF_TRUSTED_IN_BIN = 1600  # the same for one bin's figure, against the mean of all bins
_FAINTEST = 1e-3  # of the model's sigma: a measured 0 would leave nothing to invert


def expected(noise: Spectrum, scale: int, coarsest: bool) -> Spectrum:
    """The noise that the model predicts at a scale, once the coarser scales have been denoised."""
    noise = noise.filtered(np.full(2**scale, 0.5**scale), 2**scale)
    if coarsest:
        return noise
    left = -_REMOVED * np.outer([1, 2, 1], [1, 2, 1]) / 16
    left[1, 1] += 1
    once = scipy.ndimage.convolve(np.pad(noise.covariance, 2), left, mode="constant")
    return replace(noise, covariance=scipy.ndimage.convolve(once, left, mode="constant"))


def completed(curves: Curves | None, model: Spectrum, size: int, *, photons: bool) -> PatchNoise:
    """The model's covariance, with each frequency raised to what was measured.

    Noise that follows the `photons` is the detector's, and what stands far above it is the specimen.
    """
    plain = PatchNoise.of(model, size)
    if curves is None:
        return plain
    predicted = np.sqrt(np.maximum(model.variances(dct_matrix(SIDE)), 1e-3 * model.sigma**2))
    logs = np.log(np.clip(curves.sigmas / predicted, _LEAST_GAIN, _MOST_OVER_PHOTONS if photons else None))
    logs[:, 0, 0] = (logs[:, 0, 1] + logs[:, 1, 0]) / 2
    # One bin's figure for one frequency is rough, so it is drawn to that bin's and that frequency's means.
    by_frequency = logs.mean(axis=0)
    smooth = by_frequency + (logs - by_frequency).mean(axis=(1, 2), keepdims=True)
    common = by_frequency.mean()
    total = curves.kept * len(logs)
    smooth += (common - by_frequency) * _SCATTER / (total * by_frequency.var() + _SCATTER)
    logs = smooth + (logs - smooth) * curves.kept / (curves.kept + _HALF_TRUSTED_IN_BIN)
    logs += np.interp(common, np.log([_TEXTURE, _MISSED]), [0, np.log(_UNDERRATED)])
    filters = _diagonal_in_dct(np.exp(_resampled(logs, size)))
    covariances = np.array([floored(one @ plain.covariances[0] @ one) for one in filters])
    levels, first = np.unique(curves.levels, return_index=True)
    return PatchNoise(levels, covariances[first], model)


def as_measured(curves: Curves | None, model: Spectrum, size: int) -> PatchNoise:
    """Section 4 of the paper: the measured variances on the DCT's diagonal, and none at frequency 0.

    The model counts only where there were too few blocks to measure.
    """
    if curves is None:
        return PatchNoise.of(model, size)
    variances = np.maximum(curves.sigmas, _FAINTEST * model.sigma) ** 2
    variances[:, 0, 0] = (variances[:, 0, 1] + variances[:, 1, 0]) / 2  # for a larger patch's lowest frequencies
    variances = _resampled(variances, size)
    variances[:, 0, 0] = 0
    covariances = np.array([floored(one) for one in _diagonal_in_dct(variances)])
    levels, first = np.unique(curves.levels, return_index=True)
    return PatchNoise(levels, covariances[first], Spectrum.of_white(variances.mean() ** 0.5))


def _resampled(by_frequency: np.ndarray, size: int) -> np.ndarray:
    """From a block's frequencies to those of a patch."""
    places = np.arange(size) * SIDE / size
    spread = np.array([np.interp(places, np.arange(SIDE), row) for row in np.eye(SIDE)])
    return spread.T @ by_frequency @ spread


def _diagonal_in_dct(by_frequency: np.ndarray) -> np.ndarray:
    """For each bin, the matrix that multiplies a patch's frequencies by these."""
    along = dct_matrix(by_frequency.shape[-1])
    basis = np.kron(along, along)
    return basis.T * by_frequency.reshape(len(by_frequency), 1, -1) @ basis
