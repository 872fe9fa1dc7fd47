"""Four procedures as published, each against its paper's equations in plain NumPy."""

import numpy as np
import pytest
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scenes import grain, record, rms, shapes
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.core.method import create
from napari_multiscale_denoise.io import open_image
from napari_multiscale_denoise.methods import pyramid
from napari_multiscale_denoise.run.planning import plan

SIGMA = 20
CLEAN = shapes((48, 56))
NOISY = CLEAN + grain(CLEAN.shape, SIGMA)
PROCEDURES = ["pyramid", "mixer", "patch-recurrence", "noise-clinic", "two-step"]


def nl_means(image, patch, search, h2):
    """Pixelwise, with weights exp(-mean squared difference / h²)."""
    margin = patch + search
    padded, total, weights = np.pad(image, margin, "reflect"), 0, 0
    for shift in np.argwhere(np.ones((search, search))) - search // 2:
        other = np.roll(padded, shift, (0, 1))
        weight = np.exp(-ndimage.uniform_filter((padded - other) ** 2, patch, origin=patch % 2 - 1) / h2)
        total, weights = total + weight * other, weights + weight
    return (total / weights)[margin:-margin, margin:-margin]


# Burger and Harmeling


def imresize(length, factor):
    """The matrix of MATLAB's resizing along one axis, with the Lanczos-3 kernel."""
    centres = (np.arange(round(length * factor)) + 0.5) / factor - 0.5
    places = np.arange(-length, 2 * length)
    x = (centres[:, None] - places) * min(factor, 1)
    weights = np.sinc(x) * np.sinc(x / 3) * (np.abs(x) < 3)
    return weights / weights.sum(axis=1, keepdims=True) @ np.pad(np.eye(length), [(length,) * 2, (0, 0)], "symmetric")


def resized(image, factor):
    return imresize(image.shape[0], factor) @ image @ imresize(image.shape[1], factor).T


def wiener2(image, sigma):
    windows = sliding_window_view(np.pad(image, 1, "symmetric"), (3, 3))
    mean, variance = windows.mean(axis=(2, 3)), windows.var(axis=(2, 3))
    return mean + np.maximum(1 - sigma**2 / variance, 0) * (image - mean)


