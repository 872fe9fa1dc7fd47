"""The metadata of an OME-TIFF.

ElementTree reads it, and not ome-types, whose import would lengthen a small run by a third (benchmarks/plumbing.py).
"""

from __future__ import annotations

import functools
import math
import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...arrays import UnreadableError
from ...display import Display
from ...image import Image, free_text, with_free_text
from ...timing import with_frame_times
from ...units import UNITS, converted
from . import modulo
from .stack import Stack

STEPS = {"T": "TimeIncrement", "Z": "PhysicalSizeZ", "Y": "PhysicalSizeY", "X": "PhysicalSizeX"}
PIXEL_TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
RANGES = "msdenoise/display-ranges/1"  # the namespace of our annotation: OME has no place for them
_LEAST_PAGE_BYTES = 50  # a directory of four tags
_HARMLESS_PLANES = 10**6  # tifffile lists every plane that is claimed; so many take it 8 MB


def metadata_file(xml: str) -> str | None:
    """The name of the neighbouring file that describes this one, if this one holds only pixels."""
    pointer = ElementTree.fromstring(xml).find("{*}BinaryOnly") if "BinaryOnly" in xml else None
    return None if pointer is None else PureWindowsPath(pointer.attrib["MetadataFile"]).name


def images(xml: str | None) -> list[ElementTree.Element]:
    """The images that have their pixels in TIFFs."""
    return [image for image in _root(xml).findall("{*}Image") if image.find("{*}Pixels/{*}TiffData") is not None]


@functools.lru_cache(maxsize=1)  # a file's header is asked for several times, and may be megabytes
def _root(xml: str | None) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(xml or "")
    except ElementTree.ParseError:  # tifffile then goes by the pages alone
        return ElementTree.Element("OME")


def _files(tiff: tifffile.TiffFile, image: ElementTree.Element) -> set[Path]:
    """The files that an image names. One that was renamed still knows itself by its UUID."""
    path, own = Path(tiff.filehandle.path), _root(tiff.ome_metadata).get("UUID")
    pointers = (data.find("{*}UUID") for data in image.iterfind("{*}Pixels/{*}TiffData"))
    names = {None if pointer is None or pointer.text == own else pointer.get("FileName") for pointer in pointers}
    return {path.parent / name if name else path for name in names}


def check_claims(path: Path, tiff: tifffile.TiffFile) -> None:
    """Refuse a header that claims more planes than its files could hold, before tifffile makes room for them."""
    claimed = 0.0
    for node in _root(tiff.ome_metadata).iter():
        sizes = math.prod(float(node.get(f"Size{axis}", 1)) for axis in "TZC") if "SizeT" in node.attrib else 0
        count = float(node.get("PlaneCount", node.get("NumPlanes", 0)))
        claimed += abs(sizes) + abs(count)
        if "ModuloAlong" in node.tag:
            claimed += abs((float(node.get("End", 0)) - float(node.get("Start", 0))) / float(node.get("Step", 1)))
    if claimed > _HARMLESS_PLANES:
        files = {file for image in images(tiff.ome_metadata) for file in _files(tiff, image)}
        size = sum(file.stat().st_size for file in files if file.is_file())
        if claimed > _HARMLESS_PLANES + 2 * size / _LEAST_PAGE_BYTES:  # an honest plane is counted twice
            raise UnreadableError(path, f"its header claims far more planes than its {size:,} bytes can hold")


def stacks(tiff: tifffile.TiffFile) -> list[Stack]:
    """One for each image. tifffile skips those that it cannot find, which must not shift the others' numbers."""
    elements = images(tiff.ome_metadata)
    if not elements or tiff.series[0].kind != "ome":
        return []
    remaining, found = list(tiff.series), []
    for index, element in enumerate(elements):
        name, files = element.get("Name", ""), _files(tiff, element)
        some_lost = len(remaining) < len(elements) - index
        is_next = remaining and remaining[0].name in (name, "Baseline") and any(map(Path.is_file, files))
        if some_lost and not is_next:
            found.append(Stack(name, fault="the planes of this series are missing, or it is cut short"))
        else:
            annotated = functools.partial(_annotate_with_ranges, _root(tiff.ome_metadata), element)
            found.append(Stack(name, remaining.pop(0).levels, annotated))
    return found


