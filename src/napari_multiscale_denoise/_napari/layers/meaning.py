"""What an image layer means, and how to lay new layers exactly on it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
from napari.layers import Image as ImageLayer
from napari.utils.transforms import CompositeAffine

from ...core.axis_names import letters_for
from ...core.notes import Note
from ...core.stack import UNNAMED, Region
from ...io import Image
from ...io.axes import MEANINGS, MOST_GUESSED_CHANNELS
from ...io.units import unit_name
from ..text import original
from ..workarounds import keeping_selection

KEY = "msdenoise"
"""Our entry in a layer's metadata: `recipe` on a result; `notes`, `sources`, `group` and `channel` from a file."""

_LOOK = ("colormap", "contrast_limits", "gamma", "interpolation2d", "interpolation3d", "rendering", "projection_mode")
_MEANING = ("name", "metadata", "multiscale", "rgb", "scale", "translate", "units", "axis_labels")
_CHUNK_SIDE = 2048


def about(layer: Any) -> dict[str, Any]:
    return layer.metadata.get(KEY, {})


def is_input(layer: Any) -> bool:
    """Whether a layer can be denoised: any image but the preview and the layers that explain a result."""
    return isinstance(layer, ImageLayer) and not about(layer).get("temporary")


def channels_with(layer: ImageLayer, layers: Iterable[Any]) -> list[ImageLayer]:
    """The layers that are channels of the same image as `layer`, itself included, in the channels' order.

    Of several results for another channel, the highest counts.
    """
    own = about(layer)
    found = {own.get("channel", 0): layer}
    for other in filter(is_input, reversed(list(layers))):
        if "group" in own and about(other).get("group") == own["group"] and other.data.shape == layer.data.shape:
            found.setdefault(about(other)["channel"], other)
    return [found[channel] for channel in sorted(found)]


def image_of(layer: ImageLayer, axes: str | None = None) -> Image:
    """A layer's pixels at full resolution with their meaning. Nothing is read."""
    image = describe(layer.data, {name: getattr(layer, name) for name in _MEANING}, axes)
    if layer.source.path and not image.sources:
        return replace(image, sources=(Path(layer.source.path),))
    return image


def describe(data: Any, meta: Mapping[str, Any], axes: str | None = None) -> Image:
    """`image_of`, for a layer in the form that napari hands to writers."""
    data = data[0] if meta.get("multiscale") else data
    data = data.data if hasattr(data, "coords") else data
    ours, rgb = meta.get("metadata", {}).get(KEY, {}), bool(meta.get("rgb"))
    ndim = len(data.shape) - rgb
    scale, translate = list(meta.get("scale", [1] * ndim)), list(meta.get("translate", [0] * ndim))
    units = [_spelt(unit) for unit in meta.get("units") or [""] * ndim]
    notes, assumed = tuple(ours.get("notes", ())), ours.get("assumed", "")
    if axes is not None:
        notes, assumed = tuple(note for note in notes if getattr(note, "kind", None) != "assumed axes"), ""
    elif len(axes := ours.get("recipe", {}).get("axes") or "") != len(data.shape):
        axes, guessed = _infer_axes(data.shape[:ndim], meta.get("axis_labels") or [""] * ndim, scale, units)
        said = " and ".join(f"the axis of length {data.shape[axes.index(a)]} is {MEANINGS[a]}" for a in guessed)
        notes += (Note("assumed axes", f"Assumed that {said}."),) * bool(guessed)
        axes, assumed = axes + "S" * rgb, assumed + guessed
    # napari gives an axis without calibration a step of 1, which must not pass for a measurement.
    bare = [step == 1 and not unit_name(unit, axis) for axis, step, unit in zip(axes, scale, units, strict=False)]
    by_hand = not all(bare) and "sources" not in ours and not any(unit_name(unit, "X") for unit in units)
    spacing = {axis: step for axis, step, unknown in zip(axes, scale, bare, strict=False) if by_hand or not unknown}
    return Image(
        data,
        axes,
        spacing=spacing,
        units=dict(zip(axes, units, strict=False)),
        origin={axis: start for axis, start in zip(axes, translate, strict=False) if start},
        channel_names=(ours["channel_name"],) if "channel_name" in ours else (),
        name=original(meta.get("name") or ""),
        notes=notes,
        description=ours.get("description", ""),
        assumed=assumed,
        sources=tuple(map(Path, ours.get("sources", ()))),
    )


