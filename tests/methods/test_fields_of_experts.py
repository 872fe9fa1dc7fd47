import numpy as np
import pytest
import train_experts
from scenes import grain, rms, shapes
from scipy import signal, special

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.methods.fields_of_experts import _learnt
from napari_multiscale_denoise.methods.fields_of_experts.prior import Prior, most_probable
from napari_multiscale_denoise.run.planning import plan

CLEAN = shapes((64, 64))


def energy(prior, responses):
    """Minus the logarithm of an expert."""
    if not len(prior.scales):
        return np.log(1 + responses**2 / 2)
    return -special.logsumexp(-((responses[..., None] / prior.scales) ** 2) / 2, -1, prior.shares / prior.scales)


@pytest.mark.parametrize("name", ["foe", "brfoe"])
def test_the_kernel_descends_the_papers_energy(name):
    prior, image = _learnt(name).prior, ((shapes((70, 21)) + grain((70, 21), 25)) / 25).astype(np.float32)
    margin = prior.side - 1
    estimate = ahead = noisy = np.pad(image.astype(float), margin, "symmetric")
    for _ in range(4):
        gradient = ahead - noisy
        for taps, weight in zip(prior.filters, prior.weights, strict=True):
            responses = signal.correlate2d(ahead, taps, "valid")
            slopes = (energy(prior, responses + 1e-5) - energy(prior, responses - 1e-5)) / 2e-5
            gradient += weight * signal.convolve2d(slopes, taps)
        moved = ahead - gradient / prior.curvature
        estimate, ahead = moved, moved + prior.momentum * (moved - estimate)
    assert rms(estimate - noisy) > 0.02
    np.testing.assert_allclose(most_probable(image, prior, 4), estimate[margin:-margin, margin:-margin], atol=2e-4)


def test_training_follows_the_gradient_of_the_error():
    rng, prior = np.random.default_rng(0), _learnt("foe").prior
    clean = train_experts.crops([CLEAN], 2, 20, rng) / 25
    noisy = clean + rng.standard_normal(clean.shape, np.float32)
    _, by_filters, _ = train_experts.error_gradient(prior, noisy, clean)

    class SamePace(Prior):  # training takes the step and the count of iterations as given
        curvature = prior.curvature

    change = 0.01 * by_filters.reshape(prior.filters.shape) / np.linalg.norm(by_filters)
    up, down = (SamePace(prior.filters + sign * change, prior.weights) for sign in (1, -1))
    rise = np.subtract(*(train_experts.error_gradient(one, noisy, clean)[0] for one in (up, down)))
    assert rise == pytest.approx(0.02 * np.linalg.norm(by_filters), rel=0.05)


@pytest.mark.parametrize("name", ["foe", "brfoe"])
def test_it_removes_two_thirds_of_the_noise_and_keeps_a_lone_bright_pixel(name):
    noisy = CLEAN + grain(CLEAN.shape, 25)
    assert rms(msd.denoise(noisy, name, sigma=25) - CLEAN) < 25 / 3
    image = grain((40, 40), 1)
    image[20, 20] = 200
    assert msd.denoise(image, name, sigma=1)[20, 20] > 190


@pytest.mark.parametrize("name", ["foe", "brfoe"])
def test_iterations_follow_the_noise_unless_given(name):
    def iterations(sigma, **given):
        recipe = msd.Recipe(method={"name": name, **given}, sigma=sigma)
        return plan(CLEAN + grain(CLEAN.shape, sigma), recipe).channels[0].methods[0].iterations

    assert iterations(150) > 1.5 * iterations(5)
    assert iterations(150, iterations=7) == 7
