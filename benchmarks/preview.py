"""How soon the preview answers a slider, and how long the window ever stalls, in a real 1366×768 window.

The limits are in wall time, so use a quiet machine; CPU times help on a busy one. With napari's default settings and
no screen:
    NAPARI_CONFIG= xvfb-run -a -s "-screen 0 1366x768x24" python benchmarks/preview.py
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


def clocks():
    return np.array([time.perf_counter(), time.thread_time()])


class Stalls:
    """Gaps between the beats of a 2 ms timer, in wall time and in the main thread's CPU time.

    Ours is all of a gap but the time that napari takes to add or remove a layer. Its drawing counts as ours.
    """

    def __init__(self, viewer):
        self.gaps, self._last, self._entered, self._napari = [], clocks(), clocks(), np.zeros(2)
        self._timer = QTimer()
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._beat)
        self._timer.start(2)
        events = viewer.layers.events
        for before, after in ((events.inserting, events.inserted), (events.removing, events.removed)):
            before.connect(self._enter, position="first")
            after.connect(self._leave, position="last")

    def _enter(self):
        self._entered = clocks()

    def _leave(self):
        self._napari += clocks() - self._entered

    def _beat(self):
        now = clocks()
        self.gaps.append((*(now - self._last - self._napari), now[0] - self._last[0]))
        self._last, self._napari = now, np.zeros(2)

    @contextmanager
    def during(self, name):
        self._beat()
        self.gaps.clear()
        start = time.perf_counter()
        yield
        self._beat()
        ours, cpu, total = 1000 * np.max(self.gaps, axis=0)
        stall = f"longest stall {ours:.0f} ms (CPU {cpu:.0f} ms; limit 100), {total:.0f} ms with napari's layer changes"
        print(f"{name} ({time.perf_counter() - start:.1f} s): {stall}", flush=True)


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
    panel.reset()
    settle(panel)
    viewer.layers.clear()
    viewer.add_image(recorded(shape), axis_labels=list(axes), contrast_limits=(80, 220))
    settle(panel)
    viewer.scene.camera.zoom = np.sqrt(np.prod(viewer.canvas.size)) / VIEW
    settle(panel)


def filled(panel):
    """Whether the view has new pixels everywhere. In a stack they come from one plane alone at first."""
    return not panel.busy or panel.activity.startswith("Quick")


def slide(viewer, panel, moves):
    """From the slider's last move until the screen shows the first new pixels, and new pixels everywhere."""
    slider, canvas = panel.parameters.controls["strength"].slider, viewer.window._qt_viewer.canvas.native
    painted, shown, times = [], [], []

    def now():
        return np.array([time.perf_counter(), time.process_time()])

    links = [
        (panel.preview.painted, lambda: painted.append(True)),
        (canvas.frameSwapped, lambda: shown.extend([now()] * (len(painted) - len(shown)))),
    ]
    for signal, slot in links:
        signal.connect(slot)
    for _ in range(moves):
        for _ in range(4):  # a drag
            wait(0.016)
            slider.value += 1
        start = now()
        painted.clear()
        shown.clear()
        until(lambda: painted)
        until(lambda: filled(panel))
        last = len(painted) - 1
        until(lambda: len(shown) > last)  # noqa: B023
        times.append([shown[0] - start, shown[last] - start])
    for signal, slot in links:
        signal.disconnect(slot)
    view = "×".join(map(str, panel.preview.layer.data.shape[-2:]))
    print(f"    {view} in view, {moves} drags")
    for name, limit, found in zip(("first pixels", "all pixels"), (0.2, 0.7), np.swapaxes(times, 0, 1), strict=True):
        (wall, cpu), worst = np.median(found, axis=0), found[:, 0].max()
        print(f"    {name}: median {wall:.2f} s (CPU {cpu:.2f} s; limit {limit}), worst {worst:.2f} s")
    return start[0]


def main(quick):
    viewer = open_window()
    viewer.add_image(np.random.default_rng(0).poisson(20, (VIEW, VIEW)))  # the sample would import the package
    wait(1)
    stalls = Stalls(viewer)
    with stalls.during("opening the widget, with its imports"):
        _, panel = viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")
        wait(0.01)
    with stalls.during("the first preview" + ("" if quick else ", compiling")):
        settle(panel)
    large = (32, 1024, 1024) if quick else (512, 1024, 1024)
    for shape, axes in [((2048, 2048), "YX"), (large, "ZYX")]:
        show(viewer, panel, shape, axes)
        name = f"{'×'.join(map(str, shape))} ({viewer.layers[0].data.nbytes / 1e9:.2g} GB)"
        with stalls.during(f"{name}, fitting and previewing"):
            panel.live.value = True
            until(lambda: filled(panel) if quick else not panel.busy)
        with stalls.during(f"{name}, moving the slider"):
            moved = slide(viewer, panel, 3 if quick else 7)
            if "Z" in axes and not quick:
                until(lambda: not panel.busy)
                print(f"    with the neighbouring slices: {time.perf_counter() - moved:.1f} s")
    with stalls.during(f"{name}, stepping through slices"):
        for step in range(10):
            viewer.dims.set_current_step(0, step)
            wait(0.15)
        until(lambda: filled(panel))
    with stalls.during(f"{name}, running and cancelling"):
        panel.run()
        wait(3 if quick else 15)
        print(f"    {panel.status.text()}")
        start = time.perf_counter()
        panel.cancel()
        stopped = []
        panel.worker.start(lambda _: time.perf_counter(), stopped.append, print)  # it waits for the run's thread
        settle(panel)
        print(f"    the work stopped {stopped[0] - start:.2f} s after Cancel (limit 1)")
    viewer.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="a smaller stack, kernels from the cache, and no exact 3D preview"
    )
    parser.add_argument("--data", type=Path, help="not needed: the images are simulated")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        if not options.quick:
            os.environ["NUMBA_CACHE_DIR"] = cache  # before Numba is imported
        from window import PLUGIN, open_window, settle, until, wait

        main(options.quick)
