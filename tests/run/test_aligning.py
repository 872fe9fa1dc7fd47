"""`msd.motion`, and results with the motion taken out."""

import dask.array as da
import numpy as np
import pytest
import recordings
import tifffile
from scenes import rms
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import cli
from napari_multiscale_denoise.io import open_image
from napari_multiscale_denoise.run import tiles
from napari_multiscale_denoise.run.planning import plan

SHIFTS = np.array([[0, 0], [1.3, -2.5], [-3.2, 0.4], [4, 6], [-0.6, -1.7], [0, 0], [2.4, 3.1], [-1.5, -0.2], [0, 0]])
INSIDE = np.s_[..., 8:-8, 8:-8]


def light(shifts=SHIFTS, seed=0, shape=(64, 72)):
    tissue = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=np.add(shape, 24)), 2.5)
    tissue = 10 + 60 * np.maximum(tissue / tissue.std(), 0)
    return np.array([ndimage.shift(tissue, shift)[(slice(12, -12),) * len(shape)] for shift in shifts])


def recorded(photons):
    return np.random.default_rng(1).poisson(photons).astype("u2")


@pytest.fixture(scope="module")
def movie():
    return recorded(light())


@pytest.fixture(scope="module")
def aligned(movie):
    return msd.denoise(movie, axes="TYX", align=True)


@pytest.mark.parametrize("noisy", [True, False])
def test_motion_is_how_far_each_frames_content_lies(movie, noisy):
    assert np.abs(msd.motion(movie if noisy else light(), axes="TYX") - SHIFTS).max() < 0.2


def test_motion_along_z_has_the_first_column_whatever_the_order_of_the_axes():
    movie = recordings.refocusing(1, frames=12, side=64)
    found = msd.motion(movie.noisy, axes="TZYX")
    assert (found - movie.shifts).std(axis=0).max() < 0.25
    assert np.array_equal(msd.motion(movie.noisy.transpose(1, 3, 2, 0), axes="ZXYT"), found)


@pytest.mark.parametrize("frames", [np.zeros((4, 32, 32)), recorded(light()[:1]), recorded(light(0 * SHIFTS))])
def test_what_does_not_move_has_no_shifts(frames):
    assert np.array_equal(msd.motion(frames, axes="TYX"), np.zeros((len(frames), 2)))


@pytest.mark.parametrize("depth", [1, 12])
def test_noise_alone_has_no_motion(depth):
    assert not msd.motion(recorded(np.full((12, depth, 48, 48), 3)), axes="TZYX").any()


def test_frames_that_share_nothing_are_not_sent_far_in_search_of_a_match():
    frames = recorded([light(SHIFTS[:1], seed)[0] for seed in range(10)])
    assert np.abs(msd.motion(frames, axes="TYX")).max() < 5


def test_a_long_drift_is_not_drawn_towards_0():
    shifts = np.linspace(-1, 1, 41)[:, None] * [3, 11]
    assert np.abs(msd.motion(recorded(light(shifts)), axes="TYX") - shifts).max() < 0.15


def test_a_colour_mosaic_moves_by_whole_cells():
    frames = recorded(light(shape=(128, 128)) * np.tile([[1, 3], [3, 0.4]], (64, 64)))
    found = msd.motion(frames, axes="TYX")
    assert not (found % 2).any()
    assert np.abs(found - SHIFTS).max() < 1.3


def test_the_bins_of_a_spectrum_are_tracked_together():
    bins = recorded(light()[:, None] / np.full((40, 1, 1), 400))
    assert np.abs(msd.motion(bins, axes="TEYX") - SHIFTS).max() < 0.6


def test_an_aligned_movie_stands_still_and_is_nan_where_a_frame_saw_nothing(movie, aligned):
    plain = msd.denoise(movie, axes="TYX")
    assert rms((aligned - light(0 * SHIFTS))[INSIDE]) < 1.3 * rms((plain - light())[INSIDE])
    assert np.abs(msd.motion(aligned, axes="TYX")).max() < 0.2
    assert np.isfinite(aligned[3, :-4, :-6]).all()
    assert np.isnan(aligned[3, -4:]).all()
    assert np.isnan(aligned[3, :, -6:]).all()


def test_a_missing_pixel_moves_with_its_frame_and_float64_stays_exact(movie):
    frames = movie + 1e9
    frames[1, 30, 30] = np.nan
    result = msd.denoise(frames, axes="TYX", align=True, strength=0)
    assert np.isnan(result[INSIDE]).sum() == 1
    assert np.nanstd(result - 1e9 - light(0 * SHIFTS)) < 1.1 * np.std(movie - light())


