"""MRC2014, laid out by mrcfile and filled region by region."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

import mrcfile
import numpy as np
from mrcfile import utils

from ..arrays import RawArray, Region
from ..formats.mrc import OUR_LABEL, TEXT_RECORD, TEXT_TYPE
from ..image import UNKNOWN, Image, free_text
from ..units import LENGTHS
from .raw import RawPixels

_PIXELS_AT_ONCE = 2**22  # while the header's statistics are gathered


class MrcWriter:
    """A plane, a volume, or a stack of either. The description and the recipe go into the extended header."""

    shared = False  # only the process that made it may write

    def __init__(self, path: Path, image: Image, dtype: np.dtype) -> None:
        sizes = image.sizes
        order = image.axes if _keeps_grid(image) else "TZCEHYX"
        self.axes = "".join(axis for axis in order if axis in sizes)
        lost = any(axis not in "ZYX" or axis not in image.units for axis in image.spacing)
        self.notes = ("MRC has a place only for steps along Z, Y and X that have a unit.",) * lost
        shape = tuple(sizes[axis] for axis in self.axes)
        if not path.exists():
            _lay_out(path, image, self.axes.replace("C", ""), dtype)
        with mrcfile.open(path, header_only=True) as file:
            self._pixels = RawPixels(path, file.header.nbytes + int(file.header.nsymbt), shape, dtype)

    def write(self, region: Region, block: np.ndarray) -> None:
        self._pixels.write(region, block)

    def sync(self) -> None:
        self._pixels.sync()

    def finish(self) -> Iterator[None]:
        """Viewers take their contrast from the header's statistics."""
        pixels = self._pixels
        flat = RawArray(pixels.path, [math.prod(pixels.shape)], pixels.dtype, pixels.offset)
        pieces = []
        for start in range(0, flat.size, _PIXELS_AT_ONCE):
            values = flat[start : start + _PIXELS_AT_ONCE].astype(float)
            if (values := values[np.isfinite(values)]).size:
                pieces.append((values.size, values.min(), values.max(), values.mean(), values.var()))
            yield
        if pieces:
            counts, lows, highs, means, variances = np.transpose(pieces)
            mean = np.average(means, weights=counts)
            with mrcfile.mmap(pixels.path, "r+") as file:
                file.header.dmin, file.header.dmax, file.header.dmean = lows.min(), highs.max(), mean
                file.header.rms = math.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))


def _keeps_grid(image: Image) -> bool:
    """Whether the image came from an MRC file, and its axes are still that file's, or a guess in place of its Z."""
    if not image.mrc_grid or len(axes := image.mrc_grid[0]) != len(image.axes):
        return False
    return all(own in (now, UNKNOWN) for own, now in zip(axes, image.axes, strict=True)) and "C" not in image.axes


def _lay_out(path: Path, image: Image, axes: str, dtype: np.dtype) -> None:
    text = free_text(image).encode(errors="replace")
    records = np.frombuffer(text + b" " * (-len(text) % TEXT_RECORD), "V1")
    *sections, rows, columns = shape = tuple(image.sizes[axis] for axis in axes)
    if folded := "E" in axes or "H" in axes:
        shape = (math.prod(sections), rows, columns)
    mode = utils.mode_from_dtype(dtype)
    with mrcfile.new_mmap(path, shape, mode, extended_header=records, exttyp=TEXT_TYPE if text else None) as file:
        if folded or ("T" in axes and "Z" not in axes):
            file.set_image_stack()
        units = {axis: unit for axis, unit in image.units.items() if axis in "ZYX"}
        angstroms = {axis: LENGTHS[unit].size / LENGTHS["angstrom"].size for axis, unit in units.items()}
        file.voxel_size = tuple(image.spacing.get(axis, 0) * angstroms.get(axis, 0) for axis in "XYZ")
        file.header.origin = tuple(image.origin.get(axis, 0) * angstroms.get(axis, 0) for axis in "XYZ")
        # Programs differ on whether the origin or the start indices place a map, so both stay as they were.
        for name, value in image.mrc_grid[1].items() if image.mrc_grid and _keeps_grid(image) else ():
            file.header[name] = value
        file.header.label[0] = OUR_LABEL  # in place of the time of day: the same run should give the same bytes
        if folded:
            file.add_label(f"Axes {axes}, with sections of {' '.join(map(str, sections))}")
