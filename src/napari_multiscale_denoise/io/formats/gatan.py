"""Gatan DigitalMicrograph 3 and 4, through ncempy. Each image but the thumbnail is a series."""

from __future__ import annotations

import itertools
import warnings
from pathlib import Path
from typing import Any

from ncempy.io import dm

from ..arrays import RawArray, UnreadableError
from ..display import Display
from ..image import UNKNOWN, Image, describe_shape
from ..series import choose_series
from ..units import unit_name

_PIXEL_TYPES = {1: "<i2", 2: "<f4", 3: "<c8", 6: "u1", 7: "<i4", 9: "i1", 10: "<u2", 11: "<u4", 12: "<f8", 13: "<c16"}
_THUMBNAIL_TYPE = 23  # RGBA
_LIMITS = ".DocumentObjectList.1.ImageDisplayInfo.{}Limit"


def read(path: Path, series: int | None) -> Image:
    # The library counts a group's entries in a byte, and warns when a long list of settings overflows it.
    with warnings.catch_warnings(action="ignore"), dm.fileDM(path, on_memory=False) as file:
        tags = file.allTags
    entries = (f".ImageList.{number}." for number in itertools.count(1))
    images = list(itertools.takewhile(lambda entry: f"{entry}ImageData.DataType" in tags, entries))
    images = [entry for entry in images if tags[f"{entry}ImageData.DataType"] != _THUMBNAIL_TYPE]
    names = [f"{tags.get(entry + 'Name', '')} {describe_shape(_shape(tags, entry))}".strip() for entry in images]
    entry = images[choose_series(path, names, series)]
    shape, kind = _shape(tags, entry), int(tags[f"{entry}ImageData.DataType"])
    if kind not in _PIXEL_TYPES:
        raise UnreadableError(path, f"its pixels are of Gatan's type {kind}, which holds no plain intensities")
    data = RawArray(path, shape, _PIXEL_TYPES[kind], int(tags[f"{entry}ImageData.Data.arrayOffset"]))
    calibrations = [
        {
            key: tags.get(f"{entry}ImageData.Calibrations.Dimension.{number}.{key}")
            for key in ("Scale", "Origin", "Units")
        }
        for number in range(len(shape), 0, -1)
    ]
    axes = "".join(_letter(one["Units"]) for one in calibrations[:-2]) + "YX"[: len(shape)]
    if len(shape) == 3 and str(tags.get(f"{entry}ImageTags.Meta Data.Format")).lower() == "spectrum image":
        axes = "EYX"  # in cathodoluminescence its unit is a length
    # A diffraction pattern's step is in 1/nm, which is no length.
    known = {axis: one for axis, one in zip(axes, calibrations, strict=True) if unit_name(one["Units"], axis)}
    spacing = {axis: float(f"{one['Scale']:.7g}") for axis, one in known.items()}
    limits = [tags.get(_LIMITS.format(end)) for end in ("Low", "High")]
    return Image(
        data,
        axes,
        spacing=spacing,
        units={axis: one["Units"] for axis, one in known.items()},
        origin={axis: -one["Origin"] * spacing[axis] for axis, one in known.items() if one["Origin"]},
        displays=(Display.of(limits=limits),) * (len(images) == 1),
        description=str(tags.get(f"{entry}Description") or ""),
    )


def _shape(tags: dict[str, Any], entry: str) -> list[int]:
    sides = (tags.get(f"{entry}ImageData.Dimensions.{number}") for number in itertools.count(1))
    return [int(side or 0) for side in itertools.takewhile(lambda side: side is not None, sides)][::-1]


def _letter(unit: str | None) -> str:
    """What an axis beyond the plane is, by its unit."""
    return "T" if unit_name(unit, "T") else "Z" if unit_name(unit, "Z") else "E" if "eV" in str(unit) else UNKNOWN
