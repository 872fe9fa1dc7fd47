"""Output that appears whole or not at all: it is built in a folder beside its place, and then renamed."""

from __future__ import annotations

import errno
import json
import os
import platform
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from ..formats import is_zarr, real
from .ownership import check_folder

OWNER = "owner.json"


def check_target(path: Path, inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse a place that is an input, is taken, or is in no folder."""
    place, exists = real(path), os.path.lexists(path)
    for source in inputs:
        if (path.exists() and source.exists() and path.samefile(source)) or real(source).is_relative_to(place):
            raise ValueError(f"Writing {path} would replace the input {source}. Choose another name.")
        if source.is_dir() and (place.parent == real(source) or (is_zarr(source) and real(source) in place.parents)):
            raise ValueError(f"{path} is inside the input {source}. Choose another folder.")
    check_folder(path)
    if exists and not overwrite:
        raise FileExistsError(f"{path} exists. Replace it with --overwrite, or choose another name.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {path.parent}.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Make a failure to write name the output, and not some file in the staging folder."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        cause = "the disk is full" if error.errno == errno.ENOSPC else error.strerror
        raise OSError(f"Cannot write {path}: {cause}.") from error


class Staging:
    """The folder `NAME.partial`, which one living process owns at a time. The output is built at `draft`.

    Runs with another `tag` have another draft, out of reach of a cluster's workers that still serve an earlier run.
    """

    def __init__(self, path: Path, tag: str = "") -> None:
        self.path = path
        self.folder = path.with_name(path.name + ".partial").absolute()
        self.draft = self.folder / f"draft{tag}"

    def claim(self) -> None:
        """Make the folder, or take over one that a dead run left."""
        with writing(self.path):
            try:
                self.folder.mkdir()
            except FileExistsError:
                self._check_abandoned()
            try:
                (self.folder / OWNER).write_text(json.dumps(_identity(os.getpid())))
            except OSError:
                if not any(self.folder.glob("draft*")):
                    self.discard()
                raise

    def _check_abandoned(self) -> None:
        if self.folder.is_dir() and not any(self.folder.iterdir()):
            return
        if not (self.folder / OWNER).is_file():
            raise FileExistsError(f"{self.folder} is in the way, and is not from an earlier run. Move it.")
        with suppress(ValueError, KeyError, psutil.Error):
            owner = json.loads((self.folder / OWNER).read_text())
            if owner == _identity(owner["process"]) and psutil.Process(owner["process"]).status() != "zombie":
                raise FileExistsError(f"Process {owner['process']} is already writing {self.path}.")

    def clear(self) -> None:
        for entry in self.folder.iterdir():
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            elif entry.name != OWNER:
                entry.unlink()

    def publish(self, *, overwrite: bool) -> None:
        check_target(self.path, (), overwrite=overwrite)  # again: hours may have passed
        with writing(self.path):
            if self.path.exists() and (self.path.is_dir() or self.draft.is_dir()):
                earlier = self.path.rename(self.folder / "earlier")  # no system renames over a full folder
                try:
                    self.draft.rename(self.path)
                except BaseException:
                    earlier.rename(self.path)
                    raise
            else:
                self.draft.replace(self.path)
        self.discard()

    def release(self) -> None:
        """Leave the folder for a later run to take over."""
        with suppress(OSError):
            (self.folder / OWNER).write_text("{}")

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def _identity(process: int) -> dict[str, object]:
    # The start time tells this process from a later one with the same number.
    return {"host": platform.node(), "process": process, "started": round(psutil.Process(process).create_time())}


def write_whole(path: Path, content: bytes, inputs: Iterable[Path] = (), *, overwrite: bool) -> None:
    """Write a small file under the same promises as an image."""
    check_target(path, inputs, overwrite=overwrite)
    staging = Staging(path)
    staging.claim()
    try:
        with writing(path):
            staging.draft.write_bytes(content)
        staging.publish(overwrite=overwrite)
    finally:
        staging.discard()
