"""Recipes between layers, which hold one channel each, and files, which hold them all."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...core.stack import Layout
from ...io import Image
from ...io.axes import fit_axes
from ...recipe import Recipe, of_channel
from ...recipe import joined as join_channels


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
    """A recipe that may have been made for a file, fitted to a layer's image."""
    if "C" not in image.axes and Layout.of(image.data.shape, image.axes).channels == 1:
        recipe = of_channel(recipe, channel)
    if recipe.axes is None or sorted(recipe.axes) == sorted(image.axes):  # the reader may have reordered them
        return recipe.model_copy(update={"axes": image.axes})
    return recipe.model_copy(update={"axes": fit_axes(recipe.axes, image)})
