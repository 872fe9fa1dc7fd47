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
from qtpy.QtCore import QEventLoop, Qt, QTimer

VIEW = 512
NOTCHES = 13  # in a drag
SHAPES = {"YX": (2048, 2048), "TYX": (256, 1024, 1024), "ZYX": (512, 1024, 1024)}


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
        stall = f"longest stall {ours:.0f} ms (CPU {cpu:.0f} ms; floor 100, aim 50)"
        stall += f", {total:.0f} ms with napari's layer changes"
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
    panel.settings.reset()
    settle(panel)
    viewer.layers.clear()
    viewer.add_image(recorded(shape), axis_labels=list(axes), contrast_limits=(80, 220))
    settle(panel)
    viewer.scene.camera.zoom = np.sqrt(np.prod(viewer.canvas.size)) / VIEW
    settle(panel)


def now():
    return np.array([time.perf_counter(), time.process_time()])


class Screen:
    """When the preview's pixels reach the screen."""

    def __init__(self, viewer, panel):
        self._panel, self._waiting = panel, None
        viewer.window._qt_viewer.canvas.native.frameSwapped.connect(self._swapped)

    def _swapped(self):
        sheet = self._panel.preview.display.sheets.get(self._panel.layer)
        if self._waiting and sheet is not None and self._waiting[0](sheet):
            (_, loop), self._waiting, self._seen = self._waiting, None, now()
            loop.quit()

    def shows(self, condition):
        """Wait for a frame whose sheet meets the condition, and return the clocks at that moment."""
        self._waiting = condition, (loop := QEventLoop())
        loop.exec()
        return self._seen


def tell(name, times, floor, aim):
    (wall, cpu), worst = np.median(times, axis=0), np.max(times, axis=0)[0]
    print(
        f"    {name}: median {wall:.3f} s (CPU {cpu:.3f} s; floor {floor}, aim {aim}), worst {worst:.3f} s", flush=True
    )


def drag(panel, screen, drags):
    """From each move of Strength until all of the view shows it, and from the last move until the values are exact."""
    control, sheets = panel.parameters.controls["strength"], panel.preview.display
    following, exact, errors, still = [], [], [], 0
    for number in range(drags):
        until(lambda: panel.preview.idle)
        for _ in range(NOTCHES + number):  # never to end where an earlier drag did, whose result is kept
            before, start = sheets.sheets[panel.layer].after, now()
            control.slider.value += -1 if number % 2 else 1
            strength = panel.recipe().method.strength
            following.append(screen.shows(lambda sheet: sheet.view.strength == strength) - start)  # noqa: B023
            still += np.array_equal(before, sheets.sheets[panel.layer].after)
        draft = sheets.sheets[panel.layer]
        if not draft.exact:
            exact.append(screen.shows(lambda sheet: sheet.exact) - start)
            final = sheets.sheets[panel.layer]
            errors.append(np.std(draft.after - final.after) / np.std(final.before - final.after))
    print(
        f"    {'×'.join(map(str, draft.after.shape[-2:]))} in view; {still} of {len(following)} moves changed nothing"
    )
    tell("the view follows Strength", following, 0.1, 0.03)
    tell("exact values after it stops", exact, 1.5, 0.5)
    print(f"    the drafts were off by at most {max(errors):.1%} of what was removed")


def step(viewer, panel, screen, steps):
    """From a step of the slider under the canvas, after a pause, until the exact values are on the screen."""
    times, pauses = [], []
    for _ in range(steps):
        start = now()
        until(lambda: panel.preview.idle)
        pauses.append((now() - start)[0])
        start, index = now(), viewer.dims.current_step[0] + 1
        viewer.dims.set_current_step(0, index)
        times.append(screen.shows(lambda sheet: sheet.exact and sheet.view.region[0].start == index) - start)  # noqa: B023
    tell("exact values on the next plane", times, 0.1, 0)
    print(f"    working ahead took up to {max(pauses):.1f} s between steps")


def main(quick, cases):
    viewer = open_window()
    viewer.add_image(np.random.default_rng(0).poisson(20, (VIEW, VIEW)))  # the sample would import the package
    wait(1)
    stalls = Stalls(viewer)
    with stalls.during("opening the widget, with its imports"):
        _, holder = viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")
        until(lambda: holder.loaded)
    panel = holder.panel()
    screen = Screen(viewer, panel)
    with stalls.during("the first preview" + ("" if quick else ", compiling")):
        settle(panel)
    for axes in cases:
        shape = SHAPES[axes] if not quick or axes == "YX" else (32, *SHAPES[axes][1:])
        show(viewer, panel, shape, axes)
        name = f"{axes} {'×'.join(map(str, shape))} ({viewer.layers[0].data.nbytes / 1e9:.2g} GB)"
        with stalls.during(f"{name}, fitting and previewing"):
            panel.live.value = True
            until(lambda: not panel.busy)
        with stalls.during(f"{name}, dragging Strength"):
            drag(panel, screen, 2 if quick else 7)
        if axes != "YX":
            with stalls.during(f"{name}, stepping"):
                step(viewer, panel, screen, 3 if quick else 9)
    with stalls.during(f"{name}, running and cancelling"):
        panel.run()
        wait(1 if quick else 15)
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
        "--quick", action="store_true", help="shorter stacks, fewer repeats, and kernels from the cache"
    )
    parser.add_argument("--cases", nargs="+", choices=SHAPES, default=list(SHAPES), help="by their axes")
    parser.add_argument("--data", type=Path, help="not needed: the images are simulated")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        if not options.quick:
            os.environ["NUMBA_CACHE_DIR"] = cache  # before Numba is imported
        from window import PLUGIN, open_window, settle, until, wait

        main(options.quick, options.cases)
