"""NumPy's own format."""

from __future__ import annotations

from pathlib import Path

from numpy.lib import format as npy

from ..arrays import RawArray
from ..image import UNKNOWN, Image
from ..series import choose_series


def read(path: Path, series: int | None) -> Image:
    choose_series(path, [path.name], series)
    with path.open("rb") as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(file)
        return Image(RawArray(path, shape, dtype, file.tell(), "F" if fortran else "C"), UNKNOWN * len(shape))
