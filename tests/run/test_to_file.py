import errno
import itertools
import os
import shutil
import threading
import tracemalloc
from dataclasses import replace
from pathlib import Path

import filelock
import numpy as np
import pytest
import tifffile
import zarr
from scenes import blobs, record

import napari_multiscale_denoise as msd
from napari_multiscale_denoise.io import Image, open_image
from napari_multiscale_denoise.io.arrays import RawArray
from napari_multiscale_denoise.io.writing.raw import RawPixels
from napari_multiscale_denoise.run import journal, tiles
from napari_multiscale_denoise.run.journal import Journal
from napari_multiscale_denoise.run.planning import plan
from napari_multiscale_denoise.run.to_file import denoise_to_file, recipe_for

STACK = record(blobs((2, 2, 200, 301)) / 5).astype(np.uint16)
RECIPE = msd.Recipe(method="wiener")


@pytest.fixture
def image(tmp_path, monkeypatch):
    """A file whose planes take several tiles."""
    monkeypatch.setattr(tiles, "PLANE_PIXELS", 50_000)
    tifffile.imwrite(tmp_path / "in.tif", STACK, imagej=True, metadata={"axes": "TCYX"})
    assert len(plan(STACK, msd.Recipe(method="wiener", axes="TCYX")).tiles()) > 4
    return open_image(tmp_path / "in.tif")


def pixels(path):
    return np.asarray(open_image(path).transposed().data)


def interrupt(image, path, **options):
    cancel = threading.Event()

    def stop_halfway(done, total):
        if 2 * done > total:
            cancel.set()

    with pytest.raises(msd.Cancelled):
        denoise_to_file(image, RECIPE, path, cancel=cancel, progress=stop_halfway, threads=1, **options)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr"])
def test_a_file_gets_the_bytes_of_the_run_in_memory_and_a_recipe_that_repeats_them(tmp_path, image, name):
    denoise_to_file(image, RECIPE, tmp_path / name)
    result = pixels(tmp_path / name)
    assert result.tobytes() == msd.denoise(STACK, "wiener", axes="TCYX").tobytes()
    stored = msd.Recipe.checked(open_image(tmp_path / name).recipe)
    assert stored.noise is not None
    assert result.tobytes() == msd.denoise(STACK, stored).tobytes()


def test_the_same_type_is_rounded_and_says_what_was_clipped(tmp_path):
    ramp = np.tile(np.arange(0, 250, 10, np.uint8), (4, 1))
    stretch = msd.Recipe(method="wiener", sigma=0)
    written = denoise_to_file(Image(ramp, "YX"), stretch, tmp_path / "a.tif", same_dtype=True)
    assert (pixels(written.path).dtype, written.clipped) == (np.uint8, 0)
    edge = np.where(np.indices((32, 32)).sum(0) > 31, 255, 0).astype(np.uint8)
    ringing = msd.Recipe(method="wavelet", sigma=30)
    written = denoise_to_file(Image(edge, "YX"), ringing, tmp_path / "b.tif", same_dtype=True)
    rounded = np.rint(msd.denoise(edge, ringing))
    np.testing.assert_array_equal(pixels(written.path), rounded.clip(0, 255))
    assert 0 < written.clipped == np.count_nonzero((rounded < 0) | (rounded > 255))
    assert f"{written.clipped} of 1,024 pixels were clipped" in written.notes[0]


@pytest.mark.parametrize(
    ("stored", "assumed", "given", "expected"),
    [
        ("ZCYX", "", None, "ZCYX"),
        ("ZCYX", "", "TYX", "ZCYX"),
        ("ZCYX", "", "CZYX", "ZCYX"),
        ("TCYX", "", "YX", "TCYX"),
        ("TCYX", "T", "ZYX", "ZCYX"),
        ("TCYX", "T", "CZYX", "TCYX"),
        ("TCYX", "TC", "CZYX", "CZYX"),
        ("TSYX", "T", "ZYXS", "ZSYX"),
    ],
)
def test_a_recipe_names_only_the_axes_that_the_file_leaves_open(stored, assumed, given, expected):
    assert recipe_for(Image(np.zeros((3, 3, 8, 8)), stored, assumed=assumed), msd.Recipe(axes=given)).axes == expected


def test_a_files_spacing_gives_way_to_a_correction_and_not_to_a_recipe():
    image = Image(np.zeros((3, 8, 8)), "ZYX", spacing={"Z": 1, "X": 200}, units={"Z": "µm", "X": "nm"})
    recipe = msd.Recipe(spacing={"Z": 0.4, "X": 0.1})
    assert recipe_for(image, recipe).spacing == pytest.approx({"Z": 1000, "X": 200})
    assert recipe_for(image, recipe, {"Z": 300}).spacing == pytest.approx({"Z": 300, "X": 200})
    assert recipe_for(Image(image.data, "ZYX"), recipe).spacing == recipe.spacing
    assert recipe_for(Image(image.data, "ZYX", spacing={"X": 0.2}), recipe).spacing == {"X": 0.2}


