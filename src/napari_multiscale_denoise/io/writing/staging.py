"""Output that appears whole or not at all: one run builds it in a folder beside its place, and then renames it."""

from __future__ import annotations

import errno
import hashlib
import io
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from ...core.ownership import SIGNATURE, Kind, check_replaceable, is_litter
from ...core.stored import write_bytes
from ..formats import is_zarr, real

_LOCK = "lock"
_OURS = re.compile(r"lock(\..*)?|journal|draft[0-9a-f]*|earlier|owner\.json|\.nfs[0-9a-f]+")  # in a staging folder
_LONGEST_NAME = 48  # Windows allows a path 260 characters, and a store's chunks lie deep inside the folder


def check_target(path: Path, inputs: Iterable[Path], *, overwrite: bool, kind: Kind | None = None) -> None:
    """Refuse a place that is an input, is taken, or is in no folder. With a `kind`, also what that may not replace."""
    exists = os.path.lexists(path)
    for source in inputs:
        if not (exists or source.is_dir()):
            continue
        place = real(path)
        if (path.exists() and source.exists() and path.samefile(source)) or real(source).is_relative_to(place):
            raise ValueError(f"Writing {path} would replace the input {source}. Choose another name.")
        if source.is_dir() and (place.parent == real(source) or (is_zarr(source) and real(source) in place.parents)):
            raise ValueError(f"{path} is inside the input {source}. Choose another folder.")
    if kind:
        check_replaceable(path, kind)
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
    """The folder `NAME.partial`, and the lock on it, which the system lifts when its holder dies.

    The output is built at `draft`. Each fresh start names it anew, which puts it out of reach of a cluster's workers
    that still serve an earlier run. And on a drive that ignores locks, a run whose draft was cleared fails.
    """

    def __init__(self, path: Path) -> None:
        name = path.name
        if len(name) > _LONGEST_NAME:
            name = f"{name[: _LONGEST_NAME - 9]}-{hashlib.sha256(os.fsencode(name.casefold())).hexdigest()[:8]}"
        self.path, self.folder = path, path.with_name(name + ".partial").absolute()
        self.draft = self.folder / f"draft{secrets.token_hex(3)}"
        self._lock = filelock.FileLock(self.folder / _LOCK, timeout=0, thread_local=False)

    def claim(self) -> None:
        """Make the folder, or take over one that an earlier run left. End with `publish`, `release` or `discard`."""
        with writing(self.path):
            try:
                self.folder.mkdir()
            except FileExistsError:
                self._check_ours()
            try:
                self._lock.acquire()
            except filelock.Timeout:
                raise FileExistsError(f"Another run is already writing {self.path}.") from None
            except OSError:
                with suppress(OSError):
                    self.folder.rmdir()
                raise

    def _check_ours(self) -> None:
        names = [entry.name for entry in self.folder.iterdir()] if self.folder.is_dir() else [""]
        if self.folder.is_symlink() or not all(_OURS.fullmatch(name) or is_litter(name) for name in names):
            raise FileExistsError(f"{self.folder} is in the way, and is not from an earlier run. Move it.")

    def clear(self) -> None:
        for entry in self.folder.iterdir():
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            elif entry.name != _LOCK:
                entry.unlink()

    def publish(self, kind: Kind, *, overwrite: bool) -> None:
        check_target(self.path, (), overwrite=overwrite, kind=kind)  # again: hours may have passed
        with writing(self.path):
            if self.path.exists() and (self.path.is_dir() or self.draft.is_dir()):
                shutil.rmtree(self.folder / "earlier", ignore_errors=True)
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
        self._lock.release()

    def discard(self) -> None:
        """Remove the folder, except what a run that claims it meanwhile puts there."""
        if not self._lock.is_locked:
            return
        with suppress(OSError):
            self.clear()
        with suppress(OSError):
            (self.folder / _LOCK).unlink()  # Windows refuses, but there the library removes it
        self.release()
        with suppress(OSError):
            self.folder.rmdir()


def write_whole(path: Path, content: bytes, inputs: Iterable[Path] = (), *, overwrite: bool) -> None:
    """Write a recipe, noise model, plot, report or table under the same promises as an image."""
    check_target(path, inputs, overwrite=overwrite)
    with writing(path):
        write_bytes(path, _signed_png(content) if content.startswith(b"\x89PNG") else content)


def _signed_png(content: bytes) -> bytes:
    from PIL import Image, PngImagePlugin

    info, signed = PngImagePlugin.PngInfo(), io.BytesIO()
    info.add_text("Software", SIGNATURE)
    with Image.open(io.BytesIO(content)) as picture:
        picture.save(signed, "PNG", pnginfo=info, dpi=picture.info.get("dpi"))
    return signed.getvalue()
