"""Opening a file, a store or a folder in any of the formats."""

from __future__ import annotations

import functools
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .arrays import UnreadableError, reading
from .axes import settle_axes, with_plane
from .formats import READERS, PathLike, images_in, is_folder, load, reader_of, stem
from .formats.folder import stack_files
from .formats.numbering import in_natural_order
from .formats.palette import BILEVEL
from .image import Image, describe_shape


def open_image(
    path: PathLike | Sequence[PathLike], *, series: int | None = None, axes: str | None = None, masks: bool = False
) -> Image:
    """Open a file, a Zarr store, or a folder or list of files that hold one frame each. Only headers are read.

    `series` chooses among several images in a file, from 0. `axes` replaces what the file says. Bilevel images are
    refused without `masks`.
    """
    read = functools.partial(_read, masks=masks)
    if not isinstance(path, str | os.PathLike):
        files = in_natural_order(Path(file).absolute() for file in path)
        if not files:
            raise ValueError("There are no files to open.")
        image = stack_files(files[0], files, read, series)
        name = stem(image.sources[0])
    elif is_folder(path := Path(path).absolute()):
        if not (files := images_in(path)):
            raise UnreadableError(path, f"it is no Zarr store and holds no images ({' '.join(READERS)})")
        image = stack_files(path, files, read, series)
        image, name = replace(image, sources=(path, *image.sources)), stem(path)
    else:
        image = read(path, series)
        name = stem(image.sources[0])
    name += f" series {series}" if series is not None else ""
    return settle_axes(replace(image, name=name, series=series), axes)


def _read(path: Path, series: int | None, *, masks: bool) -> Image:
    path.stat()  # raises the system's own word for a missing file or a looping link
    module = load(reader_of(path) or "bioio", path)
    with reading(path):
        image: Image = module.read(path, series)
    shape, dtype = image.data.shape, image.data.dtype
    if dtype.kind == "b" and not masks:
        raise UnreadableError(path, BILEVEL)
    if dtype.kind not in "buif":
        raise UnreadableError(path, f"it holds {dtype} values, and an intensity image holds real numbers")
    if len(shape) < 2 or min(shape) < 1:
        raise UnreadableError(path, f"an array of shape ({describe_shape(shape)}) is no image")
    return with_plane(replace(image, sources=image.sources or (path,)))
