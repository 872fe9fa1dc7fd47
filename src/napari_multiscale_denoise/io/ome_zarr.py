"""OME-Zarr (reads 0.4 and 0.5, writes 0.5) and plain Zarr."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..core.resources import require_memory
from .arrays import Region, Wrapped
from .image import UNKNOWN, Image, choose_series
from .zarr_chunks import Chunks

OUR_KEY = "msdenoise"
OUR_VERSION = 1
CHUNK = 1024  # pixels a side, where the job's tiles do not set it
COARSEST = 256  # halving stops once a plane is no larger than this
COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")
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


def stored_signature(path: Path) -> object:
    """The signature of the run that wrote a store, if one did."""
    ours: Any = zarr.open(path, mode="r").attrs.get(OUR_KEY, {})
    return ours.get("run")


class ZarrWriter:
    """Fills the full-resolution level region by region, and adds the coarser levels and the metadata at the end.

    `grid` gives the step of the regions along the axes that they cut. The chunks follow it, so that no two regions
    share one and other processes may write their own. Without a grid, regions start at multiples of 2 × `CHUNK`.
    """

    notes = ()
    shared = True

    def __init__(
        self, path: Path, image: Image, dtype: np.dtype, grid: Mapping[str, int], signature: object = None
    ) -> None:
        if "C" in image.axes and "S" in image.axes:
            raise ValueError("OME-Zarr has one channel axis, and this image has channels and RGB. Write an OME-TIFF.")
        self.axes = "".join(axis for axis in "TCSZYX" if axis in image.axes)
        shape = tuple(image.sizes[axis] for axis in self.axes)
        sides = [_chunk_side(image.sizes[axis], grid.get(axis, 0)) for axis in "YX"]
        self._chunks = (1,) * (len(shape) - 2) + tuple(sides)
        self._image = replace(image, data=None, levels=())  # only its metadata, which is cheap to send to workers
        self._signature = signature
        self._path, self._dtype = path, dtype
        self._finest = self._level(0, shape)

    def _level(self, number: int, shape: tuple[int, ...]) -> Chunks:
        return Chunks(self._path, str(number), shape, self._chunks, self._dtype, self.axes.replace("S", "C").lower())

    def write(self, region: Region, block: np.ndarray) -> None:
        self._finest.write(region, block)

    def finish(self) -> Iterator[None]:
        """Yields between steps, so that the caller can cancel."""
        levels = [self._finest]
        while max(levels[-1].shape[-2:]) > COARSEST and min(levels[-1].shape[-2:]) > 1:
            fine = levels[-1]
            coarse = self._level(len(levels), (*fine.shape[:-2], *(n // 2 for n in fine.shape[-2:])))
            for region in coarse.regions():
                doubled = tuple(slice(2 * part.start, 2 * part.stop) for part in region[-2:])
                coarse.write(region, _halve(fine.read(region[:-2] + doubled)))
                yield
            levels.append(coarse)
        ours = {"version": OUR_VERSION, "recipe": self._image.recipe, "rgb": "S" in self.axes, "run": self._signature}
        attributes: dict[str, Any] = {"ome": self._metadata(levels), OUR_KEY: ours}
        zarr.open_group(self._path, mode="r+").update_attributes(attributes)
        for leftover in self._path.rglob("*.partial"):  # from a process that was killed while it wrote a chunk
            leftover.unlink()

    def _metadata(self, levels: list[Chunks]) -> dict[str, Any]:
        image = self._image
        kinds = {"T": "time", "C": "channel", "S": "channel"}
        axes = [
            {"name": "c" if axis == "S" else axis.lower(), "type": kinds.get(axis, "space")}
            | ({"unit": image.units[axis]} if axis in image.units else {})
            for axis in self.axes
        ]
        steps = np.array([image.spacing.get(axis, 1.0) for axis in self.axes])
        origin = np.array([image.origin.get(axis, 0.0) for axis in self.axes])
        datasets = []
        for level in range(len(levels)):
            scale = steps * [2**level if axis in "YX" else 1 for axis in self.axes]
            transforms = [
                {"type": "scale", "scale": scale.tolist()},
                {"type": "translation", "translation": (origin + (scale - steps) / 2).tolist()},
            ]
            datasets.append({"path": str(level), "coordinateTransformations": transforms})
        multiscale = {"name": image.name, "axes": axes, "datasets": datasets, "type": "mean"}
        metadata: dict[str, Any] = {"version": "0.5", "multiscales": [multiscale]}
        if image.channel_names:
            metadata["omero"] = {"channels": [self._channel(i, levels[-1]) for i in range(len(image.channel_names))]}
        return metadata

    def _channel(self, index: int, coarsest: Chunks) -> dict[str, Any]:
        middle = [index if axis == "C" else n // 2 for axis, n in zip(self.axes[:-2], coarsest.shape, strict=False)]
        plane = coarsest.read((*(slice(i, i + 1) for i in middle), *(slice(0, n) for n in coarsest.shape[-2:])))
        finite = plane[np.isfinite(plane)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        return {
            "label": self._image.channel_names[index],
            "color": COLOURS[index % len(COLOURS)] if "C" in self.axes else "FFFFFF",
            "active": True,
            "window": {"min": low, "max": high, "start": low, "end": high},
        }


def _chunk_side(length: int, step: int) -> int:
    """The largest divisor of `step` that makes a sensible chunk, or else `step` itself."""
    if not step:
        return length if length <= 2 * CHUNK else CHUNK
    return next((side for side in range(min(step, 2 * CHUNK), COARSEST, -1) if step % side == 0), step)


def _halve(block: np.ndarray) -> np.ndarray:
    values = block.astype(np.result_type(block.dtype, np.float32), copy=False)
    rows = values[..., 0::2, :] * 0.25 + values[..., 1::2, :] * 0.25
    mean = rows[..., 0::2] + rows[..., 1::2]
    return (mean if block.dtype.kind == "f" else np.rint(mean)).astype(block.dtype, copy=False)
