import numpy as np
import pytest
import specimens
from scenes import blobs, grain, record, rms, shapes
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.ops.smooth import smooth
from napari_multiscale_denoise.run.planning import plan

QUALITIES = ["fast", "balanced", "best"]


def specimen(shape, kind=specimens.filaments):
    return 1 + 25 * specimens.imaged(kind(np.random.default_rng(0), shape), 1.3)


def best_blur(noisy, clean):
    return min(rms(ndimage.gaussian_filter(noisy, width) - clean) for width in np.arange(0.6, 4, 0.2))


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("recorder", [specimens.camera, specimens.scanner, specimens.colour_camera])
def test_beats_a_blur_that_knows_the_truth(recorder, quality):
    noisy, clean = recorder(np.random.default_rng(1), specimen((256, 256), specimens.vesicles))
    assert rms(msd.denoise(noisy, quality=quality) - clean) < best_blur(noisy, clean)


def test_matches_bm3d_on_a_sharp_picture():
    clean = shapes((192, 192))
    noisy = clean + grain(clean.shape, 25)
    assert rms(msd.denoise(noisy, sigma=25) - clean) < 1.02 * rms(msd.denoise(noisy, "bm3d", sigma=25) - clean)


def test_beats_bm3d_on_a_bright_image_that_optics_have_blurred():
    clean = specimen((192, 192), specimens.vesicles)
    noisy = clean + grain(clean.shape, 0.5)
    assert rms(msd.denoise(noisy, sigma=0.5) - clean) < 0.9 * rms(msd.denoise(noisy, "bm3d", sigma=0.5) - clean)


def test_slices_help_unless_they_are_far_apart():
    photons = specimen((12, 72, 72), specimens.nuclei)
    noisy, clean = record(photons), 100 + 3 * photons
    planes = msd.denoise(noisy, axes="TYX", temporal=False)
    assert rms(msd.denoise(noisy, axes="ZYX", spacing=(0.3, 0.1, 0.1)) - clean) < 0.8 * rms(planes - clean)
    np.testing.assert_array_equal(msd.denoise(noisy, axes="ZYX", spacing=(5, 0.1, 0.1)), planes)


def test_interpolated_slices_are_denoised_one_by_one():
    clean = blobs((6, 144, 144))
    noisy, clean = (ndimage.zoom(stack, (2, 1, 1), order=1) for stack in (clean + grain(clean.shape), clean))
    assert rms(msd.denoise(noisy, axes="ZYX") - clean) < 1.05 * rms(
        msd.denoise(noisy, axes="TYX", temporal=False) - clean
    )
    assert msd.explain(noisy, axes="ZYX").removed.shape == (3, *noisy.shape)


def test_time_points_are_mixed_unless_told_not_to():
    movie = blobs((6, 48, 48)) + grain((6, 48, 48))
    other = movie.copy()
    other[3] += 30 * shapes((48, 48)) / 200

    def change_in_neighbour(**options):
        job = plan(movie, msd.Recipe(axes="TYX", sigma=10, **options))
        return np.abs(job.run(movie)[2] - job.run(other)[2]).max()

    assert change_in_neighbour(temporal=False) == 0
    assert change_in_neighbour() > 0


def test_more_strength_removes_more():
    noisy = shapes() + grain((128, 128))
    removed = [rms(msd.denoise(noisy, sigma=10, strength=strength) - noisy) for strength in (0.3, 0.7, 1, 1.5, 3)]
    assert removed == sorted(set(removed))


def test_each_scale_has_its_own_strength():
    noise = grain((128, 128), 1).astype(np.float32)
    grainy, blotchy = (msd.denoise(noise, sigma=1, **{name: 0}) for name in ("fine_strength", "coarse_strength"))
    assert rms(grainy - smooth(grainy, 1)) > 10 * rms(blotchy - smooth(blotchy, 1))
    assert rms(smooth(blotchy, 12)) > 2 * rms(smooth(grainy, 12))


@pytest.mark.parametrize("quality", QUALITIES)
def test_a_region_of_a_sharp_plane_agrees_with_the_whole(quality):
    image = shapes((64, 640)) + 20 * np.sin(1.9 * np.arange(640)) + grain((64, 640), 20)
    job = plan(image, msd.Recipe(method={"name": "auto", "quality": quality}, sigma=20))
    whole = job.run(image)
    for start in (200, 301, 402):
        region = np.s_[:, start : start + 40]
        assert np.abs(job.run(image, region=region) - whole[region]).max() < 0.01 * 20


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize(
    ("shape", "region"), [((44, 32, 32), np.s_[21:24, :, :]), ((6, 24, 480), np.s_[:, :, 225:251])]
)
def test_a_region_of_a_volume_agrees_with_the_whole(quality, shape, region):
    image = record(specimen(shape, specimens.nuclei))
    job = plan(image, msd.Recipe(method={"name": "auto", "quality": quality}, axes="ZYX"))
    whole = job.run(image)[region]
    assert np.max(np.abs(job.run(image, region=region) - whole) / job.recipe.noise.sigma(whole)) < 0.01


def test_hot_pixels_are_removed_only_on_request():
    clean = blobs((128, 128))
    noisy = clean + grain(clean.shape)
    noisy[20::30, 20::30] += 2000
    assert (msd.denoise(noisy) - clean)[20::30, 20::30].min() > 1800
    assert np.abs(msd.denoise(noisy, remove_hot_pixels=True) - clean).max() < 20


@pytest.mark.parametrize(("quality", "side"), [("fast", 400), ("balanced", 800)])
def test_an_empty_middle_does_not_blur_a_cell_in_the_corner(quality, side):
    y, x = np.indices((side, side))
    clean = 1 + 10 * ndimage.gaussian_filter(1.0 * (np.hypot(y - 70, x - 70) < 35), 2.5)
    noisy, clean = specimens.scanner(np.random.default_rng(0), clean)
    corner = np.s_[20:120, 20:120]
    assert rms((msd.denoise(noisy, quality=quality) - clean)[corner]) < best_blur(noisy[corner], clean[corner])