@cache
def _spelt(unit: Any) -> str:
    """pint takes long over it, and this is asked several times for each move of a slider."""
    return str(unit)


def _infer_axes(
    shape: Sequence[int], labels: Sequence[str], scale: Sequence[float], units: Sequence[str]
) -> tuple[str, str]:
    """A letter for each axis from its label, or else its calibration and length, and the letters that were guessed."""
    letters = [letter if letter and letter != "S" else UNNAMED for letter in letters_for(labels)]
    letters = [UNNAMED if letter in letters[:i] else letter for i, letter in enumerate(letters)]
    if not {"Y", "X"} <= set(letters):
        letters = [UNNAMED if letter in "YX" else letter for letter in letters[:-2]] + ["Y", "X"]
    unknown = [i for i, letter in enumerate(letters) if letter == UNNAMED]

    def name(letter: str, candidates: Iterable[int]) -> None:
        free = [i for i in candidates if letters[i] == UNNAMED]
        if free and letter not in letters:
            letters[free[0]] = letter

    name("T", (i for i in unknown if unit_name(units[i], "T")))
    name("Z", (i for i in unknown[::-1] if unit_name(units[i], "Z") or scale[i] != 1))
    if len(unknown) > 1:
        name("C", sorted((i for i in unknown if 1 < shape[i] <= MOST_GUESSED_CHANNELS), key=lambda i: shape[i]))
    for letter in "TZC":  # time first, because time points are denoised apart: a wrong guess mixes nothing
        name(letter, sorted(unknown, key=lambda i: shape[i] == 1))
    return "".join(letters), "".join(letters[i] for i in unknown if shape[i] > 1 and letters[i] != UNNAMED)


def placement(layer: ImageLayer, region: Region | None = None, leading: str | None = None) -> dict[str, Any]:
    """The keywords that lay an array on a region of `layer`. The array may have one more, `leading` axis."""
    steps = {"scale": layer.scale, "rotate": layer.rotate, "shear": layer.shear}
    corner = [part.start for part in region[: layer.ndim]] if region else [0] * layer.ndim
    physical = CompositeAffine(translate=layer.translate, **steps)
    translate, affine = physical(corner), np.array(layer.affine.affine_matrix)
    units, labels = tuple(layer.units), tuple(layer.axis_labels)
    if leading is not None:
        physical = physical.expand_dims([0])
        steps = {"scale": physical.scale, "rotate": physical.rotate, "shear": physical.shear}
        translate, affine = np.append(0, translate), layer.affine.expand_dims([0]).affine_matrix
        units, labels = ("pixel", *units), (leading, *labels)
    return {**steps, "translate": translate, "affine": affine, "units": units, "axis_labels": labels}


def plane_placement(layer: ImageLayer, shown: Sequence[int]) -> dict[str, Any]:
    """For shapes on a layer. Where they can, they get only the two axes on the screen, and so show on every slice."""
    if sorted(shown) != [layer.ndim - 2, layer.ndim - 1]:
        return {"ndim": layer.ndim, **placement(layer)}
    return {"ndim": 2} | {
        name: tuple(getattr(layer, name))[-2:] for name in ("scale", "translate", "units", "axis_labels")
    }


def move(layer: ImageLayer, source: ImageLayer, region: Region, leading: str | None = None) -> None:
    """Lay a layer on another region of its source. Each transform that is set costs napari time, even unchanged."""
    for name, value in placement(source, region, leading).items():
        current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if name != "axis_labels" and not (current == value if name == "units" else np.array_equal(current, value)):
            setattr(layer, name, value)


def look(layer: ImageLayer) -> dict[str, Any]:
    """The keywords that show the same values in the same colours."""
    return {name: getattr(layer, name) for name in _LOOK}


def add_above(viewer: Any, layer: Any, below: Iterable[Any]) -> Any:
    """Add a layer just above the highest of those `below` it, and leave the selection as it is."""
    layers = viewer.layers
    places = [layers.index(other) + 1 for other in below if other in layers]
    with keeping_selection(layers):
        layers.insert(max(places, default=len(layers)), layer)
    return layer


def lazily(data: Any, axes: str) -> dask.array.Array:
    """An array that napari can slice and transpose without reading more than it shows."""
    if isinstance(data, dask.array.Array):
        return data
    chunks = [_CHUNK_SIDE if axis in "YXS" else 1 for axis in axes]
    return dask.array.from_array(data, chunks, name=False, fancy=False, meta=np.empty((0,) * len(axes), data.dtype))
