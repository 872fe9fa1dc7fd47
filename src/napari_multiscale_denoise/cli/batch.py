"""Which input goes to which output."""

import os
from dataclasses import dataclass
from pathlib import Path

from ..io.formats import READERS, images_in, is_zarr, output_format, stem
from .console import UsageError

FORMATS = ("tif", "ome.tif", "ome.zarr")


@dataclass(frozen=True)
class Pair:
    source: Path
    target: Path
    fault: str = ""
    """Why this one cannot be done."""


def pairs(sources: list[Path], output: str, kind: str | None) -> list[Pair]:
    """One input goes to a file. Into a folder, which is made, each input and each image of an input folder goes."""
    target = Path(output)
    if named := output_format(target):
        if len(sources) > 1:
            raise UsageError(f"{len(sources)} inputs need a folder as the output, and {target} names one image")
        if kind not in (None, named):
            raise UsageError(f"--format {kind} contradicts the name {target}")
        return [Pair(sources[0], target)]
    is_folder = target.is_dir() or output.endswith(("/", os.sep))
    one_file = len(sources) == 1 and not _is_folder(sources[0])
    if not is_folder and (target.suffix.lower() in READERS or (one_file and target.suffix)):
        raise UsageError(
            f"Cannot write {target}: end its name in .tif (ImageJ), .ome.tif, .ome.zarr, or / for a folder"
        )
    files = [file for source in sources for file in (images_in(source) if _is_folder(source) else ()) or [source]]
    inputs = {file.resolve(): file for file in files}
    taken: dict[str, Path] = {}
    found = []
    for file in inputs.values():
        path = target / f"{stem(file.absolute())}.{kind or output_format(file) or 'tif'}"
        first = taken.setdefault(path.name.casefold(), file)  # many disks ignore case
        if path.resolve() in inputs:
            found.append(Pair(file, path, f"Writing {path} would replace an input. Choose another folder."))
        else:
            found.append(Pair(file, path, f"{path} is also the output of {first}. Rename one." * (first != file)))
    if any(file.exists() for file in files):
        target.mkdir(parents=True, exist_ok=True)
    return found


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)
