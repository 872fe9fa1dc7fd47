"""The check, the ranking, the uncertainty, the plot and the methods text, in the widgets."""

import csv

import numpy as np
import pytest
from scenes import blobs, grain

import napari_multiscale_denoise as msd

PLACE = {"scale": (2, 0.5, 0.25), "translate": (4, 7, 9), "units": "um", "axis_labels": list("ZYX")}
SMOOTH = np.stack([blobs((96, 96), width=12)] * 3)
SPOTS = [(0, 20, 70), (2, 60, 30)]
NOISY = (SMOOTH + grain(SMOOTH.shape)).astype(np.float32)
for height, (z, y, x) in zip((30, 45), SPOTS, strict=True):
    NOISY[z, y - 2 : y + 3, x - 2 : x + 3] += height


def clipboard():
    from qtpy.QtGui import QGuiApplication

    return QGuiApplication.clipboard().text()


def test_another_tools_result_is_checked_and_its_losses_are_stepped_through(window, viewer):
    source = viewer.add_image(NOISY, **PLACE)
    other = viewer.add_image(SMOOTH, name="other", **PLACE)
    viewer.layers.selection.active = source
    panel = window.open("Check a result")
    assert not window.run(panel) and "Choose a result" in window.take_error()
    panel.result.setCurrentText("other")
    (marks,) = window.run(panel)
    assert "Structure was lost" in panel.verdict.words.text()
    np.testing.assert_allclose(marks.data[:2], SPOTS[::-1], atol=1)
    forth, back = panel.verdict.next_button, panel.verdict.previous_button
    for button, spot in ((forth, SPOTS[1]), (forth, SPOTS[0]), (back, SPOTS[1])):
        window.click(button)
        np.testing.assert_allclose(viewer.scene.camera.center[-2:], source.data_to_world(spot)[1:], atol=0.6)
        assert viewer.dims.current_step[0] == spot[0]
    viewer.layers.remove(other)
    window.settle()
    assert list(viewer.layers) == [source] and not panel.verdict.isVisible()


def test_a_run_is_checked_and_its_verdict_goes_when_a_setting_changes(window, viewer):
    viewer.add_image(NOISY, **PLACE)
    panel = window.open(method="wiener")
    window.type(panel.parameters.controls["size"].box.native, "11")
    window.type(panel.settings.sigma.box.native, "60")
    panel.scope.value = "This slice"
    viewer.dims.set_current_step(0, 2)
    assert len(window.run(panel)) == 1 and "Structure was lost" in panel.verdict.words.text()
    window.click(panel.verdict.next_button)
    np.testing.assert_allclose(viewer.layers[-1].data[0], SPOTS[1], atol=1)
    window.pick(panel.explain_menu, "Residual")
    assert "Structure was lost" in panel.status.text() and viewer.layers[-1].name.startswith("lost structure")
    window.pick(panel.explain_menu, "Remove these layers")
    window.click(panel.reset_button)
    window.settle()
    assert len(viewer.layers) == 2 and not panel.verdict.isVisible()


def test_suggest_sets_the_strength_that_python_finds(window, viewer):
    viewer.add_image(NOISY[1])
    panel = window.open(method="wiener")
    window.type(panel.parameters.controls["strength"].box.native, "0.1")
    window.click(panel.suggest_button)
    window.settle()
    strength = msd.suggest(NOISY[1], "wiener").method.strength
    assert panel.recipe().method.strength == float(panel.parameters.controls["strength"].box.value) == strength


