"""Writing an image, block by block, in any of the output formats."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

from ...core.ownership import Kind
from ...core.resources import require_disk
from ...noise.sensor import without_maps
from ..arrays import Region
from ..axes import check_axes, settle_axes
from ..formats import ENDINGS, PathLike, output_format
from ..image import Image
from .staging import Staging, check_target, writing

BLOCK_SIDE = 2048
PYRAMID_GROWTH = 4 / 3


class Writer(Protocol):
    axes: str  # in stored order; an axis that the image lacks has length 1
    shared: bool  # whether other processes may write their own regions

    @property
    def notes(self) -> tuple[str, ...]: ...
    def write(self, region: Region, block: np.ndarray) -> None: ...
    def sync(self) -> None: ...
    def finish(self) -> Iterator[None]: ...


@dataclass(frozen=True)
class Written:
    """Where an image went, how many pixels were clipped to fit its type, sentences for the user, and its recipe."""

    path: Path
    clipped: int = 0
    notes: tuple[str, ...] = ()
    recipe: Mapping[str, Any] | None = None
    shifts: Path | None = None
    """The table beside an aligned result."""


def storable(dtype: np.dtype, path: Path) -> np.dtype:
    """The type in which pixels of this type are written. It holds them unchanged, except MRC's float32."""
    dtype = np.dtype(dtype).newbyteorder("=")
    if output_format(path) == "mrc" and dtype.name not in ("int8", "int16", "uint16"):
        return np.dtype(np.uint16 if dtype == np.uint8 else np.float32)
    return np.dtype(np.float32) if dtype == np.float16 else dtype


def in_type(block: np.ndarray, wanted: DTypeLike) -> tuple[np.ndarray, int]:
    """Round and clip a block into a type, and count the pixels that were clipped. NaN counts, and becomes 0."""
    dtype: np.dtype[Any] = np.dtype(wanted)
    if block.dtype == dtype or (dtype.kind == "f" and np.can_cast(block.dtype, dtype)):
        return block.astype(dtype, copy=False), 0
    if dtype.kind == "f":
        low, high = float(np.finfo(dtype).min), float(np.finfo(dtype).max)
        outside = np.isfinite(block) & (np.abs(block) > high)
        return np.where(outside, np.clip(block, low, high), block).astype(dtype), int(outside.sum())
    limits = np.iinfo(dtype)
    if block.dtype.kind != "f":
        own = np.iinfo(block.dtype)
        clipped = np.clip(block, max(limits.min, own.min), min(limits.max, own.max))
        return clipped.astype(dtype), int(np.count_nonzero(clipped != block))
    # float32 cannot hold the limits of the wide types, and float64 rounds the 64-bit ones up past the end.
    rounded = np.rint(block, dtype=np.float64 if dtype.itemsize > 2 else np.result_type(block, np.float32))
    high = float(np.nextafter(float(limits.max), 0)) if dtype.itemsize == 8 else limits.max
    clipped = np.clip(rounded, limits.min, high)
    clipped[np.isnan(clipped)] = 0
    return clipped.astype(dtype), int(np.count_nonzero(clipped != rounded))


def rounding_note(dtype: np.dtype, clipped: int, pixels: int) -> str:
    return f"Rounded to {dtype}; {clipped:,} of {pixels:,} pixels were clipped to its range."


