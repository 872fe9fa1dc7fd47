"""Whole chunks of a Zarr array that we are writing.

Zarr makes the array and its metadata. The chunks go straight to their files, because Zarr's own path takes
three times as long for small planes (benchmarks/plumbing.py).
"""

from __future__ import annotations

import itertools
import os
import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec

from ..arrays import Region, extent
from .raw import sync_file

_CODEC = Blosc("lz4", 5, Blosc.SHUFFLE)
_SYNCS_AT_ONCE = 32  # a disk serves those that wait together in one go


class Chunks:
    """The array `name` in the group at `path`, made if it is missing. Regions must start where chunks do."""

    def __init__(
        self, path: Path, name: str, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: np.dtype, names: list[str]
    ) -> None:
        self.shape, self.chunks, self._dtype = shape, tuple(map(min, chunks, shape)), dtype.newbyteorder("<")
        self._folder = path / name
        self._unsynced: set[Path] = set()
        if not (self._folder / "zarr.json").is_file():
            zarr.open_group(path, mode="a", zarr_format=3).create_array(
                name,
                shape=shape,
                dtype=dtype,
                chunks=self.chunks,
                chunk_key_encoding={"name": "default", "separator": "/"},
                serializer={"name": "bytes", "configuration": {"endian": "little"}},
                compressors=BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
                dimension_names=names,
            )
            self._unsynced |= {path / "zarr.json", self._folder / "zarr.json"}

    def regions(self) -> Iterator[Region]:
        """Each chunk's part of the array."""
        return (part for _, part, _ in self._touched(tuple(slice(0, side) for side in self.shape)))

    def write(self, region: Region, block: np.ndarray) -> None:
        self._folder.stat()  # a worker that outlives its run must not make the folder again
        for file, part, filled in self._touched(region):
            chunk = block[part]
            if chunk.shape != self.chunks:
                chunk = np.zeros(self.chunks, self._dtype)
                chunk[filled] = block[part]
            file.parent.mkdir(parents=True, exist_ok=True)
            partial = file.with_name(f"{secrets.token_hex(4)}.tmp")
            partial.write_bytes(_CODEC.encode(np.ascontiguousarray(chunk, self._dtype)))
            partial.replace(file)
            self._unsynced.add(file)

    def sync(self) -> None:
        """Wait until the chunks that this process wrote are on disk, with their names."""
        files = self._unsynced.copy()
        folders = {folder for file in files for folder in file.parents if folder.is_relative_to(self._folder.parent)}
        with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
            list(pool.map(sync_file, files))
            list(pool.map(_sync_folder, folders))
        self._unsynced -= files

    def read(self, region: Region) -> np.ndarray:
        block = np.empty(extent(region), self._dtype)
        for file, part, filled in self._touched(region):
            block[part] = np.frombuffer(_CODEC.decode(file.read_bytes()), self._dtype).reshape(self.chunks)[filled]
        return block

    def _touched(self, region: Region) -> Iterator[tuple[Path, Region, Region]]:
        """Each chunk's file, its part of the region, and the region's part of it."""
        sizes = extent(region)
        for corner in itertools.product(*(range(0, n, step) for n, step in zip(sizes, self.chunks, strict=True))):
            index = ((r.start + i) // step for r, i, step in zip(region, corner, self.chunks, strict=True))
            part = tuple(slice(i, min(i + step, n)) for i, step, n in zip(corner, self.chunks, sizes, strict=True))
            yield self._folder.joinpath("c", *map(str, index)), part, tuple(map(slice, extent(part)))


def _sync_folder(path: Path) -> None:
    with suppress(OSError):  # Windows and some network drives neither allow nor need it
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
