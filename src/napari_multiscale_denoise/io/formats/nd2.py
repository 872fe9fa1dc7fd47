"""Nikon ND2, through the nd2 package. Each stage position is a series."""

from __future__ import annotations

import threading
import weakref
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ..arrays import FrameArray, Region, view
from ..image import Image
from ..series import choose_series


class _Frames(FrameArray):
    def __init__(self, path: Path) -> None:
        self.file, self._lock = nd2.ND2File(path), threading.Lock()
        weakref.finalize(self, self.file.close)
        sizes = self.file.sizes
        super().__init__(path, list(sizes.values()), self.file.dtype, sum(axis not in "CYXS" for axis in sizes))

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        number = int(np.ravel_multi_index(index, self.shape[: self.leading])) if index else 0
        with self._lock:
            return np.array(self.file.read_frame(number).reshape(self.shape[self.leading :])[region])

    def __reduce__(self) -> tuple[Any, ...]:
        return _Frames, (self.path,)


def read(path: Path, series: int | None) -> Image:
    frames = _Frames(path)
    file = frames.file
    axes = "".join(file.sizes)
    position = choose_series(path, [f"position {i + 1}" for i in range(file.sizes.get("P", 1))], series)
    voxel = file.voxel_size()
    spacing = {"Z": voxel.z, "Y": voxel.y, "X": voxel.x}
    for loop in file.experiment:
        if loop.type == "TimeLoop":
            spacing["T"] = loop.parameters.periodMs / 1000
    return Image(
        view(frames, [i for i, axis in enumerate(axes) if axis != "P"], {axes.find("P"): position}),
        axes.replace("P", ""),
        spacing=spacing,
        units=dict.fromkeys("ZYX", "micrometer") | {"T": "second"},
        channel_names=tuple(channel.channel.name for channel in getattr(file.metadata, "channels", None) or ()),
    )
