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
_INHERITED = ("channel", "channel_name", "description", "series")
_LINKED = ("contrast_limits", "gamma")


def name_for(source: ImageLayer, recipe: Recipe, region: Region) -> str:
    """Such as "1.5× auto · cells nuclei". napari shortens a name in the middle, so its ends tell it from its siblings.

    The other settings are spelt out too, because magicgui overwrites a layer that has the same name.
    """
    return f"{settings_in_words(recipe)}{', part' * (region != regions.whole(source))} · {source.name}"


def as_layer_data(source: ImageLayer, data: Any, asked: Recipe, used: Recipe, region: Region) -> LayerDataTuple:
    """`used` is the recipe that was `asked` for, with the noise that was measured. A list of arrays is multiscale."""
    ours = {name: value for name, value in about(source).items() if name in _INHERITED}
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


def origin(layer: Any, layers: Any) -> Any:
    """The layer that this one is a result of; itself if it is none, or if that has gone."""
    made_of = about(layer).get("from")
    return next((other for other in layers if str(other.unique_id) == made_of), layer) if made_of else layer


def link_contrast(layers: Any, linked: Sequence[ImageLayer]) -> None:
    """The same value then looks the same in all, whichever is adjusted."""
    if len(linked) > 1:
        layers.link_layers(linked, _LINKED)


def add(
    viewer: Any, results: Sequence[tuple[ImageLayer, Any]], *, whole: bool, beside: Sequence[ImageLayer] = ()
) -> list[ImageLayer]:
    """Put each result over its source, as channels of one image together with the earlier results `beside` them."""
    group, added = (
        next((about(one)["group"] for one in beside if "group" in about(one)), uuid.uuid4().hex),
        list[ImageLayer](),
    )
    for source, (data, keywords, _) in results:
        if not whole and not added:  # a part of one channel cannot stand in for all of it, so it covers what is below
            keywords = keywords | {"blending": "translucent_no_depth"}
        layer = ImageLayer(data, **keywords)
        layer.contrast_limits_range = source.contrast_limits_range
        earlier = [source, *made_from(source, viewer.layers)]
        added.append(add_above(viewer, layer, earlier if whole else filter(is_input, viewer.layers)))
        link_contrast(viewer.layers, [*earlier, layer])
    for layer in (*added, *beside):
        if len(added) + len(beside) > 1:
            about(layer)["group"] = group
        if whole:
            _uncover(layer, viewer.layers)
    return added


def _uncover(result: ImageLayer, layers: Any) -> None:
    """Hide its source and the other results of that, where they would cover it or shine through it."""
    source, clear = origin(result, layers), result.blending not in _COVERING or result.opacity < 1
    for other in (source, *made_from(source, layers)):
        if other is not result and (clear or layers.index(other) > layers.index(result)):
            other.visible = False
    result.visible = True
