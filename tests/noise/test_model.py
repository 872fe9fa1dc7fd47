import json

import numpy as np
import pytest
from scenes import blobs, grain, record
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.noise.stabilise import stabiliser

NOISY = record(blobs((96, 96)) / 5)

VERSION_1 = """{"version": 1, "channels": [{"intensities": [100.0, 200.0], "sigmas": [3.0, 5.0], "slope": 0.16,
"correlation": [[0.0, 0.0, 0.0], [0.25, 1.0, 0.25], [0.0, 0.0, 0.0]], "opponent": null, "gain": 0.16, "intercept": -7.0,
"clipped_fraction": 0.02, "saturated_fraction": 0.01}]}"""


def test_version_1_opens_whole(tmp_path):
    (tmp_path / "old.json").write_text(VERSION_1)
    model = msd.NoiseModel.load(tmp_path / "old.json")
    np.testing.assert_allclose(model.sigma([0, 150, 300]), np.sqrt([9, 17, 41]))
    assert model.channels[0].neighbour_correlation == (0, 0.25)
    model.save(tmp_path / "new.json")
    (old,), (new,) = (json.loads(text)["channels"] for text in (VERSION_1, (tmp_path / "new.json").read_text()))
    assert old.items() <= new.items()
    assert msd.NoiseModel.load(tmp_path / "new.json") == model


def test_a_saved_model_gives_the_same_bytes(tmp_path):
    msd.estimate_noise(NOISY).save(tmp_path / "noise.json")
    np.testing.assert_array_equal(
        msd.denoise(NOISY, noise=msd.NoiseModel.load(tmp_path / "noise.json")), msd.denoise(NOISY)
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 9', "newer"),
        ("3.0, 5.0", "3.0", "one sigma"),
        ("3.0", "-3", "sigmas"),
        ("]}", "", "JSON"),
    ],
)
def test_a_damaged_file_names_its_fault(tmp_path, old, new, cause):
    (tmp_path / "noise.json").write_text(VERSION_1.replace(old, new))
    with pytest.raises(ValueError, match=cause):
        msd.NoiseModel.load(tmp_path / "noise.json")


def test_a_known_camera():
    model = msd.NoiseModel.from_camera(gain=3, offset=100, read_noise=4)
    np.testing.assert_allclose(model.sigma([50, 100, 103]), [4, 4, 5])
    with pytest.raises(ValueError, match="gain"):
        msd.NoiseModel.from_camera(-1)


@pytest.mark.parametrize("photons", [3, 30, 3000])
def test_stabilised_noise_has_sigma_one(photons):
    transform = stabiliser(msd.NoiseModel.from_camera(3, 100, 4).channels[0])
    assert transform.forward(record(np.full((200, 200), photons))).std() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("photons", [0.5, 2, 30])
def test_the_inverse_has_no_bias(photons):
    transform = stabiliser(msd.NoiseModel.from_camera(3, 100, 4).channels[0])
    noisy = record(np.full((1000, 1000), photons))
    level = np.full((1, 1), transform.forward(noisy).mean(dtype=float))
    found = transform.inverse(level, np.full((1, 1), np.nan))
    assert found.item() - 100 == pytest.approx(noisy.mean() - 100, rel=0.03)


def test_a_filtered_spectrum_is_that_of_filtered_noise():
    taps, spectrum = np.array([0.2, 0.5, 0.3]), Spectrum.of_white().filtered(np.array([0.5, 1.0]))
    noise = ndimage.correlate(grain((600, 600), 1), np.outer([0.5, 1], [0.5, 1]))
    coarse = ndimage.correlate(noise, np.outer(taps, taps))[::2, ::2]
    found = [np.mean(coarse * np.roll(coarse, lag, 1)) for lag in range(3)]
    np.testing.assert_allclose(spectrum.filtered(taps, 2).at(np.zeros(3, int), np.arange(3)), found, atol=0.02)
