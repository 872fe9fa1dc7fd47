"""One real napari window for all the viewer tests, emptied after each."""

import gc
import os
import time
from pathlib import Path

import pytest

from napari_multiscale_denoise.cli.view import why_no_viewer

os.environ["NAPARI_CONFIG"] = ""  # napari's defaults; the user's settings are neither read nor written

PLUGIN = "napari-multiscale-denoise"


class Window:
    def __init__(self, viewer):
        self.viewer, self.panels, self.errors, self.answer = viewer, [], [], None

    def open(self, name="Denoise", method=None, live=False):
        """A widget, opened as the menu does it."""
        self.dock, panel = self.viewer.window.add_plugin_dock_widget(PLUGIN, name)
        self.panels.append(panel)
        if hasattr(panel, "live"):
            panel.live.value = live
        if method:
            panel.parameters.controls["method"].value = method
            panel.settings.copy_to(panel.channels())
        self.until(lambda: panel.on_screen)
        self.viewer.fit_to_view()  # the dock took some of the canvas
        self.settle()
        return panel

    def until(self, condition):
        from qtpy.QtCore import QEvent
        from qtpy.QtWidgets import QApplication

        deadline = time.monotonic() + 300  # compiling included
        while True:
            QApplication.processEvents()
            QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            if condition():
                return
            assert time.monotonic() < deadline, "the window never got there"
            time.sleep(0.005)

    def settle(self):
        for _ in range(3):
            self.until(lambda: not any(panel.busy for panel in self.panels))

    def rest(self, panel):
        """Wait until the preview has finished working ahead, too."""
        self.settle()
        self.until(lambda: panel.preview.idle)

    def drain(self, worker):
        """Wait until the worker's thread has finished even what was cancelled."""
        worker.start(lambda _: None, lambda _: None, pytest.fail)
        self.until(lambda: not worker.busy)

    def click(self, button):
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        assert button.native.isVisible()
        QTest.mouseClick(button.native, Qt.MouseButton.LeftButton)

    def run(self, panel):
        """Press the main button, and return the layers that it adds."""
        before = list(self.viewer.layers)
        self.click(panel.run_button)
        self.settle()
        return [layer for layer in self.viewer.layers if layer not in before]

    def type(self, box, text):
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        box.setText(text)
        QTest.keyClick(box, Qt.Key.Key_Return)

    def pick(self, menu, *titles):
        for title in titles:
            menu.aboutToShow.emit()
            action = next(action for action in menu.actions() if action.text() == title)
            assert action.isEnabled()
            menu = action.menu()
        action.trigger()
        self.settle()

    def take_error(self):
        (message,) = self.errors
        self.errors.clear()
        return message


@pytest.fixture(scope="session")
def display():
    if obstacle := why_no_viewer():
        pytest.skip(f"viewer test: {obstacle} (on Linux without a screen, use xvfb-run)")


@pytest.fixture(scope="session")
def _viewer(request, display):
    request.getfixturevalue("qapp")
    import napari

    viewer = napari.Viewer()
    viewer.window.set_geometry(0, 0, 1366, 768)
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def window(_viewer, monkeypatch):
    """`errors` has the notifications, and must end up empty. `answer` is the path that any file dialog returns."""
    from qtpy.QtWidgets import QFileDialog

    from napari_multiscale_denoise._napari import text

    made = Window(_viewer)
    monkeypatch.setattr(text, "show_error", made.errors.append)
    gc.freeze()  # napari collects for each layer that is removed, which is slow with all of these to walk
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(made.answer or ""), ""))
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(Path(made.answer) if made.answer else ""))
    yield made
    for panel in made.panels:
        if panel.alive and panel.native.parent() is not None:
            _viewer.window.remove_dock_widget(panel.native)
    made.settle()
    for panel in made.panels:
        if panel.alive:
            panel.native.deleteLater()
    made.settle()
    _viewer.layers.clear()
    _viewer.dims.ndisplay = 2
    _viewer.canvas.grid.enabled = False
    assert not made.errors


@pytest.fixture
def viewer(window):
    return window.viewer
