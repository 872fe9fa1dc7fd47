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


@pytest.mark.parametrize("width", [0.4, 0.6, 0.9])
@pytest.mark.parametrize("photons", [100, 1000])
def test_sharp_spots_are_not_taken_for_photons(width, photons):
    rng = np.random.default_rng(0)
    y, x = (np.exp(-0.5 * ((np.arange(256) - rng.uniform(0, 256, (64, 1))) / width) ** 2) for _ in "yx")
    model = msd.estimate_noise(record(2 + photons * y.T @ x))
    assert model.sigma(106) == pytest.approx(np.sqrt(18 + 16), rel=0.05)
    assert model.sigma(106 + 3 * photons) < 1.3 * np.sqrt(9 * photons)


@pytest.mark.parametrize(("optics", "photons"), [(1.0, 300), (1.2, 1000), (1.5, 3000), (1.0, 1e7)])
def test_texture_that_fills_the_field_is_not_taken_for_noise(optics, photons):
    clean = photons * np.exp(grain((256, 256), 0.3, blur=optics))
    model = msd.estimate_noise(np.random.default_rng(0).poisson(clean))
    assert not model.channels[0].correlated
    assert (0.85 if photons < 1e5 else 0) <= model.sigma(photons) / photons**0.5 < 1.15


@pytest.mark.parametrize("photons", [0.01, 0.3, 10])
def test_a_counters_gain_shows_even_in_even_light(photons):
    model = msd.estimate_noise(7 * np.random.default_rng(0).poisson(photons, (256, 256)))
    assert model.sigma(7 * photons) == pytest.approx(7 * photons**0.5, rel=0.1)
    assert not any(note.kind == "clipped" for note in model.channels[0].warnings())


def test_copies_of_a_frame_give_that_frames_noise():
    frame = record(PHOTONS[:96, :96])
    copied = msd.estimate_noise(np.repeat(frame[None], 24, axis=0), axes="TYX")
    np.testing.assert_allclose(copied.sigma(LEVELS), msd.estimate_noise(frame).sigma(LEVELS), rtol=0.03)


@pytest.mark.parametrize(("pulses", "tail"), [(None, 1), (2, 4 / 3), (1, 1.5)])
def test_the_tail_tells_a_camera_from_a_multiplier(pulses, tail):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.where(blobs((512, 512), width=30) > 100, 2, 0.1))
    noisy = counts if pulses is None else rng.gamma(pulses * counts, 1 / pulses)
    assert msd.estimate_noise(noisy).channels[0].tail == pytest.approx(tail, abs=0.12)


def test_a_glaring_hot_pixel_gets_a_note_and_a_bright_spot_none():
    noisy, spot = record(PHOTONS).round().astype("u2"), np.zeros(PHOTONS.shape)
    spot[50, 60] = 20_000
    assert not msd.estimate_noise(record(PHOTONS + ndimage.gaussian_filter(spot, 0.8))).channels[0].hot_pixels
    for value in (3000, 65535):
        noisy[50, 60] = value
        assert "1 hot pixel" in msd.estimate_noise(noisy).describe()
        assert msd.denoise(noisy, "wiener", remove_hot_pixels=True)[50, 60] < 250


@pytest.mark.parametrize("unit", [1e157, 1e-157])
def test_units_beyond_the_root_of_float64s_range(unit):
    noisy = record(PHOTONS[:128, :128])
    model = msd.estimate_noise(noisy * unit)
    np.testing.assert_allclose(model.sigma(LEVELS * unit) / unit, msd.estimate_noise(noisy).sigma(LEVELS), rtol=1e-3)
    np.testing.assert_allclose(msd.denoise(noisy * unit, "wiener") / unit, msd.denoise(noisy, "wiener"), atol=0.01)


@pytest.mark.parametrize("colour", [0, 1])
@pytest.mark.parametrize("kind", [specimens.filaments, specimens.vesicles])
def test_a_dim_demosaiced_frame_with_warm_pixels_has_its_noise_found(kind, colour):
    rng = np.random.default_rng(0)
    noisy, clean = specimens.colour_camera(rng, 5 * specimens.imaged(kind(rng, (192, 192)), 1.5), colour)
    assert msd.estimate_noise(noisy).sigma(clean.mean()) == pytest.approx(np.std(noisy - clean), rel=0.2)


def pinpoints(count, background):
    """Spots 0.4 pixels wide that peak at up to 100 photons: the photons, and a recording with a gain of 2."""
    centres = np.random.default_rng(2).uniform(0, 192, (2, count, 1))
    y, x = np.exp(-0.5 * ((np.arange(192) - centres) / 0.4) ** 2)
    return background + 100 * y.T @ x, record(background + 100 * y.T @ x, gain=2, read_noise=3)


@pytest.mark.parametrize(("count", "background"), [(60, 50), (350, 0.1), (1100, 5)])
def test_crowded_pinpoints_keep_their_light(count, background):
    photons, noisy = pinpoints(count, background)
    spots, light = photons > background + 30, (msd.denoise(noisy) - 100) / 2
    assert np.sum(light[spots] - background) > 0.8 * np.sum(photons[spots] - background)


@pytest.mark.parametrize("width", [0.7, 1, 1.3])
@pytest.mark.parametrize("photons", [100, 1e3, 1e6])
def test_dense_texture_is_not_taken_for_smeared_noise(width, photons):
    truth = photons * np.exp(grain((192, 192), 0.3, blur=width))
    assert msd.estimate_noise(np.random.default_rng(0).poisson(truth)).sigma(photons) < 1.2 * photons**0.5


@pytest.mark.parametrize("order", [1, 3])
def test_noise_that_each_plane_has_smeared_differently(order):
    photons, shifts = blobs((12, 96, 96), width=6) / 5, np.random.default_rng(0).random((12, 2))
    noise = record(photons, 1, 0, 1) - photons
    noise = np.array([ndimage.shift(*pair, order=order, mode="wrap") for pair in zip(noise, shifts, strict=True)])
    assert msd.estimate_noise(photons + noise, axes="ZYX").sigma(20) == pytest.approx(noise.std(), rel=0.12)


@pytest.mark.parametrize("times", [2, 3])
def test_repeated_pixels_keep_their_noise(times):
    enlarged = np.kron(blobs((100, 100), width=8) + grain((100, 100)), np.ones((times, times)))
    assert msd.estimate_noise(enlarged).sigma(100) == pytest.approx(10, rel=0.15)


def test_noise_under_one_step_is_at_least_that_of_rounding():
    noise = msd.estimate_noise((np.linspace(17.5, 20.5, 200) + grain((200, 200), 0.2)).round().astype("u1"))
    assert np.all(noise.sigma([18.5, 19, 19.5]) > 0.28)
    assert not noise.channels[0].changes


def test_a_colour_without_noise_does_not_blur_the_others():
    image = np.stack([blobs((96, 96), seed, 2) for seed in range(3)], -1)
    noisy = (image + grain(image.shape, 2) * [0, 1, 1]).round().astype("u1")
    assert np.std(msd.denoise(noisy, axes="YXS") - image) < np.std(noisy - image)


def test_an_image_of_huge_values():
    noisy = record(PHOTONS[:96, :96])
    np.testing.assert_allclose(msd.denoise(noisy * 1e157) / 1e157, msd.denoise(noisy), atol=0.5)
