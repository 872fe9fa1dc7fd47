"""What makes two runs the same, and the record of finished tiles that lets a stopped run go on."""

from __future__ import annotations

import hashlib
import json
import math
import time
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import parallel
from ..core.ownership import MAKER
from ..io.image import Image
from ..io.watching import Stamps
from ..recipe import Recipe, as_json

Signature = dict[str, str]

HASHED_BYTES = 2**30  # a larger input is known by its files' names, sizes and times: reading it again would be felt
_HASHED_TIMES = 8  # the image's size; a file of many series is not read whole for each
SECONDS_APART = 1.0  # between two waits for the disk, and so the most work that a kill loses


def signature(image: Image, recipe: Recipe, dtype: np.dtype, stamps: Stamps) -> Signature:
    """What must be the same for two runs to make the same output, under the names that a refusal uses."""
    size, own = sum(stamp.size for stamp in stamps.values()), math.prod(image.data.shape) * image.data.dtype.itemsize
    if size <= min(HASHED_BYTES, _HASHED_TIMES * own + 2**20):
        files: list[Any] = [(stamp.name * (len(stamps) > 1), _hash_of(file)) for file, stamp in stamps.items()]
    else:  # without the files' numbers on their disk, which differ when it is mounted anew
        files = [(stamp.name, stamp.size, stamp.changed) for stamp in stamps.values()]
    return {
        "release": _release(),
        "input": digest([image.series, image.axes, image.data.shape, image.channel_names, sorted(files)]),
        "recipe": digest(as_json(recipe)),
        "output type": dtype.name,
    }


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


@cache
def _release() -> str:
    return version(MAKER)


def _hash_of(path: Path) -> str:
    parallel.checkpoint()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Unfinished(NamedTuple):
    """What an earlier run left."""

    run: Signature
    draft: Path
    done: dict[int, int]  # the clipped pixels of each finished tile


class Journal:
    """A line with the run's signature and draft, and then the tiles that are on disk, with their clipped pixels."""

    def __init__(self, draft: Path, run: Signature, done: dict[int, int], sync: Callable[[], None]) -> None:
        """`done` is what the file holds already. `sync` returns once all that was written to the draft is on disk."""
        self.done, self._path, self._sync = dict(done), draft.with_name("journal"), sync
        self._header = [] if done else [{"run": run, "draft": draft.name}]
        self._waiting: list[tuple[int, int]] = []
        self._due = time.monotonic() + SECONDS_APART

    def add(self, tile: int, clipped: int) -> None:
        self.done[tile] = clipped
        self._waiting.append((tile, clipped))
        if time.monotonic() >= self._due:
            self.commit()

    def commit(self) -> None:
        if not self._waiting:
            return
        self._sync()
        with self._path.open("a") as file:
            # The break comes first, to end a line that a kill cut short.
            file.write("".join(f"\n{json.dumps(entry)}" for entry in (*self._header, *self._waiting)))
        self._header, self._waiting, self._due = [], [], time.monotonic() + SECONDS_APART


def unfinished_in(folder: Path) -> Unfinished | None:
    """None unless a journal lists tiles, and their draft is there."""
    path, entries = folder / "journal", list[Any]()
    for line in path.read_bytes().splitlines() if path.is_file() else ():
        try:
            entries.append(json.loads(line))
        except ValueError:
            continue
    match entries:
        case [{"run": dict(run), "draft": str(name)}, *tiles] if tiles and folder / name in folder.glob("draft*"):
            return Unfinished(run, folder / name, {tile[0]: tile[1] for tile in tiles})
    return None
