"""What the scripts that drive napari share."""

import time

import napari
from qtpy.QtCore import QEventLoop, QTimer

PLUGIN = "napari-multiscale-denoise"


def open_window():
    viewer = napari.Viewer()
    viewer.window.set_geometry(0, 0, 1366, 768)
    return viewer


def wait(seconds):
    """Run Qt's event loop, as napari does while it waits for the user."""
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def until(condition, limit=900):
    deadline = time.monotonic() + limit
    while not condition():
        wait(0.02)
        if time.monotonic() > deadline:
            raise TimeoutError(f"the window was still busy after {limit} s")


def settle(panel):
    """Let the window work until the panel is idle and everything is drawn."""
    for _ in range(8):
        wait(0.04)
        until(lambda: not panel.busy)
