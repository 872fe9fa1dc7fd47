"""Functions from a napari Image layer to new layers. They need no window, and `magicgui` wraps them as they are.

Each returns a list of `(data, keywords, type)`, with the result first. It lies exactly on its source, and carries its
recipe in `metadata["msdenoise"]["recipe"]`.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from napari.layers import Image
from napari.types import LayerDataTuple

from ._napari.explain import noise_chart, pictures
from ._napari.layers import computing, regions
from ._napari.layers.recipes import given_for
from ._napari.layers.signatures import AXES, with_parameters_of
from ._napari.layers.source import checked_source
from .core.resources import require_result_fits
from .core.stack import Layout, Region
from .methods.noise_clinic.curves import Estimator

__all__ = [
    "denoise",
    "estimate_noise",
    "mixer",
    "noise_clinic",
    "patch_recurrence",
    "pyramid",
    "two_step",
    "uncertainty",
]


@with_parameters_of(None)
def denoise(
    image: Image,
    method: Any = "auto",
    *,
    scales_as_layers: bool = False,
    region: Region | None = None,
    store: str | Path | None = None,
    progress: Callable[[int, int], object] | None = None,
    **settings: Any,
) -> list[LayerDataTuple]:
    """Denoise a layer with any method.

    Parameters
    ----------
    image
        The layer, at full resolution. Its axis labels and scale tell the axes and the spacing.
    method
        A name from `methods()`, or a `Recipe`.
    scales_as_layers
        Also return `noisy`, `denoised` and `removed`, each with the scale as a new first axis, and the method's maps.
    region
        A slice for each axis, to compute only that part.
    store
        An .ome.zarr to write the whole result into, which the layer then reads lazily.
    progress
        Called with the pixels done and the pixels in all.
    **settings
        As for `napari_multiscale_denoise.denoise`: `axes`, `sigma`, `temporal`, and the method's own.

    Examples
    --------
    >>> import numpy as np
    >>> layer = Image(np.random.default_rng(0).poisson(20, (64, 64)), name="cells")
    >>> [(data.shape, keywords["name"]) for data, keywords, _ in denoise(layer, strength=1.5)]
    [((64, 64), '1.5× auto · cells')]
    """
    source, recipe = given_for(image, method, settings)
    part = regions.bounded(image, region)
    if store is not None and (region is not None or scales_as_layers):
        raise ValueError("a store takes the whole result alone; leave out region and scales_as_layers")
    if scales_as_layers and not recipe.method.explains:
        raise ValueError(f"{recipe.method.name} has no scales or maps; leave out scales_as_layers")
    if store is not None:
        return [computing.stored(image, source, recipe, store, progress)]
    if scales_as_layers:
        return computing.explained(image, source, recipe, part, progress)
    return [computing.denoised(image, source, recipe, part, progress)]


@with_parameters_of("pyramid")
def pyramid(image: Image, **settings: Any) -> list[LayerDataTuple]:
    """Denoise a layer at several sizes, so that any denoiser also removes coarse noise."""
    return denoise(image, "pyramid", **settings)


@with_parameters_of("mixer")
def mixer(image: Image, **settings: Any) -> list[LayerDataTuple]:
    """Take a layer's fine detail from a denoiser with small blocks, and the rest from one with large blocks."""
    return denoise(image, "mixer", **settings)


@with_parameters_of("patch-recurrence")
def patch_recurrence(image: Image, **settings: Any) -> list[LayerDataTuple]:
    """Find a cleaner copy of each small patch in shrunken versions of a layer."""
    return denoise(image, "patch-recurrence", **settings)


@with_parameters_of("noise-clinic")
def noise_clinic(image: Image, **settings: Any) -> list[LayerDataTuple]:
    """Measure a layer's noise by intensity and frequency at every scale, then remove it."""
    return denoise(image, "noise-clinic", **settings)


@with_parameters_of("two-step")
def two_step(image: Image, **settings: Any) -> list[LayerDataTuple]:
    """Shrink the bands of a layer's wavelet transform, then clean each with non-local means."""
    return denoise(image, "two-step", **settings)


@with_parameters_of(None, explains=False)
def uncertainty(
    image: Image,
    method: Any = "auto",
    *,
    region: Region | None = None,
    progress: Callable[[int, int], object] | None = None,
    **settings: Any,
) -> list[LayerDataTuple]:
    """Each pixel's expected error in what `denoise` returns for the same arguments, in the layer's units."""
    source, recipe = given_for(image, method, settings)
    return [computing.uncertainty(image, source, recipe, regions.bounded(image, region), progress)]


def estimate_noise(
    image: Image,
    *,
    axes: AXES = "",
    channel: Annotated[int, {"min": 0, "tooltip": "The channel or colour to chart, if the layer has several."}] = 0,
    estimator: Annotated[Estimator, {"tooltip": noise_chart.ESTIMATOR_HELP}] = "model",
    sigma_map: Annotated[bool, {"tooltip": "Also return each pixel's sigma."}] = False,
) -> list[LayerDataTuple]:
    """Measure a layer's noise, and chart sigma against intensity at each scale, beside the image.

    The first layer has the fitted curves, and the model in `metadata["msdenoise"]["noise"]`. The second has the
    measured points and the labels.
    """
    source, whole = checked_source(image, axes), regions.whole(image)
    model, data = source.noise(), source.image.data
    shown = [source.image.axes.index(axis) for axis in "YX"]
    found = noise_chart.series(model, noise_chart.measure(source.image), channel, estimator)
    layers = noise_chart.as_layer_data(found, model, image, whole, shown)
    if sigma_map:
        require_result_fits(data.shape, data.dtype)
        sigmas = pictures.local_sigma(model, Layout.of(data.shape, source.image.axes), data, whole, image.rgb)
        layers.append(sigmas.as_layer_data(image, whole, image.name))
    return layers
