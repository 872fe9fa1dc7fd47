"""`auto` with temporal=True. The movies are those of benchmarks/recordings.py, made small."""

import pickle
import threading

import dask.array as da
import numpy as np
import pytest
import recordings
from scenes import blobs, grain, rms, shapes
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.core.recording import Frames
from napari_multiscale_denoise.core.spectrum import Spectrum
from napari_multiscale_denoise.methods.auto.low_rank import passes
from napari_multiscale_denoise.methods.auto.presets import PRESETS
from napari_multiscale_denoise.methods.auto.still import fit_still
from napari_multiscale_denoise.registration import _warp, reading
from napari_multiscale_denoise.registration.canvas import Box
from napari_multiscale_denoise.registration.register import register
from napari_multiscale_denoise.run import tiles
from napari_multiscale_denoise.run.planning import plan


def denoised(movie, **options):
    return msd.denoise(movie.noisy, axes=movie.axes, temporal=True, **options)


def gain(result, movie):
    return 20 * np.log10(rms(movie.noisy - movie.clean) / rms(result - movie.clean))


def planned(noisy, **options):
    return plan(noisy, msd.Recipe(axes="TYX" if noisy.ndim == 3 else "TZYX", temporal=True, **options))


@pytest.mark.parametrize("kind", [recordings.calcium, recordings.voltage])
def test_spikes_keep_their_height_and_are_not_shown_early(kind):
    movie = kind(seed=3, frames=300, side=72)
    result = denoised(movie)
    kept, early = recordings.spike_rise(result, movie)
    assert gain(result, movie) > 21
    assert kept > 0.8
    assert abs(early) < 0.07


@pytest.mark.parametrize(
    ("movie", "least"),
    [
        (lambda: recordings.jitter(1, frames=120, side=64), 18),
        (lambda: recordings.refocusing(1, frames=12, side=64), 22.3),
        (lambda: recordings.deforming(1, frames=48, side=80), 18),
        (lambda: recordings.embryo(1, frames=10, side=64, depth=6), 20),
    ],
)
def test_motion_is_followed_and_each_frame_stays_in_its_place(movie, least):
    movie = movie()
    assert gain(denoised(movie), movie) > least


def test_shifts_of_many_pixels_are_measured():
    rng = np.random.default_rng(0)
    shifts = np.linspace(0, [25, -18], 40) + rng.normal(0, 2, (40, 2))
    scene = shapes((160, 160))
    frames = np.array([ndimage.shift(scene, -shift)[32:-32, 32:-32] for shift in shifts])
    found = planned(frames + grain(frames.shape), sigma=10).channels[0].methods[0].movie.still.motion.shifts
    assert np.std(found - shifts, axis=0).max() < 0.15


def test_jumps_are_followed_in_a_small_field_that_changes():
    shifts = np.random.default_rng(0).integers(-4, 5, (32, 2))
    frames = [np.roll(frame, shift, (0, 1)) for frame, shift in zip(recordings.changing().noisy, shifts, strict=True)]
    assert np.std(msd.motion(np.array(frames)[:, 4:-4, 4:-4], axes="TYX") - shifts, axis=0).max() < 0.8


def test_a_dim_movie_that_stands_still_is_not_shifted():
    movie = np.random.default_rng(0).poisson(np.broadcast_to(blobs((64, 64)) / 200, (100, 64, 64)))
    motion = planned(movie).channels[0].methods[0].movie.still.motion
    assert not motion.shifts.any()
    assert motion.deformation is None


@pytest.mark.parametrize("step", [1.6, 12])
def test_what_moves_too_fast_to_follow_is_no_worse_than_frame_by_frame(step):
    movie = recordings.diffusing(2, frames=24, side=80, step=step)
    assert gain(denoised(movie), movie) > gain(msd.denoise(movie.noisy, axes="TYX", temporal=False), movie)


@pytest.mark.parametrize(("photons", "least"), [(3, 1.5), (20, 1.5), (200, 0.6)])
def test_a_specimen_that_changes_everywhere_gains_from_time_however_the_stage_shakes(photons, least):
    steady, shaken = (recordings.changing(photons=photons, shake=shake) for shake in (0, 3))
    apart = gain(msd.denoise(steady.noisy, axes="TYX", temporal=False), steady)
    assert gain(denoised(steady), steady) > apart + 1.5
    assert gain(denoised(shaken), shaken) > apart + least


@pytest.mark.parametrize("region", [np.s_[14:16, 100:130, 120:150], np.s_[30:, :20, 230:]])
def test_a_region_of_a_shaken_movie_agrees_with_the_whole(region):
    noisy = recordings.changing(frames=40, side=256, shake=3).noisy
    noisy[15, 104:110, 125:] = np.nan
    job = planned(noisy, method={"name": "auto", "quality": "fast"}, sigma=4)
    assert job.channels[0].methods[0].movie.jitter
    np.testing.assert_allclose(job.run(noisy, region=region), job.run(noisy)[region], atol=0.04)


