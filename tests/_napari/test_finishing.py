"""From a run to a paper: the result in the viewer, the recovery test, saving, plotting and comparing."""

import csv
import shlex

import numpy as np
import pytest
import tifffile
from scenes import blobs, grain, record
from scipy import ndimage

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import cli, io

PLUGIN = "napari-multiscale-denoise"
CHANNELS = record(blobs((2, 100, 100)) / 5).astype(np.uint16)
MOVIE = (100 + 10 * np.arange(6)[:, None, None] + grain((6, 40, 48))).astype(np.float32)


def clipboard():
    from qtpy.QtGui import QGuiApplication

    return QGuiApplication.clipboard().text()


def exported(window, panel, path):
    window.answer = path
    window.click(panel.export_button)
    header, *rows = csv.reader(path.read_text("utf-8").splitlines())
    return dict(zip(header, np.array(rows, float).T, strict=True))


def square(y, x):
    return np.array([[y, x], [y, x + 5], [y + 5, x + 5], [y + 5, x]]) - 0.5


@pytest.fixture
def sources(viewer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    io.write_image(io.Image(CHANNELS, "CYX", channel_names=("DAPI", "GFP")), "a.ome.tif")
    return viewer.open("a.ome.tif", plugin=PLUGIN)


def test_a_result_is_selected_linked_and_split_and_the_next_image_is_previewed(window, viewer):
    source = viewer.add_image(MOVIE[0])
    panel = window.open(method="wiener", live=True)
    (result,) = window.run(panel)
    assert viewer.layers.selection.active is result and panel.layer is source
    result.contrast_limits = (90, 110)
    assert source.contrast_limits == [90, 110]
    panel.split.value = True
    window.settle()
    shown = panel.preview.layer.data
    np.testing.assert_array_equal(shown[:, :20], source.data[:, :20])
    np.testing.assert_allclose(shown[:, -20:], result.data[:, -20:], atol=0.1)
    panel.split.value = False
    window.settle()
    assert list(viewer.layers) == [source, result] and "Done" in panel.status.text()
    viewer.add_image(MOVIE[1])
    window.settle()
    np.testing.assert_allclose(panel.preview.layer.data, msd.denoise(MOVIE[1], "wiener"), atol=0.1)


def test_a_second_run_adds_only_what_changed_and_all_channels_are_saved_in_the_inputs_type(window, viewer, sources):
    panel = window.open(method="wiener")
    first = window.run(panel)
    assert not window.run(panel) and "Nothing has changed" in panel.status.text()
    window.type(panel.parameters.controls["size"].box.native, "5")
    (second,) = window.run(panel)
    assert [layer for layer in viewer.layers if layer.visible] == [first[0], second]
    window.answer = "saved"
    window.pick(panel.finishing.save_menu, "In the input's type, uint16…")
    expected = np.stack([first[0].data, second.data]).round().astype(np.uint16)
    np.testing.assert_array_equal(tifffile.imread("saved.tif"), expected, strict=True)
    sources[0].data = CHANNELS[1]
    assert len(window.run(panel)) == 1


def test_the_recovery_test_is_drawn_and_goes_into_the_methods_text_of_its_settings(window, viewer, sources):
    panel = window.open(method="gaussian")
    window.click(panel.finishing.recovery_button)
    window.settle()
    dialog, table = panel.finishing.dialog, msd.recovery(CHANNELS[1], "gaussian")
    spots = dialog.plot.listDataItems()[0].getOriginalDataset()
    np.testing.assert_allclose(np.transpose(spots), [(row.height, 100 * row.kept) for row in table.rows[:5]])
    dialog.close()
    for width, was_tested in (("1", True), ("2", False)):
        window.type(panel.parameters.controls["width"].box.native, width)
        window.run(panel)
        window.pick(panel.recipe_menu, "Copy methods text")
        assert "DAPI channel" in clipboard()
        assert (f"in the GFP channel, spots kept {table.kept():.0%}" in clipboard()) == was_tested


def test_a_copied_command_names_the_series(window, viewer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tifffile.TiffWriter("two.ome.tif") as file:
        for plane in CHANNELS:
            file.write(plane)
    viewer.layers.selection.active = viewer.open("two.ome.tif", plugin=PLUGIN)[1]
    panel = window.open(method="wiener")
    (result,) = window.run(panel)
    window.pick(panel.recipe_menu, result.name, "Copy as a shell command")
    words = shlex.split(clipboard())
    assert cli.main(words[1:]) == 0
    np.testing.assert_array_equal(tifffile.imread(words[3]), result.data)


def test_compare_starts_from_a_results_source_and_hands_a_plain_filter_to_denoise(window, viewer):
    source = viewer.add_image(CHANNELS[0])
    tuned = window.open(method="wiener")
    window.run(tuned)
    panel = window.open("Compare methods")
    for name in ("auto", "bm3d", "nl-means"):
        panel.methods[name].value = False
    noisy, blurred, median = window.run(panel)
    np.testing.assert_array_equal(noisy.data, source.data)
    np.testing.assert_allclose(blurred.data, ndimage.gaussian_filter(1.0 * source.data, 1), atol=1e-3)
    np.testing.assert_allclose(median.data, ndimage.median_filter(source.data, 3), atol=1e-3)
    assert viewer.canvas.grid.actual_shape(viewer.layers) == (1, 3)
    median.contrast_limits = (120, 150)
    assert noisy.contrast_limits == blurred.contrast_limits == [120, 150]
    panel.table.selectRow(next(row for row in range(3) if panel.table.item(row, 0).text() == "median"))
    window.click(panel.use_button)
    window.until(lambda: tuned.on_screen)
    assert tuned.recipe().method.name == "median" and not viewer.canvas.grid.enabled


def test_selected_shapes_are_plotted_below_the_image_with_a_cursor(window, viewer, tmp_path):
    from qtpy.QtWidgets import QApplication

    viewer.add_image(MOVIE)
    (result,) = window.run(window.open(method="wiener"))
    windows = {one for one in QApplication.topLevelWidgets() if one.isVisible()}
    panel = window.open("Plot raw and denoised")
    assert {one for one in QApplication.topLevelWidgets() if one.isVisible()} == windows
    assert window.dock.width() > 1000 and window.dock.y() > 400
    shapes = viewer.add_shapes([square(2, 3), square(20, 9), square(4, 5)], features={"name": ["=a", "b", "c"]})
    shapes.selected_data = {0, 2}
    window.settle()
    viewer.dims.set_current_step(0, 4)
    panel.relative.value = True
    window.type(panel.background.box.native, "50")
    window.settle()
    assert panel.view.marker.value() == 4
    columns = exported(window, panel, tmp_path / "a.csv")
    assert list(columns) == ["T (frame)", "raw ΔF/F (=a)", "denoised ΔF/F (=a)", "raw ΔF/F (c)", "denoised ΔF/F (c)"]
    raw, denoised = (one[:, 4:9, 5:10].mean(axis=(1, 2)) for one in (MOVIE, result.data))
    baseline = np.percentile(denoised, 20)
    np.testing.assert_allclose(columns["raw ΔF/F (c)"], (raw - baseline) / (baseline - 50), atol=1e-5)
    panel.view.dragged.emit(1)
    assert viewer.dims.current_step[0] == 1


@pytest.mark.parametrize("axis", "EH")
def test_labels_are_plotted_along_a_spectrum_or_a_decay(window, viewer, tmp_path, axis):
    viewer.add_image(MOVIE)
    panel = window.open("Plot raw and denoised")
    assert panel.axes.findText(f"{axis}YX") > 0
    window.type(panel.axes.lineEdit(), f"{axis}YX")
    labels = np.zeros(MOVIE.shape, int)
    labels[2, 30:, :4] = 7  # painted in one plane
    for step in range(5):
        labels[step, 5, step] = 3  # tracked, and then gone
    viewer.add_labels(labels)
    window.settle()
    columns = exported(window, panel, tmp_path / "a.csv")
    assert next(iter(columns)).startswith(axis)
    np.testing.assert_allclose(columns["raw (label 7)"], MOVIE[:, 30:, :4].mean(axis=(1, 2)), rtol=1e-5)
    np.testing.assert_allclose(columns["raw (label 3)"], [*MOVIE[range(5), 5, range(5)], np.nan])
    viewer.add_labels(labels[2])
    window.settle()
    np.testing.assert_allclose(panel.chart.curves[0].raw, MOVIE[:, 5, 2])


@pytest.mark.parametrize("axes", ["EYX", "HYX"])
def test_the_preview_follows_the_slider_of_a_spectrum_or_a_decay(window, viewer, axes):
    viewer.add_image(MOVIE, axis_labels=list(axes))
    panel, expected = window.open(live=True), msd.denoise(MOVIE, axes=axes)
    for step in (0, 5):
        viewer.dims.set_current_step(0, step)
        window.settle()
        np.testing.assert_allclose(panel.preview.layer.data[0], expected[step], atol=0.1)


def test_methods_are_offered_in_groups_by_readable_names(window, viewer):
    box = window.open().parameters.controls["method"].native
    titles = [box.itemText(row) for row in range(box.count())]
    assert titles[:7] == [
        "Auto",
        "Multiscale papers",
        "Mixer",
        "Noise Clinic",
        "Patch recurrence",
        "Pyramid",
        "Two-step",
    ]
    assert not box.model().item(1).isEnabled() and set(msd.methods()) < set(map(box.itemData, range(box.count())))
