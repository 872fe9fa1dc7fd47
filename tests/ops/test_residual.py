"""The test of a residual: its kernels against NumPy, and what it finds."""

import numpy as np
import pytest
from scenes import grain
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.noise.stabilise import stabiliser
from napari_multiscale_denoise.ops.residual import Found, ResidualTest, _limits, _pursuit, _scan
from napari_multiscale_denoise.ops.residual.dictionary import moves, shapes, stamps
from napari_multiscale_denoise.ops.residual.tails import Tails
from napari_multiscale_denoise.ops.smooth import smooth

SHAPE = (64, 75)
GAUSSIAN = np.array([1, 0], np.float32)[:, None, None] * np.ones(SHAPE, np.float32)
TEST = ResidualTest.of(Spectrum.of_white())
SPOT, LINE = 2, 6
COUNTER = stabiliser(msd.NoiseModel.from_camera(1, 0, 0.1).channels[0])


def drawn(number, y, x):
    point = np.zeros(SHAPE, np.float32)
    point[y, x] = 1
    return ndimage.convolve(point, shapes()[number].image, mode="constant")


def fitted(values, image):
    return np.sum(values * image) / np.sum(image**2)


@pytest.mark.parametrize("photons", [0.3, 3, 30])
def test_a_standardised_residual_is_light_over_its_sigma(photons):
    counts, tails = np.random.default_rng(0).poisson(photons, (200, 200)), Tails.of(COUNTER)
    noisy = COUNTER.forward(counts)
    result = np.full_like(noisy, noisy.mean())
    noise, maps = tails.standardised(noisy - result, result)
    np.testing.assert_allclose(noise, (counts - photons) / photons**0.5, rtol=0.1, atol=0.1)
    np.testing.assert_allclose(maps[1], COUNTER.tail / photons**0.5, rtol=0.1)
    tails.add_light(result, np.array([7]), np.array([3.0]))
    assert np.diff(COUNTER.light(result[0, 6:8])) * COUNTER.unit == pytest.approx(3 * photons**0.5, rel=0.1)


def test_the_scan_lists_the_best_shape_wherever_one_may_pass():
    residual = grain(SHAPE, 1).astype("f4") + 3 * drawn(SPOT, 20, 70) - 1.5 * drawn(LINE, 40, 30)
    result, best = 4 * drawn(SPOT, 50, 55) + 2 * drawn(LINE, 12, 20), np.zeros((3, *SHAPE))
    padded = np.pad(residual, _scan.PAD), np.pad(result, _scan.PAD, "edge")

    def moved(image, step):
        return np.roll(image, -step, (0, 1))[_scan.PAD : -_scan.PAD, _scan.PAD : -_scan.PAD]

    for number, (shape, own) in enumerate(zip(shapes(), TEST.limits, strict=True)):
        left, kept = (smooth(one, shape.order) for one in padded)
        lost = sum(moved(left, tap) for tap in shape.taps) * own[_limits.TAPS]
        contrasts = [moved(kept, at) - (moved(kept, at - by) + moved(kept, at + by)) / 2 for at, by in shape.probes]
        height = np.maximum(np.min(np.sign(lost) * contrasts, axis=0), 0) * own[_limits.PROBES]
        alone, both = np.array([abs(lost), abs(lost) + height]) / own[_limits.SIGMA]
        needed = np.where(lost > 0, own[_limits.BRIGHT], own[_limits.DARK]) - _scan._SLACK
        enough = np.maximum(np.minimum(both * own[_limits.SHARE], _limits.PLAIN) - _scan._SLACK, own[_limits.ALONE])
        looked = (np.arange(SHAPE[0])[:, None] & shape.skipped_rows == 0) & (shape.level == 0)
        score = (alone**2 + 100 - needed**2) * (looked & (alone > enough) & (both > needed))
        best = np.where(score > best[0], [score, np.full(SHAPE, number), height], best)
    found = TEST._scanned(residual, result, GAUSSIAN, 0)
    assert len(np.unique(found[1])) > 2
    np.testing.assert_allclose(found, [*best[:, best[0] > 0], *np.nonzero(best[0])], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(("sigmas", "kept"), [(1, 9), (2.5, 9), (2.5, 1), (9, 0)])
def test_the_pursuit_moves_a_share_of_the_least_squares_fit(sigmas, kept):
    own, line = TEST.limits[LINE], drawn(LINE, 30, 30)
    noise = grain(SHAPE, 0.01).astype("f4") + sigmas * own[_limits.SIGMA] * line
    before, given, found = noise.copy(), np.zeros_like(noise), np.array([[kept * own[_limits.SIGMA], 0, 0, 0]], "f4")
    _pursuit.pursue(noise, GAUSSIAN[1], np.array([[LINE, 30, 30]], "i4"), stamps(), moves(), TEST.limits, found, given)
    alone = fitted(before, line) / own[_limits.SIGMA]
    enough = max(own[_limits.ALONE], own[_limits.SHARE] * (alone + kept))
    ramps = (alone - enough) / own[_limits.ALONE_RAMP], (alone + kept - own[_limits.BRIGHT]) / _limits.RAMP
    np.testing.assert_allclose(given, np.clip(min(ramps), 0, 1) * fitted(before, line) * line, atol=0.01)
    np.testing.assert_allclose(noise + given, before, atol=1e-6)
    np.testing.assert_allclose(found[0, 2:], [alone, alone + kept], rtol=1e-4)


@pytest.mark.parametrize(("spilled", "taken"), [(0.3, 0), (-0.6, -0.6), (-3, -1)])
def test_at_most_half_of_a_loss_is_taken_back_from_a_neighbouring_plane(spilled, taken):
    spot, nothing, given = drawn(SPOT, 30, 1), np.zeros(1), np.zeros(SHAPE, np.float32)
    Found(np.array([[SPOT, 30, 1]], "i4"), nothing, np.array([2], "f4"), *[nothing] * 3).spilled_into(
        spilled * spot, given
    )
    np.testing.assert_allclose(given, taken * spot, atol=1e-5)


@pytest.mark.parametrize("width", [1.2, 2.5])
def test_a_blurred_spot_gets_its_height_back_without_more_light(width):
    y, x = np.indices(SHAPE, np.float32)
    spot = 30 * np.exp(-((y - 30.4) ** 2 + (x - 40.7) ** 2) / (2 * width**2))
    blurred = ndimage.gaussian_filter(spot, 1.7 * width)
    restored = blurred + TEST.extract(spot - blurred, blurred, GAUSSIAN).image
    assert fitted(blurred, spot) < 0.5
    assert fitted(restored, spot) == pytest.approx(1, abs=0.08)
    assert restored.sum() == pytest.approx(spot.sum(), rel=0.2)
    np.testing.assert_allclose(ndimage.center_of_mass(restored * spot), (30.4, 40.7), atol=0.1)