def test_frames_that_share_nothing_are_hardly_worse_than_frame_by_frame():
    clean = np.array([blobs((80, 80), seed, 3) for seed in range(12)])
    noisy = clean + grain(clean.shape)
    assert rms(msd.denoise(noisy, axes="TYX", temporal=True) - clean) < 1.05 * rms(
        msd.denoise(noisy, axes="TYX", temporal=False) - clean
    )


@pytest.mark.parametrize("seed", range(3))
def test_spots_that_pass_for_a_wandering_stage_are_hardly_worse_than_frame_by_frame(seed):
    rng, points = np.random.default_rng(seed), np.zeros((17, 88, 88))
    points[tuple(rng.integers(0, points.shape, (40, 3)).T)] = 4e3 * rng.lognormal(0, 0.7, 40)
    clean = 15 + ndimage.gaussian_filter(points, (0.7, 1.3, 1.3))
    noisy = rng.poisson(clean)
    together, apart = (rms(msd.denoise(noisy, axes="TYX", temporal=choice) - clean) for choice in (True, False))
    assert together < 1.04 * apart


@pytest.mark.parametrize("frames", [2, 3, 9, 17])
def test_a_few_exposures_are_nearly_as_good_as_their_denoised_mean(frames):
    movie = recordings.fixed(frames=frames, side=96)
    assert gain(denoised(movie), movie) > gain(msd.denoise(movie.noisy.mean(axis=0)), movie) - 0.8


@pytest.mark.parametrize("present", [np.s_[30:], np.s_[:30], np.s_[30:31], np.s_[30:33]])
def test_an_object_comes_and_goes_in_its_own_frames(present):
    y, x = np.indices((64, 64))
    spot, clean = np.exp(-((y - 21) ** 2 + (x - 37) ** 2) / 5), np.tile(blobs((64, 64)), (60, 1, 1))
    clean[present] += 45 * spot
    error = msd.denoise(clean + grain(clean.shape), axes="TYX", temporal=True) - clean
    assert np.abs(np.tensordot(error, spot, 2) / np.sum(spot**2)).max() < 0.25 * 45


def test_decays_keep_their_lifetimes():
    lifetimes = np.where(blobs((64, 64)) > 100, 4.0, 12.0)
    clean = 0.2 + 40 * np.exp(-np.arange(48)[:, None, None] / lifetimes)
    result = msd.denoise(np.random.default_rng(0).poisson(clean), axes="TYX", temporal=True)
    for lifetime in (4, 12):
        inside = ndimage.binary_erosion(lifetimes == lifetime, iterations=2)
        np.testing.assert_allclose(result[:, inside].mean(axis=1), clean[:, inside].mean(axis=1), rtol=0.04, atol=0.08)


def test_blank_frames_and_missing_pixels_stay_and_do_no_harm():
    movie = recordings.fixed(frames=20, side=64)
    noisy = movie.noisy.copy()
    noisy[[0, 7]], noisy[12, 10:20, 30:] = 0, np.nan
    result = msd.denoise(noisy, axes="TYX", temporal=True)
    assert not result[[0, 7]].any()
    np.testing.assert_array_equal(np.isnan(result), np.isnan(noisy))
    assert rms((result - movie.clean)[1:7]) < 0.15 * rms(movie.noisy - movie.clean)


@pytest.mark.parametrize("shape", [(2, 8, 8), (30, 1, 40), (5, 9, 70), (3, 2, 17, 13)])
def test_every_size_works(shape):
    result = msd.denoise(100 + grain(shape), axes="TZ"[: len(shape) - 2] + "YX", temporal=True, sigma=10)
    assert rms(result - 100) < 5


def test_separate_movies_colours_and_units_do_not_matter():
    first, second = (recordings.calcium(seed, frames=24, side=40).noisy for seed in (0, 1))
    alone = msd.denoise(second, axes="TYX", temporal=True, sigma=2)
    both = msd.denoise(np.stack([first, 1e4 + second], axis=-1), axes="TYX.", temporal=True, sigma=2)
    assert rms(both[..., 1] - 1e4 - alone) < 0.02 * 2
    clean = np.tile(blobs((40, 40))[..., None] * [1, 0.5, 0.8], (12, 1, 1, 1))
    assert rms(msd.denoise(clean + grain(clean.shape), axes="TYXS", temporal=True) - clean) < 2


def test_strength_runs_from_the_movie_itself_to_a_smoother_one():
    movie = recordings.calcium(frames=40, side=48)
    removed = [rms(denoised(movie, strength=strength) - movie.noisy) for strength in (0, 0.5, 1, 3)]
    assert removed[0] == 0
    assert removed == sorted(set(removed))


