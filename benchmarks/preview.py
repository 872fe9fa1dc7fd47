"""How soon the preview answers a slider, and how long the window ever stalls, in a real 1366×768 window.

All times are wall time, so use a quiet machine. With napari's default settings and no screen:
    NAPARI_CONFIG= xvfb-run -s "-screen 0 1366x768x24" python benchmarks/preview.py
"""

import argparse
import os
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from qtpy.QtCore import Qt, QTimer

VIEW = 512


class Stalls:
    """Gaps between the beats of a 2 ms timer: as they are, and less the time that napari takes to add or remove a layer."""

    def __init__(self, viewer):
        self.gaps, self._last, self._napari, self._entered = [], time.perf_counter(), 0.0, 0.0
        self._timer = QTimer()
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._beat)
        self._timer.start(2)
        events = viewer.layers.events
        for before, after in ((events.inserting, events.inserted), (events.removing, events.removed)):
            before.connect(self._enter, position="first")
            after.connect(self._leave, position="last")

    def _enter(self):
        self._entered = time.perf_counter()

    def _leave(self):
        self._napari += time.perf_counter() - self._entered

    def _beat(self):
        now = time.perf_counter()
        self.gaps.append((now - self._last - self._napari, now - self._last))
        self._last, self._napari = now, 0.0

    @contextmanager
    def during(self, name):
        self._beat()
        self.gaps.clear()
        start = time.perf_counter()
        yield
        self._beat()
        ours, total = 1000 * np.max(self.gaps, axis=0)
        seconds = time.perf_counter() - start
        print(f"{name} ({seconds:.1f} s): longest stall {ours:.0f} ms; {total:.0f} ms with adding and removing layers")


def recorded(shape):
    """The sample's microtubules, mirrored out to any size, with fresh noise in up to 32 planes."""
    from napari_multiscale_denoise import sample

    photons = sample.photons()[:, 1]
    planes = min(shape[0], 32) if len(shape) > 2 else 16
    photons = np.pad(
        photons, [(0, n - m) for n, m in zip((planes, *shape[-2:]), photons.shape, strict=True)], "symmetric"
    )
    photons = photons if len(shape) > 2 else photons[8]
    rng = np.random.default_rng(0)
    counts = sample.OFFSET + sample.GAIN * rng.poisson(photons) + rng.normal(0, sample.READ_NOISE, photons.shape)
    return np.resize(counts.astype(np.uint16), shape)


def show(viewer, panel, shape, axes):
    """Replace the image, and zoom so that 512×512 pixels are in view."""
    panel.live.value = False
    settle(panel)
    viewer.layers.clear()
    viewer.add_image(recorded(shape), axis_labels=list(axes), contrast_limits=(80, 220))
    settle(panel)
    viewer.scene.camera.zoom = np.sqrt(np.prod(viewer.canvas.size)) / VIEW
    settle(panel)


def slide(panel, moves):
    """From the slider's last move to the first new pixels, to new pixels everywhere, and to the exact result."""
    slider, painted, drafted, times = panel.parameters.controls["strength"].slider, [], [], []
    links = [(panel.preview.painted, lambda: painted.append(time.perf_counter()))]
    links += [(panel.preview.said, lambda text: text.startswith("Quick") and drafted.append(painted[-1]))]
    for signal, slot in links:
        signal.connect(slot)
    for _ in range(moves):
        for _ in range(4):  # a drag
            wait(0.016)
            slider.value += 1
        start = time.perf_counter()
        painted.clear()
        drafted.clear()
        settle(panel)
        times.append(np.array([painted[0], (drafted or painted)[-1], painted[-1]]) - start)
    for signal, slot in links:
        signal.disconnect(slot)
    panel.reset()
    first, everywhere, exact = np.median(times, axis=0)
    view = "×".join(map(str, panel.preview.layer.data.shape[-2:]))
    print(
        f"    {view} in view, median of {moves}: first pixels {first:.2f} s, all {everywhere:.2f} s, exact {exact:.2f} s"
    )
    settle(panel)


def main(quick):
    viewer = open_window()
    viewer.add_image(recorded((VIEW, VIEW)))
    wait(1)
    stalls = Stalls(viewer)
    with stalls.during("opening the widget, with its imports"):
        _, panel = viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")
        wait(0.01)
    with stalls.during("the first preview" + ("" if quick else ", compiling")):
        settle(panel)
    large = (32, 1024, 1024) if quick else (512, 1024, 1024)
    cases = [((VIEW, VIEW), "YX"), ((2048, 2048), "YX"), (large, "ZYX")]
    for shape, axes in cases:
        show(viewer, panel, shape, axes)
        name = f"{'×'.join(map(str, shape))} ({viewer.layers[0].data.nbytes / 1e9:.2g} GB)"
        with stalls.during(f"{name}, fitting and previewing"):
            panel.live.value = True
            settle(panel)
        with stalls.during(f"{name}, moving the slider"):
            slide(panel, 3 if quick else 7)
    with stalls.during(f"{name}, stepping through slices"):
        for step in range(10):
            viewer.dims.set_current_step(0, step)
            wait(0.15)
        settle(panel)
    with stalls.during(f"{name}, running and cancelling"):
        panel.run()
        wait(3 if quick else 15)
        print(f"    {panel.status.text()}")
        start = time.perf_counter()
        panel.cancel()
        stopped = []
        panel.worker.start(lambda _: time.perf_counter(), stopped.append, print)  # it waits for the run's thread
        settle(panel)
        print(f"    the work stopped {stopped[0] - start:.2f} s after Cancel")
    viewer.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smaller stack, and kernels from the cache")
    parser.add_argument("--data", type=Path, help="not needed: the images are simulated")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        if not options.quick:
            os.environ["NUMBA_CACHE_DIR"] = cache  # before Numba is imported
        from window import PLUGIN, open_window, settle, wait

        main(options.quick)
