"""The widgets that the manifest names: each opens a panel, once its module is imported."""

from typing import Any

import napari
from magicgui.widgets import Container

from .loading import Loading


def _for_method(name: str, viewer: Any) -> Container:
    viewer = viewer or napari.current_viewer()
    return Loading("denoise_panel", lambda module: module.DenoisePanel(viewer, name))


def denoise(viewer: Any = None) -> Container:
    return _for_method("auto", viewer)


def pyramid(viewer: Any = None) -> Container:
    return _for_method("pyramid", viewer)


def mixer(viewer: Any = None) -> Container:
    return _for_method("mixer", viewer)


def patch_recurrence(viewer: Any = None) -> Container:
    return _for_method("patch-recurrence", viewer)


def noise_clinic(viewer: Any = None) -> Container:
    return _for_method("noise-clinic", viewer)


def two_step(viewer: Any = None) -> Container:
    return _for_method("two-step", viewer)


def estimate_noise(viewer: Any = None) -> Container:
    viewer = viewer or napari.current_viewer()
    return Loading("noise_panel", lambda module: module.NoisePanel(viewer))


def compare_methods(viewer: Any = None) -> Container:
    viewer = viewer or napari.current_viewer()
    return Loading("compare_panel", lambda module: module.ComparePanel(viewer))


def check_result(viewer: Any = None) -> Container:
    viewer = viewer or napari.current_viewer()
    return Loading("check_panel", lambda module: module.CheckPanel(viewer))


def plot_result(viewer: Any = None) -> Container:
    viewer = viewer or napari.current_viewer()
    return Loading("plot_panel", lambda module: module.PlotPanel(viewer))
