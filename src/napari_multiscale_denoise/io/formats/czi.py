"""Zeiss CZI, through pylibCZIrw."""

from __future__ import annotations

import threading
from pathlib import Path
from typing import Any

import numpy as np
from pylibCZIrw import czi

from ..arrays import FrameArray, Region
from ..image import Image
from ..series import choose_series

PIXEL_TYPES = {
    "Gray8": "uint8",
    "Gray16": "uint16",
    "Gray32Float": "float32",
    "Bgr24": "uint8",
    "Bgr48": "uint16",
    "Bgr96Float": "float32",
}


class _Scene(FrameArray):
    def __init__(self, path: Path, series: int | None) -> None:
        self._file, self._series, self._lock = czi.CziReader(str(path)), series, threading.Lock()
        scenes: dict[Any, Any] = self._file.scenes_bounding_rectangle_no_pyramid or {
            None: self._file.total_bounding_rectangle_no_pyramid
        }
        names = [f"scene {box.h}×{box.w}" for box in scenes.values()]
        self._scene, self._box = list(scenes.items())[choose_series(path, names, series)]
        bounds = self._file.total_bounding_box
        self._starts = {axis: low for axis, (low, _) in bounds.items() if axis not in "YX"}
        order = sorted(self._starts, key="TZC".find)
        sizes = {axis: length for axis in order if (length := bounds[axis][1] - bounds[axis][0]) > 1}
        kinds = set(self._file.pixel_types.values())
        colour = any(kind.startswith("Bgr") for kind in kinds)
        self.axes = "".join(sizes) + "YX" + "S" * colour
        shape = (*sizes.values(), self._box.h, self._box.w) + (3,) * colour
        super().__init__(path, shape, np.result_type(*(PIXEL_TYPES[kind] for kind in kinds)), len(sizes))

    def metadata(self) -> Any:
        return self._file.metadata

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        rows, columns = region[:2]
        plane = self._starts | {a: self._starts[a] + i for a, i in zip(self.axes, index, strict=False)}
        corner = (self._box.x + columns.start, self._box.y + rows.start)
        roi = (*corner, columns.stop - columns.start, rows.stop - rows.start)
        with self._lock:
            pixels = self._file.read(roi=roi, plane=plane, scene=self._scene)[:: rows.step, :: columns.step]
        return pixels[..., ::-1][..., region[2]] if len(region) == 3 else pixels[..., 0]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Scene, (self.path, self._series)


def _find(tree: Any, route: str) -> list[Any]:
    """The nodes along a route through parsed XML, where one child is a value and several are a list."""
    for key in route.split("/"):
        tree = tree.get(key) if isinstance(tree, dict) else None
    return tree if isinstance(tree, list) else [] if tree is None else [tree]


def read(path: Path, series: int | None) -> Image:
    data = _Scene(path, series)
    metadata = data.metadata()
    dimensions = "ImageDocument/Metadata/Information/Image/Dimensions"
    distances = _find(metadata, "ImageDocument/Metadata/Scaling/Items/Distance")
    spacing = {distance["@Id"]: float(distance.get("Value") or 0) * 1e6 for distance in distances}
    for interval in _find(metadata, f"{dimensions}/T/Positions/Interval/Increment"):
        spacing["T"] = interval
    return Image(
        data,
        data.axes,
        spacing=spacing,
        units=dict.fromkeys("ZYX", "micrometer") | {"T": "second"},
        channel_names=tuple(channel.get("@Name", "") for channel in _find(metadata, f"{dimensions}/Channels/Channel")),
    )
