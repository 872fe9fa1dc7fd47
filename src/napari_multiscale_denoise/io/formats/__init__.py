"""Which file is which format. Each format is a module here, with `read(path, series)`."""

from __future__ import annotations

import os
from pathlib import Path

from .folder import natural_order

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


def reader_of(path: Path) -> str | None:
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
    found = (path for path in folder.iterdir() if not path.name.startswith(".") and reader_of(path))
    return sorted(found, key=natural_order)


def can_read(path: PathLike) -> bool:
    """Whether `open_image` knows this kind of file or folder, going by names alone."""
    path = Path(path)
    return reader_of(path) is not None or (path.is_dir() and bool(images_in(path)))
