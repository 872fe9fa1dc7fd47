import threading

import dask.array
import numpy as np
import pytest
from scenes import blobs, grain

import napari_multiscale_denoise as msd
from napari_multiscale_denoise._napari.layers import source as source_module


def noisy(*shape):
    return (blobs(shape) + grain(shape)).astype(np.float32)


def part_under(preview, source, values):
    """The part of `values` (shaped like the source) that the preview lies on."""
    corner = source.world_to_data(preview.data_to_world([0] * preview.ndim))
    np.testing.assert_allclose(corner, np.round(corner), atol=1e-6)
    return values[tuple(slice(round(at), round(at) + n) for at, n in zip(corner, preview.data.shape, strict=True))]


def test_one_layer_follows_the_slider_the_view_and_the_slice(window, viewer, monkeypatch):
    fits = []
    monkeypatch.setattr(source_module, "estimate_noise", lambda *a, **k: fits.append(1) or msd.estimate_noise(*a, **k))
    source = viewer.add_image(noisy(3, 200, 260), scale=(1, 0.2, 0.1), translate=(0, 3, -5), rotate=20)
    panel = window.open(method="wiener", live=True)
    preview = viewer.layers["preview"]
    assert viewer.layers.selection.active is source

    for notch in (60, 10, 30):  # only the last counts
        panel.parameters.controls["strength"].slider.value = notch
    viewer.scene.camera.zoom *= 5
    viewer.dims.set_current_step(0, 2)
    source.contrast_limits = (70, 130)
    window.settle()
    viewer.screenshot(flash=False)  # a draw sets corner_pixels

    assert list(viewer.layers) == [source, preview] and fits == [1]
    expected = msd.denoise(source.data, "wiener", axes="TYX", strength=1.5)
    np.testing.assert_allclose(preview.data, part_under(preview, source, expected), atol=0.1)
    corner = source.world_to_data(preview.data_to_world((0, 0, 0)))
    assert round(corner[0]) == 2 and preview.contrast_limits == [70, 130]
    np.testing.assert_allclose([corner[1:], corner[1:] + preview.data.shape[1:]], source.corner_pixels[:, 1:], atol=2)

    source.data = 2 * source.data
    window.settle()
    np.testing.assert_allclose(preview.data, part_under(preview, source, 2 * expected), atol=0.2)


def test_a_stack_gets_a_quick_planar_preview_and_then_the_exact_one(window, viewer):
    source = viewer.add_image(noisy(8, 48, 56), axis_labels=list("ZYX"))
    panel = window.open()
    said = []
    panel.preview.said.connect(
        lambda text: said.append((text, panel.preview.layer and panel.preview.layer.data.copy()))
    )
    panel.live.value = True
    window.settle()
    (draft,) = [pixels for text, pixels in said if text.startswith("Draft")]
    exact = part_under(panel.preview.layer, source, msd.denoise(source.data, axes="ZYX"))
    np.testing.assert_allclose(panel.preview.layer.data, exact, atol=0.1)
    assert 0.1 < np.std(draft - exact) < 5


def test_the_centre_comes_first(window, viewer):
    source = viewer.add_image(noisy(900, 600))
    panel = window.open(method="wiener")
    changed = []
    panel.preview.painted.connect(lambda: changed.append(panel.preview.layer.data != source.data))
    panel.live.value = True
    window.settle()
    assert changed[0][420:480, 270:330].all() and changed[0].mean() < 0.1
    assert changed[-1].mean() > 0.99


def test_rolled_axes_and_the_3d_view(window, viewer):
    source = viewer.add_image(noisy(6, 40, 48), axis_labels=list("ZYX"))
    panel = window.open(method="wiener", live=True)
    expected = msd.denoise(source.data, "wiener", axes="ZYX")
    for change, shape in [({"order": (2, 0, 1)}, (6, 40, 1)), ({"ndisplay": 3}, (6, 40, 48))]:
        viewer.dims.update(change)
        viewer.fit_to_view()
        window.settle()
        assert panel.preview.layer.data.shape == shape
        np.testing.assert_allclose(
            panel.preview.layer.data, part_under(panel.preview.layer, source, expected), atol=0.1
        )


