"""Recipes between layers, which hold one channel each, and files, which hold them all."""

from collections.abc import Mapping, Sequence
from typing import Any

from napari.layers import Image as ImageLayer

from ...core.method import create
from ...core.stack import Layout
from ...io import Image
from ...recipe import Recipe, of_channel, overridden
from ...recipe import joined as join_channels
from ...run.labelling import recipe_for
from .meaning import about
from .source import Source, checked_source


def carried(entry: Mapping[str, Any]) -> Recipe | None:
    """The recipe in our entry of a layer's metadata: from a run here, or from the file. None if it is unusable."""
    try:
        if "recipe" in entry:
            return Recipe.checked(entry["recipe"])
        if "stored_recipe" in entry:
            stored = Recipe.checked(entry["stored_recipe"])
            return stored if stored.channels and "channel" not in entry else of_channel(stored, entry.get("channel", 0))
    except ValueError:
        pass
    return None


def joined(recipes: Sequence[Recipe | None]) -> Recipe | None:
    """One recipe for all channels, or None if none has one. A channel without one was left as it was: strength 0."""
    if (first := next(filter(None, recipes), None)) is None:
        return None
    untouched = Recipe(method={"name": "auto", "strength": 0}, sigma=0, axes=first.axes, spacing=first.spacing)
    return join_channels([recipe or untouched for recipe in recipes])


def for_layer(recipe: Recipe, image: Image, channel: int) -> Recipe:
    """A recipe that may have been made for a whole file, for the layer of one channel."""
    if "C" not in image.axes and Layout.of(image.data.shape, image.axes).channels == 1:
        own = of_channel(recipe.model_copy(update={"axes": image.axes}), channel)
        return own.model_copy(update={"axes": recipe.axes and recipe.axes.replace("C", "")})
    return recipe


def given_for(layer: ImageLayer, method: Any, settings: Mapping[str, Any]) -> tuple[Source, Recipe]:
    """A layer, and the recipe that a function's arguments spell for it."""
    source = checked_source(layer, settings.get("axes"))
    parameters = {name: value for name, value in settings.items() if name not in Recipe.model_fields}
    fields = {name: settings[name] for name in settings.keys() - parameters.keys() - {"axes"}}
    base = method if isinstance(method, Recipe) else Recipe(method=create(method, **parameters))
    given = {name: value for name, value in fields.items() if value is not None}
    recipe = overridden(base, given, lambda own: create(own, **parameters))
    recipe = for_layer(recipe, source.image, about(layer).get("channel", 0))
    recipe = recipe_for(source.image, recipe, given.get("spacing"))
    return checked_source(layer, recipe.axes), recipe
