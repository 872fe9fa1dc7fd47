import threading

import numpy as np
import pytest
from scenes import blobs, grain, record
from scipy import ndimage

import napari_multiscale_denoise as msd


def spots(shape, centres, width=1.5):
    points = np.zeros(shape)
    points[tuple(np.transpose(centres))] = 2 * np.pi * width**2
    return ndimage.gaussian_filter(points, width, axes=(-2, -1))


@pytest.mark.parametrize("light", [0.003, 0.05, 2])
def test_the_truth_seldom_alarms(light):
    photons = light * blobs((128, 128), width=8)
    reports = [msd.check(record(photons, read_noise=1, seed=seed), 100 + 3 * photons) for seed in range(20)]
    assert sum(report.lost_structure for report in reports) <= 1
    assert "No lost structure" in str(min(reports, key=lambda report: len(report.places)))


def test_a_dozen_faint_spots_are_found_and_mapped():
    truth, centres = blobs((256, 256)), [(y, x) for y in (40, 120, 200) for x in (30, 90, 150, 220)]
    report = msd.check(truth + 20 * spots(truth.shape, centres) + grain(truth.shape), truth)
    assert report.lost_structure is True
    assert sum(report.map[centre] > 0 for centre in centres) >= 10
    assert np.mean(report.map > 0) < 0.02
    assert "Structure was lost" in report.text
    assert "lower the strength" in report.text


@pytest.mark.parametrize("axis", "TZ")
def test_a_loss_too_faint_for_any_plane_shows_in_their_average(axis):
    truth = np.broadcast_to(blobs((64, 64)), (32, 64, 64))
    noisy = truth + 6 * spots((64, 64), [(20, 40)]) + grain(truth.shape)
    assert not msd.check(noisy, truth).lost_structure
    place = msd.check(noisy, truth, axes=f"{axis}YX").places[0]
    assert (place.along, place.index[1:]) == (axis, pytest.approx((20, 40), abs=2))


@pytest.mark.parametrize("axes", ["CYX", "YXS", "XCY"])
def test_a_loss_is_placed_along_the_images_own_axes(axes):
    truth = np.broadcast_to(blobs((64, 80)), (3, 64, 80))
    noisy = truth + 60 * spots(truth.shape, [(2, 10, 50)]) + grain(truth.shape)
    noisy[0, :5] = np.nan
    order = ["CYX".index(axis.replace("S", "C")) for axis in axes]
    (place,) = msd.check(noisy.transpose(order), truth.transpose(order), axes=axes).places
    assert place.index == pytest.approx(tuple(np.array([2, 10, 50])[order]), abs=1)


def test_hot_pixels_are_no_structure():
    truth = blobs((128, 128))
    noisy = truth + grain(truth.shape)
    noisy[10::40, 10::40] += 500
    assert not msd.check(noisy, truth).lost_structure


def test_a_sigma_set_too_high_does_not_excuse_its_result():
    noisy, recipe = 100 + 60 * spots((96, 96), [(40, 40)]) + grain((96, 96)), msd.Recipe(method="tv", sigma=200)
    assert msd.check(noisy, msd.denoise(noisy, recipe), recipe=recipe).lost_structure


def test_a_result_that_cannot_be_judged_says_why():
    noisy = blobs() + grain((80, 88))
    assert "same units" in msd.check(noisy, noisy / 255).text
    assert "Nothing could be checked" in msd.check(np.ones((64, 64)), np.ones((64, 64))).text
    with pytest.raises(ValueError, match=r"shape is \(80, 87\)"):
        msd.check(noisy, noisy[:, 1:])


def test_a_large_stack_is_sampled_and_its_map_is_lazy():
    plane, seen = (100 + grain((256, 256))).astype(np.float32), []
    image, result = (np.broadcast_to(one, (5000, 256, 256)) for one in (plane, np.float32(100)))
    report = msd.check(image, result, sigma=10, progress=lambda *counts: seen.append(counts))
    assert "A sample of 1.3%" in report.text
    assert report.map[7, 3:9].shape == (6, 256)
    assert seen == [(0, 1), (1, 1)]
    (cancel := threading.Event()).set()
    with pytest.raises(msd.Cancelled):
        msd.check(image, result, sigma=10, cancel=cancel)


def test_stripes_that_were_to_be_removed_are_not_lost():
    image = blobs((128, 128), width=12) + grain((128, 128)) + grain((128, 1), 25, seed=5)
    recipe = msd.Recipe(method="wiener", remove_stripes=True)
    result = msd.denoise(image, recipe)
    assert msd.check(image, result, sigma=10).lost_structure
    assert not msd.check(image, result, sigma=10, recipe=recipe).lost_structure


def test_hot_pixels_that_were_spread_with_the_noise_are_no_structure_but_spots_are():
    noise, centres = grain((128, 128)), [(10 * step, 9 * step) for step in range(1, 13)]
    noise[tuple(np.transpose(centres))] += 90
    image = 100 + ndimage.correlate(noise, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4)
    flat = np.full(image.shape, 100.0)
    assert not msd.check(image, flat).lost_structure
    assert msd.check(image + 60 * spots(image.shape, [(100, 30)], 1.2), flat).lost_structure
