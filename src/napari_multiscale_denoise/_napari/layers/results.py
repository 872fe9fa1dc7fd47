"""A result as a layer: its name, its place, and what it remembers."""

import uuid
from collections.abc import Sequence
from typing import Any

from napari.layers import Image as ImageLayer
from napari.types import LayerDataTuple

from ...core.stack import Region
from ...recipe import Recipe, as_json, settings_in_words
from . import regions
from .meaning import KEY, about, add_above, image_of, is_input, look, placement

_COVERING = ("translucent", "translucent_no_depth", "opaque")


def name_for(source: ImageLayer, recipe: Recipe, region: Region) -> str:
    """Such as "1.5× auto · cells nuclei". napari shortens a name in the middle, so its ends tell it from its siblings.

    The other settings are spelt out too, because magicgui overwrites a layer that has the same name.
    """
    return f"{settings_in_words(recipe)}{', part' * (region != regions.whole(source))} · {source.name}"


def as_layer_data(source: ImageLayer, data: Any, asked: Recipe, used: Recipe, region: Region) -> LayerDataTuple:
    """`used` is the recipe that was `asked` for, with the noise that was measured. A list of arrays is multiscale."""
    ours = {name: value for name, value in about(source).items() if name in ("channel", "channel_name", "description")}
    ours |= {
        "recipe": as_json(used),
        "measured": asked.noise is None and not asked.channels,
        "from": str(source.unique_id),
        "sources": [str(path) for path in image_of(source).sources],
    }
    keywords = {
        "name": name_for(source, asked, region),
        "rgb": source.rgb,
        "multiscale": isinstance(data, list),
        "blending": source.blending,
        "opacity": source.opacity,
        "metadata": {KEY: ours},
    }
    return LayerDataTuple((data, keywords | placement(source, region) | look(source), "image"))


def made_from(source: ImageLayer, layers: Any) -> list[ImageLayer]:
    return [layer for layer in layers if about(layer).get("from") == str(source.unique_id)]


def add(viewer: Any, results: Sequence[tuple[ImageLayer, Any]], *, whole: bool) -> list[ImageLayer]:
    """Put each result over its source, as channels of one image. A layer that would shine through one is hidden."""
    group, added = uuid.uuid4().hex, list[ImageLayer]()
    for source, (data, keywords, _) in results:
        if not whole and not added:  # a part of one channel cannot stand in for all of it, so it covers what is below
            keywords = keywords | {"blending": "translucent_no_depth"}
        layer = ImageLayer(data, **keywords)
        layer.contrast_limits_range = source.contrast_limits_range
        if len(results) > 1:
            about(layer)["group"] = group
        earlier = [source, *made_from(source, viewer.layers)]
        add_above(viewer, layer, earlier if whole else filter(is_input, viewer.layers))
        if whole and (layer.blending not in _COVERING or layer.opacity < 1):
            for other in earlier:
                other.visible = False
        added.append(layer)
    return added
