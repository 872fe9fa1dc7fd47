"""What an output may replace: only what we wrote, and nothing that a user has added to it."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from ..formats import OUR_KEY, is_zarr
from ..opening import open_image
from ..series import SeveralSeriesError

_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")  # file browsers leave these, and macOS "._NAME" too
_ADVICE = "so it is never replaced. Move it, or choose another name"


def check_folder(path: Path) -> None:
    """Refuse a folder unless it is empty, or a Zarr store that is just as we wrote it."""
    if not (path.is_dir() and any(path.iterdir())):
        return
    try:
        attributes = _attributes(path)
        levels = [dataset["path"] for dataset in attributes["ome"]["multiscales"][0]["datasets"]]
        inner = [name for level in levels for name in _attributes(path / level)]
        is_ours = OUR_KEY in attributes
    except (FileNotFoundError, ValueError, LookupError, TypeError, AttributeError):
        is_ours = False
    if not is_ours:
        kind = "a Zarr store that msdenoise did not write" if is_zarr(path) else "a folder and no Zarr store"
        raise FileExistsError(f"{path} is {kind}, {_ADVICE}.")
    added = [f"the attribute {name}" for name in (*attributes, *inner) if name not in ("ome", OUR_KEY)]
    for folder, folders, names in os.walk(path):
        entries = (Path(folder, name).relative_to(path) for name in folders + names)
        if added := added + [str(entry) for entry in entries if not _is_written(entry.parts, levels)]:
            raise FileExistsError(f"{path} holds {added[0]}, which was added to the result, {_ADVICE}.")


def _attributes(node: Path) -> dict[str, Any]:
    return json.loads((node / "zarr.json").read_bytes()).get("attributes", {})


def _is_written(parts: tuple[str, ...], levels: list[str]) -> bool:
    if parts == ("zarr.json",) or parts[-1] in _LITTER or parts[-1].startswith("._"):
        return True
    is_chunk = parts[1:2] == ("c",) and all(map(str.isdigit, parts[2:]))
    return parts[0] in levels and (parts[1:] in ((), ("zarr.json",)) or is_chunk)


def check_is_result(path: Path) -> None:
    """Refuse to replace an image that holds no recipe: it may be somebody's raw data."""
    if not path.is_file():
        return
    try:
        is_result = open_image(path, masks=True).recipe is not None
    except (SeveralSeriesError, MemoryError):
        is_result = False
    except ValueError as error:
        # A file that is no image is a placeholder, unless it is part of an acquisition.
        is_result = not getattr(error, "files", ())
    if not is_result:
        raise FileExistsError(f"{path} is an image that is no result of msdenoise, {_ADVICE}.")
