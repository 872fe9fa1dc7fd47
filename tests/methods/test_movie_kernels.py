"""The kernels of low rank and of registration, against NumPy."""

import numpy as np
import pytest

from napari_multiscale_denoise.methods.auto.low_rank import _events, _patches, traces
from napari_multiscale_denoise.methods.auto.low_rank.activity import COSINES
from napari_multiscale_denoise.registration import _warp, deformation
from napari_multiscale_denoise.registration.mean import Mean, brightness


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def test_a_row_of_patches_gives_its_cosines_and_their_products():
    frames, values, sums = normal(5, 24, 40), np.empty((4, 5, 64), "f4"), np.ones((4, 64, 64), "f4")
    _patches.transform(frames, 3, 8, COSINES, values)
    expected = [COSINES.T @ frames[:, 3:19, x : x + 16] @ COSINES for x in range(0, 32, 8)]
    np.testing.assert_allclose(values, np.reshape(expected, values.shape), atol=1e-5)
    _patches.add_products(values, sums)
    np.testing.assert_allclose(sums, 1 + values.mT @ values, atol=1e-4)


def test_orthogonal_iteration_finds_the_leading_eigenvectors():
    axes, vectors = np.linalg.qr(normal(2, 64, 64))[0], normal(2, 3, 64)
    _patches.leading(np.ascontiguousarray(axes * 0.5 ** np.arange(64, dtype="f4") @ axes.mT), 25, vectors)
    np.testing.assert_allclose(np.abs(vectors @ axes[..., :3]), [np.eye(3)] * 2, atol=1e-4)


def test_patterns_are_projected_on_and_added_back():
    frames, patterns, lefts, found = normal(5, 24, 40), normal(3, 256), np.array([0, 0, 8]), np.empty((3, 5), "f4")
    _patches.project(frames, 3, lefts, patterns, found)
    whole = np.zeros((3, 24, 40))
    for one, pattern, left in zip(whole, patterns, lefts, strict=True):
        one[3:19, left : left + 16] = pattern.reshape(16, 16)
    np.testing.assert_allclose(found, np.einsum("kyx,tyx->kt", whole, frames), atol=1e-4)
    drawn = np.zeros((3, 24, 40), "f4")
    _patches.add_patterns(drawn, np.full(3, 3), lefts, patterns, found, 2)
    np.testing.assert_allclose(drawn, np.einsum("kyx,kt->tyx", whole, found[:, 2:]), atol=1e-3)


def test_each_event_is_the_likeliest_under_the_covariance_that_the_earlier_ones_left():
    window, values = traces._window(16), normal(1, 2, 16)
    values[0, :, 3:] += np.outer([9, 5], 0.8 ** np.arange(13))
    values[0, :, 11] += 7
    found = traces.TraceModel.unknown(np.zeros(2, int)).search(values)
    coefficients, covariance, events, chosen = values[0] @ window.cosines.T, np.eye(16), window.events, []
    cost = 2 * np.log1p(traces.EVENT_SIZE * np.sum(events**2, axis=0)) + traces.EVIDENCE
    for _ in range(_events.MOST):
        weighted = np.linalg.solve(covariance, events)
        gains = (
            np.sum((coefficients @ weighted) ** 2, 0) / (np.sum(events * weighted, 0) + 1 / traces.EVENT_SIZE) - cost
        )
        if gains.max() > 0:
            chosen.append(gains.argmax())
            covariance = covariance + traces._UNSHRUNK * traces.EVENT_SIZE * np.outer(*[events[:, chosen[-1]]] * 2)
    assert len(chosen) >= 2
    assert found.chosen[found.chosen >= 0].tolist() == chosen
    np.testing.assert_allclose(found.noise[0], coefficients @ np.linalg.inv(covariance), atol=1e-3)


@pytest.mark.parametrize(("dy", "dx"), [(0, 0), (1.3, -2.6), (-4.8, 0.2)])
def test_shifting_is_lanczos_interpolation(dy, dx):
    def matrix(length, shift):
        places = np.arange(length)[:, None] + shift
        taps = _warp.lanczos(np.arange(-10, length + 10) - places)
        return np.where(abs(places - (length - 1) / 2) < length / 2, taps, np.nan)

    source, out = normal(2, 14, 19), np.empty((2, 14, 19), "f4")
    _warp.shifted(source, dy, dx, np.nan, out)
    expected = matrix(14, dy) @ np.pad(source, [(0, 0), (10, 10), (10, 10)], "edge") @ matrix(19, dx).T
    np.testing.assert_allclose(out, expected, atol=1e-5)


def test_brightness_and_the_mean_are_least_squares_without_what_is_missing():
    image, mean, gains = normal(1, 9, 11), Mean.empty((1, 9, 11)), np.array([0.5, 2, 1.5])[:, None, None, None]
    frames = gains * image + 3 + 0.1 * normal(3, 1, 9, 11)
    frames[0, 0, :4] = np.nan
    known = np.isfinite(frames)
    assert brightness(frames[0], image) == pytest.approx(np.polyfit(image[known[0]], frames[0][known[0]], 1), 1e-5)
    for frame, gain in zip(frames, gains.ravel(), strict=True):
        mean.add(frame, gain, 3)
    np.testing.assert_allclose(
        mean.filled(), np.nansum(gains * (frames - 3), 0) / np.sum(gains**2 * known, 0), atol=1e-5
    )


def test_a_cells_sums_are_those_of_lucas_and_kanade():
    side = deformation.CELL
    misfit, expected = normal(2, 1, 2 * side, 3 * side)
    sums, misfit[0, 2, 2] = np.empty((5, 2, 3), "f4"), np.nan
    deformation._add_cells(misfit, expected, 1.0, sums)
    known = np.pad(np.isfinite(misfit[0, 1:-1, 1:-1]), 1)
    (dy, dx), error = np.gradient(expected[0]), np.nan_to_num(misfit[0])
    terms = known * np.array([dy * dy, dy * dx, dx * dx, dy * error, dx * error, error**2, known])
    cells = terms.reshape(7, 2, side, 3, side).sum(axis=(2, 4))
    np.testing.assert_allclose(sums, cells[:5] / np.maximum(cells[5] / cells[6], 1), rtol=1e-3, atol=1e-3)
