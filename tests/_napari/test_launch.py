"""`msdenoise view` and `msdenoise demo`, and what else shows only in a fresh process."""

import json
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from scenes import blobs, grain

from napari_multiscale_denoise import cli

COMMAND = """
import json, signal, sys
import napari, numpy
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication
from napari_multiscale_denoise import cli, io
from napari_multiscale_denoise.cli import demo

def act():
    viewer = napari.current_viewer()
    panel = viewer.window.dock_widgets["Denoise (Multiscale Denoise)"]
    seen = numpy.array(viewer.canvas.viewbox_size(viewer.layers)) / viewer.scene.camera.zoom
    filled = max(panel.layer.data.shape[-2:] / seen)
    panel.run()
    print(json.dumps([[layer.name for layer in viewer.layers], viewer.canvas.grid.enabled, filled, panel.worker.busy]))
    signal.raise_signal(signal.SIGINT) if sys.argv[1] == "view" else QApplication.quit()

demo.cells = lambda: io.open_image("a.tif")
run = napari.run
napari.run = lambda: (QTimer.singleShot(300, act), run())
sys.exit(cli.main(sys.argv[1:]))
"""

FIRST_WIDGET = """
import gc, sys, threading, time
import napari
from qtpy.QtCore import QObject, QTimer
from qtpy.QtWidgets import QApplication

viewer = napari.Viewer()
timer, beat, during = QTimer(), threading.Event(), []
timer.timeout.connect(beat.set)
timer.start(1)

class Gate:
    "Holds the panel's import until the window's timer has fired, which it cannot if the import is on its thread."
    def find_spec(self, name, *_):
        if name.endswith("widgets.noise_panel"):
            beat.clear()
            during.append(threading.current_thread() is not threading.main_thread() and beat.wait())

sys.meta_path.insert(0, Gate())
before = set(map(id, kept := gc.get_objects()))
for name in ("Estimate noise", "Denoise", "Compare methods", "Plot raw and denoised"):
    _, holder = viewer.window.add_plugin_dock_widget("napari-multiscale-denoise", name)
    while not holder.loaded:
        QApplication.processEvents()
        time.sleep(0.005)
made = [one for one in gc.get_objects() if issubclass(type(one), QObject) and id(one) not in before]
print(any(during), {one.thread() for one in made} == {QApplication.instance().thread()})
del kept, made
viewer.close()
"""


def fresh(script, folder, *words, status=0):
    ended = subprocess.run(
        [sys.executable, "-c", script, *words], cwd=folder, capture_output=True, text=True, timeout=600
    )
    assert ended.returncode == status and "Traceback" not in ended.stderr, ended.stderr
    return ended.stdout.splitlines()[-1]


@pytest.mark.parametrize(
    ("words", "names", "status"),
    [("view a.tif", ["a"], 130), ("demo b.tif", ["b-noisy", "b"], 0)],
    ids=["view, then Ctrl-C", "demo, then Quit"],
)
def test_the_command_shows_whole_images_and_ends_cleanly_during_a_run(display, tmp_path, words, names, status):
    stack = (blobs((4, 48, 96)) + grain((4, 48, 96))).astype(np.float32)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "TYX"})
    layers, side_by_side, filled, running = json.loads(fresh(COMMAND, tmp_path, *words.split(), status=status))
    assert (layers, side_by_side, running) == (names, len(names) > 1, True)
    assert 0.8 < filled <= 1


def test_the_window_works_while_the_first_widget_loads(display, tmp_path):
    assert fresh(FIRST_WIDGET, tmp_path) == "True True"


def test_a_qt_that_cannot_start_is_named_in_one_line(display, monkeypatch, capsys):
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setenv("WAYLAND_DISPLAY", "unused")
    monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
    assert cli.main(["view"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "Qt cannot start" in line and "absent" in line
