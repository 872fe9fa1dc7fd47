"""Make the manual's screenshots from the built-in sample, in a 1366×768 window.

With napari's default settings and no screen:
    NAPARI_CONFIG= xvfb-run -a -s "-screen 0 1366x768x24" python benchmarks/screenshots.py
"""

import argparse
import contextlib
import tempfile
from pathlib import Path

from PIL import Image, ImageQt
from window import PLUGIN, open_window, settle, until

from napari_multiscale_denoise import io, sample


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
    panel.parameters.controls["scales"].slider.value = 3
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
        io.write_image(sample.cells().channel(0), "raw/unstained.tif")
        panel.parameters.controls["strength"].slider.value -= 4
        zoom(viewer, panel, 1)
        panel.open_batch()
        panel.batch.inputs.addItem("raw")
        panel.batch.output.value = "denoised"
        panel.batch.run()
        until(lambda: not panel.batch.worker.busy)


def noise(viewer, panel):
    zoom(viewer, panel, 1)
    panel.overlay_button.native.click()


def compare(viewer, panel):
    noisy = panel.layer
    truth = sample.OFFSET + sample.GAIN * sample.photons()[:, 1]
    clean = viewer.add_image(truth, name="clean", scale=noisy.scale, units=noisy.units, visible=False)
    viewer.layers.selection.active = noisy
    panel.reference.offer(viewer.layers, clean)
    zoom(viewer, panel, 1.8)
    panel.run()


SHOTS = {
    "denoise": ("Denoise", result),
    "preview": ("Denoise", preview),
    "scales": ("Pyramid", scales),
    "noise": ("Estimate noise", noise),
    "compare": ("Compare methods", compare),
    "batch": ("Denoise", batch),
    "movie": ("Denoise", maps),
}
OTHERS = {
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
        viewer.open_sample(PLUGIN, "calcium" if name == "movie" else "cells")
        viewer.canvas.overlays.scale_bar.visible = name in ("preview", "denoise")
        dock, panel = viewer.window.add_plugin_dock_widget(PLUGIN, widget)
        dock.title.title.setText(f"{widget} (Multiscale Denoise)")  # as when it is opened from the menu
        stage(viewer, panel)
        settle(panel)
        if name == "batch":
            picture = ImageQt.fromqpixmap(panel.batch.grab()).convert("RGB")
        else:
            picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
        picture.save(options.out / f"{name}.png", optimize=True)
        print(f"{name}: {picture.width}×{picture.height}; {panel.status.text()}")
        viewer.close()


if __name__ == "__main__":
    main()
