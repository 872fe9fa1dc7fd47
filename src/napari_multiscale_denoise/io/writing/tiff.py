"""ImageJ and OME TIFFs, filled region by region."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...core.ownership import SIGNATURE
from ..arrays import Region
from ..formats.tiff import imagej, modulo, ome_xml
from ..image import Image
from .raw import RawPixels

# Classic TIFF addresses 4 GiB, which the pixels share with a directory for each plane and the metadata.
CLASSIC_BYTES = 2**32 - 2**25
DIRECTORY_BYTES = 512


class TiffWriter:
    """Lays out an uncompressed TIFF or takes over an unfinished run's, and fills it region by region."""

    shared = False  # only the process that made it may write

    def __init__(self, path: Path, image: Image, dtype: np.dtype, *, ome: bool) -> None:
        sizes = image.sizes
        planes = math.prod(sizes.get(axis, 1) for axis in "TZCEH")
        big = math.prod(image.data.shape) * dtype.itemsize + planes * DIRECTORY_BYTES > CLASSIC_BYTES
        obstacle = None if ome else "more than 4 GB" if big else imagej.cannot_hold(image, dtype)
        self.notes = (f"An ImageJ TIFF cannot hold {obstacle}, so this is an OME-TIFF.",) if obstacle else ()
        options: dict[str, Any]
        if ome or obstacle:
            self.axes = modulo.stored_order(image.axes) + "YXS"
            options = ome_xml.options(image, self.axes, dtype) | {"bigtiff": big}
        else:
            self.axes = "TZCYXS"
            options = imagej.options(image)
            if dtype == np.uint8 and len(image.displays) == 1 and (table := image.displays[0].table):
                options["colormap"] = np.array(table, np.uint16).T << 8  # where Fiji looks, without channels
        shape, dtype = tuple(sizes.get(axis, 1) for axis in self.axes), dtype.newbyteorder("<")
        if path.exists():
            with tifffile.TiffFile(path) as file:
                offset = file.pages.first.dataoffsets[0]
        else:
            place = tifffile.imwrite(
                path,
                shape=shape[:-1] if shape[-1] == 1 and (ome or obstacle) else shape,
                dtype=dtype,
                byteorder="<",
                software=SIGNATURE,
                photometric="rgb" if shape[-1] in (3, 4) else "palette" if "colormap" in options else "minisblack",
                planarconfig="contig" if shape[-1] > 1 else None,
                returnoffset=True,
                **options,
            )
            assert place is not None  # the pixels are uncompressed
            offset = place[0]
        self._pixels = RawPixels(path, offset, shape, dtype)

    def write(self, region: Region, block: np.ndarray) -> None:
        self._pixels.write(region, block)

    def sync(self) -> None:
        self._pixels.sync()

    def finish(self) -> Iterator[None]:
        yield
