"""The metadata of an ImageJ hyperstack."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...image import Image, free_text, with_free_text
from ...units import UNITS, unit_name


def annotate(image: Image, metadata: dict[str, Any], resolution: tuple[float, float]) -> Image:
    axes = image.axes
    if "C" not in axes and metadata.get("channels", 1) == image.sizes.get("S"):
        axes = axes.replace("S", "C")  # a 16-bit composite, which ImageJ stores as if it were RGB
    unit = metadata.get("unit")
    units: dict[str, Any] = {"X": unit, "Y": metadata.get("yunit", unit), "Z": metadata.get("zunit", unit)}
    units["T"] = metadata.get("tunit", "second")
    spacing: dict[str, Any] = {"T": metadata.get("finterval"), "Z": metadata.get("spacing")}
    if unit_name(unit, "X") or unit == "pixel":
        spacing |= {axis: 1 / density for axis, density in zip("XY", resolution, strict=True) if density}
        spacing["Z"] = metadata.get("spacing", 1.0)  # ImageJ leaves out a spacing of 1
    image = replace(image, axes=axes, spacing=spacing, units=units)
    origin = {
        axis: -pixels * image.spacing.get(axis, 1.0)
        for axis in "ZYX"
        if isinstance(pixels := metadata.get(f"{axis.lower()}origin"), int | float)
    }
    names = _channel_names(metadata.get("Labels"), image)
    return replace(image, origin=origin, channel_names=names, recipe=with_free_text(image, metadata.get("Info")).recipe)


def _channel_names(labels: Any, image: Image) -> tuple[str, ...]:
    """ImageJ labels every plane. The labels are channel names if they repeat with the channels."""
    labels = [labels] if isinstance(labels, str) else list(labels or ())
    channels = image.sizes.get("C", 1)
    repeats = math.prod(image.sizes.get(axis, 1) for axis in "TZ")
    return tuple(labels[:channels]) if labels == labels[:channels] * repeats else ()


def cannot_hold(image: Image, dtype: np.dtype) -> str | None:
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
        metadata["unit"] = UNITS[unit].imagej if unit else "pixel"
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
    if image.recipe is not None:
        metadata["Info"] = free_text(image)
    return {"imagej": True, "metadata": metadata, "resolution": tuple(1 / lengths.get(axis, 1.0) for axis in "XY")}
