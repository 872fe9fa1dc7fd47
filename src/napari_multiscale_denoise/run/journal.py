"""The record of finished tiles that lets a killed run go on."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ..io.formats import is_zarr
from ..io.image import Image
from ..recipe import Recipe, as_json

Signature = dict[str, str]


def signature(image: Image, recipe: Recipe, dtype: np.dtype) -> Signature:
    """What must be the same for two runs to make the same output, under the names that a refusal uses."""
    identity = [image.name, image.data.shape, str(image.data.dtype), sorted(_stamps(image.sources))]
    return {
        "release": version("napari-multiscale-denoise"),
        "input": digest(identity),
        "recipe": digest(as_json(recipe)),
        "output type": dtype.name,
    }


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _stamps(sources: tuple[Path, ...]) -> Iterator[tuple[str, int, int]]:
    """The name, size and time of change of every file. Reading terabytes to compare them would take too long."""
    for source in sources:
        for file in source.rglob("*") if is_zarr(source) else [source]:
            if file.is_file():
                status = file.stat()
                yield os.path.relpath(file, source.parent), status.st_size, status.st_mtime_ns


class Journal:
    """A line with the run's signature, and then one for each finished tile: its number and its clipped pixels."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "journal"

    def start(self, run: Signature) -> None:
        self._path.write_text(json.dumps(run) + "\n")

    def add(self, tile: int, clipped: int) -> None:
        with self._path.open("a") as file:
            file.write(f"\n[{tile}, {clipped}]")  # the break comes first, to end a line that a kill cut short

    def read(self) -> tuple[Signature | None, dict[int, int]]:
        """The signature, if a run got as far as that, and the clipped pixels of each finished tile."""
        entries = []
        for line in self._path.read_bytes().splitlines() if self._path.is_file() else ():
            try:
                entries.append(json.loads(line))
            except ValueError:
                continue
        return (entries[0], dict(entries[1:])) if entries and isinstance(entries[0], dict) else (None, {})
