"""Layers as files. Several layers become the channels of one image."""

from dataclasses import replace
from typing import Any

import dask.array
import numpy as np
from napari.utils.notifications import show_warning

from ...io import write_image
from ...recipe import as_json
from ..layers.meaning import KEY, describe, lazily
from ..layers.recipes import carried, joined
from ..text import inert
from .look import display_of


def write_layers(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """napari has asked before it names an existing file. A file that the layers came from is never replaced."""
    entries = [meta.get("metadata", {}).get(KEY, {}) for _, meta, _ in layers]
    order = sorted(range(len(layers)), key=lambda index: entries[index].get("channel", 0))
    images = [replace(describe(*layers[i][:2]), displays=(display_of(layers[i][1]),)) for i in order]
    image = images[0]
    if len(images) > 1:
        if "C" in image.axes:
            raise ValueError(f"{image.name} has channels of its own, so it must be saved alone.")
        for other in images[1:]:
            if (other.sizes, other.spacing, other.origin) != (image.sizes, image.spacing, image.origin):
                raise ValueError(f"{image.name} and {other.name} differ in shape or place: save them one by one.")
        image = replace(
            image,
            data=dask.array.stack([lazily(one.data, one.axes) for one in images]),
            axes="C" + image.axes,
            channel_names=tuple("".join(one.channel_names) or one.name for one in images),
            displays=tuple(one.displays[0] for one in images),
            sources=tuple(path for one in images for path in one.sources),
        )
    recipe = joined([carried(entries[index]) for index in order])
    notes = write_image(replace(image, recipe=as_json(recipe) if recipe else None), path, overwrite=True).notes
    if any(_is_turned(meta) for _, meta, _ in layers):
        notes += ("The file keeps the spacing, but has no place for a rotation, a shear or an affine transform.",)
    for note in notes:
        show_warning(inert(note))
    return [str(path)]


def _is_turned(meta: dict[str, Any]) -> bool:
    matrices = [np.asarray(meta[name]) for name in ("rotate", "affine") if name in meta]
    return bool(np.any(meta.get("shear", 0))) or not all(np.allclose(m, np.eye(len(m))) for m in matrices)
