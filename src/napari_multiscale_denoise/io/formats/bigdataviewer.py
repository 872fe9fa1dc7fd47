"""BigDataViewer's HDF5: a volume for each time point, setup and level. Each setup is a series."""

from __future__ import annotations

import functools
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from ..arrays import FrameArray, Region
from ..image import Image
from ..series import choose_series
from .hdf5 import OPEN_VOLUMES, open_file, text


def setups_in(file: h5py.File) -> list[str]:
    """Empty for any other HDF5 file."""
    named = (name for name in file if re.fullmatch(r"s\d{2,}", name) and f"{name}/resolutions" in file)
    return sorted((name for name in named if _times(file, name)), key=lambda name: int(name[1:]))


def _times(file: h5py.File, setup: str) -> list[str]:
    return sorted(name for name in file if re.fullmatch(r"t\d{5}", name) and f"{name}/{setup}/0/cells" in file)


class _Level(FrameArray):
    """With the axes TZYX."""

    def __init__(self, path: Path, setup: str, level: int) -> None:
        file = open_file(path)
        times = _times(file, setup)
        self._volume = functools.lru_cache(OPEN_VOLUMES)(lambda t: file[f"{times[t]}/{setup}/{level}/cells"])
        first, self._place = self._volume(0), (setup, level)
        if any(self._volume(t).shape != first.shape for t in range(len(times))):
            raise ValueError(f"the volumes of {setup} differ in shape")
        # Java has no unsigned types, so 16-bit counts are stored as int16 unless the setup names its type.
        stored = np.dtype(first.dtype).name
        dtype = text(file[setup].attrs.get("dataType", "uint16" if stored == "int16" else stored))
        super().__init__(path, (len(times), *first.shape), dtype, 1)

    def read_frame(self, index: tuple[int, ...], region: Region) -> np.ndarray:
        return self._volume(*index)[region].astype(self.dtype, copy=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Level, (self.path, *self._place)


def read(path: Path, series: int | None) -> Image:
    with open_file(path) as file:
        setups = setups_in(file)
        setup = setups[choose_series(path, [f"setup {int(name[1:])}" for name in setups], series)]
        count = len(file[f"{_times(file, setup)[0]}/{setup}"])
    data, *levels = (_Level(path, setup, level) for level in range(count))
    image = Image(data, "TZYX", levels=tuple(levels))
    with suppress(OSError, ElementTree.ParseError):
        for view in ElementTree.parse(path.with_suffix(".xml")).iter("ViewSetup"):
            if view.findtext("id") == str(int(setup[1:])):
                steps: dict[str, Any] = dict(zip("XYZ", view.findtext("voxelSize/size", "").split(), strict=False))
                image = replace(image, spacing=steps, units=dict.fromkeys("ZYX", view.findtext("voxelSize/unit", "")))
    return image.squeezed()
