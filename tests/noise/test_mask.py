"""Pixels that measure nothing."""

import numpy as np
import pytest
from scenes import blobs, record, rms
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.noise.mask import Mask
from napari_multiscale_denoise.run.planning import plan

PHOTONS = blobs((96, 112)) / 10
Y, X = np.indices(PHOTONS.shape)
GAPS = (abs(Y - 40) < 3) | (X > 100) | ((Y % 23 == 9) & (X % 31 == 5))


@pytest.mark.parametrize("method", ["auto", "bm3d", "wiener"])
@pytest.mark.parametrize(("dtype", "flag"), [("u2", 65535), ("u4", 2**32 - 1), ("i4", -1), ("u2", 0)])
def test_flags_act_as_nan_does(method, dtype, flag):
    noisy = record(PHOTONS).round()
    result, by_hand = (
        msd.denoise(np.where(GAPS, *pair).astype(t), method)
        for *pair, t in [(flag, noisy, dtype), (np.nan, noisy, "f4")]
    )
    assert np.all(result[GAPS] == np.float32(flag))
    np.testing.assert_allclose(result[~GAPS], by_hand[~GAPS], atol=0.05)


@pytest.mark.parametrize("axes", ["ZYX", "TYX"])
def test_a_saturated_band_in_some_planes_harms_no_other_pixel(axes):
    noisy, clean = record(PHOTONS + np.zeros((16, 1, 1))).round(), 100 + 3 * PHOTONS
    band = np.zeros(noisy.shape, bool)
    band[6:9, 30:42] = True
    result, near = msd.denoise(np.where(band, 4095, noisy).astype("u2"), axes=axes), ndimage.binary_dilation(band)
    assert np.all(result[band] == 4095)
    assert rms((result - clean)[near & ~band]) < 0.3 * rms(noisy - clean)


@pytest.mark.parametrize("photons", [0.003, 0.05, 0.5, 3])
@pytest.mark.parametrize("smear", [0, 0.4])
def test_a_count_of_zero_is_a_measurement(photons, smear):
    counts = np.random.default_rng(0).poisson(photons, (1, 200, 200)).astype(float)
    counts = ndimage.shift(counts, (0, smear, smear), order=1, mode="nearest")
    assert Mask.of(counts, np.dtype("f4"))(counts) is None


def test_padding_is_told_from_zero_counts():
    counts = np.pad(np.random.default_rng(0).poisson(3, (1, 100, 100)), [(0, 0), (20, 20), (20, 20)]).astype(float)
    marked = Mask.of(counts, np.dtype("u2"))(counts)[0]
    assert marked[:20].all()
    assert not marked[21:-21, 21:-21].any()


def test_a_region_agrees_with_the_whole():
    noisy = record(PHOTONS).round().clip(max=135)
    noisy[:, 60:] = np.where(Y[:, 60:] > 50, 135, noisy[:, 60:])
    job, region = plan(noisy, msd.Recipe(method="wiener", sigma=6)), np.s_[40:52, 50:62]
    np.testing.assert_allclose(job.run(noisy, region=region), job.run(noisy)[region], atol=0.06)
