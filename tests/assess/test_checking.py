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


@pytest.mark.parametrize("lost", [0.1, 0.3, 0.6, 1])
def test_a_loss_has_its_size_and_alarms_over_a_fifth(lost):
    light = 1000 * spots((96, 96), [(40, 50)], 1.3)
    report = msd.check(100 + light + grain(light.shape), 100 + (1 - lost) * light, sigma=10)
    assert report.lost_structure == (lost > 0.2)
    assert not report.places or report.places[0].loss == pytest.approx(lost, abs=0.06)


@pytest.mark.parametrize("photons", [2, 200])
def test_an_all_clear_says_how_faint_a_spot_it_would_have_found(photons):
    flat, noise = np.full((96, 96), photons), msd.NoiseModel.from_camera(3, 100, 1)
    clear = msd.check(record(flat, read_noise=1), 100.0 + 3 * flat, noise=noise)
    assert f"spots {float(f'{clear.faintest[0]:.2g}'):g} grey levels high" in clear.text

    def found(share):
        light = flat + share * clear.faintest[0] / 3 * spots(flat.shape, [(40, 50)], 1.2)
        images = (record(light, read_noise=1, seed=seed) for seed in range(30))
        return np.mean([msd.check(image, 100.0 + 3 * flat, noise=noise).lost_structure for image in images])

    assert found(1) >= 0.8
    assert found(0.5) < 0.3


def test_rounding_is_no_loss():
    truth = np.broadcast_to(20 + 0.45 * spots((64, 64), [(30, 30)], 4), (32, 64, 64))
    noisy = truth + grain(truth.shape, 1)
    assert msd.check(noisy, truth.round(), axes="TYX").lost_structure
    assert not msd.check(noisy, truth.round().astype("u1"), axes="TYX").lost_structure


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_hole_in_the_result_fails_even_outside_the_sample(value):
    image = np.repeat(100 + grain((1, 256, 256)).astype("f4"), 80, axis=0)
    image[3, 4, 5], result = np.nan, np.full(image.shape, np.float32(100))
    result[3, 4, 5] = result[79, 255, 255] = value
    report = msd.check(image, result, sigma=10)
    assert (report.lost_structure, report.missing) == (True, 1)
    assert "No lost structure" not in report.text
    assert msd.check(image[0], np.full((256, 256), value)).missing == 256**2


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": {"name": "auto", "coarse_strength": 2}}, "go back to 1"),
        ({"sigma": 200}, "leave the noise to be measured"),
        ({"method": "tv"}, "Try the method auto"),
        ({}, "in the raw image"),
    ],
)
def test_the_advice_names_the_setting_that_is_to_blame(settings, words):
    noisy = 100 + 60 * spots((96, 96), [(40, 40)]) + grain((96, 96))
    assert words in msd.check(noisy, np.full(noisy.shape, 100.0), recipe=msd.Recipe(**settings)).text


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
