"""OME-Zarr up to 0.5, and plain Zarr."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...core.resources import require_memory
from ..arrays import Wrapped
from ..image import UNKNOWN, Image
from ..series import choose_series
from . import OUR_KEY

LETTERS = {"t": "T", "time": "T", "z": "Z", "c": "C", "ch": "C", "channel": "C", "y": "Y", "x": "X"}


def read(path: Path, series: int | None) -> Image:
    found = list(_images(zarr.open(path, mode="r")))
    node = found[choose_series(path, [node.path or path.name for node in found], series)]
    if isinstance(node, zarr.Group):
        return _read_multiscale(path, node)
    names: Any = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    axes = "".join(_letter(name) for name in names) if names and len(names) == node.ndim else UNKNOWN * node.ndim
    return Image(_wrap(path, node), axes)


def _ome(group: zarr.Group) -> Any:
    return group.attrs.get("ome", dict(group.attrs))


def _images(node: Any) -> Iterator[Any]:
    """Every multiscale image or bare array at or under a node: plates and converted files hold many."""
    if isinstance(node, zarr.Array):
        if node.ndim >= 2:
            yield node
    elif "multiscales" in _ome(node):
        yield node
    else:
        for name in sorted(node.keys(), key=lambda name: (len(name), name)):
            if name not in ("labels", "tables", "OME"):
                yield from _images(node[name])


def _letter(axis: Any) -> str:
    words = (axis.get("name"), axis.get("type")) if isinstance(axis, Mapping) else (axis,)
    return next((LETTERS[word] for word in (str(word).lower() for word in words) if word in LETTERS), UNKNOWN)


def _wrap(path: Path, array: Any) -> Wrapped:
    require_memory(math.prod(array.chunks) * array.dtype.itemsize, f"One chunk of {path}")
    return Wrapped(path, array)


def _read_multiscale(path: Path, group: zarr.Group) -> Image:
    ome = _ome(group)
    multiscale = ome["multiscales"][0]
    data, *levels = (_wrap(path, group[dataset["path"]]) for dataset in multiscale["datasets"])
    described = multiscale.get("axes", "tczyx"[-data.ndim :])
    axes = "".join(_letter(axis) for axis in described)
    scale, shift = np.ones(data.ndim), np.zeros(data.ndim)
    for holder in (multiscale["datasets"][0], multiscale):
        for step in holder.get("coordinateTransformations", ()):
            factor = np.array(step.get("scale", 1.0))
            scale, shift = scale * factor, shift * factor + np.array(step.get("translation", 0.0))
    units = {a: axis["unit"] for a, axis in zip(axes, described, strict=True) if "unit" in axis}
    ours: Any = group.attrs.get(OUR_KEY, {})
    image = Image(
        data,
        axes,
        # A scale is compulsory, so 1 without a unit is how a file says that it does not know.
        spacing={a: step for a, step in zip(axes, scale, strict=True) if a in units or step != 1},
        units=units,
        origin={a: start for a, start in zip(axes, shift, strict=True) if start},
        channel_names=tuple(str(c.get("label", "")) for c in ome.get("omero", {}).get("channels", ())),
        levels=tuple(levels),
        recipe=ours.get("recipe"),
    )
    return replace(image, axes=axes.replace("C", "S"), channel_names=()) if ours.get("rgb") else image
