"""Opening a file, a store or a folder in any of the formats."""

from __future__ import annotations

import errno
import functools
import importlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from . import formats
from .arrays import UnreadableError, reading
from .axes import settle_axes
from .formats import EXTRA_READERS, READERS, PathLike, images_in, is_zarr, reader_of, stem
from .formats.folder import natural_order, stack_files
from .formats.palette import BILEVEL
from .image import Image, describe_shape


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
    name = reader_of(path)
    if name is None:
        raise UnreadableError(path, f"its name ends in none of {' '.join(READERS)}")
    try:
        module = importlib.import_module(f".{name}", formats.__name__)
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
