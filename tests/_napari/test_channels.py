"""A day's work: channels with their own settings, and their recipes."""

import csv
import shlex
import threading

import numpy as np
import pytest
import tifffile
from scenes import blobs, record

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import cli, io

PLUGIN = "napari-multiscale-denoise"
STACK = (record(blobs((3, 2, 48, 56)) / 5) * np.array([1, 3])[:, None, None]).astype(np.uint16)


def expected(stack=STACK):
    first = msd.denoise(stack[:, 0], "wiener", axes="ZYX", strength=0.5)
    return np.stack([first, msd.denoise(stack[:, 1], "wavelet", axes="ZYX")], axis=1)


@pytest.fixture
def tuned(window, viewer, tmp_path, monkeypatch):
    """A panel with other settings for each of a file's two channels."""
    monkeypatch.chdir(tmp_path)
    calibration = {"axes": "ZCYX", "spacing": 0.4, "unit": "um"}
    tifffile.imwrite("a.tif", STACK, imagej=True, resolution=(10, 10), metadata=calibration)
    first, _ = viewer.open("a.tif", plugin=PLUGIN)
    panel = window.open(method="wavelet")
    viewer.layers.selection.active = first
    panel.parameters.controls["method"].value = "wiener"
    window.type(panel.parameters.controls["strength"].box.native, "0.5")
    return panel


def test_the_preview_merges_the_channels_each_with_its_own_settings(window, viewer, tuned):
    sources = list(viewer.layers)
    tuned.live.value = True
    window.settle()
    previews = viewer.layers[2:]
    np.testing.assert_allclose(np.stack([layer.data for layer in previews], axis=1), expected()[1:2], atol=0.1)
    assert [layer.blending for layer in previews] == ["translucent_no_depth", "additive"]
    assert [layer.colormap for layer in previews] == [layer.colormap for layer in sources]
    sources[1].visible = False
    window.settle()
    assert list(viewer.layers) == [*sources, previews[0]]
    viewer.layers.selection.active = sources[1]
    assert tuned.parameters.controls["method"].value == "wavelet"


def test_one_recipe_holds_every_channel_in_a_saved_file_a_command_and_the_widget(window, viewer, tuned, tmp_path):
    from qtpy.QtGui import QGuiApplication

    results = window.run(tuned)
    assert [layer.name for layer in results] == ["0.5× wiener · a channel 0", "1× wavelet · a channel 1"]
    viewer.layers.selection = set(results)
    viewer.layers.save("saved.tif", selected=True, plugin=PLUGIN)
    assert cli.main(["run", "a.tif", "again.tif", "--recipe", "saved.tif"]) == 0
    for name in ("saved.tif", "again.tif"):
        np.testing.assert_array_equal(tifffile.imread(name), expected())

    window.answer = tmp_path / "recipe.json"
    window.pick(tuned.recipe_menu, "Copy as a shell command")
    words = shlex.split(QGuiApplication.clipboard().text())
    assert cli.main(words[1:]) == 0
    np.testing.assert_array_equal(io.open_image(words[3]).data, expected())

    window.click(tuned.copy_button)
    assert not tuned.file_recipe().channels
    window.pick(tuned.recipe_menu, "Load…")
    for result in results:
        viewer.layers.remove(result)
    np.testing.assert_array_equal(np.stack([layer.data for layer in window.run(tuned)], axis=1), expected())


def test_a_loaded_recipe_replaces_guessed_axes_alone(window, viewer):
    recipe = msd.Recipe(method="wiener", axes="ZYX", spacing={"Z": 0.4, "Y": 0.1, "X": 0.1})
    viewer.add_image(STACK[:, 0], axis_labels=list("TYX"), scale=(1, 0.3, 0.3))
    panel = window.open()
    panel.load(recipe)
    assert (panel.recipe().axes, panel.recipe().spacing) == ("TYX", {"Y": 0.3, "X": 0.3})
    assert "The axes stay TYX" in panel.notes.text()
    viewer.add_image(STACK[:, 1])
    panel.load(recipe)
    assert (panel.recipe().axes, panel.recipe().spacing) == ("ZYX", recipe.spacing)


@pytest.fixture
def batch(window, tuned, tmp_path):
    (tmp_path / "raw").mkdir()
    tifffile.imwrite("raw/1.tif", STACK, imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite("raw/3.tif", STACK, imagej=True, resolution=(4, 4), metadata={"axes": "TCYX", "unit": "um"})
    (tmp_path / "raw/2.tif").write_text("no image")
    window.click(tuned.batch_button)
    window.answer = tmp_path / "raw"
    window.click(tuned.batch.folder_button)
    return tuned.batch


def test_a_batch_runs_the_settings_relabels_nothing_and_shows_a_line_for_each_image(window, batch, tmp_path):
    assert batch.settings.text() == "channel 0: 0.5× wiener; channel 1: 1× wavelet"
    window.click(batch.run_button)
    window.until(lambda: not batch.worker.busy)
    stack, movie = io.open_image("denoised/1.tif"), io.open_image("denoised/3.tif")
    np.testing.assert_array_equal(stack.data, expected())
    assert (stack.axes, movie.axes, movie.spacing["X"]) == ("ZCYX", "TCYX", 0.25)
    saved = list(csv.DictReader((tmp_path / "denoised/summary.csv").read_text("utf-8-sig").splitlines()))
    verdicts = [batch.table.item(row, 1).text() for row in range(3)]
    assert verdicts[1].lower() == saved[1]["outcome"].lower() and "structure" in verdicts[0].lower()
    assert len({batch.table.rowHeight(row) for row in range(3)}) == 1
    batch.table.setCurrentCell(0, 0)
    assert batch.outcomes.details.toPlainText().startswith(verdicts[0])
    assert batch.report_button.enabled and "Lee JS" in (tmp_path / "denoised/report.html").read_text("utf-8")
    assert batch.status.text().startswith("Wrote 2 of 3 images, and 1 failed.")

    batch.same_dtype.value = True
    for replacing in (False, True):
        batch.overwrite.value = replacing
        window.click(batch.run_button)
        window.until(lambda: not batch.worker.busy)
        assert ("Replace earlier results" in batch.table.item(0, 1).text()) != replacing
    np.testing.assert_array_equal(tifffile.imread("denoised/1.tif"), expected().round().astype(np.uint16), strict=True)


def test_a_cancelled_batch_keeps_what_was_finished(window, batch, tmp_path, monkeypatch):
    from napari_multiscale_denoise.run import batch as batches

    cancelled, write = threading.Event(), batches.denoise_to_file

    def held_at_the_movie(image, *arguments, **options):
        assert "T" not in image.axes or cancelled.wait(60)
        return write(image, *arguments, **options)

    monkeypatch.setattr(batches, "denoise_to_file", held_at_the_movie)
    window.click(batch.run_button)
    window.until(lambda: batch.table.rowCount() == 2)
    window.click(batch.progress_row.cancel_button)
    cancelled.set()
    window.drain(batch.worker)
    assert sorted(path.name for path in (tmp_path / "denoised").iterdir()) == ["1.tif", "report.html", "summary.csv"]
    assert batch.run_button.visible and "Cancelled" in batch.status.text()
