"""The widget functions that the manifest names. Each panel is imported when it is first opened."""

from typing import Any

import napari
from magicgui.widgets import Container


def _for_method(name: str, viewer: Any) -> Container:
    from .denoise_panel import DenoisePanel

    return DenoisePanel(viewer or napari.current_viewer(), name)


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
    from .noise_panel import NoisePanel

    return NoisePanel(viewer or napari.current_viewer())


def compare_methods(viewer: Any = None) -> Container:
    from .compare_panel import ComparePanel

    return ComparePanel(viewer or napari.current_viewer())
