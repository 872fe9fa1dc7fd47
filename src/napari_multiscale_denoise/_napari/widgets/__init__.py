"""The widget functions that the manifest names. Each panel is imported when it is first opened."""

from typing import Any

import napari
from magicgui.widgets import Container


def _panel(module: str, kind: str, viewer: Any, *arguments: str) -> Container:
    from .loading import make_panel

    return make_panel(module, kind, viewer or napari.current_viewer(), *arguments)


def _for_method(name: str, viewer: Any) -> Container:
    return _panel("denoise_panel", "DenoisePanel", viewer, name)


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
    return _panel("noise_panel", "NoisePanel", viewer)


def compare_methods(viewer: Any = None) -> Container:
    return _panel("compare_panel", "ComparePanel", viewer)
