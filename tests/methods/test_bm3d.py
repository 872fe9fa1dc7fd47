"""BM3D's kernels against slow, obvious NumPy, and the whole against the authors' package."""

import numpy as np
import pytest
from scenes import grain, rms, shapes

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.ops.collaborative import MARGIN, Groups, Search
from napari_multiscale_denoise.ops.padded_plane import PaddedPlane
from napari_multiscale_denoise.ops.transforms import dct_matrix, spline_matrix

SHAPE = (21, 30)
CLEAN = (shapes((64, 64))[: SHAPE[0], : SHAPE[1]] / 10).astype(np.float32)
CANVAS = PaddedPlane(SHAPE, MARGIN)
NOISY, PILOT = (CANVAS.mirrored(CLEAN + grain(SHAPE, sigma, seed)) for sigma, seed in [(1, 1), (0.3, 2)])
NOISE = Spectrum(np.outer([0.3, 1, 0.3], [0.1, 1, 0.1]))
BLOCK = np.add.outer(np.arange(8) * CANVAS.width, np.arange(8))


def corners(groups):
    for y, x in np.ndindex(groups.sizes.shape):
        here = groups.corner + 4 * (y * CANVAS.width + x)
        yield here, here + groups.offsets[groups.members[y, x, : groups.sizes[y, x]]]


def haar(size):
    if size == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / np.sqrt(2)


def slowly(groups, basis, shrink):
    """`shrink(noisy, pilot, variances)` gets a group's blocks transformed, and returns them with their weights."""
    sums, weights = np.zeros((2, len(NOISY)))
    window, inverse = np.outer(*[np.kaiser(8, 2.0)] * 2), np.linalg.inv(basis)
    for _, members in corners(groups):
        pixels = members[:, None, None] + BLOCK
        blocks, shares = shrink(*(basis @ image[pixels] @ basis.T for image in (NOISY, PILOT)), NOISE.variances(basis))
        weight = np.broadcast_to(np.reshape(shares, (-1, 1, 1)) * window, pixels.shape)
        np.add.at(sums, pixels, weight * (inverse @ blocks @ inverse.T))
        np.add.at(weights, pixels, weight)
    inside = CANVAS.index(*np.indices(SHAPE))
    return sums[inside] / weights[inside]


def with_gains(choose):
    def shrink(noisy, pilot, variances):
        across = haar(len(noisy))
        noisy, pilot = np.tensordot(across, noisy, 1), np.tensordot(across, pilot, 1)
        gains = choose(noisy, pilot, variances).astype(float)
        gains[0, 0, 0] = 1
        return np.tensordot(across.T, gains * noisy, 1), 1 / np.sum(gains**2 * variances)

    return shrink


def test_matching_finds_the_nearest_blocks():
    guide = np.random.default_rng(0).standard_normal(len(NOISY)).astype(np.float32)
    groups = Groups(CANVAS, guide, Spectrum.of_white(), Search(8, 8, limit=100))
    for here, members in corners(groups):
        distances = np.sum((guide[here + groups.offsets[:, None, None] + BLOCK] - guide[here + BLOCK]) ** 2, (1, 2))
        found = np.sum((guide[members[:, None, None] + BLOCK] - guide[here + BLOCK]) ** 2, (1, 2))
        assert members[0] == here
        np.testing.assert_allclose(found, np.sort(distances)[:8], rtol=0.01)


def test_thresholding():
    groups = Groups(CANVAS, PILOT, NOISE, Search(8, 16, limit=1.5))
    assert len(np.unique(groups.sizes)) > 2
    expected = slowly(groups, spline_matrix(), with_gains(lambda noisy, _, variances: noisy**2 > 2.7**2 * variances))
    np.testing.assert_allclose(groups.threshold(NOISY, NOISE, 2.7), expected, atol=1e-3)


def test_wiener_shrinkage():
    groups = Groups(CANVAS, PILOT, NOISE, Search(8, 32, limit=1.5, sparse=False))
    expected = slowly(groups, dct_matrix(8), with_gains(lambda _, pilot, variances: pilot**2 / (pilot**2 + variances)))
    np.testing.assert_allclose(groups.wiener(NOISY, PILOT, NOISE), expected, atol=1e-3)


def test_ridge_regression():
    def shrink(noisy, pilot, variances):
        noisy, pilot, variances = noisy.reshape(32, 64), pilot.reshape(32, 64), variances.ravel()
        levels = noisy[:, 0].copy()
        noisy[:, 0] = pilot[:, 0] = 0
        mean, guide = noisy.mean(axis=0), pilot.mean(axis=0)
        gains = guide**2 / (guide**2 + variances / 32)
        energy = np.sum((pilot - guide) ** 2, axis=0)
        shares = energy / (energy + 0.5 * variances)
        gram = (pilot - guide) * (shares / variances) @ (pilot - guide).T
        mixing = gram @ np.linalg.inv(gram + (shares.sum() + 1 + 1e-4 * gram.max()) * np.eye(32))
        blocks = mixing @ ((noisy - mean) * shares) + gains * mean
        blocks[:, 0] = levels
        risks = np.sum(mixing**2, axis=1) * (shares**2 @ variances) + gains**2 @ variances / 32 + 0.4 * variances[0]
        return blocks.reshape(32, 8, 8), 1 / risks

    groups = Groups(CANVAS, PILOT, NOISE, Search(8, 32, limit=1e6))
    np.testing.assert_allclose(groups.ridge(NOISY, PILOT, NOISE), slowly(groups, dct_matrix(8), shrink), atol=3e-3)


def test_is_as_good_as_the_authors_package():
    pytest.importorskip("bm3d")
    clean = shapes()
    noisy = clean + grain(clean.shape, 25)
    ours, theirs = (rms(msd.denoise(noisy, method, sigma=25) - clean) for method in ("bm3d", "bm3d-reference"))
    assert ours < 1.05 * theirs


def test_knowing_the_correlation_pays():
    clean = shapes((192, 192))
    noisy = clean + grain(clean.shape, 15, blur=0.8)
    assert rms(msd.denoise(noisy, "bm3d") - clean) < 0.8 * rms(msd.denoise(noisy, "bm3d", sigma=15) - clean)
