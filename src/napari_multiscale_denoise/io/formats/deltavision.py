"""DeltaVision and Priism, through the mrc package. Each stage position is a series."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import mrc
import numpy as np

from ..arrays import RawArray
from ..image import Image
from ..series import choose_series, parts
from ..timing import TIMED_FRAMES, with_frame_times
from ..units import MICRONS_AND_SECONDS

_HEADER_BYTES = 1024
_MULTI_POSITION = 20  # the type of image whose time points are places
_NOTED_INTEGERS = 8  # before each plane's time, in the only extended header that the library knows
_MOST_CHANNELS = 5


def read(path: Path, series: int | None) -> Image:
    with mrc.DVFile(path) as file:
        header, sizes = file.hdr, file.sizes
        data = RawArray(path, file.shape, file.dtype, _HEADER_BYTES + header.ext_hdr_len)
        times = _frame_times(file) if file.dtype.isnative else []
    is_places = header.img_type == _MULTI_POSITION
    found = parts(["position" if axis == "T" and is_places else axis for axis in sizes], data.shape)
    part = found[choose_series(path, [part.name for part in found], series)]
    waves = [getattr(header, f"wave{number + 1}") for number in range(min(sizes["C"], _MOST_CHANNELS))]
    image = Image(
        part.of(data),
        part.axes,
        spacing={
            axis: float(f"{step:.7g}") for axis, step in zip("XYZ", (header.dx, header.dy, header.dz), strict=True)
        },
        units=MICRONS_AND_SECONDS,
        origin={axis: start for axis, start in zip("XYZ", (header.x0, header.y0, header.z0), strict=True) if start},
        channel_names=tuple(f"{wave} nm" if wave > 0 else "" for wave in waves),
    )
    return with_frame_times(image.squeezed(), [] if is_places else times)


def _frame_times(file: Any) -> list[float]:
    header = file.hdr
    if file.ext_hdr is None or header.n_ints != _NOTED_INTEGERS or not header.n_floats:
        return []
    planes = np.arange(math.prod(file.shape[:-2])).reshape(file.shape[:-2])
    firsts = planes[tuple(slice(TIMED_FRAMES) if axis == "T" else 0 for axis in file.axes[:-2])]
    return [file.ext_hdr.frame(int(plane)).timeStampSeconds for plane in firsts]
