"""OME-Zarr up to 0.5, and plain Zarr."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...core.ownership import OUR_KEY
from ...core.resources import require_memory
from ..arrays import Unfolded, UnreadableError, Wrapped
from ..display import Display, from_hex
from ..image import UNKNOWN, Image
from ..series import Part, choose_series, meanings, parts
from . import ZARR_ANNOTATIONS, real

VERSIONS = ("0.1", "0.2", "0.3", "0.4", "0.5")


def read(path: Path, series: int | None) -> Image:
    found = [(node, part) for node in _images(path, zarr.open(path, mode="r")) for part in _parts(node)]
    node, part = found[choose_series(path, [f"{n.path or path.name} {p.name}".strip() for n, p in found], series)]
    if isinstance(node, zarr.Group):
        return replace(_read_multiscale(path, node, part), sources=(path,))
    return Image(part.of(_wrap(path, node)), part.axes)


def label_stores(path: Path) -> list[Path]:
    """The label images that lie in the store of one image."""
    if not (path / "labels").is_dir():
        return []
    names = _ome(zarr.open_group(path / "labels", mode="r")).get("labels", ())
    return [path / "labels" / name for name in names if real(path) in real(path / "labels" / name).parents]


def _ome(group: zarr.Group) -> Any:
    return group.attrs.get("ome", dict(group.attrs))


def _images(path: Path, node: Any) -> Iterator[Any]:
    """Every multiscale image or bare array at or under a node: plates and converted files hold many."""
    if isinstance(node, zarr.Array):
        if node.ndim >= 2:
            yield node
        return
    ome = _ome(node)
    multiscale = ome.get("multiscales", [{}])[0]
    version = multiscale.get("version") or ("ome" in node.attrs and ome.get("version"))
    if version and str(version) not in VERSIONS:
        raise UnreadableError(path, f"it is OME-Zarr {version}, and this release knows {VERSIONS[0]} to {VERSIONS[-1]}")
    if multiscale:
        yield node
        return
    for name in sorted(node.keys(), key=lambda name: (len(name), name)):
        if real(path / node.path).is_relative_to(real(path / node.path / name)):
            raise UnreadableError(path, f"{path / node.path / name} is a link that loops")
        if name not in (*ZARR_ANNOTATIONS, "OME"):
            yield from _images(path, node[name])


def _parts(node: Any) -> list[Part]:
    if isinstance(node, zarr.Array):
        names: Any = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
        return parts(meanings(names) if names and len(names) == node.ndim else UNKNOWN * node.ndim, node.shape)
    multiscale = _ome(node)["multiscales"][0]
    try:
        shape = node[multiscale["datasets"][0]["path"]].shape
    except (LookupError, ValueError):
        return [Part("", "", {})]  # it fails when it is chosen, and does not hold up the others
    return parts(_meanings(multiscale.get("axes", "tczyx"[-len(shape) :])), shape)


def _meanings(axes: Sequence[Any]) -> list[str]:
    """By each axis's name, or else its type."""
    described = [axis if isinstance(axis, Mapping) else {"name": axis} for axis in axes]
    by_name, by_type = (meanings(axis.get(key) for axis in described) for key in ("name", "type"))
    return [kind if name == UNKNOWN else name for name, kind in zip(by_name, by_type, strict=True)]


def _wrap(path: Path, array: Any) -> Wrapped:
    require_memory(math.prod(array.chunks) * array.dtype.itemsize, f"One chunk of {path}")
    if array.metadata.zarr_format == 2 and _is_nested(path / array.path):
        # OME-Zarr 0.2 nested its chunks before Zarr had a field to say so, and missing chunks read as zeros.
        metadata = array.metadata.to_dict() | {"dimension_separator": "/"}
        array = zarr.Array.from_dict(array.store_path, metadata)
    return Wrapped(path, array)


def _is_nested(folder: Path) -> bool:
    with os.scandir(folder) as entries:
        return next((entry.is_dir() for entry in entries if entry.name[0].isdigit()), False)


def _read_multiscale(path: Path, group: zarr.Group, part: Part) -> Image:
    ome = _ome(group)
    multiscale = ome["multiscales"][0]
    arrays = [_wrap(path, group[dataset["path"]]) for dataset in multiscale["datasets"]]
    ndim = arrays[0].ndim
    scale, shift = np.ones(ndim), np.zeros(ndim)
    for holder in (multiscale["datasets"][0], multiscale):
        for step in holder.get("coordinateTransformations", ()):
            factor = np.array(step.get("scale", 1.0))
            scale, shift = scale * factor, shift * factor + np.array(step.get("translation", 0.0))
    places = dict(zip(part.axes, (axis for axis in range(ndim) if axis not in part.held), strict=True))
    described = multiscale.get("axes", "tczyx"[-ndim:])
    units = {axis: described[i]["unit"] for axis, i in places.items() if "unit" in described[i]}
    channels = ome.get("omero", {}).get("channels", ())
    ours: Any = group.attrs.get(OUR_KEY, {})
    data, *levels = map(part.of, arrays)
    image = Image(
        data,
        part.axes,
        # A scale is compulsory, so 1 without a unit is how a file says that it does not know.
        spacing={axis: scale[i] for axis, i in places.items() if axis in units or scale[i] != 1},
        units=units,
        origin={axis: shift[i] for axis, i in places.items() if shift[i]},
        channel_names=tuple(str(channel.get("label", "")) for channel in channels),
        displays=tuple(
            Display.of(from_hex(channel.get("color")), map(channel.get("window", {}).get, ("start", "end")))
            for channel in channels
        ),
        description=str(ours.get("description", "")),
        is_labels="image-label" in ome,
        levels=tuple(levels),
        recipe=ours.get("recipe"),
        extras=dict(ours.get("extras", {})),
    )
    if "folded" in ours:
        return _unfolded(image, ours["folded"])
    return replace(image, axes=part.axes.replace("C", "S"), channel_names=()) if ours.get("rgb") else image


def _unfolded(image: Image, folded: Mapping[str, Any]) -> Image:
    """OME-Zarr allows one axis beside time and space, so our writer runs several together as its channels."""
    sizes, axis = folded["sizes"], image.axes.index("C")
    data, *levels = (Unfolded(level, axis, list(sizes.values())) for level in (image.data, *image.levels))
    inner = math.prod(side for name, side in sizes.items() if name != "C")
    fields: dict[str, Any] = {name: getattr(image, name) | folded[name] for name in ("spacing", "units", "origin")}
    fields |= {name: getattr(image, name)[::inner] for name in ("channel_names", "displays")}
    return replace(image, data=data, levels=tuple(levels), axes=image.axes.replace("C", "".join(sizes)), **fields)
