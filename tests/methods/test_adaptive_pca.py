import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scenes import blobs, grain, rms, shapes
from scipy import ndimage

from napari_multiscale_denoise.core.block import Block
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.methods import adaptive_pca
from napari_multiscale_denoise.methods.adaptive_pca import AdaptivePCA


def plain(image, size, cell):
    edge = 2 * size - 1
    padded = np.pad(image.astype(float), (edge, 3 * cell), "symmetric")
    patches, sums = sliding_window_view(padded, (size, size)), np.zeros_like(padded)
    for top in range(size, edge + image.shape[0], cell):
        for left in range(size, edge + image.shape[1], cell):
            around = patches[top - size : top + cell + size, left - size : left + cell + size].reshape(-1, size**2)
            variances, basis = np.linalg.eigh(np.cov(around.T, bias=True))
            gains, mean = np.maximum(1 - adaptive_pca._NOISE / variances, 0), around.mean(axis=0)
            for y, x in np.ndindex(cell, cell):
                coefficients = (patches[top + y, left + x].ravel() - mean) @ basis
                coefficients *= (gains * coefficients) ** 2 / ((gains * coefficients) ** 2 + adaptive_pca._SECOND_NOISE)
                sums[top + y :, left + x :][:size, :size] += (basis @ coefficients + mean).reshape(size, size)
    return sums[edge:, edge:][: image.shape[0], : image.shape[1]] / size**2


@pytest.mark.parametrize("size", [3, 7])
def test_matches_the_plain_version(size, monkeypatch):
    monkeypatch.setattr(adaptive_pca, "_VALUES", 7000)  # several tasks to a row
    image, method = ((shapes((29, 43)) + grain((29, 43))) / 10).astype(np.float32), AdaptivePCA(patch_size=size)
    np.testing.assert_allclose(
        method.apply(Block(image, Spectrum.of_white())), plain(image, size, method.cell), atol=1e-3
    )


def test_uses_the_noises_correlation():
    taps = np.array([0.41, 0.82, 0.41])
    clean, noise = blobs() / 10, Spectrum.of_white().filtered(taps)
    noisy = (clean + ndimage.correlate(grain(clean.shape, 1), np.outer(taps, taps))).astype(np.float32)
    told, untold = (rms(AdaptivePCA().apply(Block(noisy, n)) - clean) for n in (noise, Spectrum.of_white(noise.sigma)))
    assert told < 0.7 * untold
