"""The Noise Clinic as published, against Lebrun, Colom and Morel's equations in plain NumPy."""

import pickle

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scenes import grain, record, rms, shapes
from scipy import fft, ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.method import create
from napari_multiscale_denoise.methods.noise_clinic import estimator
from napari_multiscale_denoise.run.planning import FitCache, plan

BIN = 2_000  # in place of 42,000, so that a small image has several
DCT = np.kron(*[fft.dct(np.eye(4), axis=0, norm="ortho")] * 2)
CLINIC = create("noise-clinic", as_published=True)


def estimated(images):
    """Section 3: the bins' intensities, and by section 4 their covariance matrices."""
    blocks, errors = [], []
    weights = (17 - np.add.outer(range(4), range(4)).ravel()) ** 2
    apart = [*range(-14, -3), *range(4, 15)]
    for image in images:
        own = sliding_window_view(image, (4, 4)).reshape(len(image) - 3, -1, 16) @ DCT.T
        around = np.pad(own, [(14, 14), (14, 14), (0, 0)], constant_values=np.inf)
        others = (around[14 + y :, 14 + x :][: own.shape[0], : own.shape[1]] for y in apart for x in apart)
        errors.append(np.min([(own - other) ** 2 @ weights for other in others], axis=0).ravel())
        blocks.append(own.reshape(-1, 16))
    blocks, errors = np.concatenate(blocks), np.concatenate(errors)
    levels, covariances = [], []
    for members in np.split(np.argsort(blocks[:, 0]), range(BIN, len(blocks) - BIN + 1, BIN)):
        best = blocks[members[np.argsort(errors[members])[: round(0.005 * len(members))]]]
        variances = (1.967 * np.median(np.abs(best - np.median(best, axis=0)), axis=0)) ** 2
        variances[0] = 1e-3 * variances[1:].sum() / 16  # not measured, and next to nothing
        levels.append(np.median(blocks[members, 0]) / 4)
        covariances.append(DCT.T @ np.diag(variances) @ DCT)
    return levels, np.array(covariances)


def bayes_step(image, basic, levels, covariances):
    """Equation 1, or with a basic estimate equation 2. The sizes of the search and the groups are not the paper's."""
    noisy, model = (
        sliding_window_view(np.pad(one, 16, "symmetric"), (4, 4)) for one in (image, image if basic is None else basic)
    )
    sums, counts = np.zeros((2, *np.add(image.shape, 32)))
    for y in range(15, 16 + image.shape[0], 2):
        for x in range(15, 16 + image.shape[1], 2):
            distances = ((model[y - 8 : y + 8, x - 8 : x + 8] - model[y, x]) ** 2).sum(axis=(2, 3))
            dy, dx = np.divmod(np.argsort(distances, axis=None)[: 80 if basic is None else 60], 16)
            places = y - 8 + dy, x - 8 + dx
            similar = model[places].reshape(-1, 16)
            mean, group = similar.mean(axis=0), np.cov(similar.T)
            noise = np.tensordot([np.interp(mean.mean(), levels, row) for row in np.eye(len(levels))], covariances, 1)
            if basic is None:  # C - Cn, clipped where it is negative
                root = np.linalg.cholesky(noise)
                values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, group).T))
                signal = root @ (vectors * np.maximum(values - 1, 0)) @ vectors.T @ root.T
            else:
                signal = group
            patches = mean + (noisy[places].reshape(-1, 16) - mean) @ np.linalg.solve(signal + noise, signal)
            pixels = places[0][:, None] + np.arange(16) // 4, places[1][:, None] + np.arange(16) % 4
            np.add.at(sums, pixels, patches)
            np.add.at(counts, pixels, 1)
    return sums[16:-16, 16:-16] / counts[16:-16, 16:-16]


def nl_bayes(image, noise):
    return bayes_step(image, bayes_step(image, None, *noise), *noise)


def four_means(image):
    return (image[:-1, :-1] + image[1:, :-1] + image[:-1, 1:] + image[1:, 1:]) / 4


def test_it_is_algorithm_1(monkeypatch):
    monkeypatch.setattr(estimator, "BIN", BIN)
    monkeypatch.setattr(estimator, "FEWEST", BIN)
    noisy = record(shapes((70, 72)) / 2)
    found = msd.explain(noisy, CLINIC, scales=2)

    means, phases = four_means(np.pad(noisy, 1, "edge")), [np.s_[y::2, x::2] for y in (0, 1) for x in (0, 1)]
    details, coarse = noisy - four_means(means), np.empty_like(means)
    noise = estimated([means[phase] for phase in phases])
    assert len(noise[0]) == 2
    for phase in phases:
        coarse[phase] = nl_bayes(means[phase], noise)
    assert rms(found.noisy[0] - (four_means(coarse) + details)) < 0.1  # the noise's sigma is about 22
    # From our own input to this scale: the least change in it would put other blocks among the 10 best.
    assert rms(found.result - nl_bayes(found.noisy[0], estimated([found.noisy[0]]))) < 0.1