def test_compare_ranks_strengths_time_and_the_denoise_widgets_settings(window, viewer):
    movie = (blobs((48, 48), width=3) + grain((8, 48, 48))).astype(np.float32)
    viewer.add_image(movie, axis_labels=list("TYX"))
    tuned = window.open(method="wiener")
    window.type(tuned.parameters.controls["strength"].box.native, "0.1")
    panel = window.open("Compare methods")
    for name, box in panel.methods.items():
        box.value = name == "auto"
    panel.strengths.value, panel.present.value = "0.3, 1", True
    assert len(window.run(panel)) == 6
    rows = [[panel.table.item(row, column).text() for column in (0, 1)] for row in range(6)]
    assert (rows[1], rows[5]) == (["auto", "1"], ["yours: 0.1× wiener", "5"])
    assert "error: auto." in panel.status.text() and "auto, frames apart" in [name for name, _ in rows]
    panel.strengths.value = "strong"
    assert not window.run(panel) and "numbers" in window.take_error()


def test_the_uncertainty_is_a_layer_on_its_source(window, viewer):
    source = viewer.add_image(NOISY, **PLACE)
    panel = window.open(method="wiener")
    window.pick(panel.explain_menu, "Add an uncertainty layer")
    layer = viewer.layers[-1]
    np.testing.assert_array_equal(layer.data, msd.uncertainty(NOISY, "wiener", axes="ZYX"))
    np.testing.assert_array_equal(layer.extent.world, source.extent.world)
    assert layer.metadata["msdenoise"]["recipe"]["record"]["holds"] == "uncertainty"


def test_the_plot_shows_a_profile_and_a_trace_and_exports_them(window, viewer, tmp_path):
    viewer.add_image(NOISY, **PLACE)
    (result,) = window.run(window.open(method="wiener"))
    panel = window.open("Plot raw and denoised")
    viewer.dims.set_current_step(0, 2)
    window.click(panel.line_button)
    shapes = viewer.layers["plotted"]
    shapes.add_lines(np.array([[2, 60, 10], [2, 60, 50]]))
    window.settle()
    raw, denoised = (item.getData() for item in panel.plot.listDataItems())
    np.testing.assert_allclose(raw, [0.25 * np.arange(41), NOISY[2, 60, 10:51]])
    np.testing.assert_allclose(denoised[1], result.data[2, 60, 10:51])

    shapes.add_rectangles(np.array([[2, 9.6, 19.6], [2, 9.6, 30.4], [2, 15.4, 30.4], [2, 15.4, 19.6]]))
    window.settle()
    window.answer = tmp_path / "trace.csv"
    window.click(panel.export_button)
    header, *rows = csv.reader(window.answer.read_text("utf-8").splitlines())
    means = [one[:, 10:16, 20:31].mean(axis=(1, 2)) for one in (NOISY, result.data)]
    assert header == ["Z (µm)", "raw (shape 2)", "denoised (shape 2)"]
    np.testing.assert_allclose(np.array(rows, float).T, [[0, 2, 4], *means], rtol=1e-5)


def test_chosen_values_stand_in_for_auto_and_go_into_the_methods_text(window, viewer):
    viewer.add_image(NOISY[1])
    panel = window.open("Pyramid")
    panel.parameters.controls["denoiser"].value = "wiener"
    box = panel.parameters.controls["scales"].box.native
    assert box.placeholderText() == "auto"
    window.pick(panel.recipe_menu, "Copy methods text")
    assert "Press Denoise first" in window.take_error()
    panel.live.value = True
    window.settle()
    previewed = box.placeholderText()
    (result,) = window.run(panel)
    recipe = msd.Recipe(**result.metadata["msdenoise"]["recipe"])
    assert previewed == str(recipe.record.chosen[0]["scales"]) and panel.recipe().method.scales is None
    window.pick(panel.recipe_menu, "Copy methods text")
    assert clipboard() == msd.describe(recipe) and f"scales {previewed} [automatic]" in clipboard()


@pytest.mark.parametrize("name", ["Pyramid", "Mixer", "Patch recurrence", "Noise Clinic", "Two-step"])
def test_each_procedure_offers_its_published_form_and_stripe_removal(window, viewer, name):
    viewer.add_image(NOISY[1])
    panel = window.open(name)
    panel.parameters.controls["as_published"].value = panel.settings.switches["remove_stripes"].value = True
    assert panel.recipe().method.as_published and panel.recipe().remove_stripes
