import imageio.v3 as iio
import numpy as np
import pytest
from scenes import blobs, grain, rms, shapes
from scipy import fft, ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.methods.noise_clinic import phases as _phases
from napari_multiscale_denoise.methods.noise_clinic.estimator import _matched, measure
from napari_multiscale_denoise.ops.transforms import dct_matrix

CLEAN = shapes((128, 128))


def test_blocks_are_matched_as_in_equation_3():
    image = grain((27, 38)).astype(np.float32)
    blocks = fft.dctn(np.lib.stride_tricks.sliding_window_view(image, (4, 4)), axes=(2, 3), norm="ortho")
    weighted = (blocks * (17 - np.add.outer(range(4), range(4))) / 17).reshape(-1, 16)
    places = np.argwhere(np.ones(blocks.shape[:2]))
    apart = np.abs(places[:, None] - places)
    distances = ((weighted[:, None] - weighted) ** 2).sum(axis=2)
    expected = np.where(((apart >= 4) & (apart <= 14)).all(axis=2), distances, np.inf).min(axis=1)
    found, least = _matched(image)
    np.testing.assert_allclose(found, blocks.reshape(-1, 16), atol=1e-4)
    np.testing.assert_allclose(least, expected, rtol=1e-4)


def test_the_estimate_follows_intensity():
    clean = np.repeat([100, 1000], 256) * np.ones((400, 1))
    curves = measure([(clean + np.sqrt(clean) * grain(clean.shape, 1)).astype(np.float32)], "equal")
    assert len(curves.levels) == 4
    np.testing.assert_allclose(np.nanmean(curves.sigmas, axis=(1, 2))[[0, -1]], np.sqrt([100, 1000]), rtol=0.1)


def test_the_estimate_follows_frequency():
    taps = np.array([0.15, 0.7, 0.15])
    noise = ndimage.convolve(grain((512, 512)), np.outer(taps, taps)).astype(np.float32)
    expected = np.sqrt(Spectrum.of_white(10).filtered(taps).variances(dct_matrix(4)))
    ratios = (measure([noise], "equal").sigmas[0] / expected).ravel()[1:]
    assert ratios.min() > 0.75  # the true sigmas span a factor of 4
    assert ratios.max() < 1.4


def test_too_few_blocks_give_no_estimate():
    assert measure([grain((40, 40)).astype(np.float32)], "equal") is None


@pytest.mark.parametrize("shape", [(8, 10), (9, 7), (1, 2)])
def test_splitting_and_joining_is_a_centred_blur(shape):
    image = grain(shape).astype(np.float32)
    expected = ndimage.convolve(image, np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="nearest")
    np.testing.assert_allclose(_phases.join(_phases.split([image]))[0], expected, atol=1e-5)


def test_correlated_noise_is_removed_better_than_by_a_white_model():
    noisy = CLEAN + grain(CLEAN.shape, blur=1)
    assert rms(msd.denoise(noisy, "noise-clinic") - CLEAN) < 0.8 * rms(msd.denoise(noisy, "bm3d", sigma=10) - CLEAN)


def test_more_scales_remove_coarser_noise():
    noise = grain((128, 128), blur=2)
    one, three = (rms(msd.denoise(noise, "noise-clinic", scales=scales)) for scales in (1, 3))
    assert three < 0.8 * one


def test_it_measures_what_the_model_has_missed():
    noisy = np.round(CLEAN + grain(CLEAN.shape, blur=2))
    assert rms(msd.denoise(noisy, "nl-bayes") - CLEAN) > 9
    assert rms(msd.denoise(noisy, "noise-clinic") - CLEAN) < 8


@pytest.mark.parametrize("rgb", [False, True])
def test_a_noisy_jpeg_is_improved(rgb):
    clean = np.stack([CLEAN, 0.8 * CLEAN, blobs(CLEAN.shape, width=12)], axis=-1) if rgb else CLEAN
    noisy = np.clip(clean + grain(clean.shape, 15), 0, 255).round().astype(np.uint8)
    saved = iio.imread(iio.imwrite("<bytes>", noisy, extension=".jpg", quality=75))
    result = msd.denoise(saved, "noise-clinic", axes="YXS" if rgb else "YX")
    assert rms(result - clean) < 0.7 * rms(saved - clean)


def test_each_scale_is_shown_in_place():
    clean = shapes((64, 72))
    noisy = clean + grain(clean.shape)
    found = msd.explain(noisy, "noise-clinic", sigma=10)
    assert found.levels == ("full size", "1/2 size", "1/4 size")
    np.testing.assert_allclose(found.denoised[0], found.result, atol=1e-3)

    def means(image, side):
        return np.kron(image.reshape(-1, side, 72 // side, side).mean(axis=(1, 3)), np.ones((side, side)))

    np.testing.assert_allclose(found.noisy[2], means(noisy, 4), atol=1e-3)
    for scale, (before, after) in enumerate(zip(found.noisy, found.denoised, strict=True)):
        truth = means(clean, 2**scale)
        assert rms(after - truth) < 0.9 * rms(before - truth)
    assert rms(found.noisy[0] - clean) < rms(noisy - clean)  # the coarse noise has gone already


def test_scales_are_shown_for_rgb_of_odd_size():
    clean = np.stack([shapes((45, 51), seed) for seed in range(3)], axis=-1)
    found = msd.explain(clean + grain(clean.shape), "noise-clinic", axes="YXS", sigma=10, scales=2)
    assert found.removed.shape == (2, *clean.shape)
    assert rms(found.removed[0]) > rms(found.removed[1]) > 1
