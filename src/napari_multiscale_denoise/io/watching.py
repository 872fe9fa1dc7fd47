"""Noticing that an input changes while it is read, which would mix two files in one result."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from .formats import ZARR_ANNOTATIONS, is_zarr

_REST = 50  # times as long as a check took, so that a set of many files spends 2% of its run on checks


class Stamp(NamedTuple):
    """What tells a file from its replacement. Reading terabytes to compare them would take too long."""

    name: str
    size: int
    changed: int
    inode: int


Stamps = dict[Path, Stamp]


class InputChangedError(ValueError):
    """An input is no longer the file that the run began with."""


def stamps_of(sources: Iterable[Path]) -> Stamps:
    stamps = {}
    for source in sources:
        for file in _files_of(source):
            status, name = file.stat(), os.path.relpath(file, source.parent)
            stamps[file] = Stamp(name, status.st_size, status.st_mtime_ns, status.st_ino)
    return stamps


def _files_of(source: Path) -> Iterator[Path]:
    if source.is_file():
        yield source
    elif is_zarr(source):
        for folder, inner, names in os.walk(source):
            inner[:] = [name for name in inner if name not in ZARR_ANNOTATIONS]
            files = (Path(folder, name) for name in names if name.startswith(".z") or not name.startswith("."))
            yield from filter(Path.is_file, files)


class Watch:
    """Compares the sources with the `stamps` that they had when the run began."""

    def __init__(self, sources: tuple[Path, ...], stamps: Stamps) -> None:
        self._sources, self._stamps, self._due = sources, stamps, 0.0

    def check_if_due(self) -> None:
        if (start := time.monotonic()) >= self._due:
            self.check()
            self._due = start + _REST * (time.monotonic() - start)

    def check(self) -> None:
        """A file that is gone raises `FileNotFoundError`, since its drive may come back."""
        now = stamps_of(self._sources)
        if changed := next((file for file, stamp in now.items() if self._stamps.get(file) != stamp), None):
            raise InputChangedError(f"{changed} changed during the run, so no result was written. Run it again.")
        for file in self._stamps.keys() - now.keys():
            file.stat()
