"""Frames that are copies or running means of each other count for what they hold."""

import numpy as np
import pytest
import recordings
from scenes import rms

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.run.planning import plan


@pytest.fixture(scope="module")
def movie():
    return recordings.calcium(2, frames=40, side=64)


@pytest.fixture(scope="module")
def error(movie):
    return rms(msd.denoise(movie.noisy, axes="TYX") - movie.clean)


@pytest.mark.parametrize("copies", [2, 3])
def test_copies_come_out_as_the_frames_themselves_do(movie, error, copies):
    result = msd.denoise(movie.noisy.repeat(copies, 0), axes="TYX")
    assert rms(result - movie.clean.repeat(copies, 0)) < 1.1 * error


def test_running_means_come_out_no_worse_than_the_frames_behind_them(movie, error):
    noisy, clean = (np.lib.stride_tricks.sliding_window_view(one, 3, 0).mean(-1) for one in movie[:2])
    assert rms(msd.denoise(noisy, axes="TYX") - clean) < 1.1 * error


def test_regions_and_explanations_agree_with_the_whole(movie):
    noisy = movie.noisy.repeat(2, 0)[:-1]
    job, late = plan(noisy, msd.Recipe(axes="TYX")), np.s_[71:76, :, :]
    whole, found = job.run(noisy), job.explain(noisy, late)
    assert job.tiles(late)[0].source[0].start > 0
    np.testing.assert_allclose(job.run(noisy, region=late), whole[late], atol=0.02)
    np.testing.assert_allclose(found.result, whole[late], atol=0.02)
    np.testing.assert_allclose(found.denoised[-1], found.result)
    np.testing.assert_array_equal(found.noisy[0], noisy[late])
    assert found.maps["activity"].shape == found.result.shape
