"""Files and the sample as layers: one for each channel, with the axes' names, spacing and units."""

import functools
import math
import os
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.notifications import show_info, show_warning

from ...io import Image, SeveralSeriesError, can_read, open_image
from ...io.display import Display
from ...io.formats import is_zarr
from ...io.image import AXES
from ..layers.meaning import KEY, lazily
from ..text import inert
from . import look, placement
from .labels import as_labels

LayerData = tuple[Any, dict[str, Any], str]
Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_EAGER_BYTES = 128 * 2**20  # up to here a channel is read at once; a larger one stays on disk
_MOST_SERIES = 16
_MOST_LAYERS = 16  # an image with more channels, such as a spectrum, gets a slider instead
_COLOURS = ("magenta", "green", "cyan", "yellow", "red", "blue")
_BRIGHT_PERCENTILES = (0.5, 99.95)
_ONLY_FOR_IMAGES = ("rgb", "contrast_limits", "colormap")


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    paths = [path] if isinstance(path, str | os.PathLike) else path
    return read if paths and all("://" not in str(one) and can_read(one) for one in paths) else None


def read(path: Paths) -> list[LayerData]:
    """Of a file with several images, the first is visible and the others are hidden. A bad one stops no other."""
    if not isinstance(path, str | os.PathLike) and len(path) == 1:
        path = path[0]
    try:
        layers = _open(path)
    except SeveralSeriesError as error:
        count = len(error.names)
    else:
        return layers + _labels_beside(path)
    found, errors = _each(functools.partial(_open, path, series) for series in range(min(count, _MOST_SERIES)))
    if not found:
        raise errors[0]
    _warn(errors)
    rest = f" Only {_MOST_SERIES} were opened; `msdenoise run --series N` reads any." * (count > _MOST_SERIES)
    show_info(f"The file holds {count} images, and the first is shown.{rest}")
    return [(data, meta | {"visible": not i}, kind) for i, some in enumerate(found) for data, meta, kind in some]


def _open(path: Paths, series: int | None = None) -> list[LayerData]:
    image = open_image(path, series=series, masks=True).transposed(AXES)
    if (numbers := as_labels(image)) is None:
        return as_layers(image)
    data, meta, _ = _layer(numbers.channel(0) if numbers.sizes.get("C") == 1 else numbers, {}, {})
    return [(data, {key: value for key, value in meta.items() if key not in _ONLY_FOR_IMAGES}, "labels")]


def _labels_beside(path: Paths) -> list[LayerData]:
    if not (isinstance(path, str | os.PathLike) and is_zarr(Path(path))):
        return []
    from ...io.formats.ome_zarr import label_stores

    found, errors = _each(functools.partial(_open, store) for store in label_stores(Path(path)))
    _warn(errors)
    return [layer for layers in found for layer in layers]


def _each(openers: Iterable[Callable[[], list[LayerData]]]) -> tuple[list[list[LayerData]], list[Exception]]:
    found, errors = [], []
    for opener in openers:
        try:
            found.append(opener())
        except (ValueError, OSError, MemoryError) as error:
            errors.append(error)
    return found, list(errors)


def _warn(errors: Sequence[Exception]) -> None:
    if errors:
        show_warning(inert(f"{len(errors)} of the file's images could not be opened. {errors[0]}"))


def sample_layers() -> list[LayerData]:
    from ...sample import cells

    return _brightened(cells())


def movie_sample_layers() -> list[LayerData]:
    from ...sample import calcium

    return _brightened(calcium())


def spectral_sample_layers() -> list[LayerData]:
    from ...sample import spectra

    return _brightened(spectra())


def _brightened(image: Image) -> list[LayerData]:
    layers, axes = as_layers(image), image.axes.replace("C", "")
    return [(data, meta | {"contrast_limits": bright_limits(data, axes)}, kind) for data, meta, kind in layers]


def as_layers(image: Image) -> list[LayerData]:
    image = image.transposed(AXES)
    count = image.sizes.get("C", 0)
    if not 0 < count <= _MOST_LAYERS:
        return [_layer(image, {}, {})]
    layers, group = [], uuid.uuid4().hex
    for index in range(count):
        channel = image.channel(index)
        if count == 1:
            return [_layer(channel, {}, {})]
        name = f"{image.name} {''.join(channel.channel_names) or f'channel {index}'}"
        colour = {"colormap": _COLOURS[index % len(_COLOURS)], "blending": "additive"}
        layers.append(_layer(replace(channel, name=name), colour, {"group": group, "channel": index}))
    return layers


def viewable(image: Image) -> tuple[Any, bool]:
    """A layer's data for an image that stays on disk, and whether it is multiscale."""
    levels = [lazily(level, image.axes) for level in (image.data, *image.levels)]
    return (levels, True) if image.levels else (levels[0], False)


def bright_limits(data: Any, axes: str) -> tuple[float, float] | None:
    """Contrast limits that a few hot pixels do not spoil."""
    return look.limits(data, axes, _BRIGHT_PERCENTILES)


def _layer(image: Image, meta: dict[str, Any], ours: dict[str, Any]) -> LayerData:
    small = math.prod(image.data.shape) * image.data.dtype.itemsize <= _EAGER_BYTES
    data, multiscale = (np.asarray(image.data), False) if small else viewable(image)
    axes = image.axes.removesuffix("S")
    ours = ours | {
        "notes": list(image.notes),
        "assumed": image.assumed,
        "sources": [str(path) for path in image.sources],
    }
    if len(image.channel_names) == 1:
        ours["channel_name"] = image.channel_names[0]
    if image.series is not None:
        ours["series"] = image.series
    if image.description:
        ours["description"] = image.description
    if image.recipe is not None:
        ours["stored_recipe"] = dict(image.recipe)
    shown = image.displays[0] if len(image.displays) == 1 else Display()
    if shown.limits:
        ours["has_limits"] = True
    if shown.table:
        meta = meta | {"colormap": look.colormap(shown)}
    plain_colour = axes != image.axes and image.data.dtype == np.uint8
    meta = meta | {
        "name": inert(image.name),
        "rgb": axes != image.axes,
        "multiscale": multiscale,
        "axis_labels": tuple(axes),
        "scale": [image.spacing.get(axis, 1.0) for axis in axes],
        "translate": [image.origin.get(axis, 0.0) for axis in axes],
        "units": [image.units.get(axis, "pixel") for axis in axes],
        "contrast_limits": shown.limits
        or (None if plain_colour else look.limits(data if small else image.data, image.axes, (0, 100))),
        "metadata": {KEY: ours},
    }
    if (affine := placement.affine_of(image)) is not None:
        meta["affine"] = affine
    return data, meta, "image"
