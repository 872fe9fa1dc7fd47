"""Recipes between layers, which hold one channel each, and files, which hold them all."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...core.stack import Layout
from ...io import Image
from ...io.axes import fit_axes
from ...noise.model import NoiseModel
from ...recipe import Recipe


def carried(entry: Mapping[str, Any]) -> Recipe | None:
    """The recipe in our entry of a layer's metadata: from a run here, or from the file. None if it is unusable."""
    try:
        if "recipe" in entry:
            return Recipe.checked(entry["recipe"])
        if "stored_recipe" in entry:
            return of_channel(Recipe.checked(entry["stored_recipe"]), entry.get("channel", 0))
    except ValueError:
        pass
    return None


def joined(recipes: Sequence[Recipe | None]) -> Recipe | None:
    """One recipe for all channels, with each one's noise, if they were denoised alike."""
    known = [recipe for recipe in recipes if recipe is not None]
    if len(known) < len(recipes):
        return None
    bare = [recipe.model_copy(update={"noise": None}) for recipe in known]
    if any(recipe != bare[0] for recipe in bare):
        return None
    channels = tuple(channel for recipe in known if recipe.noise for channel in recipe.noise.channels)
    return bare[0].model_copy(update={"noise": NoiseModel(channels=channels)}) if channels else bare[0]


def of_channel(recipe: Recipe, index: int) -> Recipe:
    """The recipe for the layer of one channel, from the recipe for a whole file."""
    axes, noise = recipe.axes and recipe.axes.replace("C", ""), recipe.noise
    colours = 3 if "S" in (axes or "") else 1
    if noise and len(noise.channels) > colours:
        if not (own := noise.channels[index * colours : (index + 1) * colours]):
            raise ValueError(f"The recipe's noise model has no channel {index}.")
        noise = NoiseModel(channels=own)
    return recipe.model_copy(update={"axes": axes, "noise": noise})


def for_layer(recipe: Recipe, image: Image, channel: int) -> Recipe:
    """A recipe that may have been made for a file, fitted to a layer's image."""
    if "C" not in image.axes and Layout.of(image.data.shape, image.axes).channels == 1:
        recipe = of_channel(recipe, channel)
    if recipe.axes is None or sorted(recipe.axes) == sorted(image.axes):  # the reader may have reordered them
        return recipe.model_copy(update={"axes": image.axes})
    return recipe.model_copy(update={"axes": fit_axes(recipe.axes, image)})
