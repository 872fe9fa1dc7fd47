import numpy as np
import pytest
import specimens
from scenes import blobs, grain, record
from scipy import ndimage

import napari_multiscale_denoise as msd

PHOTONS = 2 + 30 * specimens.imaged(specimens.nuclei(np.random.default_rng(0), (384, 384)), 1.3)
LEVELS = 100 + 3 * np.quantile(PHOTONS, [0.1, 0.5, 0.9])
TRUE = np.sqrt(3 * (LEVELS - 100) + 4**2)


def test_white_noise():
    model = msd.estimate_noise(100 + 3 * PHOTONS + grain(PHOTONS.shape, 8))
    np.testing.assert_allclose(model.sigma(LEVELS), 8, rtol=0.04)
    assert model.sigma(LEVELS[1], scale=2) == pytest.approx(2, rel=0.04)
    assert not model.channels[0].correlated
    assert model.channels[0].gain is None


def test_photon_noise_gives_the_camera():
    model = msd.estimate_noise(record(PHOTONS))
    np.testing.assert_allclose(model.sigma(LEVELS), TRUE, rtol=0.05)
    assert model.channels[0].gain == pytest.approx(3, rel=0.1)
    assert model.channels[0].intercept == pytest.approx(4**2 - 300, rel=0.1)


@pytest.mark.parametrize("blur", [0.5, 1.0, (0, 1.0)])
def test_blurred_noise(blur):
    noise = grain(PHOTONS.shape, 8, blur=blur)
    model = msd.estimate_noise(100 + 3 * PHOTONS + noise)
    np.testing.assert_allclose(model.sigma(LEVELS), 8, rtol=0.12)
    true = [np.mean(noise * np.roll(noise, 1, axis)) / 64 for axis in (0, 1)]
    np.testing.assert_allclose(model.channels[0].neighbour_correlation, true, atol=0.07)
    assert model.sigma(LEVELS[1], band="low") > 1.2 * model.sigma(LEVELS[1], band="high")
    assert "correlated" in model.describe()


def test_hot_pixels_do_not_count():
    noisy = record(PHOTONS)
    noisy[np.random.default_rng(0).random(noisy.shape) < 0.003] = 4000
    np.testing.assert_allclose(msd.estimate_noise(noisy).sigma(LEVELS), TRUE, rtol=0.07)


@pytest.mark.parametrize("shape", [(384, 1), (1, 384)])
def test_line_noise_adds_only_its_own_share(shape):
    noisy = 100 + 3 * PHOTONS + grain(PHOTONS.shape, 8) + grain(shape, 3, seed=7)
    np.testing.assert_allclose(msd.estimate_noise(noisy).sigma(LEVELS), np.hypot(8, 3), rtol=0.08)


def test_padding_masks_and_saturation_do_not_mislead():
    noisy = np.pad(record(PHOTONS).clip(max=170), 100)
    noisy[150:250, 150:250] = np.nan
    model = msd.estimate_noise(noisy)
    assert model.sigma(LEVELS[0]) == pytest.approx(TRUE[0], rel=0.1)
    assert model.channels[0].saturated_fraction == pytest.approx(np.sum(noisy == 170) / np.isfinite(noisy).sum())
    assert "saturated" in model.describe()


def test_frames_tell_fine_texture_from_noise():
    movie = grain((128, 128), 20, seed=3) + grain((6, 128, 128), 5)
    assert msd.estimate_noise(movie, axes="TYX").sigma(0) == pytest.approx(5, rel=0.05)


def test_interpolated_slices_do_not_hide_the_noise():
    stack = ndimage.zoom(blobs((128, 128)) + grain((4, 128, 128), 5), (4, 1, 1), order=0)
    assert msd.estimate_noise(stack, axes="ZYX").sigma(100) == pytest.approx(5, rel=0.1)


