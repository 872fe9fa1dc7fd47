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


def settle(panel, limit=600):
    """Let the window work until the panel is idle and everything is drawn."""
    deadline, idle = time.monotonic() + limit, 0
    while idle < 8:
        wait(0.04)
        idle = 0 if panel.busy else idle + 1
        if time.monotonic() > deadline:
            raise TimeoutError(f"still busy: {panel.status.text()}")
