"""A colour camera's raw frames, and stacks of tiny planes."""

import numpy as np
import pytest
from scenes import blobs, record, rms

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.stack import Layout
from napari_multiscale_denoise.noise.readout import Readout
from napari_multiscale_denoise.run.planning import plan

SHAPE = (131, 140)
FILTERS = np.tile([[0.4, 1], [1, 0.2]], SHAPE)[: SHAPE[0], : SHAPE[1]]
PHOTONS = blobs(SHAPE, width=8) * FILTERS
NOISY, CLEAN = record(PHOTONS), 100 + 3 * PHOTONS


@pytest.mark.parametrize("noise", [None, msd.NoiseModel.from_camera(3, np.full(SHAPE, 100), 4)], ids=["blind", "maps"])
def test_the_sites_are_kept_apart(noise):
    result = msd.denoise(NOISY, noise=noise)
    for y, x in np.ndindex(2, 2):
        assert rms((result - CLEAN)[y::2, x::2]) < 0.35 * rms((NOISY - CLEAN)[y::2, x::2])


def test_a_movie_of_mosaics_uses_time():
    movie = record(PHOTONS[:64, :64] + np.zeros((24, 1, 1)))
    assert rms(msd.denoise(movie, axes="TYX") - CLEAN[:64, :64]) < 0.2 * rms(movie - CLEAN[:64, :64])


def test_a_region_and_an_explanation_agree_with_the_whole():
    job, region = plan(NOISY, msd.Recipe(method="wiener", sigma=20)), np.s_[33:50, 71:139]
    np.testing.assert_allclose(job.run(NOISY, region=region), job.run(NOISY)[region], atol=0.2)
    found = msd.explain(NOISY)
    np.testing.assert_allclose(found.result, msd.denoise(NOISY), atol=0.2)
    assert found.denoised.shape[1:] == SHAPE


@pytest.mark.parametrize("lines", [np.s_[::2], np.s_[:, ::2]])
def test_odd_and_even_lines_are_no_mosaic(lines):
    image = record(blobs(SHAPE))
    image[lines] += 40
    assert not Readout.of(image, Layout.of(SHAPE, "YX"), 0).mosaic


def test_tiny_planes_share_a_tile_and_stay_apart():
    movie = record(blobs((40, 16, 16), width=(0, 3, 3)) / 4)
    movie[7], movie[9, 3, 3] = 0, np.nan
    job = plan(movie, msd.Recipe(method="wiener", axes="TYX"))
    assert len(job.tiles()) == 1
    apart = [msd.denoise(plane, "wiener", noise=job.recipe.noise) for plane in movie]
    np.testing.assert_allclose(job.run(movie), apart, atol=1e-3)
