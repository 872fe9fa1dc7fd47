import threading

import dask.array
import numpy as np
import pytest
import tifffile
from scenes import blobs, grain, record

import napari_multiscale_denoise as msd
from napari_multiscale_denoise import io

PLUGIN = "napari-multiscale-denoise"


def noisy(*shape):
    return (blobs(shape) + grain(shape)).astype(np.float32)


class Gated:
    """A lazy array whose reads off the main thread wait, once it is armed, so that a run can be caught under way."""

    def __init__(self, values, when=lambda: True):
        self.when = when
        self.values, self.shape, self.dtype = values, values.shape, values.dtype
        self.ndim, self.size = values.ndim, values.size
        self.armed, self.reads, self.opened = False, 0, threading.Event()

    def __getitem__(self, key):
        if self.armed and self.when() and threading.current_thread() is not threading.main_thread():
            self.reads += 1
            assert self.opened.wait(60)
        return self.values[key]


def test_one_click_denoises_every_channel_of_a_file_in_place(window, viewer, tmp_path):
    stack = record(blobs((6, 2, 48, 56)) / 5).astype(np.uint16)
    calibration = {"axes": "ZCYX", "spacing": 0.4, "unit": "um"}
    tifffile.imwrite(tmp_path / "spots.tif", stack, imagej=True, resolution=(10, 10), metadata=calibration)
    sources = viewer.open(tmp_path / "spots.tif", plugin=PLUGIN)
    panel = window.open(live=True)
    assert panel.axes.currentText() == "ZYX"
    results = window.run(panel)

    assert [layer.name for layer in viewer.layers] == [
        f"{start}spots channel {c}" for c in "01" for start in ("", "1× auto · ")
    ]
    expected = msd.denoise(stack, axes="ZCYX", spacing=(0.4, 0.1, 0.1))
    for channel, (source, result) in enumerate(zip(sources, results, strict=True)):
        np.testing.assert_array_equal(result.data, expected[:, channel])
        np.testing.assert_allclose(result.extent.world, source.extent.world)
        assert (result.units, result.colormap, result.blending) == (source.units, source.colormap, "additive")
        assert result.visible and not source.visible


def test_a_result_takes_every_transform_and_never_replaces_a_layer(window, viewer):
    affine = np.array([[1, 0, 0, 0], [0, 1, 0.2, 5], [0, 0, 1, -3], [0, 0, 0, 1]])
    place = {"scale": (2, 0.5, 0.25), "translate": (4, 7, 9), "rotate": 30, "shear": (0, 0, 0.3), "affine": affine}
    look = {"colormap": "magma", "contrast_limits": (60, 140), "gamma": 0.7}
    source = viewer.add_image(noisy(3, 40, 48), name="a", units="nm", axis_labels=["z", "y", "x"], **place, **look)
    panel = window.open(method="wiener")
    (first,) = window.run(panel)
    kept = first.data.copy()
    panel.parameters.controls["strength"].slider.value += 8
    panel.scope.value = "This slice"
    viewer.dims.set_current_step(0, 2)
    (second,) = window.run(panel)

    np.testing.assert_array_equal(first.data, kept)
    np.testing.assert_allclose(first.data_to_world((1, 20, 30)), source.data_to_world((1, 20, 30)))
    np.testing.assert_allclose(second.data_to_world((0, 20, 30)), source.data_to_world((2, 20, 30)))
    np.testing.assert_array_equal(second.data, msd.denoise(source.data, "wiener", axes="ZYX", strength=1.4)[2:])
    for name in ("units", "axis_labels", *look):
        assert getattr(first, name) == getattr(source, name)


def test_a_drawn_region_goes_through_all_slices(window, viewer):
    source = viewer.add_image(noisy(3, 60, 64), scale=(1, 0.5, 0.5), translate=(0, 10, 0))
    panel = window.open(method="wiener")
    panel.scope.value = "Drawn region"
    assert window.run(panel) == []
    assert "No region is drawn" in window.take_error()
    viewer.layers["region"].add_rectangles(np.array([[1, 10, 20], [1, 10, 49], [1, 39, 49], [1, 39, 20]]))
    (result,) = window.run(panel)
    np.testing.assert_allclose(result.data, msd.denoise(source.data, "wiener", axes="TYX")[:, 10:40, 20:50], atol=0.1)
    np.testing.assert_allclose(result.data_to_world((0, 0, 0)), source.data_to_world((0, 10, 20)))


@pytest.mark.parametrize("kind", ["5D", "rgb", "three wide", "multiscale", "dask"])
def test_every_kind_of_layer_is_previewed_and_denoised(window, viewer, kind):
    shape, axes = {
        "5D": ((5, 6, 2, 40, 36), "TZCYX"),
        "rgb": ((48, 40, 3), "YXS"),
        "three wide": ((5, 400, 3), "TYX"),
    }.get(kind, ((2, 48, 40), "TYX"))
    values = noisy(*shape)
    data = {"multiscale": [values, values[:, ::2, ::2]], "dask": dask.array.from_array(values, 20)}.get(kind, values)
    viewer.add_image(data, rgb=kind == "rgb")
    panel = window.open(method="wiener")
    window.type(panel.settings.sigma.box.native, "10")
    panel.live.value = True
    window.settle()
    expected = msd.denoise(values, "wiener", axes=axes, sigma=10)
    here = tuple(slice(step, step + 1) for step in viewer.dims.current_step[:-2])
    np.testing.assert_allclose(panel.preview.layer.data, expected[here], atol=0.1)
    (result,) = window.run(panel)
    assert (panel.axes.currentText(), result.rgb) == (axes, kind == "rgb")
    np.testing.assert_array_equal(result.data, expected)


