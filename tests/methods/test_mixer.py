import numpy as np
import pytest
import pywt
from scenes import blobs, grain, rms, shapes
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.method import create
from napari_multiscale_denoise.methods.mixer.filter_banks import bilinear, coarse_part
from napari_multiscale_denoise.run.planning import plan

CLEAN = shapes((96, 96))
NOISY = CLEAN + grain(CLEAN.shape, 20)


def error(method, **parameters):
    return rms(msd.denoise(NOISY, method, sigma=20, **parameters) - CLEAN)


@pytest.mark.parametrize("bank", ["haar", "db2"])
@pytest.mark.parametrize("crossover", [1, 2, 3])
def test_swaps_the_levels_of_an_undecimated_transform(bank, crossover):
    found = msd.explain(NOISY, "mixer", sigma=20, filter_bank=bank, crossover=crossover)
    assert found.levels == ("small", "large")
    small, large = (pywt.swt2(np.pad(branch, 32, "symmetric"), bank, 4, trim_approx=True) for branch in found.denoised)
    expected = pywt.iswt2(large[:-crossover] + small[-crossover:], bank)[32:-32, 32:-32]
    np.testing.assert_allclose(found.result, expected, atol=1e-3)


def test_laplacian_levels_keep_a_ramp_and_lose_fine_stripes():
    y, x = np.indices((61, 70), np.float32)
    coarse = coarse_part(y + 2 * x + 5 * np.cos(np.pi * x / 2), "laplacian", 2)
    np.testing.assert_allclose(coarse[16:-16, 16:-16], (y + 2 * x)[16:-16, 16:-16], atol=1e-3)
    np.testing.assert_allclose(coarse_part(np.ones_like(x), "laplacian", 3), 1, atol=1e-6)


@pytest.mark.parametrize("shape", [(12, 10), (11, 1), (2, 7, 9)])
def test_enlarging_is_bilinear(shape):
    half = grain((*shape[:-2], (shape[-2] + 1) // 2, (shape[-1] + 1) // 2))
    expected = ndimage.zoom(half, (1, 2, 2)[-len(shape) :], order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(bilinear(half, shape), expected[..., : shape[-2], : shape[-1]], atol=1e-5)


@pytest.mark.parametrize("fast", [False, True])
def test_beats_both_branches_at_any_strength(fast):
    branches = [branch.denoiser for branch in create("mixer").each_branch()]
    alone = min(error(branch, strength=strength) for branch in branches for strength in (0.9, 1, 1.1))
    assert error("mixer", fast=fast) < alone


def test_the_large_branch_doubles_the_denoisers_sizes():
    denoiser = {"name": "nl-means", "patch_size": 8, "search_size": 5, "block_size": 8}
    for fast, expected in [(False, (16, 10, 8)), (True, (8, 5, 8))]:
        small, large = (one.denoiser for one in create("mixer", denoiser=denoiser, fast=fast).each_branch())
        assert small == create(denoiser)
        assert (large.patch_size, large.search_size, large.block_size) == expected


def test_a_function_gets_the_image_and_its_half_with_their_noise():
    calls = []

    def unchanged(plane, sigma):
        calls.append((plane.shape, sigma, plane.std()))
        return plane

    image = grain((201, 160), 8)
    np.testing.assert_allclose(msd.denoise(image, "mixer", denoiser=unchanged, sigma=8), image, atol=1e-4)
    assert [call[0] for call in calls] == [(201, 160), (101, 80)]
    assert all(sigma == pytest.approx(measured, rel=0.03) for _, sigma, measured in calls)


def test_helps_a_denoiser_that_cannot_see_coarse_noise():
    assert error("mixer", denoiser="wiener") < error("wiener")


def test_uses_neighbouring_slices():
    clean = np.broadcast_to(shapes((48, 48)), (5, 48, 48))
    noisy = clean + grain(clean.shape, 20)
    together, apart = (rms(msd.denoise(noisy, "mixer", sigma=20, axes=axes) - clean) for axes in ("ZYX", "TYX"))
    assert together < 0.9 * apart


@pytest.mark.parametrize(
    "settings",
    [
        {"fast": True},
        {"fast": True, "filter_bank": "laplacian", "crossover": 3},
        {"filter_bank": "laplacian", "crossover": 3},
        {"filter_bank": "db2", "crossover": 4},
        {"denoiser": "adaptive-pca", "fast": True},
        {"denoiser": "wiener"},
        {"denoiser": "wiener", "branches": 4, "mixing": "local", "filter_bank": "laplacian"},
        {"branches": 3, "fast": True, "mixing": "local"},
        {"as_published": True, "fast": True},
    ],
)
def test_a_region_agrees_with_the_whole(settings):
    image = blobs((25, 401)) + grain((25, 401))
    job = plan(image, msd.Recipe(method=create("mixer", **settings), sigma=10))
    region = np.s_[:, 191:214]
    np.testing.assert_allclose(job.run(image, region=region), job.run(image)[region], atol=0.02)


@pytest.mark.parametrize(("denoiser", "cause"), [("wiener", "not wiener"), ("adaptive-pca", "16")])
def test_an_impossible_large_patch_is_refused(denoiser, cause):
    with pytest.raises(ValueError, match=cause):
        create("mixer", denoiser=denoiser, large_patch_size=24)
