"""Every other format, through whichever of bioio's readers are installed. Each scene is a series."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..arrays import UnreadableError, Wrapped
from ..image import AXES, UNKNOWN, Image
from ..series import choose_series, parts
from ..units import MICRONS_AND_SECONDS
from . import BIOIO_PACKAGES, READERS

_PICTURES = dict.fromkeys((".bmp", ".gif", ".webp", ".avi", ".mov", ".mp4"), "bioio-imageio")
_WORDS = {"M": "tile", "I": UNKNOWN, "H": "phase"}  # as Zeiss has them


def read(path: Path, series: int | None) -> Image:
    file = _open(path)
    found = []
    for index, name in enumerate(file.scenes):
        file.set_scene(index)
        meanings = [axis if axis in AXES and axis != "H" else _WORDS.get(axis, "position") for axis in file.dims.order]
        found += [(f"{name} {part.name}".strip(), index, part) for part in parts(meanings, file.shape)]
    _, index, part = found[choose_series(path, [name for name, _, _ in found], series)]
    file.set_scene(index)
    spacing = file.physical_pixel_sizes._asdict()
    with suppress(AttributeError, NotImplementedError):  # not every reader knows it
        spacing["T"] = file.time_interval.total_seconds()
    image = Image(part.of(Wrapped(path, file.dask_data)), part.axes, spacing=spacing, units=MICRONS_AND_SECONDS)
    return replace(image.squeezed(), channel_names=tuple(map(str, file.channel_names or ())))


def _open(path: Path) -> Any:
    """The reader itself, since `BioImage` would keep only the first entry of an axis that it does not know."""
    package = (BIOIO_PACKAGES | _PICTURES).get(path.suffix.lower())
    advice = f"`pip install bioio {package or 'bioio-bioformats'}` adds {'one' if package else 'many more formats'}"
    cause = f"no reader for {path.suffix} is installed" if package else f"its name ends in none of {' '.join(READERS)}"
    refusal = UnreadableError(path, f"{cause}; {advice}")
    try:
        from bioio import BioImage
        from bioio_base.exceptions import UnsupportedFileFormatError
    except ImportError:
        raise refusal from None
    try:
        return BioImage(path).reader
    except UnsupportedFileFormatError:
        raise refusal from None