def test_guessed_axes_are_announced_and_can_be_corrected(window, viewer):
    viewer.add_image(noisy(5, 40, 40))
    panel = window.open(method="wiener")
    assert "length 5 is time" in panel.notes.text()
    window.type(panel.axes.lineEdit(), "ZCYX")
    assert "4 dimensions" in window.take_error()
    assert panel.axes.currentText() == "TYX"
    window.type(panel.axes.lineEdit(), "zyx")
    assert "time" not in panel.notes.text()
    assert window.run(panel)[0].metadata["msdenoise"]["recipe"]["axes"] == "ZYX"


@pytest.mark.parametrize("how", ["cancel", "remove the layer", "close the dock"])
def test_an_interrupted_run_stops_and_leaves_nothing(window, viewer, how):
    data = Gated(noisy(60, 96, 96))
    source = viewer.add_image(data, contrast_limits=(0, 200))
    panel = window.open(method="wiener")
    window.type(panel.settings.sigma.box.native, "10")
    data.armed = True
    window.click(panel.run_button)
    window.until(lambda: data.reads)
    assert panel.progress_row.bar.isVisible()
    if how == "cancel":
        window.click(panel.progress_row.cancel_button)
        assert panel.run_button.visible and not panel.progress_row.bar.isVisible()
    elif how == "remove the layer":
        viewer.layers.remove(source)
    else:
        window.dock.destroyOnClose()
    assert not panel.worker.busy
    data.opened.set()
    window.drain(panel.worker)
    assert data.reads < 60
    assert [layer for layer in viewer.layers if layer is not source] == []


def test_a_result_too_big_for_memory_goes_to_a_store(window, viewer, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_multiscale_denoise._napari.widgets.denoise_panel.result_fits", lambda *_: False)
    values = noisy(3, 4, 40, 48)
    source = viewer.add_image(values, name="../a", axis_labels=list("ZTYX"), scale=(2, 1, 0.5, 0.5))
    panel = window.open(method="wiener")
    assert window.run(panel) == []  # the dialog was dismissed
    window.answer = tmp_path
    (first,) = window.run(panel)
    viewer.layers.remove(first)
    (second,) = window.run(panel)

    assert sorted(path.name for path in tmp_path.iterdir()) == ["a denoised 2.ome.zarr", "a denoised.ome.zarr"]
    assert isinstance(second.data, dask.array.Array)
    np.testing.assert_array_equal(first.data, msd.denoise(values, "wiener", axes="ZTYX"))
    np.testing.assert_allclose(first.extent.world, source.extent.world)
    assert io.open_image(tmp_path / "a denoised.ome.zarr").recipe["method"]["name"] == "wiener"


def test_a_cancelled_run_removes_its_store(window, viewer, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_multiscale_denoise._napari.widgets.denoise_panel.result_fits", lambda *_: False)
    data = Gated(noisy(20, 32, 32), when=lambda: any(tmp_path.iterdir()))
    viewer.add_image(data, contrast_limits=(0, 200))
    panel = window.open(method="wiener")
    window.type(panel.settings.sigma.box.native, "10")
    window.answer, data.armed = tmp_path, True
    window.click(panel.run_button)
    window.until(lambda: data.reads and any(tmp_path.iterdir()))
    window.click(panel.progress_row.cancel_button)
    data.opened.set()
    window.drain(panel.worker)
    assert not any(tmp_path.iterdir())


def test_errors_are_notifications_that_name_the_cause(window, viewer):
    viewer.add_image(np.zeros((40, 40), bool))
    panel = window.open(method="wiener")
    assert window.run(panel) == []
    assert "boolean" in window.take_error()
    viewer.add_image(np.arange(6.0).reshape(2, 3))
    assert window.run(panel) == []
    assert "sigma" in window.take_error()
    assert "sigma" in panel.status.text() and panel.run_button.visible
    window.type(panel.parameters.controls["strength"].box.native, "99")
    assert window.run(panel) == []
    assert "strength" in window.take_error()


def test_progress_follows_the_clock_between_tiles(monkeypatch):
    from napari_multiscale_denoise._napari import running

    now = [0.0]
    monkeypatch.setattr(running, "monotonic", lambda: now[0])
    progress = running.Progress()
    assert progress.read()[0] is None
    progress.begin(40.0)
    now[0] = 10.0
    assert progress.read() == (0.25, "Denoising: about 30 s left.")
    progress.reach(0.05)
    assert progress.read() == (0.25, "Denoising: about 3 min left.")


def test_a_run_of_one_large_tile_knows_its_length_before_the_tile_is_done():
    from napari.layers import Image

    from napari_multiscale_denoise._napari import running
    from napari_multiscale_denoise._napari.layers import source

    layer, progress, expected = Image(noisy(700, 700)), running.Progress(), []
    progress.begin = expected.append
    task = running.Task(layer, source.source_of(layer), msd.Recipe(method="wiener", axes="YX", sigma=10), None)
    running.compute([task], progress)
    assert expected != [None] and len(expected) == 1
