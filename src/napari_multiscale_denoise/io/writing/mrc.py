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
from ..image import Image, free_text
from ..units import LENGTHS
from .raw import RawPixels

_PIXELS_AT_ONCE = 2**22  # while the header's statistics are gathered


class MrcWriter:
    """A plane, a volume, or a stack of either. The description and the recipe go into the extended header."""

    shared = False  # only the process that made it may write

    def __init__(self, path: Path, image: Image, dtype: np.dtype) -> None:
        sizes = image.sizes
        self.axes = "".join(axis for axis in "TZCYX" if axis in sizes)
        lost = "T" in image.spacing or any(axis not in image.units for axis in image.spacing)
        self.notes = ("MRC has no place for a time step, or for a step without a unit.",) * lost
        shape = tuple(sizes[axis] for axis in self.axes)
        if not path.exists():
            _lay_out(path, image, dtype)
        with mrcfile.open(path, header_only=True) as file:
            self._pixels = RawPixels(path, file.header.nbytes + int(file.header.nsymbt), shape, dtype)

    def write(self, region: Region, block: np.ndarray) -> None:
        self._pixels.write(region, block)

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
        pixels.flush()


def _lay_out(path: Path, image: Image, dtype: np.dtype) -> None:
    sizes = image.sizes
    text = free_text(image).encode(errors="replace")
    records = np.frombuffer(text + b" " * (-len(text) % TEXT_RECORD), "V1")
    shape = tuple(sizes[axis] for axis in "TZYX" if axis in sizes)
    mode = utils.mode_from_dtype(dtype)
    with mrcfile.new_mmap(path, shape, mode, extended_header=records, exttyp=TEXT_TYPE if text else None) as file:
        if "T" in sizes and "Z" not in sizes:
            file.set_image_stack()
        angstroms = {a: LENGTHS[unit].size / LENGTHS["angstrom"].size for a, unit in image.units.items() if a != "T"}
        file.voxel_size = tuple(image.spacing.get(axis, 0) * angstroms.get(axis, 0) for axis in "XYZ")
        file.header.origin = tuple(image.origin.get(axis, 0) * angstroms.get(axis, 0) for axis in "XYZ")
        file.header.label[0] = OUR_LABEL  # in place of the time of day: the same run should give the same bytes