def test_the_noise_model_has_no_say():
    noisy = record(shapes((96, 96)) / 2)
    wrong = msd.NoiseModel.from_camera(gain=0.3, offset=20, read_noise=1)
    assert rms(msd.denoise(noisy, CLINIC, scales=1) - msd.denoise(noisy, CLINIC, scales=1, noise=wrong)) < 0.05


def test_rgb_is_binned_by_intensity_and_a_region_agrees(monkeypatch):
    monkeypatch.setattr(estimator, "BIN", BIN)
    photons = np.geomspace(5, 2000, 400)[:, None] * np.ones((28, 1, 3))
    noisy, region = record(photons), np.s_[:, 300:330, :]
    job = pickle.loads(pickle.dumps(plan(noisy, msd.Recipe(method=create(CLINIC, scales=1), axes="YXS"))))
    dark, *_, bright = np.trace(job.channels[0].methods[0].noises[0].covariances, axis1=1, axis2=2)
    assert bright > 4 * dark
    np.testing.assert_allclose(job.run(noisy, region=region), job.run(noisy)[region], atol=0.05)


def test_ticking_the_box_is_not_served_from_the_cache():
    noisy, cache = record(shapes((72, 72)) / 2), FitCache()
    plan(noisy, msd.Recipe(method=create("noise-clinic", scales=1)), cache)
    recipe = msd.Recipe(method=create(CLINIC, scales=1))
    np.testing.assert_array_equal(plan(noisy, recipe, cache).run(noisy), msd.denoise(noisy, recipe))


def test_a_given_patch_size_applies():
    clean = shapes((72, 72))
    noisy = clean + grain(clean.shape, blur=0.6)
    four, five = (msd.denoise(noisy, CLINIC, scales=2, patch_size=size) for size in (None, 5))
    assert rms(four - five) > 0.3
    assert rms(five - clean) < 0.7 * rms(noisy - clean)


def test_curves_are_measured_at_each_scale_and_in_each_band():
    # White noise in the dark half, and blurred noise in the light: no one curve times a constant gives both.
    shape = (300, 290)
    image = np.hstack([100 + grain(shape, 10), 1000 + grain(shape, 10, blur=1)])
    found = {(curve.scale, curve.band): curve for curve in msd.noise_curves(image, scales=2)}
    assert list(found) == [(0, "low"), (0, "high"), (1, "low"), (1, "high")]
    for (scale, _), curve in found.items():
        np.testing.assert_allclose(curve.intensities[[0, -1]], [100, 1000], rtol=0.03)
        assert curve.sigmas[0] == pytest.approx(10 / 2**scale, rel=0.12)
    assert found[0, "low"].sigmas[-1] > 3 * found[0, "high"].sigmas[-1]
    assert found[1, "low"].sigmas[-1] > 1.5 * found[1, "low"].sigmas[0]


def test_curves_are_in_the_images_units_for_each_channel():
    plane = ndimage.gaussian_filter(grain((90, 90)), 0.4)
    image = np.stack([plane, 1e-9 * plane + 1e-3, np.zeros_like(plane)])
    image[:2, 5, 5] = np.inf
    first, _, second, _ = msd.noise_curves(image, axes="CYX", scales=1)
    assert (first.channel, second.channel) == (0, 1)
    np.testing.assert_allclose(second.sigmas, 1e-9 * first.sigmas, rtol=1e-3)


def test_the_models_curves_are_the_other_choice():
    image = record(shapes((96, 96)))
    curve = msd.noise_curves(image, estimator="model")[3]
    np.testing.assert_allclose(curve.sigmas, msd.estimate_noise(image).sigma(curve.intensities, 1, band="high"))


@pytest.mark.parametrize(
    ("options", "cause"), [({}, "70×70"), ({"estimator": "paper"}, "'clinic' or 'model'"), ({"scales": 0}, "1 to 5")]
)
def test_curves_that_cannot_be_had_say_why(options, cause):
    with pytest.raises(ValueError, match=cause):
        msd.noise_curves(grain((30, 30)), **options)


def test_the_command_prints_and_plots_the_curves(tmp_path, capsys):
    from napari_multiscale_denoise.cli import main

    np.save(tmp_path / "in.npy", image := 100 + grain((90, 90)))
    assert main(["noise", str(tmp_path / "in.npy"), "--estimator", "clinic", "--plot", str(tmp_path / "c.svg")]) == 0
    assert f"2×2 means, high frequencies: {msd.noise_curves(image)[3].sigmas[0]:.4g} at" in capsys.readouterr().out
    assert "2×2 means, high frequencies" in (tmp_path / "c.svg").read_text(encoding="utf-8")
