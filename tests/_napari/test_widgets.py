import json
import shlex
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import blobs, grain, record

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import cli, io, layers
from napari_multiscale_denoise.core.method import as_mapping, create

PLUGIN = "napari-multiscale-denoise"
METHODS = {
    "Denoise": "auto",
    "Pyramid": "pyramid",
    "Mixer": "mixer",
    "Patch recurrence": "patch-recurrence",
    "Noise Clinic": "noise-clinic",
    "Two-step": "two-step",
}
WIDGETS = [*METHODS, "Estimate noise", "Compare methods", "Check a result", "Plot raw and denoised"]


def noisy(*shape):
    return (blobs(shape) + grain(shape)).astype(np.float32)


def test_the_installed_manifest_is_the_source_and_names_every_format():
    from npe2 import PluginManifest

    installed = resources.files("napari_multiscale_denoise_manifest") / "napari.yaml"
    assert installed.read_text() == (Path(__file__).parents[2] / "napari.yaml").read_text(), "reinstall the package"
    offers = PluginManifest.from_distribution(PLUGIN).contributions
    assert [widget.display_name for widget in offers.widgets] == WIDGETS
    left_to_others = {".png", ".jpg", ".jpeg", ".npy", ".hdf"}
    assert set(offers.readers[0].filename_patterns) == {f"*{ending}" for ending in set(io.READERS) - left_to_others}


def test_every_widget_is_in_both_menus_starts_on_the_active_layer_and_fits(window, viewer):
    def actions(menu):
        menu.aboutToShow.emit()
        for action in menu.actions():
            yield from actions(action.menu()) if action.menu() else [action]

    active = viewer.add_image(noisy(40, 40))
    viewer.add_image(noisy(40, 40))
    viewer.layers.selection.active = active
    for name in WIDGETS:
        title = f"{name} (Multiscale Denoise)"
        assert title in [action.text() for action in actions(viewer.window.plugins_menu)]
        next(action for action in actions(viewer.window.layers_menu) if action.text() == title).trigger()
        panel = viewer.window.dock_widgets[title]
        window.panels.append(panel)
        if name in METHODS:
            panel.live.value = False
            assert panel.parameters.name == METHODS[name]
            assert panel.parameters.sentence.isVisibleTo(panel.native)
            assert create(METHODS[name]).__doc__.startswith(panel.parameters.sentence.text())
        window.settle()
        assert panel.layer is active and panel.on_screen
        needed = panel.column.minimumSize()
        assert needed.width() <= panel.native.width() and needed.height() <= panel.native.height() <= 768


def test_every_declared_parameter_has_a_working_control(window, viewer):
    viewer.add_image(noisy(40, 40))
    panel = window.open()
    for name in msd.methods():
        panel.parameters.controls["method"].value = name
        window.click(panel.reset_button)
        window.settle()
        assert panel.recipe().method == create(name)
        for parameter, field in type(create(name)).model_fields.items():
            control = panel.parameters.controls[parameter]
            assert control.native.toolTip().startswith(field.description)
            assert panel.settings.more.isAncestorOf(control.native) == field.json_schema_extra["advanced"]
            if hasattr(control, "slider"):
                ends = []
                for notch in (control.slider.max, 0):
                    control.slider.value = notch
                    ends.append(getattr(panel.recipe().method, parameter))
                assert ends[0] != ends[1]
                assert (ends[1] is None) == (field.default is None)
        window.click(panel.reset_button)
        assert panel.recipe().method == create(name)


def test_a_base_denoiser_shows_its_parameters_and_can_run_alone(window, viewer):
    viewer.add_image(noisy(40, 40))
    panel = window.open("Pyramid")
    panel.parameters.controls["denoiser"].value = "wiener"
    window.type(panel.parameters.controls["denoiser.size"].box.native, "21")
    assert as_mapping(panel.recipe().method.denoiser) == {"name": "wiener", "strength": 1, "size": 21}
    panel.parameters.controls["method"].value = "wiener"
    assert panel.recipe().method == create("wiener", size=21)


