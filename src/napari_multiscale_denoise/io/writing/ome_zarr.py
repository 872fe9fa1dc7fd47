"""Multiscale OME-Zarr 0.5, filled region by region."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...core.ownership import OUR_KEY
from ..arrays import Region
from ..display import DEFAULT_COLOURS, WHITE, Display
from ..image import Image
from .zarr_chunks import Chunks

OUR_VERSION = 1
CHUNK = 1024  # pixels a side, where the job's tiles do not set it
COARSEST = 256  # halving stops once a plane is no larger than this
_NAMES = {"E": "spectrum", "H": "lifetime"}
_TYPES = {"T": "time", "C": "channel", **_NAMES}


class ZarrWriter:
    """Fills the full-resolution level region by region, and adds the coarser levels and the metadata at the end.

    `grid` gives the step of the regions along the axes that they cut. The chunks follow it, so that no two regions
    share one and other processes may write their own. Without a grid, regions start at multiples of 2 × `CHUNK`.
    """

    notes = ()
    shared = True

    def __init__(self, path: Path, image: Image, dtype: np.dtype, grid: Mapping[str, int]) -> None:
        self.axes = "".join(axis for axis in "TCEHSZYX" if axis in image.axes)
        self._image = replace(image, data=None, levels=())  # only its metadata, which is cheap to send to workers
        # The format allows one axis beside time and space. Several are folded into one, which is called channels.
        self._others = {axis: image.sizes[axis] for axis in "CEHS" if axis in image.axes}
        others = "".join(self._others)
        self._stored = self.axes.replace(others, "C") if len(others) > 1 or others == "S" else self.axes
        sizes = image.sizes | {"C": math.prod(self._others.values())}
        shape = tuple(sizes[axis] for axis in self._stored)
        self._chunks = (1,) * (len(shape) - 2) + tuple(_chunk_side(sizes[axis], grid.get(axis, 0)) for axis in "YX")
        self._names = [_NAMES.get(axis, axis.lower()) for axis in self._stored]
        self._path, self._dtype = path, dtype
        self._finest = self._level(0, shape)

    def _level(self, number: int, shape: tuple[int, ...]) -> Chunks:
        return Chunks(self._path, str(number), shape, self._chunks, self._dtype, self._names)

    def write(self, region: Region, block: np.ndarray) -> None:
        if len(self._others) < 2:
            return self._finest.write(region, block)
        first = self._stored.index("C")
        folded = slice(first, first + len(self._others))
        for index in np.ndindex(block.shape[folded]):
            place = [part.start + step for part, step in zip(region[folded], index, strict=True)]
            channel = int(np.ravel_multi_index(place, list(self._others.values())))
            part = (*region[:first], slice(channel, channel + 1), *region[folded.stop :])
            self._finest.write(part, block[(*[slice(None)] * first, np.newaxis, *index)])
        return None

    def sync(self) -> None:
        self._finest.sync()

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
            coarse.sync()
            levels.append(coarse)
        ours: dict[str, Any] = {"version": OUR_VERSION, "recipe": self._image.recipe, "rgb": "S" in self.axes}
        if self._image.extras:
            ours["extras"] = self._image.extras
        if len(self._others) > 1:
            ours["folded"] = {"sizes": self._others} | {
                name: {axis: value for axis, value in getattr(self._image, name).items() if axis in self._others}
                for name in ("spacing", "units", "origin")
            }
        if self._image.description:
            ours["description"] = self._image.description
        attributes: dict[str, Any] = {"ome": self._metadata(levels), OUR_KEY: ours}
        zarr.open_group(self._path, mode="r+").update_attributes(attributes)
        for leftover in self._path.rglob("*.tmp"):  # from a process that was killed while it wrote a chunk
            leftover.unlink()

    def _metadata(self, levels: list[Chunks]) -> dict[str, Any]:
        image = self._image
        axes = [
            {"name": name, "type": _TYPES.get(axis, "space")}
            | ({"unit": image.units[axis]} if axis in image.units else {})
            for axis, name in zip(self._stored, self._names, strict=True)
        ]
        steps = np.array([image.spacing.get(axis, 1.0) for axis in self._stored])
        origin = np.array([image.origin.get(axis, 0.0) for axis in self._stored])
        datasets = []
        for level in range(len(levels)):
            scale = steps * [2**level if axis in "YX" else 1 for axis in self._stored]
            transforms = [
                {"type": "scale", "scale": scale.tolist()},
                {"type": "translation", "translation": (origin + (scale - steps) / 2).tolist()},
            ]
            datasets.append({"path": str(level), "coordinateTransformations": transforms})
        multiscale = {"name": image.name, "axes": axes, "datasets": datasets, "type": "mean"}
        metadata: dict[str, Any] = {"version": "0.5", "multiscales": [multiscale]}
        if count := len(image.channel_names or image.displays):
            inner = math.prod(side for axis, side in self._others.items() if axis != "C" and len(self._others) > 1)
            channels = [self._channel(index, index * inner + inner // 2, levels[-1]) for index in range(count)]
            metadata["omero"] = {"channels": [channel for channel in channels for _ in range(inner)]}
        return metadata

    def _channel(self, index: int, stored: int, coarsest: Chunks) -> dict[str, Any]:
        middle = [stored if axis == "C" else n // 2 for axis, n in zip(self._stored[:-2], coarsest.shape, strict=False)]
        plane = coarsest.read((*(slice(i, i + 1) for i in middle), *(slice(0, n) for n in coarsest.shape[-2:])))
        finite = plane[np.isfinite(plane)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        shown = self._image.displays[index] if self._image.displays else Display()
        usual = DEFAULT_COLOURS[index % len(DEFAULT_COLOURS)] if "C" in self.axes else WHITE
        start, end = shown.limits or (low, high)
        return {
            "label": "".join(self._image.channel_names[index : index + 1]),
            "color": bytes(shown.colour or usual).hex().upper(),
            "active": True,
            "window": {"min": min(low, start), "max": max(high, end), "start": start, "end": end},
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
