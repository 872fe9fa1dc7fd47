"""Open napari with the Denoise widget."""

from collections.abc import Sequence
from pathlib import Path

import napari
from napari.layers import Layer
from qtpy.QtWidgets import QApplication

from . import PLUGIN
from .files.reader import bright_limits, read
from .layers.meaning import about, image_of, is_input
from .widgets.denoise_panel import DenoisePanel

_ROOMY = (1366, 768)


def view(paths: Sequence[Path]) -> None:
    """Show the files, or the sample if there are none, until the window is closed."""
    viewer = open_viewer(paths)  # noqa: F841  (a viewer that nothing refers to is collected)
    napari.run()


def open_viewer(paths: Sequence[Path]) -> napari.Viewer:
    """Files with the same number of channels stand side by side."""
    viewer = napari.Viewer()
    # Not `viewer.open`, which offers our reader only the endings that the manifest claims.
    opened = [[viewer.add_layer(Layer.create(*layer)) for layer in read(path)] for path in paths]
    opened = opened or [viewer.open_sample(PLUGIN, "cells")]
    for layer in filter(is_input, viewer.layers):
        image = image_of(layer)
        if not (layer.rgb or about(layer).get("has_limits")) and (limits := bright_limits(image.data, image.axes)):
            layer.contrast_limits = limits
    panel = DenoisePanel(viewer)
    viewer.window.add_dock_widget(panel, name="Denoise (Multiscale Denoise)")  # the name that the menu looks for
    if len(opened) > 1:
        panel.live.value = False
        viewer.layers.selection.active = opened[0][-1]
    if len(opened) > 1 and len({len(layers) for layers in opened}) == 1:
        viewer.canvas.grid.stride = len(opened[0])
        viewer.canvas.grid.enabled = True
        for layers in opened:
            layers[-1].name_overlay.visible = True
            for layer, first in zip(layers, opened[0], strict=True):
                if "stored_recipe" in about(layer) and is_input(first) and layer.data.shape == first.data.shape:
                    layer.contrast_limits = first.contrast_limits
    _make_room(viewer)
    viewer.fit_to_view()
    return viewer


def _make_room(viewer: napari.Viewer) -> None:
    """napari's first window leaves little canvas between two docks."""
    if screen := QApplication.primaryScreen():
        free, (width, height) = screen.availableSize(), viewer.window.geometry()[2:]
        viewer.window.resize(max(width, min(_ROOMY[0], free.width())), max(height, min(_ROOMY[1], free.height())))
    QApplication.processEvents()  # only then has the canvas its size
