import numpy as np
import pytest
from scenes import blobs, grain, rms, shapes
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.method import create
from napari_multiscale_denoise.core.registry import names
from napari_multiscale_denoise.methods import pyramid
from napari_multiscale_denoise.methods.pyramid import tuning as _pyramid_tuning
from napari_multiscale_denoise.noise.model import ChannelNoise
from napari_multiscale_denoise.ops.resample import double, halve
from napari_multiscale_denoise.run.planning import plan

SIGMA = 50
CLEAN = shapes((150, 141))
NOISY = CLEAN + grain(CLEAN.shape, SIGMA)


def box(plane, sigma):
    return ndimage.uniform_filter(plane, 3)


def gain(denoiser, noisy=NOISY, clean=CLEAN, pyramid=(), **options):
    """In dB, over the denoiser alone."""
    options = options if "noise" in options else {"sigma": SIGMA, **options}
    alone = msd.denoise(noisy, denoiser, **options)
    result = msd.denoise(noisy, "pyramid", denoiser=denoiser, **dict(pyramid), **options)
    return 20 * np.log10(rms(alone - clean) / rms(result - clean))


def test_swap_is_the_papers_procedure():
    def paper(image, scales, threshold):
        denoised = box(image, None)
        if scales == 1:
            return denoised
        detail = denoised - double(halve(denoised), image.shape)
        coarse = paper(halve(image), scales - 1, threshold * 0.4469)
        return np.where(np.abs(detail) > threshold, detail, 0) + double(coarse, image.shape)

    result = msd.denoise(NOISY, "pyramid", denoiser=box, sigma=SIGMA, scales=3, threshold=0.2, recombine="swap")
    assert np.median(np.abs(result - paper(NOISY, 3, 0.2 * SIGMA))) < 0.01


def test_each_level_is_told_the_noise_it_has():
    seen = {}

    def record(plane, sigma):
        seen[plane.shape[0]] = plane.std() / sigma
        return plane

    noise = grain((512, 512), 7)
    result = msd.denoise(noise, "pyramid", denoiser=record, sigma=7, scales=4, threshold=0, overlap=0.5)
    assert seen == pytest.approx(dict.fromkeys([512, 256, 128, 64], 1), abs=0.05)
    np.testing.assert_allclose(result, noise, atol=1e-3)


def test_the_trial_tells_the_denoiser_of_its_probe():
    seen = []

    def record(plane, sigma):
        if plane.shape == (320, 320):
            seen.append(plane.std() / sigma)
        return box(plane, sigma)

    msd.denoise(grain((320, 320), 7), "pyramid", denoiser=record, sigma=7)
    assert len(seen) == 3
    assert np.ptp(seen) < 0.005  # the probe adds 2%


def test_edges_spare_faint_detail_beside_them_only():
    slope, faint = 5.0 * np.maximum(np.arange(64) - 32, 0), 0.2 * (-1.0) ** np.arange(64)[:, None]

    def kept(**edges):
        settings = {"scales": 2, "threshold": 2, "overlap": 0, **edges}
        result = msd.denoise(slope + faint, "pyramid", denoiser=lambda x, _: x, sigma=1, **settings)
        return (result * faint).mean(axis=0) / 0.2**2

    assert kept()[48] < 0.1 < 0.9 < kept(edges=1)[48]
    assert kept(edges=1)[5] < 0.1


def test_a_function_only_ever_sees_the_images_units():
    means = []

    def record(plane, sigma):
        means.append(plane.mean())
        return box(plane, sigma)

    msd.denoise(NOISY + 5000, "pyramid", denoiser=record, sigma=SIGMA)
    np.testing.assert_allclose(means, NOISY.mean() + 5000, atol=3)


def test_one_scale_is_the_denoiser_alone():
    assert gain("wiener", pyramid={"scales": 1, "threshold": 3}) == 0


@pytest.mark.parametrize(("denoiser", "least"), [("wiener", 4), (box, 2.5), ("nl-means", 0.2), ("tv", -0.03)])
def test_defaults_gain(denoiser, least):
    assert gain(denoiser) > least


