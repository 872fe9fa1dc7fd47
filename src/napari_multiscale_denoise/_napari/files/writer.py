"""Layers as files. Several layers become the channels of one image."""

import warnings
from dataclasses import replace
from typing import Any

import dask.array
import numpy as np
from napari.utils.notifications import show_warning

from ...io import Image, write_image
from ...recipe import as_json
from ..layers.meaning import KEY, describe, lazily
from ..layers.recipes import carried, joined
from ..text import inert
from . import placement
from .look import display_of

LayerData = tuple[Any, dict[str, Any], str]
_TURNED = "The flip, rotation or shear is restored when this plugin opens the file. Other programs show it without."


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """napari has asked before it names an existing file. Even so, only one that we wrote is replaced."""
    try:
        notes = write_channels(path, layers)
    except (ValueError, FileExistsError) as error:
        warnings.warn(inert(str(error)), stacklevel=2)  # `layer.save` takes a refusal for the lack of a writer
        raise ValueError(inert(str(error))) from None
    for note in notes:
        show_warning(inert(note))
    return [str(path)]


def _ours(layer: LayerData) -> dict[str, Any]:
    return layer[1].get("metadata", {}).get(KEY, {})


def write_channels(path: str, layers: list[LayerData]) -> tuple[str, ...]:
    """Returns what the user should be told. Any thread may call it."""
    layers = sorted(layers, key=lambda layer: _ours(layer).get("channel", 0))
    image, *others = images = [_image_of(*layer) for layer in layers]
    if others:
        if "C" in image.axes:
            raise ValueError(f"{image.name} has channels of its own, so it must be saved alone.")
        for other in others:
            if any(getattr(other, name) != getattr(image, name) for name in ("sizes", "spacing", "origin", "extras")):
                raise ValueError(f"{image.name} and {other.name} differ in shape or place: save them one by one.")
        image = replace(
            image,
            data=dask.array.stack([lazily(one.data, one.axes) for one in images]),
            axes="C" + image.axes,
            channel_names=tuple("".join(one.channel_names) or one.name for one in images),
            displays=tuple(one.displays[0] for one in images),
            sources=tuple(path for one in images for path in one.sources),
        )
    recipe = joined([carried(_ours(layer)) for layer in layers])
    types = [_ours(layer).get("save_as") or _holding(one) for layer, one in zip(layers, images, strict=True)]
    image = replace(image, recipe=as_json(recipe) if recipe else None)
    notes = write_image(image, path, overwrite=True, dtype=np.result_type(*types)).notes
    return notes + (_TURNED,) * bool(image.extras)


def _image_of(data: Any, meta: dict[str, Any], kind: str) -> Image:
    image = describe(data, meta)
    turned = placement.to_store(meta, image)
    return replace(
        image,
        data=lazily(image.data, image.axes).astype(np.uint8) if image.data.dtype == bool else image.data,
        displays=(display_of(meta if kind == "image" else {}),),
        extras={"placement": turned} if turned else {},
    )


def _holding(image: Image) -> np.dtype:
    """NumPy's usual integers have 64 bits, which no TIFF of ours has. Their values nearly always fit in 32."""
    dtype, narrow = np.dtype(image.data.dtype), np.iinfo(np.int32)
    if dtype.kind == "f" or dtype.itemsize < 8:
        return dtype
    data = lazily(image.data, image.axes)
    return np.dtype(np.int32) if narrow.min <= int(data.min()) and int(data.max()) <= narrow.max else dtype