@pytest.mark.parametrize("channels", [(), ({"method": "wiener"}, {"method": "tv"})])
def test_a_dim_channel_moves_as_the_bright_one_does(movie, channels):
    both = np.stack([recorded(0.01 * light(seed=5)), movie], axis=1)
    job = plan(both, msd.Recipe(method="wiener", axes="TCYX", align=True, channels=channels))
    assert np.abs(np.array(job.recipe.record.shifts) - SHIFTS).max() < 0.2
    result = job.run(both)
    assert np.array_equal(np.isnan(result[:, 0]), np.isnan(result[:, 1]))


@pytest.mark.parametrize("method", ["wiener", "auto"])
def test_tiles_regions_and_dask_agree_with_the_whole(monkeypatch, method):
    shifts = np.column_stack([SHIFTS[:4, 1] / 3, SHIFTS[:4]])
    stack = recorded(light(shifts, shape=(20, 32, 160)))
    job = plan(stack, msd.Recipe(method=method, axes="TZYX", align=True))
    whole, region = job.run(stack), np.s_[1:4, 9:10, 5:20, 150:160]
    assert np.abs(np.array(job.recipe.record.shifts) - shifts + np.median(shifts, axis=0)).max() < 0.25
    np.testing.assert_allclose(job.run(stack, region=region), whole[region], atol=0.1)
    monkeypatch.setattr("napari_multiscale_denoise.run.job._BATCH_PIXELS", 3 * 32 * 160)
    monkeypatch.setattr(tiles, "MOVIE_PIXELS", stack.size - 1)
    lazy = msd.denoise(da.from_array(stack, chunks=13), job.recipe)
    assert lazy.npartitions > 1 or method == "auto"
    np.testing.assert_allclose(lazy.compute(), whole, atol=0.1)


def test_check_takes_the_motion_for_no_loss_and_still_finds_one(movie, aligned):
    recipe = msd.Recipe(align=True)
    assert not msd.check(movie, aligned, axes="TYX", recipe=recipe).lost_structure
    assert msd.check(movie, ndimage.gaussian_filter(aligned, (0, 2, 2)), axes="TYX", recipe=recipe).lost_structure


def test_explanations_lie_on_the_aligned_result(movie, aligned):
    found = msd.explain(movie, msd.Recipe(axes="TYX", align=True))
    np.testing.assert_allclose(found.result, aligned, atol=1e-3)


@pytest.mark.parametrize(
    ("shape", "axes", "words"),
    [
        ((4, 32, 32), None, "needs a T"),
        ((4, 32, 32), "ZYX", "needs a T"),
        ((2, 4, 32, 32), ".TYX", "several movies"),
        ((4, 8, 32), "TYX", "too narrow"),
    ],
)
def test_what_has_no_one_motion_is_refused(shape, axes, words):
    with pytest.raises(ValueError, match=words):
        msd.motion(np.ones(shape), axes=axes)
    with pytest.raises(ValueError, match=words):
        msd.denoise(np.ones(shape), axes=axes, align=True)


def test_the_command_writes_the_shifts_and_spares_a_foreign_table(tmp_path, movie, aligned, capsys):
    source, target, table = (tmp_path / name for name in ("in.tif", "out.tif", "out_shifts.csv"))
    tifffile.imwrite(source, movie, imagej=True, metadata={"axes": "TYX"})
    words = ["run", str(source), str(target), "--align"]
    table.write_text("frame,notes\n")
    assert cli.main([*words, "--overwrite"]) == 1
    assert table.read_text() == "frame,notes\n"
    assert not target.exists()

    table.unlink()
    assert cli.main(words) == 0
    assert str(table) in capsys.readouterr().out
    assert np.array_equal(open_image(target).data[:], aligned, equal_nan=True)
    assert table.read_text().startswith("frame,shift_y_pixels,shift_x_pixels\n0,")
    assert np.array_equal(np.loadtxt(table, delimiter=",", skiprows=1)[:, 1:], msd.motion(movie, axes="TYX"))
    assert cli.main(["check", str(source), str(target)]) == 0
    assert "aligned" in msd.describe(target)

    table.unlink()
    assert cli.main([*words, "--resume"]) == 0
    assert table.exists()


def test_a_batch_has_a_table_for_each_movie_and_fails_a_plane(tmp_path, movie):
    (folder := tmp_path / "raw").mkdir()
    tifffile.imwrite(folder / "a.tif", movie, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite(folder / "b.tif", movie[0])
    assert cli.main(["run", str(folder), str(tmp_path / "out"), "--align", "--method", "wiener"]) == 1
    assert {path.name for path in (tmp_path / "out").glob("[ab]*")} == {"a.tif", "a_shifts.csv"}