@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_the_sigma_slider_suits_the_data(window, viewer, unit):
    viewer.add_image(noisy(40, 40) * unit)
    panel = window.open()
    panel.settings.sigma.slider.value = panel.settings.sigma.slider.max // 3
    assert 5 < panel.recipe().sigma / unit < 20


def test_a_recipe_gives_the_same_bytes_in_the_shell_in_python_and_loaded_back(window, viewer, tmp_path, monkeypatch):
    from qtpy.QtGui import QGuiApplication

    monkeypatch.chdir(tmp_path)
    stack = record(blobs((3, 2, 64, 64)) / 5) * np.array([1, 3])[:, None, None]
    tifffile.imwrite("it's $a.tif", stack.astype(np.uint16), imagej=True, metadata={"axes": "TCYX"})
    sources = viewer.open("it's $a.tif", plugin=PLUGIN)
    panel = window.open(method="wiener")
    window.type(panel.parameters.controls["strength"].box.native, "1.23456789")
    window.click(panel.copy_button)
    results = window.run(panel)
    expected, name = np.stack([layer.data for layer in results], axis=1), results[1].name

    window.answer = tmp_path / "recipe.json"
    window.pick(panel.recipe_menu, name, "Save…")
    assert len(json.loads(window.answer.read_text())["noise"]["channels"]) == 2
    assert cli.main(["run", "it's $a.tif", "saved.tif", "--recipe", "recipe.json"]) == 0
    np.testing.assert_array_equal(tifffile.imread("saved.tif"), expected)

    window.pick(panel.recipe_menu, name, "Copy as a shell command")
    words = shlex.split(QGuiApplication.clipboard().text())
    assert cli.main(words[1:]) == 0
    np.testing.assert_array_equal(tifffile.imread(words[3]), expected)

    window.pick(panel.recipe_menu, "Copy as Python")
    namespace = {"image": sources[1].data}
    exec(QGuiApplication.clipboard().text(), namespace)
    np.testing.assert_array_equal(namespace["result"], expected[:, 1])

    for way in (["Load…"], [name, "Load into the widget"]):
        panel.parameters.controls["method"].value = "tv"
        window.pick(panel.recipe_menu, *way)
        assert ("noise model" in panel.notes.text()) == (way == ["Load…"])
        np.testing.assert_array_equal(np.stack([layer.data for layer in window.run(panel)], axis=1), expected)

    window.answer.write_text('{"method": "wiener", "sigmas": 3}')
    window.pick(panel.recipe_menu, "Load…")
    assert "sigmas" in window.take_error()


@pytest.mark.parametrize("name", layers.__all__)
def test_magicgui_wraps_each_function_as_it_is(window, viewer, name):
    from magicgui import magicgui

    source, function = viewer.add_image(noisy(40, 40)), getattr(layers, name)
    widget = magicgui(function)
    viewer.window.add_dock_widget(widget)
    widget()
    viewer.window.remove_dock_widget(widget.native)
    np.testing.assert_array_equal(viewer.layers[1].data, function(source)[0][0])


def test_the_movie_sample_opens_with_use_time_on(window, viewer):
    viewer.open_sample(PLUGIN, "calcium")
    panel = window.open()
    time, align = (panel.settings.switches[name] for name in ("temporal", "align"))
    assert time.value and panel.recipe().temporal is None and not panel.recipe().align
    align.value = True
    assert panel.recipe().align
    time.value = False
    assert not (panel.recipe().uses_time or panel.recipe().align or align.enabled)
    viewer.add_image(noisy(3, 40, 40), axis_labels=list("TYX"))
    assert panel.recipe().uses_time and not panel.recipe().align


def test_a_plain_widget_of_a_function_uses_time_as_python_does(window, viewer):
    from magicgui import magicgui

    widget = magicgui(layers.denoise)
    assert widget.temporal.value is None and set(widget.temporal.choices) == {None, True, False}
