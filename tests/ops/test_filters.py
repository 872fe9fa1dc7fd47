"""The kernels of the bilateral, total-variation and stochastic denoisers, against their definitions."""

import itertools

import numpy as np
import pytest
from scenes import grain, rms, shapes
from skimage.restoration import denoise_tv_chambolle

from napari_multiscale_denoise.methods.bilateral import _kernel as bilateral
from napari_multiscale_denoise.methods.stochastic import _kernel as walks
from napari_multiscale_denoise.methods.tv import _kernel as tv


def noisy(shape):
    return (shapes(shape) + grain(shape)).astype(np.float32)


@pytest.mark.parametrize("shape", [(70, 270), (3, 5), (1, 17)])
def test_bilateral_matches_the_definition(shape):
    image, radius = noisy(shape), 4
    padded = np.pad(image.astype(float), radius, mode="symmetric")
    sums = weights = 0
    for dy, dx in itertools.product(range(-radius, radius + 1), repeat=2):
        if np.hypot(dy, dx) < radius + 0.5:
            other = padded[radius + dy :, radius + dx :][: shape[0], : shape[1]]
            weight = np.exp(-(dy**2 + dx**2) / (2 * 1.5**2) - (other - image) ** 2 / (2 * 20**2))
            sums, weights = sums + weight * other, weights + weight
    np.testing.assert_allclose(bilateral.bilateral(image, 1.5, 20.0), sums / weights, atol=0.01)


@pytest.mark.parametrize("shape", [(33, 48), (40, 47), (2, 15)])
def test_tv_converges_to_scikit_images_solution(shape):
    image = noisy(shape)
    expected = denoise_tv_chambolle(image.astype(float), weight=8, eps=0, max_num_iter=2000)
    assert rms(tv.tv(image, 8.0, 400) - expected) < 0.02
    assert rms(tv.tv(image, 8.0, 50) - expected) < 0.2


def test_tv_pieces_leave_no_trace(monkeypatch):
    image = noisy((70, 90))
    whole = tv.tv(image, 20.0, 12)
    monkeypatch.setattr(tv, "_PIECE", 25)
    np.testing.assert_array_equal(tv.tv(image, 20.0, 12), whole)


def walked(window, steps, tolerance):
    """The mean of what walks from the window's middle meet, by powers of their transition matrix."""
    y, x = np.indices(window.shape).reshape(2, -1)
    values = window.ravel().astype(float)
    apart = np.maximum(np.abs(y[:, None] - y), np.abs(x[:, None] - x))
    differences = (values - values[:, None]) ** 2 + (values - values[len(values) // 2]) ** 2
    moves = ((apart == 1) + walks.STAY * (apart == 0)) * np.exp(-differences / (2 * tolerance**2))
    moves /= moves.sum(axis=1, keepdims=True)
    return np.mean([np.linalg.matrix_power(moves, n + 1)[len(values) // 2] @ values for n in range(steps)])


@pytest.mark.parametrize(("shape", "steps"), [((18, 260), 1), ((18, 260), 7), ((2, 3), 3)])
def test_walks_match_their_markov_chain(shape, steps):
    image, radius = noisy(shape), walks.radius_of(steps)
    result, padded = walks.walk(image, steps, 40.0), np.pad(image, radius, mode="symmetric")
    for y, x in itertools.product({0, shape[0] - 2, shape[0] - 1}, {0, shape[1] // 2, *range(shape[1])[-6:]}):
        window = padded[y : y + 2 * radius + 1, x : x + 2 * radius + 1]
        assert result[y, x] == pytest.approx(walked(window, steps, 40.0), abs=0.01)