class Sink:
    """Takes blocks in the image's own axis order, and stores them in the writer's order and type."""

    def __init__(self, staging: Staging, image: Image, dtype: np.dtype, grid: Mapping[str, int]) -> None:
        self._path, self._axes, self._shape, self._dtype = staging.path, image.axes, image.data.shape, dtype
        kind, image = output_format(staging.path), replace(image, recipe=without_maps(image.recipe))
        self.writer: Writer
        with writing(self._path):
            if kind == "ome.zarr":
                from .ome_zarr import ZarrWriter

                self.writer = ZarrWriter(staging.draft, image, dtype, grid)
            elif kind == "mrc":
                from .mrc import MrcWriter

                self.writer = MrcWriter(staging.draft, image, dtype)
            else:
                from .tiff import TiffWriter

                self.writer = TiffWriter(staging.draft, image, dtype, ome=kind == "ome.tif")
        narrowed = dtype.kind == "f" and image.data.dtype.itemsize > dtype.itemsize and kind == "mrc"
        self.notes = self.writer.notes + (f"MRC has no {image.data.dtype}, so this is {dtype}.",) * narrowed

    def put(self, region: tuple[Any, ...], block: np.ndarray) -> int:
        """Store a block and return the number of pixels clipped."""
        parts = {a: slice(*part.indices(n)[:2]) for a, part, n in zip(self._axes, region, self._shape, strict=True)}
        stored = tuple(parts.get(axis, slice(0, 1)) for axis in self.writer.axes)
        block, clipped = in_type(block, self._dtype)
        block = block.transpose([self._axes.index(axis) for axis in self.writer.axes if axis in parts])
        with writing(self._path):
            self.writer.write(stored, block.reshape([part.stop - part.start for part in stored]))
        return clipped

    def put_safely(self, region: tuple[Any, ...], block: np.ndarray) -> int:
        """`put` for another process, which returns once the block is on disk."""
        clipped = self.put(region, block)
        self.sync()
        return clipped

    def sync(self) -> None:
        """Wait until all that was put is on disk."""
        with writing(self._path):
            self.writer.sync()

    def finish(self, between_steps: Callable[[], None] = lambda: None) -> None:
        with writing(self._path):
            for _ in self.writer.finish():
                between_steps()
        self.sync()


def check_output(image: Image, path: Path, *, overwrite: bool, kind: Kind = "result") -> None:
    if output_format(path) is None:
        raise ValueError(f"Cannot write {path}: its name must end in {ENDINGS}.")
    check_axes(image.axes, image.data.shape)
    if output_format(path) == "mrc" and (image.sizes.get("C", 1) > 1 or "S" in image.axes):
        raise ValueError(f"Cannot write {path}: MRC has no channels, and this image has. Write an OME-TIFF.")
    if path.suffix.lower() == ".mrcs" and "Z" in image.axes:
        raise ValueError(f"Cannot write {path}: a .mrcs holds separate images, and this is a volume. Write a .mrc.")
    check_target(path, image.sources, overwrite=overwrite, kind=kind)


def check_space(path: Path, pixels: int, dtype: np.dtype) -> None:
    growth = PYRAMID_GROWTH if output_format(path) == "ome.zarr" else 1
    require_disk(int(pixels * dtype.itemsize * growth), path)


def write_image(image: Image, path: PathLike, *, overwrite: bool = False, dtype: DTypeLike | None = None) -> Written:
    """Write an image in the format that the name ends in: .tif (ImageJ), .ome.tif, .ome.zarr or .mrc.

    With a `dtype`, such as that of a result's input, the pixels are rounded and clipped to it.
    """
    path = Path(path)
    kind: Kind = "image" if image.recipe is None else "result"
    check_output(image, path, overwrite=overwrite, kind=kind)
    image = settle_axes(image, image.axes)
    wanted = np.dtype(image.data.dtype if dtype is None else dtype)
    if not {image.data.dtype.kind, wanted.kind} <= set("uif"):
        raise ValueError(f"Cannot write {path}: only integers and floats are intensities.")
    stored, pixels, clipped = storable(wanted, path), math.prod(image.data.shape), 0
    check_space(path, pixels, stored)
    staging = Staging(path)
    staging.claim()
    try:
        staging.clear()
        sink = Sink(staging, image, stored, {})
        steps = [BLOCK_SIDE if axis in "YXS" else 1 for axis in image.axes]
        cuts = ([slice(i, i + s) for i in range(0, n, s)] for n, s in zip(image.data.shape, steps, strict=True))
        for region in itertools.product(*cuts):
            block, outside = in_type(np.asarray(image.data[region]), wanted)
            clipped += outside + sink.put(region, block)
        sink.finish()
        staging.publish(kind, overwrite=overwrite)
    finally:
        staging.discard()
    rounded = clipped > 0 or (wanted.kind != "f" and image.data.dtype.kind == "f")
    return Written(path, clipped, (rounding_note(wanted, clipped, pixels),) * rounded + sink.notes, image.recipe)