def test_the_slice_is_found_when_layers_differ_in_units(window, viewer):
    viewer.add_image(noisy(2, 8, 8), units="nm")
    source = viewer.add_image(noisy(5, 40, 48), units="um")
    viewer.dims.set_point(0, 3000)
    panel = window.open(method="wiener", live=True)
    assert panel.preview.layer.data.shape == (1, 40, 48)
    np.testing.assert_allclose(source.world_to_data(panel.preview.layer.data_to_world((0, 0, 0))), (3, 0, 0))


def test_the_split_view_and_the_key_show_the_original(window, viewer):
    from qtpy.QtCore import QPoint, Qt
    from qtpy.QtTest import QTest

    source = viewer.add_image(noisy(40, 48))
    panel = window.open(method="wiener", live=True)
    preview, denoised = panel.preview.layer, panel.preview.layer.data.copy()
    panel.split.value = True
    np.testing.assert_array_equal(preview.data, np.hstack([source.data[:, :24], denoised[:, 24:]]))
    divider, camera = panel.preview.display.divider, viewer.scene.camera
    assert [label.text() for label in divider.labels if label.isVisible()] == ["original", "denoised"]
    centre, grip = camera.center, divider.rect().center()
    QTest.mousePress(divider, Qt.MouseButton.LeftButton, pos=grip)
    QTest.mouseMove(divider, grip - QPoint(round(10 * camera.zoom), 0))
    QTest.mouseRelease(divider, Qt.MouseButton.LeftButton)
    np.testing.assert_array_equal(preview.data, np.hstack([source.data[:, :14], denoised[:, 14:]]))
    assert camera.center == centre
    panel.split.value = False
    assert not divider.isVisible()
    QTest.keyPress(window.dock, Qt.Key.Key_B)
    np.testing.assert_array_equal(preview.data, source.data)
    QTest.keyRelease(window.dock, Qt.Key.Key_B)
    np.testing.assert_array_equal(preview.data, denoised)

    (result,) = window.run(panel)
    QTest.keyPress(window.dock, Qt.Key.Key_B)
    assert source.visible and not result.visible
    QTest.keyRelease(window.dock, Qt.Key.Key_B)
    assert result.visible


def test_the_preview_comes_and_goes_with_its_layer_its_source_and_its_dock(window, viewer):
    source = viewer.add_image(noisy(40, 48))
    panel = window.open(method="wiener", live=True)
    viewer.layers.remove("preview")
    window.settle()
    assert not panel.live.value and list(viewer.layers) == [source]
    panel.parameters.controls["size"].slider.value += 1
    window.settle()
    assert "preview" in viewer.layers

    other = window.open("Pyramid", method="wiener", live=True)
    assert list(viewer.layers) == [source, other.preview.layer]
    window.dock.destroyOnClose()
    window.settle()
    assert list(viewer.layers) == [source, panel.preview.layer]
    newer = viewer.add_image(noisy(30, 30))
    window.settle()
    assert list(viewer.layers) == [source, newer, panel.preview.layer]
    viewer.layers.remove(newer)
    viewer.layers.remove(source)
    window.settle()
    assert not viewer.layers and not panel.run_button.enabled


@pytest.fixture
def computed(monkeypatch):
    """The strength and the region of everything that is denoised."""
    calls, run = [], source_module.Source.run

    def noting(source, job, region):
        calls.append((job.recipe.method.strength, region))
        return run(source, job, region)

    monkeypatch.setattr(source_module.Source, "run", noting)
    return calls


