"""The metadata of an ImageJ hyperstack."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from ...arrays import LazyArray, Region
from ...display import DEFAULT_COLOURS, Display
from ...image import Image, free_text, with_free_text
from ...units import LENGTHS, UNITS, unit_name
from . import plain

_NO_UNIT = "pixel"
_POLYNOMIALS = range(4)  # ImageJ's codes for an intensity calibration of degree 1 to 4
_NO_FUNCTION = 20
_SIGNED = [-(2**15), 1]  # the calibration by which ImageJ keeps int16 in uint16


def annotate(tiff: tifffile.TiffFile, page: Any, image: Image) -> Image:
    metadata = tiff.imagej_metadata or {}
    if "C" not in image.axes and metadata.get("channels", 1) == image.sizes.get("S"):
        image = replace(image, axes=image.axes.replace("S", "C"))  # a 16-bit composite, stored as if it were RGB
    image = _with_spacing(metadata, page, image)
    origin = {
        axis: -pixels * image.spacing.get(axis, 1.0)
        for axis in "ZYX"
        if isinstance(pixels := metadata.get(f"{axis.lower()}origin"), int | float)
    }
    names = _channel_names(metadata.get("Labels"), image)
    image = replace(image, origin=origin, channel_names=names, displays=displays(metadata, image))
    return _with_intensities(metadata, with_free_text(image, metadata.get("Info")))


def _with_spacing(metadata: dict[str, Any], page: Any, image: Image) -> Image:
    """Without a `spacing` entry Fiji shows slices 1 unit apart, which nobody measured."""
    unit = metadata.get("unit")
    units: dict[str, Any] = {"X": unit, "Y": metadata.get("yunit", unit), "Z": metadata.get("zunit", unit)}
    units["T"] = metadata.get("tunit", "second")
    spacing: dict[str, Any] = {"T": metadata.get("finterval"), "Z": metadata.get("spacing")}
    if unit is None:
        tagged = plain.with_resolution(page, image)
        spacing, units = spacing | dict(tagged.spacing), units | dict(tagged.units)
    for axis, density in zip("XY", page.resolution, strict=True):
        if unit is None or not density or "XResolution" not in page.tags:
            continue
        if name := unit_name(units[axis], axis):
            # The resolution counts pixels in ImageJ's unit, unless its own tag says centimetres.
            in_centimetres = page.resolutionunit == tifffile.RESUNIT.CENTIMETER
            spacing[axis] = (LENGTHS["centimeter"].size / LENGTHS[name].size if in_centimetres else 1) / density
        elif units[axis] == _NO_UNIT and (density != 1 or not any(unit_name(units[a], a) for a in "ZYX")):
            spacing[axis] = 1 / density
    return replace(image, spacing=spacing, units=units)


def displays(metadata: dict[str, Any], image: Image) -> tuple[Display, ...]:
    channels = image.sizes.get("C", 1)
    tables = metadata.get("LUTs", [])
    tables = [tables] if isinstance(tables, np.ndarray) else tables
    ranges = metadata.get("Ranges") or (metadata.get("min"), metadata.get("max"))[: 2 * (channels == 1)]
    found = tuple(
        Display.of(tables[channel].T if channel < len(tables) else None, ranges[2 * channel : 2 * channel + 2])
        for channel in range(channels)
    )
    return found if set(found) != {Display()} else ()


class _Calibrated(LazyArray):
    def __init__(self, stored: LazyArray, coefficients: list[float]) -> None:
        signed = coefficients == _SIGNED and stored.dtype == np.uint16
        super().__init__(stored.path, stored.shape, np.int16 if signed else np.float32)
        self._stored, self._coefficients = stored, coefficients

    def read(self, region: Region) -> np.ndarray:
        return np.polynomial.polynomial.polyval(self._stored[region].astype(float), self._coefficients)


def _with_intensities(metadata: dict[str, Any], image: Image) -> Image:
    """The values that Fiji shows and measures, where the file has a function for them."""
    function = metadata.get("cf", _NO_FUNCTION)
    if function == _NO_FUNCTION or image.data.dtype.kind == "f":
        return image
    if function not in _POLYNOMIALS:
        note = "ImageJ's intensity calibration is no polynomial and is left out: the values are the stored ones."
        return replace(image, notes=(*image.notes, note))
    coefficients = [float(metadata.get(f"c{power}", 0)) for power in range(function + 2)]
    shown = tuple(
        Display.of(one.table, one.limits and sorted(np.polynomial.polynomial.polyval(one.limits, coefficients)))
        for one in image.displays
    )
    notes = (f"Applied ImageJ's intensity calibration ({metadata.get('vunit', 'no unit')}).",)
    data = _Calibrated(image.data, coefficients)
    return replace(image, data=data, levels=(), displays=shown, notes=image.notes + notes * (coefficients != _SIGNED))


def _channel_names(labels: Any, image: Image) -> tuple[str, ...]:
    """ImageJ labels every plane. The labels are channel names if they repeat with the channels."""
    labels = [labels] if isinstance(labels, str) else list(labels or ())
    channels = image.sizes.get("C", 1)
    repeats = math.prod(image.sizes.get(axis, 1) for axis in "TZ")
    return tuple(labels[:channels]) if labels == labels[:channels] * repeats else ()


def cannot_hold(image: Image, dtype: np.dtype) -> str | None:
    if "E" in image.axes or "H" in image.axes:
        return "a spectrum or a lifetime histogram"
    if image.sizes.get("S", 1) > 1 and dtype != np.uint8:
        return f"{dtype} RGB"
    return None if dtype.name in ("uint8", "uint16", "float32") else f"{dtype} pixels"


def options(image: Image) -> dict[str, Any]:
    """tifffile's arguments for a hyperstack with the axes TZCYXS."""
    sizes, spacing = image.sizes, image.spacing
    metadata: dict[str, Any] = {"axes": "TZCYXS"}
    if sizes.get("C", 1) > 1:
        metadata["mode"] = "composite"
    lengths = image.lengths()
    if lengths:
        unit = next((image.units[axis] for axis in "XYZ" if axis in image.units), None)
        spelt = {axis: UNITS[unit].imagej if unit and axis in image.units else _NO_UNIT for axis in "XYZ"}
        metadata["unit"] = spelt["X"]
        metadata |= {f"{a.lower()}unit": spelt[a] for a in "YZ" if a in image.axes and spelt[a] != spelt["X"]}
    if "Z" in image.axes and lengths:
        metadata["spacing"] = lengths.get("Z", 0)  # 0 for unknown, where leaving it out would claim 1
    if "T" in spacing:
        metadata["finterval"] = spacing["T"]
        metadata["tunit"] = UNITS[image.units["T"]].imagej if "T" in image.units else "frame"
    for axis, start in image.origin.items():
        if axis != "T" and start:
            metadata[f"{axis.lower()}origin"] = -start / spacing.get(axis, 1.0)
    if image.channel_names:
        metadata["Labels"] = list(image.channel_names) * sizes.get("T", 1) * sizes.get("Z", 1)
    if text := free_text(image):
        metadata["Info"] = text.encode(errors="replace").decode()
    resolution = tuple(1 / lengths.get(axis, 1.0) for axis in "XY")
    return {"imagej": True, "metadata": metadata | _display_entries(image.displays), "resolution": resolution}


def _display_entries(shown: tuple[Display, ...]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    if any(one.table for one in shown):
        tables = (
            one.table or Display.of(DEFAULT_COLOURS[i % len(DEFAULT_COLOURS)]).table for i, one in enumerate(shown)
        )
        entries["LUTs"] = [np.array(table, np.uint8).T for table in tables]
    limits = [end for one in shown for end in one.limits or ()]
    if shown and len(limits) == 2 * len(shown):
        entries |= {"Ranges": tuple(limits), "min": limits[0], "max": limits[1]}
    return entries
