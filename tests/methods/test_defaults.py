"""Defaults that follow from the noise, and the parameters that override them."""

import numpy as np
import pytest
from scenes import grain, rms, shapes
from scipy import signal

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.recording import Recording
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.ops.contrast import noisiness

CLEAN = shapes((96, 96))


@pytest.mark.parametrize("sigma", [2, 20])
def test_noisiness_is_sigma_over_the_clean_steps(sigma):
    ramp = 2.5 * np.add.outer(np.arange(256), np.arange(256))  # blocks 4 pixels apart differ by 10
    recording = Recording(Spectrum.of_white(sigma), lambda: [ramp + grain(ramp.shape, sigma)])
    assert noisiness(recording) == pytest.approx(sigma / 10, rel=0.05)


@pytest.mark.parametrize(
    ("method", "for_faint_noise"),
    [
        ("bilateral", {"width": 1.2}),
        ("bilateral", {"tolerance": 2}),
        ("stochastic", {"steps": 5}),
        ("stochastic", {"tolerance": 2}),
        ("tv", {"weight": 0.5}),
        ("nl-means", {"patch_size": 3}),
    ],
)
def test_heavy_noise_gets_its_own_settings(method, for_faint_noise):
    noisy = CLEAN + grain(CLEAN.shape, 100)
    chosen, given = (rms(msd.denoise(noisy, method, sigma=100, **p) - CLEAN) for p in ({}, for_faint_noise))
    assert chosen < 0.95 * given


@pytest.mark.parametrize("method", ["bilateral", "stochastic", "tv", "nl-means", "ksvd", "bls-gsm", "pyramid"])
def test_a_lone_bright_pixel_survives(method):
    image = grain((64, 64), 1)
    image[30, 30] = 200
    assert msd.denoise(image, method, sigma=1)[30, 30] > 190


def test_wiener_agrees_with_scipy_away_from_the_edges():
    noisy = CLEAN + grain(CLEAN.shape)
    difference = msd.denoise(noisy, "wiener", sigma=10, size=5) - signal.wiener(noisy, 5, 10**2)
    assert np.abs(difference[2:-2, 2:-2]).max() < 1e-3
