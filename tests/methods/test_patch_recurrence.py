import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scenes import grain, rms, shapes
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.methods.patch_recurrence.levels import levels, noise_terms
from napari_multiscale_denoise.methods.patch_recurrence.needles import NeedleTile, mean_of_patches
from napari_multiscale_denoise.run.planning import plan

IMAGE = ((shapes((40, 70)) + grain((40, 70))) / 10).astype(np.float32)
SOME_LEVELS = [0, 1, 20, 25, 87, 100, 180, 333, 340]


def plain_grid(image, level, centre):
    """The 11×11 pixels of a level around a point of the image."""
    along = np.array([-np.sin(np.radians(level.direction)), np.cos(np.radians(level.direction))])
    stretch = np.eye(2) + (1 / level.scale - 1) * (np.outer(along, along) if level.direction else np.eye(2))
    places = np.tensordot(stretch, np.mgrid[-5:6, -5:6], 1) + np.reshape(centre, (2, 1, 1))
    blurred = ndimage.correlate(np.pad(image.astype(float), 70, "symmetric"), level.blur)
    return ndimage.map_coordinates(blurred, places + 70, order=1)


def stripes(degrees, side=64):
    y, x = np.indices((side, side))
    return 50 * np.tanh(3 * np.sin(0.5 * (y * np.cos(np.radians(degrees)) + x * np.sin(np.radians(degrees)))))


@pytest.mark.parametrize(("step", "row", "column"), [(1, 0, 0), (2, 8, 17), (3, 11, 19)])
def test_kernels_match_the_plain_version(step, row, column):
    tile, centre = NeedleTile(IMAGE, range(1, 13), range(2, 22), 17, step), (step * (row + 1), step * (column + 2))
    distances = tile.distances()
    shares, expected = np.zeros_like(distances), 0
    free, falloff = np.linspace(30, 1, len(shares)), np.linspace(0.05, 1, len(shares))
    own = plain_grid(IMAGE, levels(17)[0], centre)[3:8, 3:8]
    for share, index in enumerate(SOME_LEVELS, 1):
        patches = sliding_window_view(plain_grid(IMAGE, levels(17)[index], centre), (5, 5))
        assert distances[index, row, column] == pytest.approx(np.sum((patches[3, 3] - own) ** 2), rel=1e-4, abs=1e-6)
        apart = np.sum((patches - patches[3, 3]) ** 2, axis=(2, 3))
        weights = np.exp(-np.maximum(apart - free[index], 0) * falloff[index])
        expected += share * np.tensordot(weights / weights.sum(), patches)
        shares[index, row, column] = share
    np.testing.assert_allclose(tile.patches(shares, free, falloff)[:, :, row, column], expected, rtol=1e-4)


@pytest.mark.parametrize(("step", "rounds"), [(1, 3), (2, 1), (3, 1)])
def test_pooling_averages_with_the_neighbouring_patches(step, rounds):
    expected = NeedleTile(IMAGE, range(-rounds, 9 + rounds), range(-rounds, 16 + rounds), 3, step).distances()
    for axis in (1, 2) * rounds:
        expected = ndimage.correlate1d(expected, [0.25, 0.5, 0.25], axis)
    pooled = NeedleTile(IMAGE, range(9), range(16), 3, step).distances(pooling=rounds)
    np.testing.assert_allclose(pooled, expected[:, rounds:-rounds, rounds : 16 + rounds], rtol=1e-5)


@pytest.mark.parametrize("step", [1, 2, 3])
def test_the_images_own_patches_rebuild_it_across_tiles(step):
    def own(tile):
        shares = np.zeros_like(tile.distances())
        shares[0] = 1
        return tile.patches(shares, np.zeros(len(shares)), np.full(len(shares), 1e6))

    image = grain((50 * step + 1, 97 * step), 1).astype(np.float32)
    np.testing.assert_allclose(mean_of_patches(own, image, 1, step), image, atol=1e-5)


@pytest.mark.parametrize("taps", [[1.0], [0.4, 0.8, 0.4]])
def test_noise_terms_make_the_error_estimate_unbiased(taps):
    noise = Spectrum.of_white().filtered(np.array(taps))
    image = ndimage.correlate(grain((300, 440), 1), np.outer(taps, taps)).astype(np.float32)
    tile = NeedleTile(image, range(26, 74), range(25, 121), 17, 3)
    variances, covariances = noise_terms(17, noise)
    true_errors = tile.distances(np.zeros_like(image)).mean(axis=(1, 2)) / 25
    estimates = tile.distances().mean(axis=(1, 2)) / 25 - noise.sigma**2 + 2 * covariances
    np.testing.assert_allclose(true_errors, variances, atol=0.025)
    np.testing.assert_allclose(estimates, variances, atol=0.05)


def test_more_pyramids_follow_more_edges():
    def error(degrees, pyramids):
        noisy = stripes(degrees) + grain((64, 64), 25)
        return rms(msd.denoise(noisy, "patch-recurrence", sigma=25, pyramids=pyramids) - stripes(degrees))

    assert error(0, 3) < 0.8 * error(0, 1)
    assert error(22.5, 17) < 0.95 * error(22.5, 3)


@pytest.mark.parametrize("degrees", [45, 90, 157.5, 180])
def test_the_direction_map_runs_along_the_edges(degrees):
    found = msd.explain(stripes(degrees) + grain((64, 64), 15), "patch-recurrence", sigma=15)
    assert np.mean(found.maps["preferred direction"][16:-16, 16:-16] == degrees) > 0.6


def test_the_best_scale_is_coarse_where_flat_and_fine_in_texture():
    image = grain((48, 96), 10) + grain((48, 96), 60, seed=4) * (np.arange(96) > 64)
    scale = msd.explain(image, "patch-recurrence", sigma=10).maps["best scale"]
    assert np.median(scale[:, :30]) < 0.35
    assert np.median(scale[:, 70:]) == 1


def test_a_blank_area_stays_blank():
    image = np.pad(grain((24, 24)), [(0, 0), (0, 130)])
    np.testing.assert_allclose(msd.denoise(image, "patch-recurrence", sigma=10)[:, 100:], 0, atol=1e-4)


@pytest.mark.parametrize("quality", ["fast", "best"])
def test_a_region_agrees_with_the_whole(quality):
    image = shapes((12, 330)) + grain((12, 330))
    job = plan(image, msd.Recipe(method={"name": "patch-recurrence", "quality": quality}, sigma=10))
    region = np.s_[:, 157:170]
    np.testing.assert_allclose(job.run(image, region=region), job.run(image)[region], atol=0.02)
