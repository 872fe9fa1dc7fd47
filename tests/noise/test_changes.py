"""Noise that is not the same all through a channel."""

import re

import numpy as np
import pytest
from scenes import blobs, record, rms
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.run.channel import Raw
from napari_multiscale_denoise.run.planning import plan

PHOTONS = blobs((96, 96), width=8) - 45


def stabilised(movie):
    channel = plan(movie, msd.Recipe(axes="TYX", temporal=False)).channels[0]
    raws = (Raw(plane[None, None], {"T": index, "Y": 0, "X": 0}) for index, plane in enumerate(movie))
    return np.array([channel.stabilised(raw, 0) for raw in raws])


def sigmas(frames):
    return np.diff(np.diff(frames, 2, axis=1), 2, axis=2).std(axis=(1, 2)) / 6


@pytest.mark.parametrize("change", ["step", "bleach correction"])
def test_every_frame_gets_noise_of_sigma_one(change):
    time = np.arange(40)[:, None, None]
    if change == "step":
        movie = 100 + np.where(time < 23, 1, 3) * (record(PHOTONS + 0 * time) - 100)
    else:
        movie = np.exp(time / 30) * record(PHOTONS * np.exp(-time / 30))
    np.testing.assert_allclose(sigmas(stabilised(movie)), 1, atol=0.09)


def test_a_change_of_gain_is_reported():
    movie = np.repeat([1, 2], 10)[:, None, None] * record(PHOTONS + np.zeros((20, 1, 1)), offset=0)
    said = re.search(
        r"changes over time, as a gain of up to (\S+) times", msd.estimate_noise(movie, axes="TYX").describe()
    )
    assert float(said[1]) == pytest.approx(2, rel=0.06)


def test_bleaching_alone_is_no_change_of_gain():
    movie = record(PHOTONS * np.geomspace(1, 0.1, 30)[:, None, None])
    assert msd.estimate_noise(movie, axes="TYX").channels[0].changes is None


def test_a_stacks_model_serves_one_of_its_planes():
    movie = np.geomspace(1, 4, 20)[:, None, None] * record(PHOTONS + np.zeros((20, 1, 1)), offset=0)
    result = msd.denoise(movie[10], noise=msd.estimate_noise(movie, axes="TYX"))
    assert rms(result - 4 ** (10 / 19) * 3 * PHOTONS) < 0.3 * rms(movie[10] - 4 ** (10 / 19) * 3 * PHOTONS)


@pytest.mark.parametrize(("usual", "odd"), [(100, 0.1), (0.1, 100)])
def test_a_frame_far_from_the_others_has_its_own_noise(usual, odd):
    photons = np.full((200, 1, 1), float(usual)) * PHOTONS
    photons[3] = odd * PHOTONS
    level = odd * PHOTONS.mean()
    model = msd.estimate_noise(record(photons), axes="TYX")
    assert model.sigma(100 + 3 * level) == pytest.approx(np.sqrt(9 * level + 16), rel=0.15)


def test_a_mosaics_tiles_are_each_denoised():
    photons, gains = blobs((256, 256), width=8) / 5, np.kron([[1, 4], [4, 1]], np.ones((128, 128)))
    noisy = gains * np.random.default_rng(0).poisson(photons * 4 / gains)
    assert "across the field" in msd.estimate_noise(noisy).describe()
    error = msd.denoise(noisy) - 4 * photons
    for tile in (gains == 1, gains == 4):
        assert rms(error[tile]) < 0.25 * rms((noisy - 4 * photons)[tile])


def test_an_object_that_fills_a_tiny_field_is_no_change_of_gain():
    z, y, x = np.indices((10, 31, 38))
    ball = np.clip(9 - np.sqrt((3 * z - 10) ** 2 + (y - 15) ** 2 + (x - 20) ** 2), 0, 2)
    stack = np.maximum(np.random.default_rng(0).normal(1200 * ball - 300, 60), 0)
    assert msd.estimate_noise(stack, axes="ZYX").channels[0].changes is None


def test_noise_is_followed_where_the_intensity_does_not_tell_it():
    radius = np.hypot(*(np.indices((80, 80)) - 40))
    counts = np.random.default_rng(0).poisson(2 + 200 * np.exp(-((radius / 24) ** 2)), (60, 80, 80))
    spread = stabilised(counts / counts.mean(axis=0) - 1).std(axis=0)
    for ring in (radius < 15, abs(radius - 30) < 5, radius > 45):
        assert spread[ring].mean() == pytest.approx(1, abs=0.2)


def test_frames_that_were_interpolated_differently_have_one_gain():
    rng, noisy = np.random.default_rng(0), record(PHOTONS + np.zeros((20, 1, 1)))
    movie = np.array([ndimage.shift(one, rng.uniform(0, 1, 2), order=1, mode="nearest") for one in noisy])
    model = msd.estimate_noise(movie, axes="TYX")
    assert model.channels[0].changes is None
    # Interpolation leaves the coarse noise as it was.
    assert model.sigma(265, scale=3) == pytest.approx(np.sqrt(9 * 55 + 16) / 8, rel=0.15)
