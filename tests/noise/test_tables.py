import numpy as np
import pytest
from scipy import ndimage

from napari_multiscale_denoise.noise._tables import CELL, forward, inverse, keep_means
from napari_multiscale_denoise.ops.smooth import binomial, smooth, smooth_along


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 3, 40), (5, 33, 17)])
@pytest.mark.parametrize("order", [1, 7])
def test_smoothing_is_a_binomial_filter_with_mirrored_edges(shape, order):
    volume = np.random.default_rng(0).random(shape, np.float32)
    along_y = ndimage.correlate1d(volume, binomial(order), axis=1)
    np.testing.assert_allclose(smooth(volume, order), ndimage.correlate1d(along_y, binomial(order), axis=2), atol=1e-6)
    np.testing.assert_allclose(
        smooth_along(volume, order, 0), ndimage.correlate1d(volume, binomial(order), 0), atol=1e-6
    )


def test_keeping_means_is_a_bilateral_grid():
    rng = np.random.default_rng(0)
    noisy, levels = rng.normal(5, 3, (70, 45)), rng.uniform(-2, 60, (70, 45)).astype(np.float32)
    noisy[3, 4] = np.nan
    y, x = (np.indices(noisy.shape) + 0.5) / CELL
    places = np.stack([y, x, 2 * np.sqrt(1 + levels.clip(0) / 3) - 2], axis=-1).reshape(-1, 1, 3)
    shares = np.prod(np.maximum(1 - np.abs(places - np.indices((4, 3, 10)).reshape(3, -1).T), 0), axis=-1)
    known = np.isfinite(noisy).ravel()
    means = (noisy.ravel()[known] - 1) @ shares[known] / (shares[known].sum(axis=0) + 16)
    result = np.ones(noisy.shape)
    keep_means(noisy, levels, result, 3.0)
    np.testing.assert_allclose(result.ravel(), 1 + shares @ means, atol=1e-4)


def test_the_tables_are_interpolated_and_continued():
    values, table, out = np.linspace(-3, 40, 200), np.cumsum(np.arange(1.0, 7)), np.empty(200, np.float32)
    forward(values, 2.0, 1.0, (0.5, 3.0, 0.4), table, out)
    beyond = (np.sqrt(9 + 0.4 * np.maximum(values - 27, 0)) - 3) * 2 / 0.4  # the integral of one over sigma
    expected = np.interp(np.sqrt(np.maximum(values - 2, 0)), np.arange(6), table) + np.minimum(values - 2, 0) / 0.5
    np.testing.assert_allclose(out, expected + beyond, atol=1e-5)
    levels, means = np.linspace(2, 17, 50, dtype=np.float32), np.empty(50)
    inverse(levels, 2.0, 2.0, 0.4, table, means)
    beyond = np.maximum(levels - 12, 0)
    np.testing.assert_allclose(
        means, np.interp(levels, 2 + 2 * np.arange(6), table) + 3 * beyond + 0.1 * beyond**2, 1e-6
    )
