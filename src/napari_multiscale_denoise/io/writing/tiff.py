"""ImageJ and OME TIFFs, filled region by region."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..arrays import Region, extent
from ..formats.tiff import imagej, ome_xml
from ..image import Image

# Classic TIFF addresses 4 GiB, which the pixels share with a directory for each plane and the metadata.
CLASSIC_BYTES = 2**32 - 2**25
DIRECTORY_BYTES = 512


class TiffWriter:
    """Lays out an uncompressed TIFF and then fills it region by region, in any order."""

    shared = False  # only the process that made it may write

    def __init__(self, path: Path, image: Image, dtype: np.dtype, *, ome: bool) -> None:
        sizes = image.sizes
        planes = math.prod(sizes.get(axis, 1) for axis in "TZC")
        big = math.prod(image.data.shape) * dtype.itemsize + planes * DIRECTORY_BYTES > CLASSIC_BYTES
        obstacle = None if ome else "more than 4 GB" if big else imagej.cannot_hold(image, dtype)
        self.notes = (f"An ImageJ TIFF cannot hold {obstacle}, so this is an OME-TIFF.",) if obstacle else ()
        options: dict[str, Any]
        if ome or obstacle:
            self.axes = "".join(axis for axis in image.axes if axis in "TZC") + "YXS"
            options = ome_xml.options(image, self.axes, dtype) | {"bigtiff": big}
        else:
            self.axes = "TZCYXS"
            options = imagej.options(image)
        self._shape = tuple(sizes.get(axis, 1) for axis in self.axes)
        self._path, self._dtype = path, dtype.newbyteorder("<")
        placed = tifffile.imwrite(
            path,
            shape=self._shape[:-1] if self._shape[-1] == 1 and (ome or obstacle) else self._shape,
            dtype=self._dtype,
            byteorder="<",
            photometric="rgb" if self._shape[-1] in (3, 4) else "minisblack",
            planarconfig="contig" if self._shape[-1] > 1 else None,
            returnoffset=True,
            **options,
        )
        assert placed is not None
        self._offset = placed[0]

    def write(self, region: Region, block: np.ndarray) -> None:
        # Plain writes, because a memory map answers a full disk with a bus error.
        block = np.ascontiguousarray(block, self._dtype)
        cut = max((i for i, length in enumerate(extent(region)) if length != self._shape[i]), default=0)
        strides = [math.prod(self._shape[i + 1 :]) * block.itemsize for i in range(block.ndim)]
        starts = np.array(self._offset + sum(part.start * stride for part, stride in zip(region, strides, strict=True)))
        for length, stride in zip(block.shape[:cut], strides, strict=False):
            starts = starts[..., np.newaxis] + np.arange(length) * stride
        with self._path.open("r+b") as file:
            for start, run in zip(starts.ravel().tolist(), block.reshape(starts.size, -1), strict=True):
                file.seek(start)
                file.write(run.data)

    def finish(self) -> Iterator[None]:
        with self._path.open("r+b") as file:
            os.fsync(file.fileno())  # network drives report a full disk only now
        yield
