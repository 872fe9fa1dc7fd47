"""Settle the axes of an image that a reader has opened: what the user says, or else the file, or else a guess."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.notes import Note
from ..core.stack import UNNAMED
from .arrays import view
from .display import Display
from .image import AXES, UNKNOWN, Image, describe_shape

MEANINGS = {
    "T": "time",
    "Z": "depth",
    "C": "channels",
    "S": "RGB colour",
    "E": "a spectrum",
    "H": "a lifetime histogram",
}
MOST_GUESSED_CHANNELS = 4
NOT_STATED = "The axes are not stated"


def check_axes(axes: str, shape: tuple[int, ...]) -> None:
    if len(axes) != len(shape) or len(set(axes)) != len(axes) or not {"Y", "X"} <= set(axes) <= set(AXES):
        raise ValueError(
            f"Axes {axes!r} do not fit an image of shape {describe_shape(shape)}: "
            f"give {len(shape)} different letters of {AXES}, with Y and X among them."
        )


def settle_axes(image: Image, axes: str | None) -> Image:
    """Give every axis a letter, and drop the metadata that belongs to none."""
    if axes is not None and len(axes) != len(image.axes):
        image = _guess(image)  # the axes may be those of one channel, as the viewer showed it
    if axes is not None:
        notes = tuple(note for note in image.notes if not note.startswith(NOT_STATED))
        if len(fitted := fit_axes(axes, image)) > len(axes):
            notes += (f"The axes {axes} were taken for those of each channel, which makes the image {fitted}.",)
        image = replace(image, axes=fitted.replace(UNNAMED, UNKNOWN), notes=notes, assumed="")
    if axes is None or UNKNOWN in image.axes:
        image = _guess(image)
    check_axes(image.axes, image.data.shape)
    channels = image.sizes.get("C", 1)
    named = len(image.channel_names) == channels and any(image.channel_names)
    shown = len(image.displays) == channels and "S" not in image.axes and set(image.displays) != {Display()}
    return replace(
        image,
        spacing={axis: step for axis, step in image.spacing.items() if axis in image.axes},
        origin={axis: start for axis, start in image.origin.items() if axis in image.axes},
        channel_names=image.channel_names if named else (),
        displays=image.displays if shown else (),
    )


def fit_axes(axes: str, image: Image) -> str:
    """Axes for the whole image, from axes that may be those of a viewer's layer: one channel, with RGB last."""
    letters = list(axes.upper())
    stored = image.axes
    if one_channel := "C" in stored and "C" not in letters and len(letters) == len(stored) - 1:
        stored = stored.replace("C", "")
    if len(letters) != len(stored):
        check_axes(axes, image.data.shape)
    if "S" in letters and "S" in stored:
        letters.remove("S")
        letters.insert(stored.index("S"), "S")
    if one_channel:
        letters.insert(image.axes.index("C"), "C")
    return "".join(letters)


def _guess(image: Image) -> Image:
    shape = image.data.shape
    letters = [a if a in AXES and a not in image.axes[:i] else UNKNOWN for i, a in enumerate(image.axes)]
    guessed = []
    if not {"Y", "X"} <= set(letters):
        letters = [UNKNOWN if letter in "YX" else letter for letter in letters]
        if len(shape) > 2 and letters[-1] == UNKNOWN and shape[-1] <= MOST_GUESSED_CHANNELS < min(shape[-3:-1]):
            letters[-1] = "S" if shape[-1] > 2 and image.data.dtype == "uint8" else "C"
            guessed.append(len(shape) - 1)
        free = [i for i, letter in enumerate(letters) if letter == UNKNOWN]
        if len(free) < 2:
            raise ValueError(f"The axes {image.axes} lack Y or X. With --axes, call the two axes of a plane Y and X.")
        letters[free[-2]], letters[free[-1]] = "Y", "X"

    unknown = [i for i, letter in enumerate(letters) if letter == UNKNOWN and shape[i] > 1]
    if len(unknown) > 1 and "C" not in letters:
        shortest = min(reversed(unknown), key=lambda i: shape[i])
        if shape[shortest] <= MOST_GUESSED_CHANNELS:
            letters[shortest] = "C"
    # Time comes first because it is the commonest, and `auto` uses it only as far as the frames prove alike.
    spare = [letter for letter in "TZC" if letter not in letters]
    for i in unknown:
        if letters[i] == UNKNOWN:
            if not spare:
                raise ValueError(f"An image of shape {describe_shape(shape)} has more axes than {AXES} can name.")
            letters[i] = spare.pop(0)
    for i, letter in enumerate(letters):
        if letter == UNKNOWN and spare:
            letters[i] = spare.pop(0)

    kept = [i for i, letter in enumerate(letters) if letter != UNKNOWN]
    axes = "".join(letters[i] for i in kept)
    notes = image.notes
    if guessed := sorted(guessed + unknown):
        assumed = " and ".join(f"the axis of length {shape[i]} is {MEANINGS[letters[i]]}" for i in guessed)
        example = f" A z-stack would be {axes.replace('T', 'Z')}." if "T" in axes and "Z" not in axes else ""
        notes += (Note("assumed axes", f"{NOT_STATED}; assumed {axes}: {assumed}.{example}"),)
    data, *levels = (view(level, kept, {}) for level in (image.data, *image.levels))
    new = "".join(letters[i] for i in kept if letters[i] != image.axes[i])
    return replace(image, data=data, levels=tuple(levels), axes=axes, notes=notes, assumed=image.assumed + new)


def with_plane(image: Image) -> Image:
    """A vertical section or a line scan has no Y. Its Z, or else its T, makes the rows of the plane."""
    stand_in = next((axis for axis in "ZT" if axis in image.axes), None)
    if "Y" in image.axes or UNKNOWN in image.axes or "X" not in image.axes or stand_in is None:
        return image

    def moved(values: Mapping[str, Any]) -> dict[str, Any]:
        kept = {axis: value for axis, value in values.items() if axis not in (stand_in, "Y")}
        return kept | ({"Y": values["Z"]} if stand_in == "Z" and "Z" in values else {})

    kind = "a vertical (XZ) section: Y is its Z" if stand_in == "Z" else "a line scan: Y is its time, with no step"
    return replace(
        image,
        axes=image.axes.replace(stand_in, "Y"),
        spacing=moved(image.spacing),
        units=moved(image.units),
        origin=moved(image.origin),
        notes=(*image.notes, f"This is {kind}."),
    )
