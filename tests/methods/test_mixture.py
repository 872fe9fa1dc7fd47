"""The patch mixture's kernels against the textbook posterior mean."""

import numpy as np
from scenes import grain, shapes
from scipy import special, stats

from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.methods.auto.mixture.components import CONTRAST_SHARES, space
from napari_multiscale_denoise.methods.auto.mixture.model import MixtureSize, fit_mixture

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