def annotate(element: ElementTree.Element, image: Image) -> Image:
    pixels = element.find("{*}Pixels")
    assert pixels is not None
    spacing: dict[str, Any] = {axis: pixels.get(key) for axis, key in STEPS.items()}
    channels, planes = pixels.findall("{*}Channel"), pixels.findall("{*}Plane")
    if (bands := image.sizes.get("E", 1)) > 1 and len(channels) == bands * image.sizes.get("C", 1):
        looks = [(channel.get("Name"), channel.get("Color")) for channel in channels]
        channels = channels[::bands] if looks[::bands] == looks[1::bands] else []  # else they describe the bands
    image = replace(
        with_free_text(image, element.findtext("{*}Description")),
        spacing=spacing,
        units={axis: pixels.get(f"{key}Unit", "s" if axis == "T" else "µm") for axis, key in STEPS.items()},
        channel_names=tuple(channel.get("Name", "") for channel in channels),
        displays=tuple(Display.of(_colour(channel.get("Color"))) for channel in channels),
    )
    firsts = sorted((p for p in planes if p.get("TheZ") == p.get("TheC") == "0"), key=lambda p: int(p.get("TheT", 0)))
    origin = {
        axis: start
        for plane in firsts[:1]
        for axis in "ZYX"
        if axis in image.spacing and (start := _quantity(plane, f"Position{axis}", "µm", image.units.get(axis)))
    }
    image = replace(image, origin=origin)
    if len(firsts) != image.sizes.get("T"):
        return image
    return with_frame_times(image, [_quantity(plane, "DeltaT", "s", "second") for plane in firsts])


def _annotate_with_ranges(root: ElementTree.Element, element: ElementTree.Element, image: Image) -> Image:
    image = modulo.calibrated(root, element, annotate(element, image))
    entries = root.iterfind(f"{{*}}StructuredAnnotations/{{*}}MapAnnotation[@Namespace='{RANGES}']/{{*}}Value/{{*}}M")
    ranges = {entry.get("K"): (entry.text or "").split() for entry in entries}
    shown = (Display.of(one.table, ranges.get(str(index))) for index, one in enumerate(image.displays))
    return replace(image, displays=tuple(shown))


def _colour(rgba: str | None) -> list[int] | None:
    return None if rgba is None else list((int(rgba) & 0xFFFFFFFF).to_bytes(4)[:3])


def _quantity(node: ElementTree.Element, name: str, usual: str, unit: str | None) -> float:
    """An attribute in `unit`, or NaN."""
    return converted(float(node.get(name, "nan")), node.get(f"{name}Unit", usual), unit)


def options(image: Image, axes: str, dtype: np.dtype) -> dict[str, Any]:
    """tifffile's arguments for an OME-TIFF with these axes, which end in YXS."""
    if dtype.name not in PIXEL_TYPES:
        raise ValueError(f"A TIFF cannot hold {dtype} pixels. Write float32, or an OME-Zarr.")
    sizes = dict(image.sizes)
    for axis, host in modulo.HOSTS.items():
        sizes[host] = sizes.get(host, 1) * sizes.get(axis, 1)
    axes = "".join(axis for axis in axes if axis not in modulo.HOSTS)
    shape = tuple(sizes.get(axis, 1) for axis in axes)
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
    if text := free_text(image):
        element.insert(0, ElementTree.Element("Description"))
        element[0].text = NOT_XML.sub("\ufffd", text)
    for axis, step in image.spacing.items():
        if axis in "ZYX" or (axis == "T" and axis in image.units):
            pixels.set(STEPS[axis], repr(step))
            pixels.set(f"{STEPS[axis]}Unit", UNITS[image.units[axis]].ome if axis in image.units else "pixel")
    for number, channel in enumerate(pixels.findall("Channel")):
        index = number // image.sizes.get("E", 1)
        for name in image.channel_names[index : index + 1]:
            channel.set("Name", NOT_XML.sub("\ufffd", name))
        for colour in filter(None, (one.colour for one in image.displays[index : index + 1])):
            channel.set("Color", str(int.from_bytes(bytes((*colour, 255)), signed=True)))
    if origin := {axis: start for axis, start in image.origin.items() if axis in "ZYX" and axis in image.spacing}:
        plane = ElementTree.SubElement(pixels, "Plane", TheZ="0", TheT="0", TheC="0")
        for axis, start in origin.items():
            plane.set(f"Position{axis}", repr(start))
            plane.set(f"Position{axis}Unit", pixels.attrib[f"{STEPS[axis]}Unit"])
    if annotations := [node for node in (modulo.annotation(image), _ranges(image.displays)) if node is not None]:
        ElementTree.SubElement(root, "StructuredAnnotations").extend(annotations)
        element.extend([ElementTree.Element("AnnotationRef", ID=node.attrib["ID"]) for node in annotations])
    xml = b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, encoding="us-ascii")
    return {"description": xml, "metadata": None, "ome": False}


def _ranges(displays: tuple[Display, ...]) -> ElementTree.Element | None:
    if not (ranges := {index: one.limits for index, one in enumerate(displays) if one.limits}):
        return None
    annotation = ElementTree.Element("MapAnnotation", ID="Annotation:0", Namespace=RANGES)
    entries = ElementTree.SubElement(annotation, "Value")
    for index, (low, high) in ranges.items():
        ElementTree.SubElement(entries, "M", K=str(index)).text = f"{low!r} {high!r}"
    return annotation
