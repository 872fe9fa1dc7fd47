import pickle
import shlex
from functools import partial

import dask.array
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.cli import main
from napari_multiscale_denoise.preprocess.stripes import destriper
from napari_multiscale_denoise.recipe import as_command, as_python
from napari_multiscale_denoise.run import tiles, without_stripes
from napari_multiscale_denoise.run.planning import plan

SIGMA = 4


def scene(shape=(160, 192), seed=0):
    """A specimen, and the same with white noise."""
    rng = np.random.default_rng(seed)
    texture = ndimage.gaussian_filter(rng.standard_normal(shape), 3, axes=(-2, -1))
    clean = 100 + 60 * texture
    return clean, clean + rng.normal(0, SIGMA, shape)


def offsets(*shape, size=6):
    return np.random.default_rng(sum(shape)).normal(0, size, shape)


def destriped(image, remove_stripes=True, **settings):
    return msd.denoise(image, "wiener", sigma=SIGMA, strength=0, remove_stripes=remove_stripes, **settings)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def test_stripes_stay_unless_asked_and_an_angle_of_zero_means_rows_alone():
    _, noisy = scene()
    rows, columns = offsets(160, 1), offsets(192)
    striped = noisy + rows + columns
    np.testing.assert_array_equal(destriped(striped, False), striped)
    assert rms(destriped(striped) - noisy) < 0.35 * rms(rows + columns)
    assert rms(destriped(striped, 0) - noisy - columns) < 0.4 * rms(rows)


def test_a_fixed_pattern_too_weak_for_one_frame_is_found_from_all():
    noisy = np.random.default_rng(1).normal(100, SIGMA, (32, 64, 96))
    columns = offsets(96, size=0.3)
    left = destriped(noisy + columns, axes="TYX").mean(axis=(0, 1))
    assert left.std() < 0.5 * columns.std()


def test_the_noise_is_measured_without_the_stripes():
    _, noisy = scene()
    model = plan(noisy + offsets(160, 1) + offsets(192), msd.Recipe(method="wiener", remove_stripes=True)).recipe.noise
    assert np.sqrt(model.channels[0].variance(100)) == pytest.approx(SIGMA, rel=0.08)
    assert np.abs(model.channels[0].neighbour_correlation).max() < 0.1


def test_tiles_regions_and_dask_agree_with_the_whole(monkeypatch):
    for name, value in {"WHOLE": 128, "PATCH": 128, "_OVERLAP": 16}.items():
        for module in (destriper, without_stripes):
            monkeypatch.setattr(module, name, value, raising=module is destriper)
    _, noisy = scene((300, 420))
    striped, recipe = noisy + offsets(420), msd.Recipe(method="wiener", sigma=SIGMA, remove_stripes=True)
    whole = msd.denoise(striped, recipe)
    assert whole.mean(axis=0).std() < 0.5 * striped.mean(axis=0).std()
    monkeypatch.setattr(tiles, "PLANE_PIXELS", 60_000)
    job, region = pickle.loads(pickle.dumps(plan(striped, recipe))), np.s_[90:130, 200:260]
    assert len(job.tiles()) > 1
    assert job.tiles(region)[0].source[1].stop - job.tiles(region)[0].source[1].start < 420
    np.testing.assert_allclose(job.run(striped), whole, atol=0.01 * SIGMA)
    np.testing.assert_allclose(job.run(striped, region=region), whole[region], atol=0.01 * SIGMA)
    np.testing.assert_allclose(msd.denoise(dask.array.from_array(striped, 70), recipe), whole, atol=0.01 * SIGMA)


def test_a_movie_is_learnt_without_its_stripes():
    clean, _ = scene((64, 64))
    noisy = clean + np.random.default_rng(2).normal(0, SIGMA, (16, 64, 64))
    striped = noisy + offsets(16, 64, 1) + offsets(64)
    kept, removed = (msd.denoise(striped, axes="TYX", temporal=True, remove_stripes=one) for one in (False, True))
    assert rms(removed - clean) < 0.5 * rms(kept - clean)


def test_only_the_striped_channel_changes_whatever_the_order_of_axes():
    _, noisy = scene()
    image = np.stack([noisy.T, (noisy + offsets(192)).T], axis=1)
    result = destriped(image, axes="XCY")
    np.testing.assert_array_equal(result[:, 0], noisy.T)
    assert rms(result[:, 1] - noisy.T) < 2.5


