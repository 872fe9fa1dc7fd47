"""Which file is which format. Each format is a module here, with `read(path, series)`."""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from types import ModuleType

from ..arrays import UnreadableError
from .numbering import in_natural_order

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
    **dict.fromkeys((".dv", ".r3d"), "deltavision"),
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), "hdf5"),
    ".ims": "imaris",
    **dict.fromkeys((".dm3", ".dm4"), "gatan"),
}
# Microscopes' formats that only bioio reads, with its package for each. Files with other endings are offered to it too.
BIOIO_PACKAGES = {
    **dict.fromkeys((".oib", ".oif", ".oir", ".vsi", ".zvi", ".ics", ".lei", ".ipl", ".sif"), "bioio-bioformats"),
    ".sldy": "bioio-sldy",
}
_EXTRAS = {
    "czi": "CZI",
    "nd2": "ND2",
    "lif": "LIF",
    "deltavision": "DeltaVision",
    "hdf5": "HDF5",
    "imaris": "Imaris",
    "gatan": "Gatan DM",
}
WRITERS = {
    **dict.fromkeys((".ome.tif", ".ome.tiff", ".ome.btf"), "ome.tif"),
    **dict.fromkeys((".tif", ".tiff"), "tif"),
    ".zarr": "ome.zarr",
    **dict.fromkeys((".mrc", ".mrcs", ".rec"), "mrc"),
}
ENDINGS = ".tif (ImageJ), .ome.tif, .ome.zarr or .mrc"
ZARR_ANNOTATIONS = ("labels", "tables")  # groups that lie beside an image and are no part of it


def load(name: str, path: Path) -> ModuleType:
    """A format's module, or an error that says what to install for `path`."""
    try:
        return importlib.import_module(f".{name}", __name__)
    except ImportError as error:
        if name not in _EXTRAS:
            raise
        install = 'pip install "napari-multiscale-denoise[formats]"'
        where = " on Python 3.13 or earlier, except on Intel Macs" * (name == "czi")
        raise UnreadableError(path, f"{_EXTRAS[name]} files need an extra, which `{install}` adds{where}") from error


def real(path: Path) -> Path:
    """`Path.resolve`, which before Python 3.13 raises `RuntimeError` on a looping link."""
    return Path(os.path.realpath(path))


def is_zarr(path: Path) -> bool:
    # Unlike `Path.is_file`, this takes a folder that may not be entered for no store.
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zgroup", ".zarray"))  # noqa: PTH113


def is_folder(path: Path) -> bool:
    """Whether this is a plain folder, and not an image that is kept as one."""
    return path.is_dir() and not is_zarr(path)


def reader_of(path: Path) -> str | None:
    if path.is_dir():
        return "ome_zarr" if is_zarr(path) else None
    return "bioio" if path.suffix.lower() in BIOIO_PACKAGES else READERS.get(path.suffix.lower())


def output_format(path: Path) -> str | None:
    """ "tif", "ome.tif", "ome.zarr" or "mrc", by the name's ending."""
    return next((kind for ending, kind in WRITERS.items() if path.name.lower().endswith(ending)), None)


def stem(path: Path) -> str:
    """The name without its format's ending."""
    name = path.stem if path.suffix.lower() in READERS | BIOIO_PACKAGES else path.name
    return name[:-4] if name.lower().endswith(".ome") else name


def images_in(folder: Path) -> list[Path]:
    """The images directly in a folder, in natural order. Hidden files (macOS leaves one beside each) are no images."""
    found = (path for path in folder.iterdir() if not path.name.startswith(".") and reader_of(path))
    return in_natural_order(found)


def can_read(path: PathLike) -> bool:
    """Whether `open_image` knows this kind of file or folder, going by names alone."""
    path = Path(path)
    return reader_of(path) is not None or (path.is_dir() and bool(images_in(path)))
