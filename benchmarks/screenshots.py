"""Make the manual's screenshots from the built-in sample, in a 1366×768 window.

With napari's default settings and no screen:
    NAPARI_CONFIG= xvfb-run -a -s "-screen 0 1366x768x24" python benchmarks/screenshots.py
"""

import argparse
import contextlib
import tempfile
from pathlib import Path

import numpy as np
from napari.layers import Layer
from PIL import Image, ImageQt
from scipy import ndimage
from skimage import feature
from window import PLUGIN, open_window, settle, until

from napari_multiscale_denoise import io, layers, sample


def zoom(viewer, panel, factor, centre=None):
    settle(panel)
    viewer.fit_to_view()
    viewer.scene.camera.zoom *= factor
    viewer.scene.camera.center = centre or viewer.scene.camera.center
    settle(panel)


def preview(viewer, panel):
    panel.split.value = True
    zoom(viewer, panel, 1.3)


def result(viewer, panel):
    zoom(viewer, panel, 1)
    panel.run()
    settle(panel)
    for place, name in enumerate(("cells nuclei", "cells microtubules")):
        viewer.layers[name].visible = True
        viewer.layers.move(viewer.layers.index(name), place)
    viewer.canvas.grid.update({"stride": 2, "spacing": 6, "enabled": True})
    zoom(viewer, panel, 2.22, (16.57, 9.5))


def scales(viewer, panel):
    zoom(viewer, panel, 1)
    panel.show_scales()
    settle(panel)
    viewer.dims.set_current_step(0, 1)


def residual(viewer, panel):
    panel.settings.more.toggleButton().click()
    zoom(viewer, panel, 1)
    panel.show_residual()


def maps(viewer, panel):
    zoom(viewer, panel, 1)
    panel.show_scales()


def batch(viewer, panel):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("raw").mkdir()
        for name in ("control", "treated"):
            io.write_image(sample.cells(), f"raw/{name}.tif")
        io.write_image(sample.calcium(), "raw/calcium.tif")
        zoom(viewer, panel, 1)
        panel.open_batch()
        panel.batch.inputs.addItem("raw")
        panel.batch.output.value = "denoised"
        panel.batch.run()
        until(lambda: not panel.batch.worker.busy)
        panel.batch.table.setCurrentCell(1, 0)


def noise(viewer, panel):
    zoom(viewer, panel, 1)
    panel.overlay_button.native.click()


def compare(viewer, panel):
    zoom(viewer, panel, 1.8)
    panel.run()


def recovery(viewer, panel):
    zoom(viewer, panel, 1)
    panel.finishing.test_recovery()


def check(viewer, panel):
    panel.all_channels.value = False
    viewer.layers["cells nuclei"].visible = False
    for strength in (2, 3, 5):
        panel.settings.set_strength(panel.layer, strength)
        zoom(viewer, panel, 1)
        panel.run()
        settle(panel)
        if panel.verdict.next_button.native.isVisible():
            break
    panel.verdict.step(1)
    viewer.fit_to_view()


def uncertainty(viewer, panel):
    panel.scope.value = "This slice"
    zoom(viewer, panel, 1)
    panel.add_uncertainty()


def with_result(viewer, panel):
    viewer.add_layer(Layer.create(*layers.denoise(panel.layer)[0]))
    zoom(viewer, panel, 1)


def plot(viewer, panel):
    with_result(viewer, panel)
    movie = viewer.layers[-1].data
    cells = feature.peak_local_max(ndimage.gaussian_filter(np.ptp(movie, axis=0), 3), min_distance=12, num_peaks=3)
    viewer.dims.set_current_step(0, int(movie[:, *cells[0]].argmax()))
    panel.region_button.native.click()
    shapes = viewer.layers["plotted"]
    shapes.add_ellipses([cell + np.array([(-4.0, -4), (-4, 4), (4, 4), (4, -4)]) for cell in cells])
    shapes.selected_data = set(range(len(cells)))
    settle(panel)
    shapes.mode = "pan_zoom"


def any_result(viewer, panel):
    with_result(viewer, panel)
    panel.run()


SHOTS = {
    "denoise": ("Denoise", result),
    "preview": ("Denoise", preview),
    "recovery": ("Denoise", recovery),
    "scales": ("Denoise", scales),
    "noise": ("Estimate noise", noise),
    "compare": ("Compare methods", compare),
    "batch": ("Denoise", batch),
    "movie": ("Denoise", maps),
    "check": ("Denoise", check),
    "plot": ("Plot raw and denoised", plot),
}
OTHERS = {
    "uncertainty": ("Denoise", uncertainty),
    "any-result": ("Check a result", any_result),
    "residual": ("Denoise", residual),
    "maps": ("Patch recurrence", maps),
    "mixer": ("Mixer", preview),
    "noise-clinic": ("Noise Clinic", preview),
    "two-step": ("Two-step", preview),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(SHOTS | OTHERS)}; default: the manual's")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.names or SHOTS:
        widget, stage = (SHOTS | OTHERS)[name]
        viewer = open_window()
        viewer.open_sample(PLUGIN, "calcium" if name in ("movie", "plot", "any-result") else "cells")
        viewer.canvas.overlays.scale_bar.visible = name in ("preview", "denoise")
        dock, panel = viewer.window.add_plugin_dock_widget(PLUGIN, widget)
        dock.title.title.setText(f"{widget} (Multiscale Denoise)")  # as when it is opened from the menu
        stage(viewer, panel)
        settle(panel)
        if name in ("batch", "recovery"):
            dialog = panel.batch if name == "batch" else panel.finishing.dialog
            picture = ImageQt.fromqpixmap(dialog.grab()).convert("RGB")
        else:
            picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
        picture.save(options.out / f"{name}.png", optimize=True)
        print(f"{name}: {picture.width}×{picture.height}; {panel.status.text()}")
        viewer.close()


if __name__ == "__main__":
    main()
