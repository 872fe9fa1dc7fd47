"""What every method promises. A method is covered by being registered."""

import pickle
import threading

import numpy as np
import pytest
from scenes import blobs, grain, record, rms, shapes

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.method import as_mapping, create
from napari_multiscale_denoise.core.registry import lookup
from napari_multiscale_denoise.run.planning import plan

pytestmark = pytest.mark.parametrize("method", msd.methods())

SIGMA = 10.0
CLEAN = blobs()
NOISY = CLEAN + grain(CLEAN.shape)


def test_removes_noise_and_keeps_the_mean(method):
    result = msd.denoise(NOISY, method, sigma=SIGMA)
    assert result.dtype == np.float64
    assert rms(result - CLEAN) < 0.65 * SIGMA
    assert result.mean() == pytest.approx(NOISY.mean(), abs=0.03 * SIGMA)


def test_takes_read_only_strided_big_endian_integers(method):
    plain = NOISY.round().astype(np.uint16)
    odd = np.asfortranarray(np.repeat(plain, 2, axis=1).astype(">u2"))[:, ::2]
    odd.flags.writeable = False
    result = msd.denoise(odd, method, sigma=SIGMA)
    assert result.dtype == np.float32
    np.testing.assert_array_equal(result, msd.denoise(plain, method, sigma=SIGMA))


def test_leaves_the_input_alone(method):
    image = NOISY.astype(np.float32)
    image[3, 4] = np.nan
    before = image.tobytes()
    msd.denoise(image, method, sigma=SIGMA)
    assert image.tobytes() == before


@pytest.mark.parametrize("sigma", [SIGMA, None])
def test_units_do_not_matter(method, sigma):
    expected = msd.denoise(NOISY, method, sigma=sigma)
    for factor, offset in [(1e-8, 0), (1e7, 1e9), (1, -32768)]:
        result = msd.denoise(factor * NOISY + offset, method, sigma=sigma and sigma * factor)
        assert rms((result - offset) / factor - expected) < 0.02 * SIGMA


def test_same_bytes_for_any_thread_count(method):
    image = shapes((150, 140)) + grain((150, 140))
    assert len({msd.denoise(image, method, threads=threads).tobytes() for threads in (1, 3)}) == 1


def test_no_noise_or_no_strength_returns_the_image(method):
    np.testing.assert_array_equal(msd.denoise(NOISY, method, sigma=0), NOISY)
    np.testing.assert_array_equal(msd.denoise(NOISY, method, strength=0), NOISY)


def test_blind_on_photon_counts(method):
    photons = (blobs((128, 128)) - 49) ** 2 / 50
    clean, noisy = 100 + 3 * photons, record(photons)
    result = msd.denoise(noisy, method)
    assert rms(result - clean) < 0.75 * rms(noisy - clean)
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.002)


def test_channels_and_blank_frames_keep_to_themselves(method):
    other = 50 * shapes(CLEAN.shape) + grain(CLEAN.shape, 700, seed=5)
    stack = np.array([[NOISY, other], [np.full_like(NOISY, 7), other[::-1]]])
    result = msd.denoise(stack.transpose(3, 1, 0, 2), method, axes="xcty").transpose(2, 1, 3, 0)
    np.testing.assert_array_equal(result[:, 0], msd.denoise(stack[:, 0], method, axes="TYX"))
    np.testing.assert_array_equal(result[1, 0], 7)


def test_rgb_is_denoised_and_alpha_is_not(method):
    clean = np.stack([CLEAN, 0.8 * CLEAN, 200 - CLEAN, CLEAN], axis=-1)
    noisy = clean + grain(clean.shape)
    result = msd.denoise(noisy, method, axes="YXS")
    assert rms((result - clean)[..., :3]) < 0.7 * SIGMA
    np.testing.assert_array_equal(result[..., 3], noisy[..., 3])


def test_z_stacks_work(method):
    clean = blobs((5, 40, 44))
    assert rms(msd.denoise(clean + grain(clean.shape), method, axes="ZYX", sigma=SIGMA) - clean) < 0.7 * SIGMA


def test_missing_and_absurd_pixels_stay_and_do_not_spread(method):
    image = NOISY.copy()
    image[5, 5], image[30:42, 60:], image[70, 9], image[60, 40] = np.nan, np.nan, -np.inf, 3e38
    good = np.abs(image) < 1e3
    result = msd.denoise(image, method, sigma=SIGMA)
    np.testing.assert_array_equal(result[~good], image[~good])
    assert np.abs(result - CLEAN)[good].max() < 4.5 * SIGMA


def test_huge_contrast_stays_finite_and_close(method):
    clean = np.where(CLEAN > 100, 1e5 * SIGMA, 0)
    assert rms(msd.denoise(clean + grain(clean.shape), method, sigma=SIGMA) - clean) < 3 * SIGMA


@pytest.mark.parametrize("shape", [(1, 1), (1, 53), (47, 1), (2, 3), (8, 8), (13, 61)])
def test_every_size_works(method, shape):
    result = msd.denoise(100 + grain(shape), method, sigma=SIGMA)
    assert result.shape == shape
    assert np.abs(result - 100).max() < 4 * SIGMA


def test_a_region_agrees_with_the_whole(method):
    sample = record(shapes((96, 96)) / 4)
    reach = plan(sample, msd.Recipe(method=method)).channels[0].methods[0].footprint["X"].margin
    if reach is None:
        return  # it takes whole planes
    image = record(shapes((64, 2 * min(reach, 400) + 260)) / 4)
    for turned in (image, image.T):
        job = plan(turned, msd.Recipe(method=method))
        region = tuple(slice(side // 2 - 11, side // 2 + 12) for side in turned.shape)
        whole = job.run(turned)[region]
        part = pickle.loads(pickle.dumps(job)).run(turned, region=region)
        assert np.max(np.abs(part - whole) / job.recipe.noise.sigma(whole)) < 0.01


def test_explanation_holds_the_same_result(method):
    found = msd.explain(NOISY, method, sigma=SIGMA)
    np.testing.assert_allclose(found.result, msd.denoise(NOISY, method, sigma=SIGMA), atol=1e-3)
    if found.levels:
        assert found.removed.shape == (len(found.levels), *NOISY.shape)
    assert all(image.shape == NOISY.shape for image in found.maps.values())


def test_cancel_stops_the_run(method):
    cancel = threading.Event()
    with pytest.raises(msd.Cancelled):
        msd.denoise(NOISY, method, sigma=SIGMA, cancel=cancel, progress=lambda done, total: cancel.set())


def test_declaration_is_complete_and_round_trips(method):
    declared = lookup(method)
    assert declared.__doc__
    for name, schema in declared.model_json_schema(mode="validation")["properties"].items():
        assert schema["description"], name
        for option in schema.get("anyOf", [schema]):
            if option.get("type") in ("integer", "number") and "enum" not in option:
                assert "maximum" in option, name
    assert create(as_mapping(create(method))) == create(method)
    with pytest.raises(ValueError, match=r"strenght.*strength"):
        msd.denoise(NOISY, method, strenght=1)
