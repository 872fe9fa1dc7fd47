"""The plugin leaves its host as it found it."""

import gc
import sys
import threading
import weakref

import numpy as np
from scenes import blobs, grain

from napari_multiscale_denoise._napari import workarounds


def settings():
    return sys.getswitchinterval(), gc.get_threshold(), gc.get_freeze_count() > 0


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("msdenoise-viewer")]


def test_closing_a_dock_frees_its_threads_its_pixels_and_the_interpreter(window, viewer):
    source = viewer.add_image((blobs((40, 48)) + grain((40, 48))).astype(np.float32))
    window.until(lambda: not our_threads())
    before, previews = settings(), []
    for _ in range(2):
        panel = window.open(method="wiener", live=True)
        previews.append(weakref.ref(panel.preview.display.sheets[source].after.base))
        window.run(panel)
        window.dock.destroyOnClose()
        window.settle()
        window.until(lambda: not our_threads())
    gc.collect()
    assert settings() == before and [kept() for kept in previews] == [None, None]


def test_a_closed_panel_ends_and_its_widget_can_be_docked_again(window, viewer):
    viewer.add_image(np.zeros((8, 8)))
    widget = window.open(method="wiener")
    first = weakref.ref(widget.panel())
    viewer.window.remove_dock_widget(widget.native)
    window.settle()
    assert not widget.alive
    viewer.window.add_dock_widget(widget)
    window.until(lambda: widget.on_screen)
    assert widget.panel() is not first() and widget.layer is viewer.layers[0]


def test_the_interpreter_is_put_back_when_the_last_worker_ends(window):
    window.until(lambda: not our_threads())
    before = settings()
    with workarounds.sharing_the_interpreter():
        with workarounds.sharing_the_interpreter():
            during = settings()
        assert settings() == during != before
    assert settings() == before


def test_the_canvas_is_found_by_public_names(window, viewer):
    from napari.components import ViewerModel

    assert workarounds.canvas_of(viewer) is viewer.window._qt_viewer.canvas.native
    assert workarounds.canvas_of(ViewerModel()) is None
    workarounds.prepare_removal(ViewerModel())
