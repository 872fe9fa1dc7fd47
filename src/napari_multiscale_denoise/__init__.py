"""Blind, training-free denoising of microscopy images and stacks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import (
        check,
        denoise,
        describe,
        estimate_noise,
        explain,
        methods,
        motion,
        noise_curves,
        rank,
        recovery,
        suggest,
        uncertainty,
    )
    from .core.explanation import Explanation
    from .core.parallel import Cancelled
    from .noise.model import NoiseModel
    from .recipe import Recipe

__version__ = "0.3.0"
__all__ = [
    "Cancelled",
    "Explanation",
    "NoiseModel",
    "Recipe",
    "check",
    "denoise",
    "describe",
    "estimate_noise",
    "explain",
    "methods",
    "motion",
    "noise_curves",
    "rank",
    "recovery",
    "suggest",
    "uncertainty",
]

_HOMES = {
    "Cancelled": "core.parallel",
    "Explanation": "core.explanation",
    "NoiseModel": "noise.model",
    "Recipe": "recipe",
}

# Python binds a subpackage to its name when it is first imported, and `methods` would then hide the function.
import_module(".methods", __name__)
del globals()["methods"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `msdenoise --help` and napari's plugin discovery do not wait for Numba.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES.get(name, 'api')}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
