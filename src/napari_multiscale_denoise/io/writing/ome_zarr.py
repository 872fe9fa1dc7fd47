"""Multiscale OME-Zarr 0.5, filled region by region."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..arrays import Region
from ..display import DEFAULT_COLOURS, WHITE, Display
from ..formats import OUR_KEY
from ..image import Image
from .zarr_chunks import Chunks

OUR_VERSION = 1
CHUNK = 1024  # pixels a side, where the job's tiles do not set it
COARSEST = 256  # halving stops once a plane is no larger than this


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
        if self._image.description:
            ours["description"] = self._image.description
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
        if count := len(image.channel_names or image.displays):
            metadata["omero"] = {"channels": [self._channel(index, levels[-1]) for index in range(count)]}
        return metadata

    def _channel(self, index: int, coarsest: Chunks) -> dict[str, Any]:
        middle = [index if axis == "C" else n // 2 for axis, n in zip(self.axes[:-2], coarsest.shape, strict=False)]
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
