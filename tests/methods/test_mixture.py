"""The patch mixture's kernels against the textbook posterior mean."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scenes import grain, shapes
from scipy import spatial, special, stats

from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.methods.auto.mixture.components import CONTRAST_SHARES, space
from napari_multiscale_denoise.methods.auto.mixture.model import (
    MixtureSize,
    _basis,
    _drawn_labels,
    _examples,
    fit_mixture,
)

PATCH = (1, 4, 4)
NOISE = Spectrum(np.outer([0.3, 1, 0.3], [0.1, 1, 0.1]))


def test_whitening_makes_the_noise_white():
    whiten, colour, *_ = space(PATCH, NOISE)
    np.testing.assert_allclose(whiten @ NOISE.patch_covariance(4) @ whiten.T, np.eye(15), atol=1e-9)
    np.testing.assert_allclose(colour @ whiten, np.eye(16) - 1 / 16, atol=1e-9)


def test_a_lone_patch_becomes_its_posterior_mean():
    sample = (shapes((64, 64)) / 10 + grain((64, 64), 1)).astype(np.float32)[None]
    mixture = fit_mixture([sample], [np.ones((1, 1, 1))], NOISE, MixtureSize(PATCH, 4, 2000, 1), by_level=False)
    whiten, colour, *_ = space(PATCH, NOISE)
    for y in range(2, 60, 8):
        # With a step of its own size, and after the margin of 2, one patch alone covers the middle.
        around = sample[:, y - 2 : y + 10, y - 2 : y + 10][:, :8, :8]
        patch = around[0, 2:6, :4].ravel().astype(float)
        logs, means = [], []
        for part in mixture.components:
            for share, variances in zip(CONTRAST_SHARES, part.variances.T, strict=True):
                signal = part.axes.T * variances @ part.axes
                total = signal + np.eye(15)
                logs.append(
                    np.log(part.share * share) + stats.multivariate_normal(part.mean, total).logpdf(whiten @ patch)
                )
                means.append(part.mean + signal @ np.linalg.solve(total, whiten @ patch - part.mean))
        expected = patch.mean() + colour @ (special.softmax(logs) @ means)
        found = mixture.denoise(np.ascontiguousarray(around), (1, 4, 4), mixture.tables)[0, 2:6, :4]
        np.testing.assert_allclose(found.ravel(), expected, atol=5e-3)


def test_examples_are_whitened_patches_and_their_labels_follow_the_posterior():
    sample = (shapes((64, 64)) / 10 + grain((64, 64), 1)).astype(np.float32)[None]
    size, everywhere = MixtureSize(PATCH, 4, 2000, 1), [np.ones((1, 1, 1))]
    mixture, (whiten, colour, *_) = fit_mixture([sample], everywhere, NOISE, size, False), space(PATCH, NOISE)
    blocks, _ = _examples([sample], everywhere, size, _basis(PATCH, whiten, colour), (0, 0), np.random.default_rng(0))
    white = blocks.reshape(len(blocks), -1, 16)[:, :15].swapaxes(1, 2).reshape(-1, 15)
    turned = [np.rot90(one, turns) for one in (sample[0], sample[0].T) for turns in range(4)]
    every = np.concatenate([sliding_window_view(one, (4, 4)).reshape(-1, 16) for one in turned]) @ whiten.T
    assert spatial.KDTree(every).query(white)[0].max() < 1e-3

    def density(part):
        covariances = (part.axes.T * variances @ part.axes + np.eye(15) for variances in part.variances.T)
        logs = [stats.multivariate_normal(part.mean, one).logpdf(white) for one in covariances]
        return np.log(part.share) + special.logsumexp(logs, axis=0, b=CONTRAST_SHARES[:, None])

    running = np.cumsum(special.softmax([density(part) for part in mixture.components[:-1]], axis=0), axis=0)
    expected = np.sum(running < np.random.default_rng(1).random(len(white), np.float32), axis=0)
    assert np.mean(_drawn_labels(mixture.tables, blocks, np.random.default_rng(1)) == expected) > 0.99
