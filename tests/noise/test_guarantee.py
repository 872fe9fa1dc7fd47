"""A quick part of benchmarks/sweep.py, and the faults that it is too coarse to show."""

import numpy as np
import pytest
import sweep
from scenes import grain, rms
from scipy import ndimage

import napari_multiscale_denoise as msd

CASES = [
    sweep.Case("plane", "nuclei", "pmt", 0.02),
    sweep.Case("plane", "haze", "counter", 0.005),
    sweep.Case("plane", "membranes", "emccd", 0.1),
    sweep.Case("plane", "nuclei", "scmos", 0.1),
    sweep.Case("plane", "nuclei", "scmos", 1e7),
    sweep.Case("small", "filaments", "emccd", 0.3),
    sweep.Case("small", "tubules", "counter", 1),
    sweep.Case("small", "tubules", "counter", 1e3),
    sweep.Case("small", "vesicles", "counter", 1e5),
    sweep.Case("line", "filaments", "counter", 1),
    sweep.Case("line", "filaments", "pmt", 1e5),
    sweep.Case("volume", "membranes", "counter", 0.1),
]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_no_worse_than_a_blur_or_the_input(case):
    outcome = sweep.outcome(case)
    assert outcome.passed, outcome


def test_a_dim_strip_stays_near_the_best_blur():
    """It is too thin for patches, and its one filter serves the dark half as much as the bright one."""
    outcome = sweep.outcome(sweep.Case("strip", "membranes", "pmt", 1))
    assert outcome.over_blur < 1.25
    assert abs(outcome.flux) < sweep.FLUX


def test_dim_cells_on_a_dark_field_keep_their_light():
    y, x = np.indices((256, 256))
    inside = np.hypot(y % 51 - 25, x % 51 - 25) < 7
    clean = 0.01 + 0.2 * inside
    noisy = np.random.default_rng(3).poisson(clean)
    result = msd.denoise(noisy)
    assert result[inside].mean() > 0.7 * noisy[inside].mean()
    assert rms(result - clean) < 0.95 * sweep.best_blur(noisy * 1.0, clean)


def test_a_region_of_a_starved_image_agrees_with_the_whole():
    from napari_multiscale_denoise.run.planning import plan

    noisy = np.random.default_rng(0).poisson(0.05 * sweep.haze(np.random.default_rng(1), (300, 300)))
    job, region = plan(noisy, msd.Recipe()), np.s_[130:170, 140:180]
    np.testing.assert_allclose(job.run(noisy, region=region), job.run(noisy)[region], atol=0.01 * 0.05**0.5)


@pytest.mark.parametrize("mask", [False, True])
def test_labels_and_masks_come_back_unchanged(mask):
    field = ndimage.gaussian_filter(grain((128, 128)), 2)
    labels = (field > 0).astype("u1") if mask else np.digitize(field, [-1, 0, 1]) * 7
    np.testing.assert_array_equal(msd.denoise(labels), labels)


def test_enlarged_noise_is_not_taken_for_labels():
    assert msd.estimate_noise(np.kron(grain((48, 48)), np.ones((4, 4)))).sigma(0) > 0


@pytest.mark.parametrize("sigma", [0, 60])
def test_objects_whose_background_was_cut_off_have_the_noise_inside_them(sigma):
    rng = np.random.default_rng(0)
    y, x = np.indices((96, 96))
    discs = ndimage.gaussian_filter(1500.0 * (np.hypot(y % 32 - 15, x % 48 - 20) < 7), 1)
    image = np.maximum(discs - 300 + rng.normal(0, sigma, discs.shape), 0)
    assert msd.estimate_noise(image).sigma(1200) == pytest.approx(sigma, rel=0.25)


@pytest.mark.parametrize(("shape", "photons"), [("small", 1e3), ("small", 1e7), ("volume", 1e3)])
def test_a_dense_bright_specimen_is_not_taken_for_blurred_noise(shape, photons):
    outcome = sweep.outcome(sweep.Case(shape, "tubules", "counter", photons), seed=2)
    assert outcome.passed, outcome