@pytest.mark.parametrize(("axes", "method"), [("TYX", "wiener"), ("ZYX", "auto")])
def test_the_next_slice_is_ready_after_a_pause(window, viewer, axes, method):
    source = viewer.add_image(noisy(10, 40, 48), axis_labels=list(axes))
    panel = window.open(method=method, live=True)
    window.rest(panel)
    expected = msd.denoise(source.data, method, axes=axes)
    for step in (5, 3):
        viewer.dims.set_current_step(0, step)  # no event loop runs, so nothing can be computed
        np.testing.assert_allclose(panel.preview.layer.data, expected[step : step + 1], atol=0.1)
        assert panel.preview.layer.translate[0] == step


def test_a_dragged_slider_gets_a_close_draft_and_earlier_results_are_kept(window, viewer, computed):
    source = viewer.add_image(noisy(40, 48))
    panel = window.open(method="wiener", live=True)
    window.rest(panel)
    slider, first, painted = panel.parameters.controls["strength"].slider, panel.preview.layer.data.copy(), []
    panel.preview.painted.connect(lambda: painted.append((len(computed), panel.preview.layer.data.copy())))
    computed.clear()
    slider.value += 4
    window.settle()
    exact = msd.denoise(source.data, "wiener", strength=1.2)
    (calls, draft), (_, last) = painted[0], painted[-1]
    assert calls == 0 and 0 < np.std(draft - exact) < 0.5 * np.std(first - exact)
    np.testing.assert_allclose(last, exact, atol=0.1)
    slider.value -= 4
    window.rest(panel)
    np.testing.assert_array_equal(panel.preview.layer.data, first)
    assert [strength for strength, _ in computed] == [1.2]


def test_the_preview_works_when_there_is_no_room_to_keep_anything(window, viewer, monkeypatch):
    monkeypatch.setattr("napari_multiscale_denoise._napari.preview.results.BUDGET_BYTES", 0)
    values = noisy(4, 40, 48)
    viewer.add_image(dask.array.from_array(values))
    panel = window.open(method="wiener", live=True)
    window.rest(panel)
    np.testing.assert_allclose(panel.preview.layer.data, msd.denoise(values, "wiener", axes="TYX")[1:2], atol=0.1)


def test_use_time_is_in_sight_and_on_for_a_movie_and_the_preview_follows(window, viewer):
    viewer.add_image(noisy(4, 32, 32), axis_labels=list("ZYX"))
    panel = window.open()
    box = panel.settings.switches["temporal"]
    assert not panel.settings.more.isAncestorOf(box.native) and not box.value and not box.enabled
    movie = viewer.add_image(noisy(20, 32, 32), axis_labels=list("TYX"))
    assert box.value and box.enabled and panel.recipe().uses_time
    panel.live.value = True
    expected = msd.denoise(movie.data, axes="TYX", temporal=True)
    for frame in (2, 18):
        viewer.dims.set_current_step(0, frame)
        window.settle()
        np.testing.assert_allclose(panel.preview.layer.data, expected[frame : frame + 1], atol=0.1)
    box.value = False
    assert not panel.recipe().uses_time


def test_drafts_follow_the_time_slider_while_a_movie_is_learnt_once(window, viewer, monkeypatch):
    plan, learnt, fits = source_module.plan, threading.Event(), []

    def slowly(data, recipe, cache, progress):
        if recipe.uses_time and not learnt.is_set():
            fits.append(recipe)
            progress(0.4)
            assert learnt.wait(300)
        return plan(data, recipe, cache, progress)

    monkeypatch.setattr(source_module, "plan", slowly)
    movie = viewer.add_image(noisy(20, 32, 32), axis_labels=list("TYX"))
    panel = window.open()
    panel.live.value = True
    try:
        window.until(lambda: "Learning the whole movie: 40%" in panel.status.text())
        viewer.dims.set_current_step(0, 17)
        panel.parameters.controls["strength"].slider.value += 2
        window.until(
            lambda: panel.preview.layer.translate[0] == 17 and (panel.preview.layer.data != movie.data[17]).any()
        )
    finally:
        learnt.set()
    window.settle()
    expected = msd.denoise(movie.data, axes="TYX", temporal=True, strength=1.1)
    np.testing.assert_allclose(panel.preview.layer.data, expected[17:18], atol=0.1)
    assert len(fits) == 1