def test_the_pyramid_is_equations_1_to_5():
    x, sigmas, down = [NOISY], [SIGMA], np.eye(128)
    for _ in range(2):
        x.append(resized(x[-1], 0.5))
        down = imresize(len(down), 0.5) @ down
        sigmas.append(SIGMA * np.sum(down[len(down) // 2] ** 2))
    *finer, z = map(wiener2, x, sigmas)
    for y in reversed(finer):
        h = y - resized(resized(y, 0.5), 2)
        z = np.where(np.abs(h) > 0.4 * SIGMA, h, 0) + resized(z, 2)
    result = msd.denoise(NOISY, "pyramid", denoiser="wiener", sigma=SIGMA, scales=3, threshold=0.4, as_published=True)
    np.testing.assert_allclose(result, z, atol=0.01)


@pytest.mark.parametrize(
    "denoiser", ["wiener", "bilateral", "bls-gsm", "stochastic", "bm3d", "foe", "brfoe", "tv", "ksvd"]
)
def test_the_papers_nine_denoisers_need_no_trial(denoiser, monkeypatch):
    monkeypatch.delattr(pyramid, "estimated_error")
    plan(NOISY, msd.Recipe(method=create("pyramid", denoiser=denoiser, as_published=True), sigma=SIGMA))


def test_the_table_gives_heavier_noise_more_scales():
    def scales(sigma):
        noisy = CLEAN + grain(CLEAN.shape, sigma)
        return len(msd.explain(noisy, "pyramid", denoiser="wiener", sigma=sigma, as_published=True).levels)

    assert scales(3) < scales(200) == 4


# Lukin


def mixed(*branches):
    """Two levels from the first branch, one from each in between, and the rest from the last."""
    bands = [pywt.swt2(np.pad(one, 32, "symmetric"), "haar", 3, trim_approx=True) for one in branches]
    return pywt.iswt2([bands[-1][0], bands[1][1], *bands[0][2:]], "haar")[32:-32, 32:-32]


@pytest.mark.parametrize("fast", [False, True])
def test_the_mixer_is_section_4_2(fast):
    h2 = 1.6 * SIGMA**2  # the paper gives none
    if fast:
        half = nl_means(NOISY.reshape(24, 2, 28, 2).mean(axis=(1, 3)), 8, 5, h2 / 4)
        large = ndimage.zoom(half, 2, order=1, mode="nearest", grid_mode=True)
    else:
        large = nl_means(NOISY, 16, 11, h2)
    result = msd.denoise(NOISY, "mixer", sigma=SIGMA, fast=fast, as_published=True)
    np.testing.assert_allclose(result, mixed(nl_means(NOISY, 8, 5, h2), large), atol=0.01)


def adaptive_pca(image, size):
    """Soft thresholding in each cell's principal components. The paper gives no cells and no threshold."""
    cell = 2 * size
    patches = sliding_window_view(np.pad(image, (cell - 1, 2 * cell), "symmetric"), (size, size))
    sums = np.zeros(np.add(image.shape, 2 * cell))
    for y in range(0, image.shape[0] + size - 1, cell):
        for x in range(0, image.shape[1] + size - 1, cell):
            training = patches[y : y + 2 * cell, x : x + 2 * cell].reshape(-1, size**2)
            variances, basis = np.linalg.eigh(np.cov(training.T, bias=True))
            threshold = 2**0.5 * SIGMA**2 / np.sqrt(np.maximum(variances - SIGMA**2, 1e-9))
            mean = training.mean(axis=0)
            found = (patches[y + size :, x + size :][:cell, :cell].reshape(-1, size**2) - mean) @ basis
            found = (np.sign(found) * np.maximum(np.abs(found) - threshold, 0)) @ basis.T + mean
            for (dy, dx), patch in zip(np.ndindex(cell, cell), found, strict=True):
                sums[y + dy :, x + dx :][:size, :size] += patch.reshape(size, size)
    return sums[size - 1 :, size - 1 :][: image.shape[0], : image.shape[1]] / size**2


def test_the_mixer_is_section_4_1():
    noisy = NOISY[:16, :40]
    result = msd.denoise(noisy, "mixer", denoiser="adaptive-pca", sigma=SIGMA, as_published=True)
    np.testing.assert_allclose(result, mixed(adaptive_pca(noisy, 6), adaptive_pca(noisy, 16)), atol=0.01)


def test_a_branch_in_between_supplies_one_level():
    sizes = (8, 5), (11, 7), (16, 11)
    expected = mixed(*(nl_means(NOISY, patch, search, 1.6 * SIGMA**2) for patch, search in sizes))
    found = msd.explain(NOISY, "mixer", sigma=SIGMA, branches=3, as_published=True)
    assert found.levels == ("small", "medium", "large")
    np.testing.assert_allclose(found.result, expected, atol=0.01)


def test_local_mixing_crosses_over_finer_where_flat_and_coarser_in_detail():
    image = grain((48, 128), 0.1) + grain((48, 128), 40, seed=3) * (np.arange(128) > 64)

    def result(**settings):
        return msd.denoise(image, "mixer", denoiser={"name": "wiener", "size": 5}, sigma=5, **settings)

    local, flat, busy = result(mixing="local"), np.s_[:, :30], np.s_[:, 90:]
    for part, crossover in (flat, 1), (busy, 3):
        assert rms((local - result(crossover=crossover))[part]) < 0.3 * rms((local - result())[part])


# Zontak, Mosseri and Irani


def level_matrix(length, centre, scale):
    """From a line of pixels to 11 of a level around `centre`: the bicubic blur, read linearly between pixels."""
    x = np.abs(np.arange(length)[:, None] - np.arange(length)) * scale
    blur = np.where(x <= 1, 1.5 * x**3 - 2.5 * x**2 + 1, -0.5 * x**3 + 2.5 * x**2 - 4 * x + 2) * (x < 2)
    reading = np.maximum(1 - np.abs(centre + np.arange(-5, 6)[:, None] / scale - np.arange(length)), 0)
    return reading @ (blur / blur.sum(axis=1, keepdims=True))


def test_patch_recurrence_is_equation_3_and_section_4():
    noisy, reach = NOISY[10:22, 20:34], 70
    scales = [(1, 1), *(pair for s in 0.9 ** np.arange(1, 21) for pair in [(s, s), (1, s), (s, 1)])]
    down, across = np.array([[level_matrix(2 * reach + 1, reach, s) for s in pair] for pair in scales]).swapaxes(0, 1)
    inside = np.arange(3, 8)
    shared = SIGMA**2 * np.prod([one[:, inside, reach - 5 + inside].sum(axis=1) for one in (down, across)], axis=0)
    energy = SIGMA**2 * np.prod([(one[:, inside] ** 2).sum(axis=(1, 2)) for one in (down, across)], axis=0)
    around = sliding_window_view(np.pad(noisy, reach, "symmetric"), (2 * reach + 1,) * 2)
    sums, counts = np.zeros((2, *np.add(noisy.shape, 4)))
    for y, x in np.ndindex(noisy.shape):
        patches = sliding_window_view(down @ around[y, x] @ across.mT, (5, 5), axis=(1, 2))
        needle = patches[:, 3, 3]
        errors = np.sqrt(((needle - needle[0]) ** 2).sum(axis=(1, 2)) + 2 * shared)  # before 25 sigma² is taken off
        good = errors < 1.1 * errors.min()
        apart = ((patches[good] - needle[good, None, None]) ** 2).sum(axis=(3, 4)) / energy[good, None, None]
        weights = np.exp(-np.maximum(apart - 2, 0) / 0.6)
        weights /= weights.sum(axis=(1, 2), keepdims=True)
        sums[y : y + 5, x : x + 5] += np.tensordot(weights, patches[good], 3) / good.sum()
        counts[y : y + 5, x : x + 5] += 1
    result = msd.denoise(noisy, "patch-recurrence", sigma=SIGMA, pyramids=3, as_published=True)
    assert rms(result - (sums / counts)[2:-2, 2:-2]) < 0.005 * SIGMA


# Aravind and Suresh


def neigh_shrink_sure(band, inside, sigma):
    """Equations 4 to 7, with the risk summed over the image itself."""
    w, options = band / sigma, []
    for window in (3, 5):
        s2 = ndimage.uniform_filter(w**2, window) * window**2
        v, t2 = w[inside], ndimage.uniform_filter(w[inside] ** 2, window) * window**2
        for l2 in np.arange(201) * window**2 / 50:
            g2 = np.where(l2 < t2, l2**2 / t2**2 * v**2, v**2)
            slope = np.where(l2 < t2, -l2 * (t2 - 2 * v**2) / t2**2, -1)
            options.append((v.size + g2.sum() + 2 * slope.sum(), l2, s2))
    _, l2, s2 = min(options, key=lambda option: round(option[0], 6))
    return band * np.maximum(1 - l2 / s2, 0)


def test_two_step_is_equations_3_to_10():
    noisy, inside = record(CLEAN), np.s_[32:-32, 32:-32]
    low, *levels = pywt.swt2(np.pad(noisy, 32, "symmetric"), "db2", 2, trim_approx=True)
    sigma = np.median(np.abs(levels[-1][2][inside])) / 0.6745

    def second(band):
        return nl_means(band, 5, 5, 0.35 * sigma**2)

    levels = [[second(neigh_shrink_sure(band, inside, sigma)) for band in level] for level in levels]
    result = msd.denoise(noisy, "two-step", wavelet="db2", levels=2, search_size=5, as_published=True)
    np.testing.assert_allclose(result, pywt.iswt2([second(low), *levels], "db2")[inside], atol=0.005 * sigma)


# All five


@pytest.mark.parametrize(
    ("method", "given"),
    [
        ("pyramid", {"recombine": "blend"}),
        ("pyramid", {"threshold": 3}),
        ("mixer", {"crossover": 1}),
        ("mixer", {"denoiser": {"name": "nl-means", "patch_size": 4}}),
        ("patch-recurrence", {"pooling": True}),
        ("patch-recurrence", {"margin": 0.2}),
        ("patch-recurrence", {"quality": "balanced"}),
        ("noise-clinic", {"patch_size": 6}),
        ("two-step", {"strength": 0.7}),
    ],
)
def test_parameters_given_beside_it_apply(method, given):
    quick = {"pyramid": {"denoiser": "wiener"}, "patch-recurrence": {"pyramids": 1}}.get(method, {})
    alone, beside = (msd.denoise(NOISY[:32, :32], method, as_published=True, **quick, **more) for more in ({}, given))
    assert rms(alone - beside) > 0.005 * SIGMA


@pytest.mark.parametrize("method", PROCEDURES)
def test_units_missing_pixels_and_tiny_images_do_not_matter(method):
    method = create(method, as_published=True, **({"pyramids": 1} if method == "patch-recurrence" else {}))
    noisy = NOISY.copy()
    noisy[7, 9] = np.nan
    result = msd.denoise(noisy, method)
    assert np.nanmean((result - CLEAN) ** 2) < (0.7 * SIGMA) ** 2
    assert np.nanstd((msd.denoise(1e-6 * noisy + 5, method) - 5) * 1e6 - result) < 0.02 * SIGMA
    assert np.isfinite(msd.denoise(NOISY[:2, :3], method, sigma=SIGMA)).all()


def test_the_flag_reaches_the_method(tmp_path):
    np.save(tmp_path / "in.npy", NOISY)
    words = ["--method", "patch-recurrence", "--as-published", "--pooling", "--pyramids", "1", "--sigma", "20"]
    assert main(["run", str(tmp_path / "in.npy"), str(tmp_path / "out.tif"), *words]) == 0
    expected = msd.denoise(NOISY, "patch-recurrence", as_published=True, pooling=True, pyramids=1, sigma=20)
    np.testing.assert_allclose(np.asarray(open_image(tmp_path / "out.tif").data), expected, atol=1e-3)
