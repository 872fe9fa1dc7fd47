"""Plain HDF5, through h5py. Each dataset of two or more axes is a series."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (it registers LZ4, Blosc and other filters)
import numpy as np

from ...core.resources import require_memory
from ..arrays import LazyArray, Region
from ..image import UNKNOWN, Image, describe_shape
from ..series import choose_series, meanings, parts
from ..units import MICRONS_AND_SECONDS

CHUNK_CACHE_BYTES = 64 * 2**20  # chunks often span slices, and HDF5's own 1 MB would decode them anew for each
OPEN_VOLUMES = 4  # where a file has a dataset for each time point; each has its own cache of chunks


def open_file(path: Path) -> h5py.File:
    """With HDF5's usual lock, since all handles on a file in one process must agree on it."""
    try:
        return h5py.File(path, "r", rdcc_nbytes=CHUNK_CACHE_BYTES)
    except OSError:  # many network drives have no locks, and a run notices a changed input by itself
        return h5py.File(path, "r", rdcc_nbytes=CHUNK_CACHE_BYTES, locking=False)


def text(value: Any) -> str:
    """An attribute as text, whether it is a string, bytes, or an array of single characters."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "S":
        value = b"".join(value.ravel())
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


class _Dataset(LazyArray):
    def __init__(self, path: Path, name: str) -> None:
        self._name, self._dataset = name, open_file(path)[name]
        super().__init__(path, self._dataset.shape, self._dataset.dtype)

    def read(self, region: Region) -> np.ndarray:
        return self._dataset[region]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Dataset, (self.path, self._name)


def read(path: Path, series: int | None) -> Image:
    from . import bigdataviewer

    with open_file(path) as file:
        if bigdataviewer.setups_in(file):
            return bigdataviewer.read(path, series)
        names: list[str] = []
        file.visit(names.append)
        datasets = [node for node in map(file.get, names) if _is_image(node)]
        found = [(dataset, part) for dataset in datasets for part in parts(_meanings(dataset), dataset.shape)]
        listed = [" ".join(filter(None, (one.name, part.name, describe_shape(one.shape)))) for one, part in found]
        dataset, part = found[choose_series(path, listed, series)]
        require_memory(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, f"One chunk of {path}")
        steps = np.ravel(dataset.attrs.get("element_size_um", ()))  # as Fiji's and ilastik's HDF5 files have it
        axes = part.axes
        if axes == UNKNOWN * 3 and len(steps) == 3:
            axes = "ZYX"
        return Image(
            part.of(_Dataset(path, dataset.name)),
            axes,
            spacing=dict(zip("XYZ", steps[::-1], strict=False)),
            units=MICRONS_AND_SECONDS,
            description=text(dataset.attrs.get("description", file.attrs.get("description", ""))),
        )


def _is_image(node: Any) -> bool:
    is_numbers = isinstance(node, h5py.Dataset) and node.dtype.kind in "buif"
    return is_numbers and sum(side > 1 for side in node.shape or ()) >= 2 and "thumbnail" not in node.name.lower()


def _meanings(dataset: h5py.Dataset) -> list[str]:
    """From ilastik's tags, or else HDF5's own labels."""
    names = [dimension.label for dimension in dataset.dims]
    with suppress(LookupError, ValueError, TypeError):
        names = [axis["key"] for axis in json.loads(text(dataset.attrs["axistags"]))["axes"]]
    return meanings(names) if len(names) == dataset.ndim else [UNKNOWN] * dataset.ndim
