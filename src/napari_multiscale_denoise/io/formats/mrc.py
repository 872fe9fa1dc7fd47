"""MRC, the format of electron microscopy, through mrcfile."""

from __future__ import annotations

import warnings
from pathlib import Path

import mrcfile
from mrcfile import utils

from ..arrays import RawArray
from ..image import UNKNOWN, Image, choose_series


def read(path: Path, series: int | None) -> Image:
    choose_series(path, [path.name], series)
    # Permissive, because much acquisition software leaves out the stamps that the standard asks for.
    with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True, header_only=True) as file:
        header, voxel = file.header, file.voxel_size
    shape = utils.data_shape_from_header(header)
    data = RawArray(path, shape, utils.data_dtype_from_header(header), header.nbytes + int(header.nsymbt))
    # Space group 0 marks a stack of images, such as a tilt series or a movie, and any other a volume.
    axes = UNKNOWN + "YX" if len(shape) == 3 and header.ispg == 0 else "TZYX"[-len(shape) :]
    cell = {1: voxel.x, 2: voxel.y, 3: voxel.z}
    stored = {"X": header.mapc, "Y": header.mapr, "Z": header.maps}
    spacing = {axis: float(f"{cell.get(int(along), 0):.7g}") for axis, along in stored.items()}
    return Image(data, axes, spacing=spacing, units=dict.fromkeys("ZYX", "angstrom"))
