"""Imaris 5.5 and later: HDF5 with a volume for each level, time point and channel, padded to whole chunks."""

from __future__ import annotations

import functools
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import FrameArray, Region, UnreadableError
from ..display import Display
from ..image import Image
from ..series import choose_series
from ..timing import with_frame_times
from .hdf5 import OPEN_VOLUMES, open_file, text


class _Level(FrameArray):
    """With the axes TCZYX."""

    def __init__(self, path: Path, root: str, level: int) -> None:
        group = open_file(path)[f"{root}/ResolutionLevel {level}"]
        first = group["TimePoint 0/Channel 0"]
        sizes = [int(text(first.attrs[f"ImageSize{axis}"])) for axis in "ZYX"]
        counts = _count(group, "TimePoint "), _count(group["TimePoint 0"], "Channel ")
        super().__init__(path, (*counts, *sizes), first["Data"].dtype, len(counts))
        self._place = root, level
        self._volume = functools.lru_cache(OPEN_VOLUMES)(lambda t, c: group[f"TimePoint {t}/Channel {c}/Data"])

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        return self._volume(*index)[region]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Level, (self.path, *self._place)


def _count(group: Any, prefix: str) -> int:
    return sum(name.startswith(prefix) for name in group)


def read(path: Path, series: int | None) -> Image:
    with open_file(path) as file:
        roots = [name for name in file if name.rstrip("0123456789") == "DataSet"]
        if not roots:
            raise UnreadableError(path, "it has no DataSet, so it is no Imaris image")
        root = roots[choose_series(path, roots, series)]
        data, *levels = (_Level(path, root, level) for level in range(_count(file[root], "ResolutionLevel ")))
        info = {
            name: {key: text(value) for key, value in group.attrs.items()}
            for name, group in file.get(root.replace("DataSet", "DataSetInfo"), {}).items()
        }
    about = info.get("Image", {})
    spacing, origin = {}, {}
    for number, (axis, length) in enumerate(zip("XYZ", data.shape[::-1], strict=False)):
        with suppress(KeyError, ValueError):
            low, high = (float(about[f"Ext{end}{number}"]) for end in ("Min", "Max"))
            spacing[axis], origin[axis] = (high - low) / length, low
    channels = [info.get(f"Channel {index}", {}) for index in range(data.shape[1])]
    image = Image(
        data,
        "TCZYX",
        spacing=spacing,
        units=dict.fromkeys("ZYX", about.get("Unit", "um")),
        origin={axis: start for axis, start in origin.items() if start},
        channel_names=tuple(_stated(channel.get("Name", "")) for channel in channels),
        displays=tuple(
            Display.of([255 * float(part) for part in one.get("Color", "").split()], one.get("ColorRange", "").split())
            for one in channels
        ),
        description=_stated(about.get("Description", "")),
        levels=tuple(levels),
    ).squeezed()
    with suppress(KeyError, ValueError):
        dates = [datetime.fromisoformat(info["TimeInfo"][f"TimePoint{index + 1}"]) for index in range(len(data))]
        image = with_frame_times(image, [(date - dates[0]).total_seconds() for date in dates])
    return image


def _stated(value: str) -> str:
    return "" if value.endswith("not specified)") else value
