"""Leica LIF, through liffile. Each image, and each tile of a mosaic, is a series."""

from __future__ import annotations

import threading
import weakref
from pathlib import Path
from typing import Any

import liffile
import numpy as np

from ..arrays import FrameArray, Region, require_length, view
from ..image import UNKNOWN, Image, describe_shape
from ..series import choose_series


class _Frames(FrameArray):
    def __init__(self, path: Path, number: int) -> None:
        file = liffile.LifFile(path)
        weakref.finalize(self, file.close)
        self.image: Any = file.images[number]
        self._number, self._lock = number, threading.Lock()
        super().__init__(path, self.image.shape, self.image.dtype, self.image.ndim - 2 - ("S" in self.image.dims))
        require_length(path, self.image.memory_block.offset + self.nbytes)

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        with self._lock:
            return self.image.frame(**dict(zip(self.image.dims, index, strict=False)))[region]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Frames, (self.path, self._number)


def read(path: Path, series: int | None) -> Image:
    with liffile.LifFile(path) as file:
        found = [
            (f"{image.name} {describe_shape(image.shape)}", number, tile)
            for number, image in enumerate(file.images)
            for tile in range(image.sizes.get("M", 1))
        ]
    _, number, tile = found[choose_series(path, [name for name, _, _ in found], series)]
    frames = _Frames(path, number)
    dims = frames.image.dims
    coordinates = {axis: values for axis, values in frames.image.coords.items() if axis in tuple("TZYX")}
    steps = {axis: float(values[1] - values[0]) for axis, values in coordinates.items() if len(values) > 1}
    return Image(
        view(frames, [i for i, dim in enumerate(dims) if dim != "M"], {dims.index("M"): tile} if "M" in dims else {}),
        "".join(dim if len(dim) == 1 else UNKNOWN for dim in dims if dim != "M"),
        spacing={axis: step if axis == "T" else step * 1e6 for axis, step in steps.items()},
        units=dict.fromkeys("ZYX", "micrometer") | {"T": "second"},
    )
