"""What a write may replace: only a file that is provably ours, and only with another of its kind. Doubt means no.

The proof is read from the file itself, and never depends on whether its pixels can be read.
"""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any, Literal

MAKER = "napari-multiscale-denoise"
SIGNATURE = f"Written by {MAKER}"
"""In a TIFF's Software tag, an MRC's first label, and the metadata of a plot or report."""
RECIPE_LABEL = "msdenoise recipe = "
OUR_KEY = "msdenoise"  # the attribute of a Zarr store that we wrote

Kind = Literal["result", "image", "recipe", "noise model", "plot", "report", "table"]
"""An "image" is one that we saved without a recipe: it may be the only copy of raw data, so no result replaces it."""

_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")  # file browsers leave these, and macOS "._NAME" too
_EDGE_BYTES = 4096  # where a plot or report has its metadata, at either end
_LARGEST_SIDE_FILE = 2**30  # a camera's maps make a noise model of hundreds of megabytes
_MRC_EXTENDED_AT, _MRC_LABEL_AT, _MRC_HEADER = 92, 224, 1024
_RECIPE_FIELDS = {"version", "method", "axes", "sigma", "noise", "spacing", "temporal", "remove_hot_pixels"}
_UNSIGNED_RELEASES = (None, "0.2.0")  # their TIFFs have tifffile's own Software tag; 0.1.0 did not record its number


def check_replaceable(path: Path, kind: Kind, header: bytes = b"") -> None:
    """Raise `FileExistsError` unless `path` is free, empty, or an earlier `kind` of ours.

    A table has no place for a signature, so it is ours if it starts with the new table's whole `header` line.
    """
    if not os.path.lexists(path):
        return
    try:
        if path.is_dir():
            why = _why_not_our_store(path, kind)
        elif path.is_file() and (not path.stat().st_size or _is_ours(path, kind, header)):
            why = ""
        else:
            why = f"is no {kind} that msdenoise wrote"
    except Exception:  # whatever a library makes of a foreign file
        why = f"is no {kind} that msdenoise wrote"
    if why:
        raise FileExistsError(f"{path} {why}, so it is never replaced. Move it, or choose another name.")


def kind_of(content: bytes) -> Kind | None:
    """What a small file of ours is, by its content."""
    edges = content[:_EDGE_BYTES] + content[-_EDGE_BYTES:]
    if content.startswith((b"\x89PNG", b"%PDF", b"<?xml", b"<!doctype html>")):
        return None if SIGNATURE.encode() not in edges else "report" if content.startswith(b"<!") else "plot"
    if not content.startswith(b"{"):
        return None
    fields = json.loads(content)
    if fields.keys() >= _RECIPE_FIELDS:  # a typed recipe leaves some out
        return "recipe"
    channels = fields.get("channels")
    return "noise model" if "version" in fields and channels and all("sigmas" in one for one in channels) else None


def _is_ours(path: Path, kind: Kind, header: bytes) -> bool:
    with path.open("rb") as file:
        start = file.read(max(_MRC_HEADER, len(header)))
        if kind == "table":
            return bool(header.strip()) and start.startswith(header)
        if kind not in ("result", "image"):
            return path.stat().st_size < _LARGEST_SIDE_FILE and kind_of(start + file.read()) == kind
        if start[_MRC_LABEL_AT:].startswith(SIGNATURE.encode()):
            extended = file.read(int.from_bytes(start[_MRC_EXTENDED_AT:][:4], "little"))
            return kind == "image" or RECIPE_LABEL.encode() in extended
    return _is_our_tiff(path, kind)


def _is_our_tiff(path: Path, kind: Kind) -> bool:
    """Other programs pass a result's recipe on to what they make of it, but write their own Software tag."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        recipe = f"{page.description}\n{(tiff.imagej_metadata or {}).get('Info', '')}".partition(RECIPE_LABEL)[2]
        if len(tiff.series) > 1:  # something was appended
            return False
    if page.software == SIGNATURE:
        return kind == "image" or bool(recipe)
    release = re.search(r'"release": "([^"]*)"', recipe)
    return page.software == "tifffile.py" and bool(recipe) and (release and release[1]) in _UNSIGNED_RELEASES


def _why_not_our_store(path: Path, kind: Kind) -> str:
    """A folder may go if it is empty, or a Zarr store that is just as we wrote it."""
    if not any(path.iterdir()):
        return ""
    attributes = _attributes(path) if (path / "zarr.json").is_file() else {}
    if OUR_KEY not in attributes:
        return "is a folder that msdenoise did not write"
    if kind != "image" and not (kind == "result" and attributes[OUR_KEY]["recipe"]):
        return f"is no {kind} that msdenoise wrote"
    levels = [dataset["path"] for dataset in attributes["ome"]["multiscales"][0]["datasets"]]
    inner = [name for level in levels for name in _attributes(path / level)]
    added = [f"the attribute {name}" for name in (*attributes, *inner) if name not in ("ome", OUR_KEY)]
    for folder, folders, names in os.walk(path):
        entries = (Path(folder, name).relative_to(path) for name in folders + names)
        if added := added + [str(entry) for entry in entries if not _is_written(entry.parts, levels)]:
            return f"holds {added[0]}, which was added to the result"
    return ""


def _attributes(node: Path) -> dict[str, Any]:
    return json.loads((node / "zarr.json").read_bytes()).get("attributes", {})


def _is_written(parts: tuple[str, ...], levels: list[str]) -> bool:
    if parts == ("zarr.json",) or is_litter(parts[-1]):
        return True
    is_chunk = parts[1:2] == ("c",) and all(map(str.isdigit, parts[2:]))
    return parts[0] in levels and (parts[1:] in ((), ("zarr.json",)) or is_chunk)


def is_litter(name: str) -> bool:
    return name in _LITTER or name.startswith("._")