@pytest.mark.parametrize(
    "movie",
    [
        lambda: recordings.jitter(frames=56, side=200),
        lambda: recordings.deforming(frames=44, side=200),
        lambda: recordings.diffusing(frames=44, side=200),
    ],
)
def test_a_region_agrees_with_the_whole(movie):
    noisy = movie().noisy
    job, region = planned(noisy, method={"name": "auto", "quality": "fast"}), np.s_[25:27, 20:44, 160:190]
    whole = job.run(noisy)[region]
    part = pickle.loads(pickle.dumps(job)).run(noisy, region=region)
    assert np.max(np.abs(part - whole) / job.recipe.noise.sigma(whole)) < 0.01


def test_streaming_in_parts_tiles_dask_and_threads_agree_with_memory(monkeypatch):
    movie = recordings.jitter(frames=75, side=48)
    expected = denoised(movie, sigma=2.5, threads=1)
    np.testing.assert_array_equal(denoised(movie, sigma=2.5, threads=3), expected)
    monkeypatch.setattr(reading, "_KEPT_PIXELS", 0)
    monkeypatch.setattr(tiles, "MOVIE_PIXELS", 40 * 48 * 48)
    lazy = msd.denoise(da.from_array(movie.noisy, (10, 30, 30)), axes="TYX", temporal=True, sigma=2.5)
    assert lazy.numblocks[0] > 1
    assert np.abs(lazy.compute() - expected).max() < 0.01 * 2.5
    monkeypatch.setattr(passes, "_PATCHES_AT_ONCE", 20)
    assert gain(denoised(movie, sigma=2.5), movie) == pytest.approx(gain(expected, movie), abs=0.1)


def test_the_fit_reports_its_progress_and_can_be_cancelled():
    movie, reports, cancel = recordings.calcium(frames=200, side=32), [], threading.Event()
    denoised(movie, progress=lambda done, total: reports.append(done / total))
    assert reports == sorted(reports)
    assert len(set(reports)) > 4
    assert reports[-1] == 1
    with pytest.raises(msd.Cancelled):
        denoised(movie, cancel=cancel, progress=lambda done, total: done and cancel.set())


@pytest.mark.parametrize("quality", ["fast", "balanced"])
def test_activity_that_is_learnt_for_a_box_is_the_whole_canvass_there(quality):
    noisy = 2 * np.sqrt(recordings.calcium(1, frames=48, side=160).noisy.clip(0), dtype=np.float32)
    movie, noise, preset = reading.Movie(Frames(noisy.shape, noisy.__getitem__)), Spectrum.of_white(), PRESETS[quality]
    still = fit_still(movie, register(movie, noise, preset.motion, (0, 1)), lambda image, _: (image, []), (0, 1))
    boxes, changes = [Box(70, 90, 24, 30), Box(84, 50, 30, 20)], movie.read(slice(0, 48), slice(0, 1), movie.whole)
    changes, left = changes - still.in_part(changes.shape, (0, 0, 0, 0)), []
    for only in (None, [(slice(0, 1), box) for box in boxes]):
        activity = passes.fit_activity(movie, still, noise, preset.low_rank, (0, 1), only)
        assert activity.whole == (only is None)
        left.append(activity.residual(changes, still.motion, 0, 0, movie.whole, 1))
    for box in boxes:
        np.testing.assert_allclose(
            left[1][..., *box.slices][..., 1:-1, 1:-1], left[0][..., *box.slices][..., 1:-1, 1:-1], atol=1e-3
        )


def test_explain_shows_the_still_image_the_activity_and_the_motion():
    movie = recordings.jitter(frames=40, side=48)
    found = msd.explain(movie.noisy, axes="TYX", temporal=True)
    np.testing.assert_array_equal(found.result, denoised(movie))
    assert found.levels[0] == "still image"
    assert found.maps["activity"].shape == movie.noisy.shape
    assert 0.5 < found.maps["motion"].mean() < 4


@pytest.mark.parametrize("width", [5, 32, 43])
def test_warping_interpolates_a_ramp_and_marks_what_lies_outside(width):
    y, x = np.indices((20, -(-width // 16) * 16), np.float32)
    rows, columns = y + 4 * np.sin(x / 7) - 1, 1.2 * x + 3 * np.cos(y / 5) - 2
    ramp = np.stack([2 * y - x, x + 1])[..., :width]
    out = np.empty_like(ramp)
    _warp.displaced(ramp, np.stack([rows - y, columns - x]), np.arange(20.0), np.nan, out)
    rows, columns = rows[:, :width], columns[:, :width]
    inside = (np.abs(rows - 9.5) < 10) & (np.abs(columns - (width - 1) / 2) < width / 2)
    clear = (np.abs(rows - 9.5) < 8.5) & (np.abs(columns - (width - 1) / 2) < width / 2 - 1.5)
    np.testing.assert_array_equal(np.isfinite(out), [inside] * 2)
    np.testing.assert_allclose(out[:, clear], np.stack([2 * rows - columns, columns + 1])[:, clear], atol=1e-3)
