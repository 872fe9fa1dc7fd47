import dask.array
import numpy as np
import pytest
from scenes import blobs, grain, record, rms, shapes
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.assess.pixel_noise import PixelNoise, Probe, Probed
from napari_multiscale_denoise.core.stack import Layout


@pytest.mark.parametrize("settings", [{}])
def test_the_stated_error_is_the_real_one_in_each_third(settings):
    photons = ndimage.gaussian_filter(shapes((192, 192)), 1) / 8
    noisy = record(photons)
    stated, error = msd.uncertainty(noisy, **settings), msd.denoise(noisy, **settings) - (100 + 3 * photons)
    for third in np.array_split(np.argsort(stated, axis=None), 3):
        assert 0.7 < rms(error.ravel()[third]) / rms(stated.ravel()[third]) < 1.4


def test_a_result_that_is_the_image_has_the_noises_error():
    noisy = grain((3, 40, 48), sigma=1e-20).transpose(1, 2, 0)
    noisy[3, 4, 0] = np.nan
    stated = msd.uncertainty(noisy, axes="YXC", sigma=1e-20, strength=0)
    assert np.array_equal(np.isnan(stated), np.isnan(noisy))
    assert np.nanmedian(stated) / 1e-20 == pytest.approx(1, rel=0.01)


def test_it_takes_five_runs():
    calls = []
    msd.uncertainty(grain((32, 32)), lambda plane, sigma: calls.append(1) or plane, sigma=10)
    assert len(calls) == 5


def test_a_dask_array_stays_lazy_and_gives_the_same():
    noisy = record(blobs((3, 64, 64)) / 5)
    lazy = msd.uncertainty(dask.array.from_array(noisy, (1, 32, 32)), "wiener", axes="TYX")
    assert np.array_equal(lazy.compute(), msd.uncertainty(noisy, "wiener", axes="TYX"))


def test_any_part_of_a_probed_image_is_that_part_of_the_whole():
    image = record(blobs((2, 300, 270)))
    layout = Layout.of(image.shape, "TYX")
    noises = PixelNoise.of(image, layout, msd.Recipe(noise=msd.NoiseModel.from_camera(3, 100, 4)))
    probed = Probed(image, Probe(layout, tuple(noises), 0.5))
    assert np.array_equal(probed[1, 250:290, 5::2], probed[...][1, 250:290, 5::2])
    assert np.abs(probed[...] - image) == pytest.approx(0.5 * np.sqrt(3 * (image - 100) + 16))