def test_a_function_that_cannot_be_bettered_is_left_alone():
    def knows_the_truth(plane, sigma):
        return CLEAN if plane.shape == CLEAN.shape else plane

    np.testing.assert_allclose(msd.denoise(NOISY, "pyramid", denoiser=knows_the_truth, sigma=SIGMA), CLEAN, atol=1e-3)


def test_blend_beats_swap_and_multi_pass_which_still_gain():
    blend, swap, multi_pass = (gain("wiener", pyramid={"recombine": way}) for way in ("blend", "swap", "multi-pass"))
    assert blend > max(swap, multi_pass)
    assert min(swap, multi_pass) > 2


def test_multi_pass_keeps_the_fine_result_at_edges_only():
    image = np.where(np.arange(64) < 32, 0.0, 100.0) + grain((64, 64), 1)
    result = msd.denoise(image, "pyramid", denoiser=lambda x, _: x, sigma=1, recombine="multi-pass", threshold=10)
    np.testing.assert_allclose(result[:, 31:33], image[:, 31:33], atol=1e-3)
    assert rms((result - double(halve(image), image.shape))[:, :20]) < 0.05


def test_correlated_noise_is_followed_down_the_levels():
    clean, along = blobs((128, 128), width=10), np.exp(-(np.arange(-7, 8) ** 2) / 9)
    known = ChannelNoise(intensities=[0], sigmas=[20], correlation=np.outer(along, along).tolist())
    noisy = clean + grain(clean.shape, 20, blur=1.5)
    assert gain("wiener", noisy, clean, noise=msd.NoiseModel(channels=[known])) > 5


def test_volumes_are_denoised_whole_if_the_denoiser_can():
    clean = np.stack([CLEAN[:64, :64]] * 5)
    noisy = clean + grain(clean.shape, SIGMA)
    volume, planes = (msd.denoise(noisy, "pyramid", denoiser="nl-means", sigma=SIGMA, axes=a) for a in ("ZYX", "CYX"))
    assert rms(volume - clean) < 0.9 * rms(planes - clean)


def test_levels_are_explained():
    found = msd.explain(NOISY, "pyramid", denoiser="wiener", sigma=SIGMA, scales=3)
    assert found.levels == ("full size", "1/2 size", "1/4 size")
    np.testing.assert_allclose(found.noisy[2, ::4, ::4], halve(halve(NOISY)), atol=1e-3)
    np.testing.assert_allclose(found.denoised[0], msd.denoise(NOISY, "wiener", sigma=SIGMA), atol=1e-3)
    assert rms(found.removed[0]) > rms(found.removed[1]) > rms(found.removed[2]) > 0


@pytest.mark.parametrize("denoiser", ["wiener", "bilateral", "nl-means", "bm3d"])
def test_a_region_agrees_with_the_whole_at_four_scales(denoiser):
    image = shapes((48, 1500)) + grain((48, 1500), SIGMA)
    job = plan(image, msd.Recipe(method=create("pyramid", denoiser=denoiser, scales=4), sigma=SIGMA))
    region = np.s_[:, 721:781]
    assert job.tiles(region)[0].source[1].start > 0
    assert np.abs(job.run(image, region=region) - job.run(image)[region]).max() < 0.01 * SIGMA


def test_the_table_serves_only_what_it_was_made_for(monkeypatch):
    def refuse(*_):
        raise LookupError

    monkeypatch.setattr(pyramid, "estimated_error", refuse)
    assert set(_pyramid_tuning._table(_pyramid_tuning.TABLE)) <= set(names("denoisers"))
    msd.denoise(NOISY, "pyramid", denoiser={"name": "bm3d", "quality": "fast"}, sigma=SIGMA)
    with pytest.raises(LookupError):
        msd.denoise(NOISY, "pyramid", denoiser={"name": "bm3d", "strength": 0.5}, sigma=SIGMA)


def test_a_threshold_acts_where_one_scale_would_be_chosen():
    noisy = CLEAN + grain(CLEAN.shape, 2)
    assert len(msd.explain(noisy, "pyramid", sigma=2).levels) == 1
    assert len(msd.explain(noisy, "pyramid", sigma=2, threshold=1).levels) == 2
