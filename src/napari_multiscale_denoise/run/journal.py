"""The record of finished tiles that lets a killed run go on."""

from __future__ import annotations

import hashlib
import json
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ..io.image import Image
from ..io.watching import Stamps
from ..recipe import Recipe, as_json

Signature = dict[str, str]


def signature(image: Image, recipe: Recipe, dtype: np.dtype, stamps: Stamps) -> Signature:
    """What must be the same for two runs to make the same output, under the names that a refusal uses."""
    identity = [image.name, image.data.shape, str(image.data.dtype), _by_name(stamps)]
    return {
        "release": version("napari-multiscale-denoise"),
        "input": digest(identity),
        "recipe": digest(as_json(recipe)),
        "output type": dtype.name,
    }


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _by_name(stamps: Stamps) -> list[tuple[str, int, int]]:
    """Without the files' numbers on their disk, which differ when it is mounted anew."""
    return sorted((stamp.name, stamp.size, stamp.changed) for stamp in stamps.values())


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