def test_a_recipe_for_one_channels_layer_gives_that_layers_bytes(tmp_path, image):
    recipe = msd.Recipe(method="wiener", axes="TYX")
    denoise_to_file(image, recipe, tmp_path / "a.tif")
    assert pixels(tmp_path / "a.tif")[:, 1].tobytes() == msd.denoise(STACK[:, 1], recipe).tobytes()


def test_memory_does_not_grow_with_the_stack(tmp_path):
    peaks = []
    for frames in (1, 15, 150):  # the first run imports things
        np.save(tmp_path / "in.npy", np.tile(STACK[0, 0], (frames, 2, 1)))
        image = open_image(tmp_path / "in.npy")
        tracemalloc.start()
        denoise_to_file(image, msd.Recipe(method="wiener", sigma=5), tmp_path / "a.tif", overwrite=True, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_cancelled_run_of_pixels_in_memory_leaves_nothing(tmp_path, image, name):
    interrupt(replace(image, data=STACK), tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_resumed_run_does_only_the_rest_without_being_asked(tmp_path, image, name):
    path, reports = tmp_path / name, []
    interrupt(image, path)
    assert not path.exists()
    with (tmp_path / f"{name}.partial/journal").open("a") as file:
        file.write("\n[2")  # as a kill may leave it
    denoise_to_file(image, RECIPE, path, progress=lambda done, total: reports.append(done / total))
    assert 0.5 < reports[0] < 0.7 and reports[-1] == 1
    assert pixels(path).tobytes() == msd.denoise(STACK, "wiener", axes="TCYX").tobytes()
    assert denoise_to_file(image, RECIPE, path, resume=True).notes == ("It was already complete.",)
    assert not list(tmp_path.glob("*.partial"))


def test_resuming_another_run_is_refused_and_loses_nothing(tmp_path, image):
    path = tmp_path / "a.zarr"
    interrupt(image, path)
    with pytest.raises(ValueError, match="another recipe"):
        denoise_to_file(image, msd.Recipe(method={"name": "wiener", "size": 5}), path, resume=True)
    with pytest.raises(ValueError, match="another output type"):
        denoise_to_file(image, RECIPE, path, resume=True, same_dtype=True)
    tifffile.imwrite(tmp_path / "in.tif", STACK[::-1], imagej=True, metadata={"axes": "TCYX"})
    with pytest.raises(ValueError, match="another input"):
        denoise_to_file(image, RECIPE, path, resume=True)
    assert "discarded" in denoise_to_file(image, RECIPE, path).notes[0]
    assert pixels(path).tobytes() == msd.denoise(STACK[::-1], "wiener", axes="TCYX").tobytes()


def test_a_journal_without_its_tiles_is_not_believed(tmp_path, image):
    interrupt(image, tmp_path / "a.zarr")
    shutil.rmtree(next((tmp_path / "a.zarr.partial").glob("draft*")))
    denoise_to_file(image, RECIPE, tmp_path / "a.zarr", resume=True)
    assert pixels(tmp_path / "a.zarr").all()


def test_two_runs_cannot_write_one_output(tmp_path, image):
    refused = []

    def intrude(done, total):
        with pytest.raises(FileExistsError, match="already writing"):
            denoise_to_file(image, RECIPE, tmp_path / "a.tif")
        refused.append(done)

    denoise_to_file(image, RECIPE, tmp_path / "a.tif", progress=intrude)
    assert refused and pixels(tmp_path / "a.tif").all()


def test_a_job_too_large_for_the_disk_is_refused_before_any_work(tmp_path):
    zarr.create_array(tmp_path / "huge.zarr", shape=(10**6,) * 3, chunks=(1, 64, 64), dtype="u2")
    with pytest.raises(OSError, match=r"needs 4,000\.0 PB and the disk has"):
        denoise_to_file(open_image(tmp_path / "huge.zarr"), RECIPE, tmp_path / "a.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["huge.zarr"]


def failing(monkeypatch, owner, name, error, after=0):
    """Make a method fail once, when it has been called so often."""
    method, calls = getattr(owner, name), itertools.count()

    def fail(*arguments):
        if next(calls) == after:
            raise error
        return method(*arguments)

    monkeypatch.setattr(owner, name, fail)


@pytest.mark.parametrize("name", ["a.tif", "a.zarr", "a.mrc"])
@pytest.mark.parametrize("accident", ["read", "disk", "rename"])
def test_an_accident_keeps_the_finished_tiles(tmp_path, monkeypatch, image, name, accident):
    image, path, recipe = image.channel(0), tmp_path / name, msd.Recipe(method="wiener", sigma=5)

    def strike(done, total):
        if accident == "read" and done:
            failing(monkeypatch, RawArray, "read", OSError(errno.EIO, "Input/output error"))
        if accident == "disk" and done:
            failing(monkeypatch, Journal, "add", OSError(errno.ENOSPC, "No space left on device"))
        if accident == "rename" and done == total:
            failing(monkeypatch, Path, "replace", PermissionError(errno.EACCES, "It is open elsewhere"))

    with pytest.raises(OSError) as error:
        denoise_to_file(image, recipe, path, progress=strike, threads=1)
    assert "goes on from them" in error.value.__notes__[0] and not path.exists()
    assert "Resumed after" in denoise_to_file(image, recipe, path).notes[0]
    assert pixels(path).tobytes() == msd.denoise(STACK[:, 0], recipe).tobytes()
    assert denoise_to_file(image, recipe, path, resume=True).notes == ("It was already complete.",)
    with pytest.raises(FileExistsError):
        denoise_to_file(Image(STACK[:, 1], "TYX"), recipe, path, resume=True)


@pytest.mark.parametrize("other", [STACK[::-1], STACK[:1]], ids=["alike", "shorter"])
def test_an_input_that_is_replaced_during_a_run_is_an_error(tmp_path, image, other):
    tifffile.imwrite(tmp_path / "new.tif", other, imagej=True, metadata={"axes": "TCYX"})

    def swap(done, total):
        if done and (tmp_path / "new.tif").exists():
            (tmp_path / "new.tif").replace(tmp_path / "in.tif")

    with pytest.raises(ValueError, match=r"in\.tif changed during the run"):
        denoise_to_file(image, RECIPE, tmp_path / "a.zarr", progress=swap, threads=1)
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr"])
@pytest.mark.parametrize("hashed", [True, False])
def test_a_finished_result_knows_its_input(tmp_path, monkeypatch, image, name, hashed):
    if not hashed:
        monkeypatch.setattr(journal, "HASHED_BYTES", 0)
    path, recipe, before = tmp_path / name, msd.Recipe(method="wiener", sigma=5), (tmp_path / "in.tif").stat()
    denoise_to_file(image, recipe, path)
    corrected = STACK.copy()
    corrected[0, 0, :5, :5] += 100
    tifffile.imwrite(tmp_path / "in.tif", corrected, imagej=True, metadata={"axes": "TCYX"})
    os.utime(tmp_path / "in.tif", ns=(before.st_atime_ns, before.st_mtime_ns + (not hashed) * 10**10))
    with pytest.raises(FileExistsError, match="another input"):
        denoise_to_file(image, recipe, path, resume=True)
    denoise_to_file(image, recipe, path, resume=True, overwrite=True)
    assert pixels(path).tobytes() == msd.denoise(corrected, recipe, axes="TCYX").tobytes()


def test_a_tile_is_recorded_only_once_it_is_on_disk(tmp_path, monkeypatch, image):
    monkeypatch.setattr(journal, "SECONDS_APART", 0)
    sync, written, synced = RawPixels.sync, [], [0]
    monkeypatch.setattr(RawPixels, "write", lambda *arguments: written.append(1))
    monkeypatch.setattr(RawPixels, "sync", lambda self: (compare(), sync(self), synced.append(len(written))))

    def compare():
        found = journal.unfinished_in(tmp_path / "a.tif.partial")
        assert (len(found.done) if found else 0) == synced[-1]

    denoise_to_file(image, RECIPE, tmp_path / "a.tif", threads=1)
    assert synced[:4] == [0, 1, 2, 3]


def test_where_locks_are_ignored_a_run_that_loses_its_draft_fails(tmp_path, monkeypatch, image):
    monkeypatch.setattr(filelock.FileLock, "acquire", lambda self: None)
    other = iter([msd.Recipe(method="wiener", sigma=5)])

    def intrude(done, total):
        if done and (recipe := next(other, None)):
            denoise_to_file(image, recipe, tmp_path / "a.tif", threads=1)

    with pytest.raises(OSError, match="Cannot write"):
        denoise_to_file(image, RECIPE, tmp_path / "a.tif", progress=intrude, threads=1, overwrite=True)
    assert pixels(tmp_path / "a.tif").all()


def test_a_long_name_has_a_short_staging_folder(tmp_path, image):
    path = tmp_path / f"{'x' * 80}.zarr"
    interrupt(image, path)
    assert max(len(str(file.relative_to(tmp_path))) for file in tmp_path.rglob("*")) < len(path.name)
    assert "Resumed" in denoise_to_file(image, RECIPE, path).notes[0]
