"""MRC, the format of electron microscopy, through mrcfile."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils

from ...core.ownership import SIGNATURE
from ..arrays import RawArray
from ..image import UNKNOWN, Image, with_free_text
from ..series import choose_series
from . import load

OUR_LABEL = SIGNATURE.encode()
TEXT_TYPE, TEXT_RECORD = b"MRCO", 80  # the kind of extended header that holds lines of text, and their length
AXES_LABEL = re.compile(rb"Axes ([TZEH]+YX), with sections of ([\d ]+)")  # our second label, for what MRC cannot name

_GRID = ("nxstart", "nystart", "nzstart", "mx", "my", "mz", "cella", "cellb", "mapc", "mapr", "maps", "origin")
_IMOD_STAMP, _IMOD_STAMP_AT, _IMOD_SIGNED_BYTES = 1146047817, 152, 1
_DELTAVISION_STAMPS, _DELTAVISION_STAMP_AT = (b"\xa0\xc0", b"\xc0\xa0"), 96
_LARGEST_SIGNED_BYTE = 127
_SEPARATE_IMAGES = {".mrcs": "particles or frames", ".st": "tilts", ".ali": "tilts"}


def read(path: Path, series: int | None) -> Image:
    with path.open("rb") as stream:
        if stream.read(_DELTAVISION_STAMP_AT + 2)[_DELTAVISION_STAMP_AT:] in _DELTAVISION_STAMPS:
            return load("deltavision", path).read(path, series)  # it often has MRC's ending
    choose_series(path, [path.name], series)
    # Permissive, because much acquisition software leaves out the stamps that the standard asks for.
    with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True, header_only=True) as file:
        header, voxel = file.header, file.voxel_size
        labels = [bytes(label).strip() for label in header.label[: max(int(header.nlabl), 0)]]
        is_ours = labels[:1] == [OUR_LABEL]
        text = file.extended_header.tobytes() if is_ours else b"\n".join(labels)
    shape = utils.data_shape_from_header(header)
    # Columns, rows and sections may lie along the axes in any order.
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    stored = "".join("XYZ"[along - 1] for along in order) if sorted(order) == [1, 2, 3] else "ZYX"
    axes = ("T" + stored)[-len(shape) :] if len(shape) > 2 or stored[0] == "Z" else "YX"
    notes: tuple[str, ...] = ()
    if is_ours and (named := AXES_LABEL.fullmatch(b"".join(labels[1:2]))):
        axes, shape = named[1].decode(), (*map(int, named[2].split()), *shape[-2:])
    elif axes[0] == "Z" and (images := _SEPARATE_IMAGES.get(path.suffix.lower())):
        axes, notes = "T" + axes[1:], (f"Its images are {images} and no slices, so they are counted along T.",)
    elif axes[0] == "Z" and header.ispg == 0 and path.suffix.lower() != ".rec":
        # Space group 0 marks a stack of images, but older programs give it to volumes too.
        axes = ("T" if is_ours else UNKNOWN) + axes[1:]
    data = RawArray(path, shape, _pixel_type(header), header.nbytes + int(header.nsymbt))
    spacing = {axis: float(f"{voxel[axis.lower()]:.7g}") for axis in "XYZ"}
    origin = {axis: float(header.origin[axis.lower()]) for axis in "XYZ"}
    if not any(origin.values()):  # where both are set, the origin counts, as in ChimeraX
        starts = zip(stored, (header.nzstart, header.nystart, header.nxstart), strict=True)
        origin = {axis: int(start) * spacing[axis] for axis, start in starts}
    image = Image(
        data,
        axes,
        spacing=spacing,
        units=dict.fromkeys("ZYX", "angstrom"),
        origin={axis: start for axis, start in origin.items() if start and spacing[axis]},
        notes=notes,
        mrc_grid=(axes, {name: header[name].item() for name in _GRID}) if sorted(order) == [1, 2, 3] else None,
    )
    return with_free_text(image, text.decode(errors="replace"))


def _pixel_type(header: Any) -> np.dtype:
    """Bytes are signed since MRC2014. IMOD flags which it wrote, and other old files tell by their maximum."""
    dtype = utils.data_dtype_from_header(header)
    if dtype != np.int8:
        return dtype
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_STAMP_AT)
    unsigned = not flags & _IMOD_SIGNED_BYTES if stamp == _IMOD_STAMP else header.dmax > _LARGEST_SIGNED_BYTE
    return np.dtype(np.uint8) if unsigned else dtype
