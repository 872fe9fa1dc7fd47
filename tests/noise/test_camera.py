"""An sCMOS camera, blind and calibrated."""

import numpy as np
import pytest
import sweep
import tifffile
from scenes import blobs, record, rms
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.run.planning import plan

RNG, SHAPE = np.random.default_rng(0), (160, 192)
GAIN, OFFSET = RNG.normal(2, 0.06, SHAPE), RNG.normal(100, 1.5, SHAPE)
READ_NOISE = 1.7 * np.sqrt(1 + (RNG.random(SHAPE) < 0.12) * RNG.lognormal(1.2, 1.1, SHAPE))
PHOTONS = (blobs(SHAPE) - 50) / 25
CLEAN = OFFSET.mean() + GAIN.mean() * PHOTONS
CAMERA = msd.NoiseModel.from_camera(GAIN, OFFSET, READ_NOISE)


def expose(photons, frames=None, seed=1):
    rng, shape = np.random.default_rng(seed), (frames, *SHAPE) if frames else SHAPE
    return (OFFSET + GAIN * rng.poisson(photons, shape) + READ_NOISE * rng.standard_normal(shape)).round().astype("u2")


NOISY = expose(PHOTONS)


@pytest.mark.parametrize("frames", [None, 8])
def test_noisy_pixels_leave_no_specks(frames):
    result = msd.denoise(expose(PHOTONS, frames), axes="TYX" if frames else "YX")
    assert np.abs(result - ndimage.median_filter(result, 3, axes=(-2, -1))).max() < 3


def test_plain_numbers_still_find_the_noisy_pixels():
    noisy = sweep.scmos(np.random.default_rng(0), np.full((256, 256), 0.5))[0]
    assert np.ptp(msd.denoise(noisy, noise=msd.NoiseModel.from_camera(2, 100, 2))) < 3


def test_maps_beat_the_plain_numbers():
    plain = msd.NoiseModel.from_camera(GAIN.mean(), OFFSET.mean(), rms(READ_NOISE))
    assert rms(msd.denoise(NOISY, noise=CAMERA) - CLEAN) < 0.93 * rms(msd.denoise(NOISY, noise=plain) - CLEAN)


def test_a_part_of_the_sensor_uses_its_own_maps():
    model = msd.NoiseModel.from_camera(2, 100 + 50 * (np.indices(SHAPE)[1] % 7 == 0), 2, corner=(5, 10))
    noisy = 50 * (np.arange(10, 74) % 7 == 0) + record(np.full((64, 64), 10), gain=2, read_noise=2)
    assert np.ptp(msd.denoise(noisy, noise=model)) < 3


@pytest.mark.parametrize("noise", [None, CAMERA], ids=["blind", "maps"])
def test_a_region_agrees_with_the_whole(noise):
    job, region = plan(NOISY, msd.Recipe(noise=noise)), np.s_[0:20, 170:190]
    np.testing.assert_allclose(job.run(NOISY, region=region), job.run(NOISY)[region], atol=0.03)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: msd.denoise(NOISY[:64], noise=CAMERA), "160×192.*64×192.*corner"),
        (lambda: msd.denoise(NOISY, noise=CAMERA.at((1, 0))), "beyond the maps"),
        (lambda: msd.denoise(np.tile(NOISY, 2), noise=CAMERA), "same camera"),
        (lambda: msd.NoiseModel.from_camera(GAIN, OFFSET[1:]), "one shape"),
        (lambda: msd.NoiseModel.from_camera(GAIN, OFFSET * np.nan), "offset has nan"),
        (lambda: msd.NoiseModel.from_frames(NOISY), "two or more frames"),
        (lambda: msd.NoiseModel.from_frames(np.stack([NOISY] * 3)), "all the same"),
        (lambda: msd.NoiseModel.from_frames(expose(200, 3), expose(0, 3)), "swapped"),
        (lambda: msd.NoiseModel.from_frames(expose(0, 3), expose(200, 3).clip(0, 500)), "saturated"),
    ],
)
def test_mistakes_name_their_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_frames_give_the_camera():
    flickering = 200 * np.random.default_rng(2).normal(1, 0.03, (40, 1, 1))
    noise = msd.NoiseModel.from_frames(expose(0, 60), expose(flickering, 40)).channels[0]
    assert noise.gain == pytest.approx(2, rel=0.02)
    assert rms(noise.sensor.values("gain") - GAIN) < 0.5 * GAIN.std()
    assert rms(noise.sensor.values("offset") - OFFSET) < 0.25 * OFFSET.std()
    assert rms(np.log(noise.sensor.values("read_noise") / READ_NOISE)) < 0.12


def test_dark_frames_alone_leave_the_gain_to_the_image():
    job = plan(expose(10 * PHOTONS), msd.Recipe(noise=msd.NoiseModel.from_frames(expose(0, 40))))
    assert job.recipe.noise.channels[0].gain == pytest.approx(2, rel=0.15)


def test_a_calibration_is_saved_whole_and_results_only_name_it(tmp_path, capsys):
    files = {name: str(tmp_path / name) for name in ("dark.tif", "flat.tif", "in.tif", "a.tif", "b.tif", "camera.json")}
    dark, flat = expose(0, 10), expose(200, 6)
    for name, data in [("dark.tif", dark), ("flat.tif", flat), ("in.tif", NOISY)]:
        tifffile.imwrite(files[name], data, photometric="minisblack")
    assert main(["calibrate", files["dark.tif"], files["camera.json"], "--flat", files["flat.tif"]]) == 0
    assert msd.NoiseModel.load(files["camera.json"]) == msd.NoiseModel.from_frames(dark, flat)

    assert main(["run", files["in.tif"], files["a.tif"], "--noise", files["camera.json"]]) == 0
    assert (tmp_path / "a.tif").stat().st_size < 4 * NOISY.size + 10_000
    again = ["run", files["in.tif"], files["b.tif"], "--recipe", files["a.tif"], "--overwrite"]
    assert main(again) == 0
    np.testing.assert_array_equal(tifffile.imread(files["a.tif"]), tifffile.imread(files["b.tif"]))
    (tmp_path / "camera.json").unlink()
    assert main(again) != 0
    assert "no longer in" in capsys.readouterr().err


def test_specks_are_not_sought_in_a_bright_specimens_valleys():
    noisy, clean, *_ = sweep.Case("volume", "tubules", "scmos", 1e5).record()
    assert np.std(msd.denoise(noisy, axes="ZYX", quality="fast") - clean) < np.std(noisy - clean)


def test_a_bright_pixel_that_no_dark_speck_matches_is_kept():
    noisy = NOISY + 600.0 * (np.indices(SHAPE) == 70).all(axis=0)
    assert msd.estimate_noise(noisy).channels[0].noisy_pixels
    assert msd.denoise(noisy)[70, 70] > 0.9 * noisy[70, 70]
