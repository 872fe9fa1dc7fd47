"""Which file is which format, and opening any of them."""

from __future__ import annotations

import errno
import functools
import importlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .arrays import UnreadableError, reading
from .axes import settle_axes
from .folder import natural_order, stack_files
from .image import Image, describe_shape
from .palette import BILEVEL

PathLike = str | os.PathLike[str]

# The module for each ending. It is imported on first use, so that a TIFF does not wait for Zarr.
READERS = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk"), "tiff"),
    **dict.fromkeys((".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"), "mrc"),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), "picture"),
    ".zarr": "ome_zarr",
    ".npy": "npy",
    ".czi": "czi",
    ".nd2": "nd2",
    ".lif": "lif",
}
EXTRA_READERS = ("czi", "nd2", "lif")
WRITERS = {
    ".ome.tif": "ome.tif",
    ".ome.tiff": "ome.tif",
    ".ome.btf": "ome.tif",
    ".tif": "tif",
    ".tiff": "tif",
    ".zarr": "ome.zarr",
}


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _reader(path: Path) -> str | None:
    if path.is_dir():
        return "ome_zarr" if is_zarr(path) else None
    return READERS.get(path.suffix.lower())


def output_format(path: Path) -> str | None:
    """ "tif", "ome.tif" or "ome.zarr", by the name's ending."""
    return next((kind for ending, kind in WRITERS.items() if path.name.lower().endswith(ending)), None)


def stem(path: Path) -> str:
    """The name without its format's ending."""
    name = path.stem if path.suffix.lower() in READERS else path.name
    return name[:-4] if name.lower().endswith(".ome") else name


def images_in(folder: Path) -> list[Path]:
    """The images directly in a folder, in natural order. Hidden files (macOS leaves one beside each) are no images."""
    found = (path for path in folder.iterdir() if not path.name.startswith(".") and _reader(path))
    return sorted(found, key=natural_order)


def can_read(path: PathLike) -> bool:
    """Whether `open_image` knows this kind of file or folder, going by names alone."""
    path = Path(path)
    return _reader(path) is not None or (path.is_dir() and bool(images_in(path)))


def open_image(path: PathLike | Sequence[PathLike], *, series: int | None = None, axes: str | None = None) -> Image:
    """Open a file, a Zarr store, or a folder or list of files that hold one frame each. Only headers are read.

    `series` chooses among several images in a file, from 0. `axes` replaces what the file says.
    """
    if isinstance(path, str | os.PathLike):
        path = Path(path).absolute()
        if path.is_dir() and not is_zarr(path):
            if not (files := images_in(path)):
                raise UnreadableError(path, f"it is no Zarr store and holds no images ({' '.join(READERS)})")
            image = stack_files(path, files, functools.partial(_read, series=series))
            image = replace(image, sources=(path, *image.sources))
        else:
            image = _read(path, series)
    else:
        files = sorted((Path(file).absolute() for file in path), key=natural_order)
        if not files:
            raise ValueError("There are no files to open.")
        path = files[0]
        image = stack_files(path, files, functools.partial(_read, series=series))
    return settle_axes(replace(image, name=stem(path) + (f" series {series}" if series is not None else "")), axes)


def _read(path: Path, series: int | None) -> Image:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    name = _reader(path)
    if name is None:
        raise UnreadableError(path, f"its name ends in none of {' '.join(READERS)}")
    try:
        module = importlib.import_module(f".{name}", __package__)
    except ImportError as error:
        if name not in EXTRA_READERS:
            raise
        install = 'pip install "napari-multiscale-denoise[formats]"'
        where = " on Python 3.13 or earlier" * (name == "czi")
        raise UnreadableError(path, f"{name.upper()} files need an extra, which `{install}` adds{where}") from error
    with reading(path):
        image: Image = module.read(path, series)
    shape, dtype = image.data.shape, image.data.dtype
    if dtype.kind == "b":
        raise UnreadableError(path, BILEVEL)
    if dtype.kind not in "uif":
        raise UnreadableError(path, f"it holds {dtype} values, and an intensity image holds real numbers")
    if len(shape) < 2 or min(shape) < 1:
        raise UnreadableError(path, f"an array of shape ({describe_shape(shape)}) is no image")
    return replace(image, sources=image.sources or (path,))
