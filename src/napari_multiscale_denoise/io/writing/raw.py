"""Uncompressed pixels in a file that has been laid out, written region by region in any order."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Region, extent


@dataclass(frozen=True)
class RawPixels:
    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def write(self, region: Region, block: np.ndarray) -> None:
        # Plain writes, because a memory map answers a full disk with a bus error.
        block = np.ascontiguousarray(block, self.dtype)
        cut = max((i for i, length in enumerate(extent(region)) if length != self.shape[i]), default=0)
        strides = [math.prod(self.shape[i + 1 :]) * block.itemsize for i in range(block.ndim)]
        starts = np.array(self.offset + sum(part.start * stride for part, stride in zip(region, strides, strict=True)))
        for length, stride in zip(block.shape[:cut], strides, strict=False):
            starts = starts[..., np.newaxis] + np.arange(length) * stride
        with self.path.open("r+b") as file:
            for start, run in zip(starts.ravel().tolist(), block.reshape(starts.size, -1), strict=True):
                file.seek(start)
                file.write(run.data)

    def sync(self) -> None:
        sync_file(self.path)


def sync_file(path: Path) -> None:
    """Wait until a file is on disk. Network drives report a full disk only now."""
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError:
            file.close()
            path.unlink()  # a second try would succeed, though nobody can tell what was lost
            raise