def test_each_channel_has_its_own():
    model = msd.estimate_noise(np.stack([blobs() + grain((80, 88), sigma) for sigma in (2, 20)]), axes="CYX")
    np.testing.assert_allclose([model.sigma(100, channel=channel) for channel in (0, 1)], [2, 20], rtol=0.1)


def test_a_huge_stack_is_only_sampled():
    class Endless:
        shape, dtype, read = (10_000, 2048, 2048), np.dtype(np.float32), 0

        def __getitem__(self, region):
            block = grain([part.stop - part.start for part in region], 5, seed=self.read)
            self.read += block.size
            return block

    stack = Endless()
    assert msd.estimate_noise(stack, axes="TYX").sigma(0) == pytest.approx(5, rel=0.03)
    assert stack.read < 2e6


@pytest.mark.parametrize("kind", specimens.KINDS)
@pytest.mark.parametrize("blur", [0.7, 1.3])
def test_detail_is_not_taken_for_noise(kind, blur):
    model = msd.estimate_noise(specimens.imaged(kind(np.random.default_rng(0), (256, 256)), blur))
    assert model.sigma(0.5) == 0
    assert "No noise" in model.describe()


def test_too_few_pixels_ask_for_sigma():
    with pytest.raises(ValueError, match=r"too few pixels.*sigma"):
        msd.denoise(grain((4, 4)))


@pytest.mark.parametrize("side", [400, 800])
def test_one_cell_on_an_empty_field_gives_the_gain(side):
    y, x = np.indices((side, side))
    photons = 1 + 10 * ndimage.gaussian_filter(1.0 * (np.hypot(y - 70, x - 70) < 35), 2.5)
    noise = msd.estimate_noise(specimens.camera(np.random.default_rng(0), photons, read_noise=1.5)[0])
    assert noise.sigma(np.array([1, 11])) == pytest.approx(np.sqrt([1 + 1.5**2, 11 + 1.5**2]), rel=0.1)


def test_a_few_spots_give_the_gain():
    rng, photons = np.random.default_rng(0), np.zeros((400, 400))
    photons[tuple(rng.integers(10, 390, (2, 30)))] = rng.uniform(250, 750, 30)
    noise = msd.estimate_noise(specimens.camera(rng, 1 + ndimage.gaussian_filter(photons, 1.3), read_noise=1.5)[0])
    assert noise.sigma(40) == pytest.approx(np.sqrt(40 + 1.5**2), rel=0.2)


@pytest.mark.parametrize("radius", [2, 4, 16])
def test_a_few_sharp_objects_are_not_taken_for_noise(radius):
    y, x = np.indices((400, 400))
    clean = 200.0 * (np.hypot(y % 97 - 40, x % 103 - 40) < radius)
    assert msd.estimate_noise(clean + grain(clean.shape, 5)).sigma(200) == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("gain", [90, 200])
def test_noise_whose_peaks_saturate_is_measured_and_removed(gain):
    rng, photons = (
        np.random.default_rng(0),
        0.01 + 1.5 * specimens.imaged(specimens.filaments(np.random.default_rng(0), (400, 400)), 4),
    )
    exposures = [
        (gain * rng.poisson(photons) + rng.normal(0, 2, photons.shape)).round().clip(0, 255) for _ in range(30)
    ]
    noisy, clean = exposures[0], np.mean(exposures[1:], axis=0)
    assert msd.estimate_noise(noisy).sigma(70) == pytest.approx((noisy - clean)[abs(clean - 70) < 10].std(), rel=0.15)
    assert (msd.denoise(noisy) - clean).std() < 0.35 * (noisy - clean).std()


@pytest.mark.parametrize("blank", [[0], [1], [2], [0, 1]])
def test_dropped_frames_do_not_hide_the_noise(blank):
    movie = blobs((96, 96)) + grain((3, 96, 96), 8)
    movie[blank] = 0
    assert msd.estimate_noise(movie, axes="TYX").sigma(100) == pytest.approx(8, rel=0.1)
