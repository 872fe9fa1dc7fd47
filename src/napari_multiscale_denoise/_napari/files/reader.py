"""Files and the sample as layers: one for each channel, with the axes' names, spacing and units."""

import math
import os
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.notifications import show_info

from ...io import Image, SeveralSeriesError, can_read, open_image
from ...io.image import AXES
from ..layers.meaning import KEY, lazily
from ..text import inert

LayerData = tuple[Any, dict[str, Any], str]
Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_EAGER_BYTES = 128 * 2**20  # up to here a channel is read at once; a larger one stays on disk
_MOST_SERIES = 16
_MOST_LAYERS = 16  # an image with more channels, such as a spectrum, gets a slider instead
_COLOURS = ("magenta", "green", "cyan", "yellow", "red", "blue")
_GLIMPSE_SIDE = 2048
_BRIGHT_PERCENTILES = (0.5, 99.95)


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    paths = [path] if isinstance(path, str | os.PathLike) else path
    return read if paths and all("://" not in str(one) and can_read(one) for one in paths) else None


def read(path: Paths) -> list[LayerData]:
    """Of a file with several images, the first is visible and the others are hidden."""
    if not isinstance(path, str | os.PathLike) and len(path) == 1:
        path = path[0]
    try:
        return as_layers(open_image(path))
    except SeveralSeriesError as error:
        count = len(error.names)
    layers = []
    for series in range(min(count, _MOST_SERIES)):
        for data, meta, kind in as_layers(open_image(path, series=series)):
            layers.append((data, meta | {"visible": not series}, kind))
    rest = f" Only {_MOST_SERIES} were opened; `msdenoise run --series N` reads any." * (count > _MOST_SERIES)
    show_info(f"The file holds {count} images, and the first is shown.{rest}")
    return layers


def sample_layers() -> list[LayerData]:
    from ...sample import cells

    layers = as_layers(cells())
    return [(data, meta | {"contrast_limits": bright_limits(data, "ZYX")}, kind) for data, meta, kind in layers]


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
    return _limits(data, axes, _BRIGHT_PERCENTILES)


def _layer(image: Image, meta: dict[str, Any], ours: dict[str, Any]) -> LayerData:
    small = math.prod(image.data.shape) * image.data.dtype.itemsize <= _EAGER_BYTES
    data, multiscale = (np.asarray(image.data), False) if small else viewable(image)
    axes = image.axes.removesuffix("S")
    ours = ours | {
        "notes": [note.replace("--axes ", "") for note in image.notes],
        "sources": [str(path) for path in image.sources],
    }
    if len(image.channel_names) == 1:
        ours["channel_name"] = image.channel_names[0]
    if image.recipe is not None:
        ours["stored_recipe"] = dict(image.recipe)
    plain_colour = axes != image.axes and image.data.dtype == np.uint8
    meta = meta | {
        "name": inert(image.name),
        "rgb": axes != image.axes,
        "multiscale": multiscale,
        "axis_labels": tuple(axes),
        "scale": [image.spacing.get(axis, 1.0) for axis in axes],
        "translate": [image.origin.get(axis, 0.0) for axis in axes],
        "units": [image.units.get(axis, "pixel") for axis in axes],
        "contrast_limits": None if plain_colour else _limits(data if small else image.data, image.axes, (0, 100)),
        "metadata": {KEY: ours},
    }
    return data, meta, "image"


def _limits(data: Any, axes: str, percentiles: tuple[float, float]) -> tuple[float, float] | None:
    """From the middle of a few planes, or None if those are blank."""
    planes = []
    for share in (0.2, 0.5, 0.8):
        key = [
            slice(max(side - _GLIMPSE_SIDE, 0) // 2, (side + _GLIMPSE_SIDE) // 2)
            if axis in "YXS"
            else int(side * share)
            for axis, side in zip(axes, data.shape, strict=True)
        ]
        planes.append(np.asarray(data[tuple(key)]).ravel())
    values = np.concatenate(planes)
    values = values[np.isfinite(values)].astype(float)
    if not values.size:
        return None
    low, high = np.percentile(values, percentiles)
    return (float(low), float(high)) if low < high else None
