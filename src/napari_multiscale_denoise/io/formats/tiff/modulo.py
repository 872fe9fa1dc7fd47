"""OME's modulo annotations, which fold a spectrum into the channels and a lifetime histogram into the time points."""

from __future__ import annotations

from xml.etree import ElementTree

import numpy as np

from ...image import Image
from ...spectra import with_bins
from ...units import UNITS

HOSTS = {"E": "C", "H": "T"}
_TYPES = {"E": "lambda", "H": "lifetime"}
_NAMESPACE = "openmicroscopy.org/omero/dimension/modulo"
_SCHEMA = "http://www.openmicroscopy.org/Schemas/Additions/2011-09"


def stored_order(axes: str) -> str:
    """Of the axes that count planes. A folded axis runs inside its host, which may have length 1."""
    hosts = dict.fromkeys(HOSTS.get(axis, axis) for axis in axes if axis in "TZCEH")
    return "".join(host + "".join(axis for axis in axes if HOSTS.get(axis) == host) for host in hosts)


def annotation(image: Image) -> ElementTree.Element | None:
    if not (folded := [axis for axis in _TYPES if axis in image.axes]):
        return None
    node = ElementTree.Element("XMLAnnotation", ID="Annotation:modulo", Namespace=_NAMESPACE)
    modulo = ElementTree.SubElement(ElementTree.SubElement(node, "Value"), "Modulo", namespace=_SCHEMA, xmlns=_SCHEMA)
    for axis in folded:
        along = ElementTree.SubElement(modulo, f"ModuloAlong{HOSTS[axis]}", Type=_TYPES[axis])
        if axis in image.units:
            along.set("Unit", UNITS[image.units[axis]].ome)
        # Labels, because readers that count the steps from a start to an end can round to one more.
        for index in range(image.sizes[axis]):
            place = image.origin.get(axis, 0) + index * image.spacing.get(axis, 1)
            ElementTree.SubElement(along, "Label").text = f"{place:.10g}"
    return node


def calibrated(root: ElementTree.Element, element: ElementTree.Element, image: Image) -> Image:
    """With the bins of an image's folded axes. tifffile has unfolded them."""
    own = {reference.get("ID") for reference in element.iterfind("{*}AnnotationRef")}
    for node in root.iterfind("{*}StructuredAnnotations/{*}XMLAnnotation"):
        for along in node.iterfind("{*}Value/{*}Modulo/*") if node.get("ID") in own else ():
            axis = next((axis for axis, kind in _TYPES.items() if kind == along.get("Type")), "")
            if axis in image.sizes and along.get("Unit"):
                image = with_bins(image, axis, _bins(along, image.sizes[axis]), along.get("Unit"))
    return image


def _bins(along: ElementTree.Element, count: int) -> np.ndarray:
    try:
        if "Start" in along.attrib:
            return float(along.attrib["Start"]) + float(along.get("Step", 1)) * np.arange(count)
        return np.array([float(label.text or "") for label in along])
    except ValueError:  # labels may be words
        return np.empty(0)