def test_missing_pixels_and_padding_stay_as_they_are():
    _, noisy = scene()
    striped = noisy + offsets(192)
    striped[:, :30], striped[80, 100], striped[90, 110] = 0, np.nan, np.inf
    result = destriped(striped)
    assert not result[:, :30].any()
    np.testing.assert_array_equal(np.isfinite(result), np.isfinite(striped))
    assert rms((result - noisy)[:70, 34:]) < 2.5


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (24, 24), (5, 30, 25)])
def test_planes_too_small_to_show_stripes_pass(shape):
    noisy = np.random.default_rng(3).normal(100, SIGMA, shape)
    np.testing.assert_array_equal(destriped(noisy), noisy)


def test_a_calibrated_pattern_is_not_taken_twice():
    _, noisy = scene()
    offset = np.broadcast_to(50 + offsets(192), noisy.shape)
    model = msd.NoiseModel.from_camera(0.1, offset, 2.5)
    with_switch, without = (msd.denoise(noisy + offset, "wiener", noise=model, remove_stripes=s) for s in (True, False))
    assert rms(with_switch - without) < 0.05 * SIGMA


def test_explain_shows_what_was_taken():
    _, noisy = scene()
    striped = noisy + offsets(192)
    found = msd.explain(striped, "wiener", sigma=SIGMA, remove_stripes=True)
    np.testing.assert_allclose(found.maps["stripes"], striped - destriped(striped), atol=1e-6)
    np.testing.assert_array_equal(found.result, msd.denoise(striped, "wiener", sigma=SIGMA, remove_stripes=True))


@pytest.mark.parametrize("value", [True, 0.0, -4.5])
def test_the_setting_survives_files_code_and_commands(value, tmp_path):
    recipe, image = msd.Recipe(method="wiener", sigma=SIGMA, remove_stripes=value), scene()[1] + offsets(160, 1)
    recipe.save(tmp_path / "recipe.json")
    assert repr(msd.Recipe.load(tmp_path / "recipe.json").remove_stripes) == repr(value)
    assert f"remove_stripes={value}" in as_python(recipe)
    tifffile.imwrite(tmp_path / "in.tif", image)
    assert main(shlex.split(as_command(recipe, str(tmp_path / "in.tif"), str(tmp_path / "out.tif")))[1:]) == 0
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out.tif"), msd.denoise(image, recipe), rtol=1e-6)


@pytest.mark.parametrize("value", ["vertical", np.nan, None])
def test_what_is_no_angle_is_refused(value):
    with pytest.raises(ValueError, match="an angle in degrees"):
        destriped(scene()[1], value)


def test_the_command_and_the_summary_suggest_it_for_striped_images_only(tmp_path, capsys):
    _, noisy = scene()
    (tmp_path / "in").mkdir()
    tifffile.imwrite(tmp_path / "in/a.tif", noisy)
    tifffile.imwrite(tmp_path / "in/b.tif", noisy + offsets(192))
    assert main(["run", str(tmp_path / "in"), str(tmp_path / "out"), "--method", "wiener"]) == 0
    assert capsys.readouterr().err.count("stripes along the columns") == 1
    rows = (tmp_path / "out/summary.csv").read_text().splitlines()[1:]
    assert ["--remove-stripes" in row for row in rows] == [False, True]


def test_the_wide_part_of_a_fixed_pattern_is_read_from_each_planes_background():
    rng = np.random.default_rng(4)
    cells = ndimage.gaussian_filter(1.0 * (ndimage.gaussian_filter(rng.normal(size=(10, 128, 128)), 4) > 0.005), 1.5)
    noisy, columns = rng.normal(100 + 40 * cells, 2), offsets(128, size=2)
    left = (destriped(noisy + columns, axes="ZYX") - noisy).mean(axis=(0, 1))
    assert left.std() < 0.3 * columns.std()


@pytest.mark.parametrize(("angle", "period"), [(4, 16), (25, 9), (120, 28)])
def test_slanted_bars_that_move_through_small_frames(angle, period):
    rng, (y, x) = np.random.default_rng(0), np.indices((96, 96))
    movie = 100 + 30 * np.sin(y / 9) * np.cos(x / 7) + rng.normal(0, 8, (30, 96, 96))
    across = y * np.cos(np.radians(angle)) + x * np.sin(np.radians(angle))
    bars = 10 * np.sin(2 * np.pi * across / period + rng.uniform(0, 7, (30, 1, 1)))
    without = partial(msd.denoise, method="wiener", axes="TYX", strength=0, remove_stripes=True)
    assert rms(without(movie + bars) - movie) < 0.25 * rms(bars)
    np.testing.assert_array_equal(without(movie), movie)
