"""The covariance that NL-Bayes gets at a scale: the curves measured there, completed from the noise model."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...core.spectrum import Spectrum
from ...ops.transforms import dct_matrix
from ..nl_bayes.groups import PatchNoise, floored
from .estimator import SIDE, Curves

# Tuned on the tuning photographs, with white, blurred and compressed noise.
_REMOVED = 0.5  # the share of the lowest frequencies' noise that the coarser scales take away
_GAINS = 1, 10  # from the model's sigma to the measured one; JPEG leaves the best-matched blocks far too quiet
_DOUBT = 400  # blocks: a figure that rests on this many is trusted by half


def expected(noise: Spectrum, scale: int, coarsest: bool) -> Spectrum:
    """The noise that the model predicts at a scale, once the coarser scales have been denoised."""
    noise = noise.filtered(np.full(2**scale, 0.5**scale), 2**scale)
    if coarsest:
        return noise
    left = -_REMOVED * np.outer([1, 2, 1], [1, 2, 1]) / 16
    left[1, 1] += 1
    once = ndimage.convolve(np.pad(noise.covariance, 2), left, mode="constant")
    return replace(noise, covariance=ndimage.convolve(once, left, mode="constant"))


def patch_noise(curves: Curves | None, model: Spectrum, size: int) -> PatchNoise:
    """The model's covariance, with each frequency raised to what was measured."""
    plain = PatchNoise.of(model, size)
    if curves is None:
        return plain
    predicted = np.sqrt(np.maximum(model.variances(dct_matrix(SIDE)), 1e-3 * model.sigma**2))
    logs = np.log(np.clip(curves.sigmas / predicted, *_GAINS))
    logs[:, 0, 0] = (logs[:, 0, 1] + logs[:, 1, 0]) / 2
    # One bin's figure for one frequency is rough, so it is drawn to that bin's and that frequency's means.
    by_frequency = logs.mean(axis=0)
    smooth = by_frequency + (logs - by_frequency).mean(axis=(1, 2), keepdims=True)
    common = by_frequency.mean()
    total = curves.kept * len(logs)
    smooth += (common - by_frequency) * _DOUBT / (total + _DOUBT)
    logs = smooth + (logs - smooth) * curves.kept / (curves.kept + 4 * _DOUBT)
    places = np.arange(size) * SIDE / size
    spread = np.array([np.interp(places, np.arange(SIDE), row) for row in np.eye(SIDE)])
    gains = np.exp(spread.T @ logs @ spread).reshape(len(logs), -1)
    basis = np.kron(dct_matrix(size), dct_matrix(size))
    filters = basis.T * gains[:, None, :] @ basis
    covariances = np.array([floored(one @ plain.covariances[0] @ one) for one in filters])
    levels, first = np.unique(curves.levels, return_index=True)
    return PatchNoise(levels, covariances[first], model)
