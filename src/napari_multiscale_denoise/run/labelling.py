"""Whose word counts for a file's axes and spacing: the user's, then the file's, and only then a recipe's.

A recipe records those of the image that it was made on, and the next file may well be another kind of stack.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ..core.notes import Note
from ..io import can_read, open_image
from ..io.axes import fit_axes, settle_axes
from ..io.image import Image
from ..recipe import Recipe

_SAME_STEP = 1e-3  # relative; files round their steps differently


def recipe_for(image: Image, recipe: Recipe, spacing: Mapping[str, float] | None = None) -> Recipe:
    """The recipe with the image's axes and spacing. Its own fill in only what the image leaves open.

    `spacing` is a deliberate correction. To correct the axes, open the image with them.
    """
    image = labelled(image, recipe)
    return recipe.model_copy(update={"axes": image.axes, "spacing": _spacing(image, recipe, spacing) or None})


def stored_recipe(path: Path) -> Recipe:
    """A recipe file, or the recipe inside an earlier result."""
    if not can_read(path):
        return Recipe.load(path)
    if (stored := open_image(path).recipe) is None:
        raise ValueError(f"{path} holds no recipe; give a recipe's JSON file, or an image that msdenoise wrote")
    return Recipe.checked(stored, f"the recipe in {path}")


def labelled(image: Image, recipe: Recipe) -> Image:
    """The image with the recipe's axes in place of guessed ones, and a note on what was taken or passed over."""
    if recipe.axes is None:
        return image
    try:
        axes = fit_axes(recipe.axes, image)
    except ValueError:
        axes = ""
    if axes and all(own == other or own in image.assumed for own, other in zip(image.axes, axes, strict=True)):
        if not image.assumed:
            return image
        image = settle_axes(image, axes)
        note = f"The file does not name all its axes; the recipe makes them {image.axes}."
    else:
        note = Note("other axes", f"The axes stay {image.axes}, though the recipe was made for {recipe.axes}.")
    return replace(image, notes=(*image.notes, note))


def spacing_notes(given: Recipe, used: Recipe) -> tuple[str, ...]:
    """What to say when a file does not get the spacing that its recipe has."""
    old, new = given.spacing or {}, used.spacing or {}
    if all(math.isclose(step, new.get(axis, 0), rel_tol=_SAME_STEP) for axis, step in old.items()):
        return ()
    return (Note("other spacing", "The file's own spacing is used, and not the recipe's."),)


def _spacing(image: Image, recipe: Recipe, correction: Mapping[str, float] | None) -> dict[str, float]:
    # Spacings have no unit, so two that each give the pixel's size cannot be mixed.
    own, plane = image.lengths(), {"Y", "X"}
    if correction:
        return dict(correction) if correction.keys() & plane else own | dict(correction)
    stored: dict[str, float] = dict((recipe.spacing or {}).items())
    if own.keys() & plane and stored.keys() & plane:
        same_pixels = all(math.isclose(own[a], stored.get(a, own[a]), rel_tol=_SAME_STEP) for a in own.keys() & plane)
        return stored | own if same_pixels else own
    return own | stored if stored.keys() & plane else stored | own
