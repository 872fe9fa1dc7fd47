"""The planes of a spectrum or a decay, denoised together."""

import dask.array as da
import numpy as np
import pytest
import spectra
from common import gain

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.run import tiles

SMALL = spectra.spectrum(bins=12, side=64)


@pytest.mark.parametrize("make", [spectra.spectrum, spectra.decay])
def test_bins_help_each_other_without_bias_and_a_rare_dye_survives(make):
    stack = make()
    result, apart = msd.denoise(stack.noisy, axes=stack.axes), msd.denoise(stack.noisy, axes="TYX", temporal=False)
    assert gain(result, stack.noisy, stack.clean) > gain(apart, stack.noisy, stack.clean) + 3
    assert stack.bias(result) < 0.02
    assert 0.8 < stack.rare_kept(result) < 1.15


def test_channels_stay_apart_and_the_order_of_axes_does_not_matter():
    alone = msd.denoise(SMALL.noisy, axes="EYX")
    both = msd.denoise(np.stack([SMALL.noisy, 7 * SMALL.noisy[::-1]]).transpose(2, 3, 1, 0), axes="YXEC")
    np.testing.assert_allclose(both[..., 0].transpose(2, 0, 1), alone, atol=1e-3)


@pytest.mark.parametrize("axes", ["TEYX", "ZEYX"])
def test_frames_and_slices_help_too(axes):
    clean = np.repeat(SMALL.clean[None], 10, axis=0)
    noisy = np.random.default_rng(0).poisson(clean)
    alone = gain(msd.denoise(noisy[0], axes="EYX"), noisy[0], clean[0])
    assert gain(msd.denoise(noisy, axes=axes), noisy, clean) > alone + 1


def test_missing_values_stay_and_spread_nowhere():
    noisy = SMALL.noisy.copy()
    noisy[3, 20:24, 30] = noisy[:, 5, 5] = np.nan
    result, known = msd.denoise(noisy, axes="EYX"), np.isfinite(noisy)
    np.testing.assert_array_equal(np.isfinite(result), known)
    whole = gain(msd.denoise(SMALL.noisy, axes="EYX"), SMALL.noisy, SMALL.clean)
    assert gain(result[known], noisy[known], SMALL.clean[known]) > whole - 0.5


def test_tiles_agree_with_the_whole(monkeypatch):
    stack = spectra.spectrum(bins=8, side=448)
    whole = msd.denoise(stack.noisy, axes="EYX")
    monkeypatch.setattr(tiles, "BINNED_VALUES", 8 * 400 * 400)
    lazy = msd.denoise(da.from_array(stack.noisy), axes="EYX")
    assert lazy.npartitions > 1
    assert np.abs(lazy.compute() - whole).max() < 0.01 * np.std(stack.noisy - stack.clean)


def test_too_many_bins_are_refused():
    with pytest.raises(ValueError, match="at most 4,096"):
        msd.denoise(np.zeros((4097, 8, 8)), axes="HYX")
