import numpy as np
import pytest
from scipy import ndimage

from napari_multiscale_denoise.preprocess import stripes

SIDE = 224
Y, X = np.mgrid[:SIDE, :SIDE] - SIDE / 2


def specimen(seed=0):
    """Patches of light over a dark level of 100, and white noise."""
    rng = np.random.default_rng(seed)
    patches = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), 10)
    return 100 + 100 * np.exp(0.5 * patches / patches.std()), rng.normal(0, 5, patches.shape)


def across(angle):
    """Each pixel's distance from a line through the middle, which rises anticlockwise as the image is shown."""
    return X * np.sin(np.radians(angle)) + Y * np.cos(np.radians(angle))


def pattern(angle):
    profile = ndimage.gaussian_filter1d(np.random.default_rng(1).standard_normal(2 * SIDE), 1.2)
    return ndimage.map_coordinates(profile / profile.std(), [across(angle) + SIDE])


def filaments(angles):
    places = np.random.default_rng(2).uniform(-100, 100, len(angles))
    return sum(80 * np.exp(-((across(angle) - at) ** 2) / 4) for angle, at in zip(angles, places, strict=True))


def cleaned(image, angle=None):
    directions = list(stripes.find([image], angle))
    return stripes.remove(image, directions, stripes.measure(image, directions)), directions


@pytest.mark.parametrize("angle", [0, 3, 30, 45, 86, 90, 140])
def test_curtains_are_found_at_any_angle(angle):
    noisy = sum(specimen())
    result, (direction,) = cleaned(noisy + 10 * pattern(angle))
    assert direction.angle == pytest.approx(angle, abs=0.15)
    assert direction.dark is None
    assert (result - noisy).std() < 0.55 * 10


def test_shadows_multiply_and_lifting_them_keeps_the_light():
    clean, noise = specimen()
    shadowed = 100 + (clean - 100) * (1 + 0.15 * pattern(0)) + noise
    result, (direction,) = cleaned(shadowed)
    assert direction.dark == pytest.approx(100, abs=30)
    assert (result - clean - noise).std() < 0.5 * (shadowed - clean - noise).std()
    assert result.mean() - 100 == pytest.approx(shadowed.mean() - 100, rel=0.01)


def test_rolling_bands_go():
    noisy, bands = sum(specimen()), 8 * np.sin(Y / 3)
    assert (cleaned(noisy + bands)[0] - noisy).std() < 0.4 * bands.std()


@pytest.mark.parametrize("angles", [[90], [90] * 8, [0] * 15, [20] * 10, list(range(0, 180, 15))])
@pytest.mark.parametrize("told", [False, True])
def test_straight_filaments_are_not_stripes(angles, told):
    image = sum(specimen()) + filaments(angles)
    np.testing.assert_array_equal(cleaned(image, angles[0] if told else None)[0], image)


def test_a_filament_along_the_stripes_keeps_its_light():
    filament = filaments([90])
    noisy = sum(specimen())
    result, directions = cleaned(noisy + filament + 5 * pattern(90))
    assert directions
    assert np.sum((result - noisy) * filament) / np.sum(filament**2) == pytest.approx(1, abs=0.12)
