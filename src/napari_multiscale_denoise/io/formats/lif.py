"""Leica LIF, through liffile. Each image, and each tile or angle of one, is a series."""

from __future__ import annotations

import math
import threading
import weakref
from pathlib import Path
from typing import Any

import liffile
import numpy as np

from ..arrays import FrameArray, Region, require_length
from ..display import Display
from ..image import AXES, UNKNOWN, Image, describe_shape
from ..series import Part, choose_series, parts
from ..spectra import with_bins
from ..timing import with_frame_times
from ..units import MICRONS_AND_SECONDS

_WORDS = {"M": "tile", "A": "angle", "L": "loop", "λ": "E", "Λ": "E"}  # emission and excitation
_LENGTHS = {"1": "X", "2": "Y", "3": "Z"}  # by DimID
_COLOURS = {
    "red": (255, 0, 0),
    "green": (0, 255, 0),
    "blue": (0, 0, 255),
    "cyan": (0, 255, 255),
    "magenta": (255, 0, 255),
    "yellow": (255, 255, 0),
    "gray": (255, 255, 255),
}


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
            (" ".join(filter(None, (image.name, part.name, describe_shape(image.shape)))), number, part)
            for number, image in enumerate(file.images)
            for part in parts(
                [dim if dim in tuple(AXES) else _WORDS.get(dim, UNKNOWN) for dim in image.dims], image.shape
            )
        ]
    _, number, part = found[choose_series(path, [name for name, _, _ in found], series)]
    frames = _Frames(path, number)
    stored, xml = frames.image, frames.image.xml_element
    in_metres = {
        _LENGTHS.get(node.get("DimID")) for node in xml.iter("DimensionDescription") if node.get("Unit") == "m"
    }
    factors = dict.fromkeys(in_metres, 1e6) | {"T": 1.0}
    places = {a: values * factors[a] for a, values in stored.coords.items() if a in factors and len(values) > 1}
    image = Image(
        part.of(frames),
        part.axes,
        spacing={axis: values[1] - values[0] for axis, values in places.items()},
        units=MICRONS_AND_SECONDS,
        origin={axis: start for axis, values in places.items() if (start := round(values[0], 6))},
        displays=_displays(xml),
        description="".join(node.get("TextDescription", "") for node in xml.iterfind("Data/Image")),
    )
    for dim in [dim for dim in stored.dims if _WORDS.get(dim) == "E"][-1:]:
        image = with_bins(image, "E", stored.coords.get(dim, np.empty(0)) * 1e9, "nanometer")
    return with_frame_times(image, _frame_times(frames, part))


def _displays(xml: Any) -> tuple[Display, ...]:
    """The black and white values are shares of the channel's range."""
    ranges, found = list(xml.iter("ChannelScalingInfo")), []
    for index, channel in enumerate(xml.iter("ChannelDescription")):
        top = 2 ** int(channel.get("Resolution", 0)) - 1 if channel.get("DataType") == "0" else math.nan
        limits = [
            top * float(one.get(end, "nan"))
            for one in ranges[index : index + 1]
            for end in ("BlackValue", "WhiteValue")
        ]
        found.append(Display.of(_COLOURS.get(channel.get("LUTName", "").lower()), limits))
    return tuple(found)


def _frame_times(frames: _Frames, part: Part) -> np.ndarray:
    """Each plane has a stamp, in the order in which they are stored."""
    shape, dims, stamps = frames.shape[: frames.leading], frames.image.dims, frames.image.timestamps
    if "T" not in dims[: frames.leading] or stamps is None or len(stamps) != math.prod(shape):
        return np.empty(0)
    times = stamps.reshape(shape)[
        tuple(slice(None) if dims[i] == "T" else part.held.get(i, 0) for i in range(len(shape)))
    ]
    return (times - times[0]) / np.timedelta64(1, "s")
