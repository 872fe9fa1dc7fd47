"""Blind BLS-GSM, the Noise Clinic's comparator, after Portilla (2004): each band gives its own noise.

A neighbourhood is noise plus signal times a hidden scale, which may be 0. Expectation-maximisation finds how often each
scale occurs, and takes the noise's covariance from the neighbourhoods that seem to hold no signal.
"""

import numpy as np
from scipy import linalg, special

from napari_multiscale_denoise.methods import bls_gsm
from napari_multiscale_denoise.methods.bls_gsm.steerable import bands

SCALES = 4  # coarser bands have too few coefficients to tell noise from signal
NEIGHBOURHOODS = 4000  # of each band: more give a steadier estimate, in proportionate time
ROUNDS = 15
MULTIPLIERS = np.array([0, *np.exp(np.arange(-2.0, 5))])  # of the signal's variance


def covariances(values):
    """The signal's and the noise's, from neighbourhoods in columns."""
    observed = values @ values.T / values.shape[1]
    floor = 1e-6 * np.trace(observed) * np.eye(len(observed))
    noise, shares = observed / 2 + floor, np.full(len(MULTIPLIERS), 1 / len(MULTIPLIERS))
    for _ in range(ROUNDS):
        strengths, axes = linalg.eigh(observed - noise, noise)
        variances = 1 + np.outer(MULTIPLIERS / (shares @ MULTIPLIERS), np.maximum(strengths, 0))
        surprise = (1 / variances) @ (axes.T @ values) ** 2 + np.log(variances).sum(axis=1, keepdims=True)
        belief = special.softmax(np.log(shares)[:, None] - surprise / 2, axis=0) + 1e-12
        shares = belief.mean(axis=1)
        noise = (belief[0] * values) @ values.T / belief[0].sum() + floor
    return bls_gsm._signal(observed, noise, values.shape[1]), noise


def blind_bls_gsm(noisy):
    image, margin, signals, noises = np.asarray(noisy, np.float32), 2**SCALES, {}, {}
    for level, spectrum, filters in bls_gsm._levels(bls_gsm._mirrored(image, margin, SCALES), range(SCALES)):
        inside = tuple(slice(margin >> level, (margin + side) >> level) for side in image.shape)
        for band in bands(level):
            values = bls_gsm._neighbourhoods(spectrum, filters, inside, NEIGHBOURHOODS, band)
            signals[level, band], noises[level, band] = covariances(values)
    return image - bls_gsm.FittedBLSGSM(bls_gsm.BLSGSM(scales=SCALES), signals)._noise_at(range(SCALES), image, noises)
