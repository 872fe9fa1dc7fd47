"""A noise model from another image."""

import numpy as np
import pytest
from scenes import blobs, record

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.run.planning import plan

PHOTONS = blobs((128, 128)) / 4
NOISY = record(PHOTONS)


@pytest.mark.parametrize("gain", [0.05, 100])
def test_a_model_for_another_gain_is_refused_with_both_sigmas(gain):
    model = msd.NoiseModel.from_camera(gain, 100)
    with pytest.raises(ValueError, match=r"does not fit the image.*has sigma [\d.]+, and the image (15|16)"):
        msd.denoise(NOISY, noise=model)


@pytest.mark.parametrize("gain", [0.5, 50])
def test_a_results_recipe_measures_again(gain):
    earlier = plan(record(PHOTONS * 3 / gain, gain), msd.Recipe(method="wiener")).recipe
    np.testing.assert_array_equal(msd.denoise(NOISY, earlier), msd.denoise(NOISY, "wiener"))


def test_a_results_model_is_kept_for_the_same_camera():
    earlier = plan(record(PHOTONS.T, seed=5), msd.Recipe(method="wiener")).recipe
    assert plan(NOISY, earlier).recipe.noise == earlier.noise


@pytest.mark.parametrize("photons", [0.01, 1e7])
def test_the_true_camera_is_accepted_where_the_image_hardly_shows_it(photons):
    model = msd.NoiseModel.from_camera(1)
    noisy = np.random.default_rng(0).poisson(photons * blobs((96, 96), width=1) / 100)
    assert plan(noisy, msd.Recipe(method="wiener", noise=model)).recipe.noise == model
