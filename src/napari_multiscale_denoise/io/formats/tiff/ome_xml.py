"""The metadata of an OME-TIFF."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...image import Image, free_text, with_free_text
from ...units import UNITS

STEPS = {"T": "TimeIncrement", "Z": "PhysicalSizeZ", "Y": "PhysicalSizeY", "X": "PhysicalSizeX"}
PIXEL_TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def metadata_file(xml: str) -> str | None:
    """The name of the neighbouring file that describes this one, if this one holds only pixels."""
    pointer = ElementTree.fromstring(xml).find("{*}BinaryOnly") if "BinaryOnly" in xml else None
    return None if pointer is None else PureWindowsPath(pointer.attrib["MetadataFile"]).name


def annotate(image: Image, xml: str, index: int, name: str) -> Image:
    elements = ElementTree.fromstring(xml).findall("{*}Image")
    # tifffile skips images that have no pixels, which shifts the count.
    element = next((e for e in elements[index:] if e.get("Name") == name), elements[index])
    pixels = element.find("{*}Pixels")
    assert pixels is not None
    spacing: dict[str, Any] = {axis: pixels.get(key) for axis, key in STEPS.items()}
    return replace(
        image,
        spacing=spacing,
        units={axis: pixels.get(f"{key}Unit", "s" if axis == "T" else "µm") for axis, key in STEPS.items()},
        channel_names=tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel")),
        recipe=with_free_text(image, element.findtext("{*}Description")).recipe,
    )


def options(image: Image, axes: str, dtype: np.dtype) -> dict[str, Any]:
    """tifffile's arguments for an OME-TIFF with these axes, which end in YXS."""
    if dtype.name not in PIXEL_TYPES:
        raise ValueError(f"A TIFF cannot hold {dtype} pixels. Write float32, or an OME-Zarr.")
    shape = tuple(image.sizes.get(axis, 1) for axis in axes)
    stored = (math.prod(shape[:-3]), 1, 1, shape[-3], shape[-2], shape[-1])
    skeleton = tifffile.OmeXml(Creator="napari-multiscale-denoise")
    end = None if shape[-1] > 1 else -1
    skeleton.addimage(dtype, shape[:end], stored, axes=axes[:end])

    # Text goes in through ElementTree, because tifffile passes on unescaped whatever looks escaped already.
    root = ElementTree.fromstring(skeleton.tostring())
    namespace = root.tag[1:].partition("}")[0]
    for node in root.iter():
        node.tag = node.tag.partition("}")[2]
    root.set("xmlns", namespace)
    del root.attrib["UUID"]  # random, and the same run should give the same bytes
    element = root[0]
    pixels = element[0]
    if image.name:
        element.set("Name", NOT_XML.sub("\ufffd", image.name))
    if image.recipe is not None:
        element.insert(0, ElementTree.Element("Description"))
        element[0].text = free_text(image)
    for axis, step in image.spacing.items():
        if axis in image.units or axis != "T":
            pixels.set(STEPS[axis], repr(step))
            pixels.set(f"{STEPS[axis]}Unit", UNITS[image.units[axis]].ome if axis in image.units else "pixel")
    for channel, name in zip(pixels.findall("Channel"), image.channel_names, strict=False):
        channel.set("Name", NOT_XML.sub("\ufffd", name))
    xml = b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, encoding="us-ascii")
    return {"description": xml, "metadata": None, "ome": False}
