import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scenes import grain, rms, shapes

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.methods.nl_bayes import groups as _bayes
from napari_multiscale_denoise.methods.nl_bayes.groups import PatchNoise

WHITE = Spectrum.of_white(10)
BLURRED = Spectrum.of_white(16).filtered(np.array([0.25, 0.75, 0.25]))
MARGIN = 24


def kept_by_first_step(group, noise):
    """The filter that leaves the signal, from the eigenvectors of the whitened covariance."""
    root = np.linalg.cholesky(noise)
    whiten = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(whiten @ group @ whiten.T)
    dropped = _bayes.TUNED.threshold / (values + _bayes.TUNED.threshold)
    for _ in range(_bayes.TUNED.sharpenings):
        dropped = 3 * dropped**2 - 2 * dropped**3
    gains = 1 - dropped - (1 - dropped) / (values + _bayes.TUNED.threshold * dropped)
    return root @ (vectors * gains) @ vectors.T @ whiten


def slow_step(image, pilot, guide, noise, members):
    """One step, group by group in float64. It is the first if the pilot is the image."""
    size, radius = noise.size, _bayes._RADIUS
    noisy, model, searched = (
        sliding_window_view(np.pad(one.astype(float), MARGIN, mode="symmetric"), (size, size))
        for one in (image, pilot, guide)
    )
    sums, counts = np.zeros((2, *np.add(image.shape, 2 * MARGIN)))
    penalty = _bayes._penalty(noise, guide is image)
    rows, columns = (range(MARGIN - (size - 1) // 2, MARGIN + side, _bayes.stride(size)) for side in image.shape)
    for y in rows:
        for x in columns:
            window = searched[y - radius : y + radius, x - radius : x + radius]
            distances = ((window - searched[y, x]) ** 2).sum(axis=(2, 3)) + penalty
            dy, dx = np.divmod(np.argsort(distances, axis=None)[:members], 2 * radius)
            places = y - radius + dy, x - radius + dx
            patches, modelled = noisy[places].reshape(members, -1), model[places].reshape(members, -1)
            shares = [np.interp(modelled.mean(), noise.levels, row) for row in np.eye(len(noise.levels))]
            own, group = np.tensordot(shares, noise.covariances, 1), np.cov(modelled.T)
            kept = kept_by_first_step(group, own) if pilot is image else group @ np.linalg.inv(group + own)
            mean = patches.mean(axis=0)
            for top, left, patch in zip(*places, mean + (patches - mean) @ kept.T, strict=True):
                sums[top : top + size, left : left + size] += patch.reshape(size, size)
                counts[top : top + size, left : left + size] += 1
    inside = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    return sums[inside] / counts[inside]


def rising(size):
    """White noise in the dark, and stronger, correlated noise in the light."""
    covariances = [spectrum.patch_covariance(size) for spectrum in (WHITE.scaled(0.5), WHITE, BLURRED.scaled(1.5))]
    return PatchNoise(np.array([70.0, 100, 140]), np.array(covariances), WHITE)


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize(
    "noise", [PatchNoise.of(WHITE, 3), PatchNoise.of(WHITE, 8), PatchNoise.of(BLURRED, 5), rising(4), rising(6)]
)
def test_the_kernel_agrees_with_linear_algebra(noise, guided):
    clean = shapes((37, 50))
    image = (clean + grain(clean.shape)).astype(np.float32)
    guide = (clean + grain(clean.shape, 3, seed=4)).astype(np.float32) if guided else None
    basic = slow_step(image, image, guide if guided else image, noise, _bayes._FIRST_MEMBERS)
    expected = slow_step(image, basic, guide if guided else basic, noise, _bayes._SECOND_MEMBERS)
    np.testing.assert_allclose(_bayes.denoise(image, noise, guide), expected, atol=0.02)


def test_a_covariance_that_is_not_positive_is_repaired():
    impossible = Spectrum(np.array([[0, 0.7, 0], [0.7, 1, 0.7], [0, 0.7, 0]]))
    assert np.linalg.eigvalsh(impossible.patch_covariance(6)).min() < 0
    noise = PatchNoise.of(impossible, 6)
    assert np.linalg.eigvalsh(noise.covariances[0]).min() > 0
    image = grain((40, 40), 1, blur=1).astype(np.float32)
    assert rms(_bayes.denoise(image, noise)) < 0.7


def test_the_full_covariance_beats_white_noise_of_the_same_sigma():
    clean = shapes((160, 160))
    noisy = clean + grain(clean.shape, blur=0.8)
    blind, white = (rms(msd.denoise(noisy, "nl-bayes", sigma=sigma) - clean) for sigma in (None, 10))
    assert blind < 0.8 * white
