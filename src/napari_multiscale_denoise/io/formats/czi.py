"""Zeiss CZI, through pylibCZIrw. Each scene, view, rotation, illumination and phase is a series."""

from __future__ import annotations

import re
import threading
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pylibCZIrw import czi

from ..arrays import FrameArray, Region
from ..display import Display, from_hex
from ..image import UNKNOWN, Image
from ..series import choose_series, complete_length
from ..spectra import as_lambda_stack
from ..timing import with_frame_times
from ..units import MICRONS_AND_SECONDS

PIXEL_TYPES = {
    "Gray8": "uint8",
    "Gray16": "uint16",
    "Gray32Float": "float32",
    "Bgr24": "uint8",
    "Bgr48": "uint16",
    "Bgr96Float": "float32",
}
_SEPARATE = {"S": "scene", "B": "block", "V": "view", "R": "rotation", "I": "illumination", "H": "phase"}
_BAND_GAP = 0.25  # of a band's width: ends are rounded to whole nanometres
_DIMENSIONS = "Information/Image/Dimensions"


@dataclass
class _Extent:
    """The planes (T, Z, C) that one series holds, and the corners of its tiles."""

    planes: set[tuple[int, ...]] = field(default_factory=set)
    boxes: set[tuple[int, int, int, int]] = field(default_factory=set)


def _extents(file: czi.CziReader) -> dict[tuple[tuple[str, int], ...], _Extent]:
    """From the directory of tiles, because the file's own bounds span all its series."""
    found: dict[tuple[tuple[str, int], ...], _Extent] = defaultdict(_Extent)

    def note(number: int, tile: Any) -> bool:
        place, box = tile.coordinate.to_dict(), tile.logicalRect
        if tile.physicalSize.w >= box.w:  # not a level of the pyramid
            extent = found[tuple((axis, place[axis]) for axis in _SEPARATE if axis in place)]
            extent.planes.add(tuple(place.get(axis, 0) for axis in "TZC"))
            extent.boxes.add((box.x, box.y, box.x + box.w, box.y + box.h))
        return True

    file.enumerate_subblocks(note)
    return dict(sorted(found.items()))


class _Series(FrameArray):
    """With the axes TZCYX, and S for colour."""

    def __init__(self, path: Path, series: int | None) -> None:
        self._file, self._series, self._lock = czi.CziReader(str(path)), series, threading.Lock()
        extents = _extents(self._file)
        shared = set.intersection(*map(set, extents))
        names = [", ".join(f"{_SEPARATE[a]} {at}" for a, at in place if (a, at) not in shared) for place in extents]
        place, extent = list(extents.items())[choose_series(path, names, series)]
        self._place = dict(place)
        self.indices = [sorted(set(along)) for along in zip(*extent.planes, strict=True)]
        recorded = np.zeros([len(along) for along in self.indices], bool)
        planes = np.transpose(list(extent.planes))
        recorded[tuple(map(np.searchsorted, self.indices, planes))] = True
        # Only the last time point can be one that was stopped; elsewhere a channel may skip planes by design.
        frames = len(recorded) - int(len(recorded) > 1 and recorded[:-1].all() and not recorded[-1].all())
        self.notes = complete_length(path, recorded)[1] if frames < len(recorded) else ()
        if absent := np.count_nonzero(~recorded[:frames]):
            self.notes += (f"{absent:,} of its {recorded.size:,} planes are missing, and are black.",)
        corners = np.array(list(extent.boxes))
        self.left, self.top = corners[:, :2].min(axis=0).tolist()
        width, height = corners[:, 2:].max(axis=0) - (self.left, self.top)
        kinds = set(self._file.pixel_types.values())
        shape = (frames, *recorded.shape[1:], height, width) + (3,) * any(kind.startswith("Bgr") for kind in kinds)
        super().__init__(path, shape, np.result_type(*(PIXEL_TYPES[kind] for kind in kinds)), recorded.ndim)

    def metadata(self) -> Any:
        return self._file.metadata["ImageDocument"]["Metadata"]

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        rows, columns = region[:2]
        plane = self._place | {axis: along[i] for axis, along, i in zip("TZC", self.indices, index, strict=True)}
        scene = plane.pop("S", None)
        roi = (self.left + columns.start, self.top + rows.start, columns.stop - columns.start, rows.stop - rows.start)
        with self._lock:
            pixels = self._file.read(roi=roi, plane=plane, scene=scene)[:: rows.step, :: columns.step]
        if len(region) < 3:
            return pixels[..., 0]
        return np.broadcast_to(pixels, (*pixels.shape[:2], 3))[..., ::-1][..., region[2]]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Series, (self.path, self._series)


def _find(tree: Any, route: str) -> list[Any]:
    """The nodes along a route through parsed XML, where one child is a value and several are a list."""
    for key in route.split("/"):
        tree = tree.get(key) if isinstance(tree, dict) else None
    return tree if isinstance(tree, list) else [] if tree is None else [tree]


def read(path: Path, series: int | None) -> Image:
    data = _Series(path, series)
    metadata = data.metadata()
    distances = _find(metadata, "Scaling/Items/Distance")
    spacing = {distance["@Id"]: float(distance.get("Value") or 0) * 1e6 for distance in distances}
    for interval in _find(metadata, f"{_DIMENSIONS}/T/Positions/Interval/Increment"):
        spacing["T"] = interval
    times, _, channels = data.indices
    named = _find(metadata, f"{_DIMENSIONS}/Channels/Channel")
    shown = _find(metadata, "DisplaySetting/Channels/Channel")
    texts = (text for key in ("Description", "Comment") for text in _find(metadata, f"Information/Document/{key}"))
    axes = "TZCYXS"[: data.ndim]
    image = Image(
        data,
        axes.replace("Y", UNKNOWN) if data.shape[3] == 1 < data.shape[1] else axes,  # an XZ scan has planes of one row
        spacing=spacing,
        units=MICRONS_AND_SECONDS,
        origin={axis: at * spacing.get(axis, 0) for axis, at in (("X", data.left), ("Y", data.top)) if at},
        channel_names=tuple(named[c].get("@Name", "") for c in channels if c < len(named)),
        displays=tuple(_display(shown[c], data.dtype) for c in channels if c < len(shown)),
        description="\n".join(map(str, texts)),
        notes=data.notes,
    ).squeezed()
    image = as_lambda_stack(image, _band_centres([named[c] for c in channels if c < len(named)]))
    offsets = " ".join(_find(metadata, f"{_DIMENSIONS}/T/Positions/List/Offsets")).split()
    return with_frame_times(image, [float(offsets[t]) for t in times if t < len(offsets)])


def _band_centres(channels: list[Any]) -> np.ndarray:
    """In nanometres, if each channel's range begins where the last one's ends, as in lambda mode."""
    texts = ("".join(map(str, _find(channel, "DetectionWavelength/Ranges"))) for channel in channels)
    ranges = [re.findall(r"\d+(?:\.\d+)?", text) for text in texts]
    if {len(ends) for ends in ranges} != {2}:
        return np.empty(0)
    low, high = np.array(ranges, float).T
    return (low + high) / 2 if (np.abs(low[1:] - high[:-1]) <= _BAND_GAP * (high - low)[1:]).all() else np.empty(0)


def _display(channel: dict[str, Any], dtype: np.dtype) -> Display:
    """`Low` and `High` are shares of the type's range."""
    top = 1 if dtype.kind == "f" else np.iinfo(dtype).max
    limits = (float(channel.get("Low") or 0) * top, float(channel["High"]) * top) if channel.get("High") else None
    return Display.of(from_hex(channel.get("Color")), limits)
