"""Micro-Manager's stacks, in one file or many. Each stage position is a series."""

from __future__ import annotations

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...arrays import UnreadableError
from ...display import Display
from ...image import Image
from ...series import complete_length
from ...timing import TIMED_FRAMES, with_frame_times
from ...units import MICRONS_AND_SECONDS
from . import imagej, ome_xml
from .stack import Stack, from_pages, page_array, tag_of

_ORDER = "RTZC"  # R is the position


def stacks(path: Path, tiff: tifffile.TiffFile) -> list[Stack]:
    if not tiff.is_mmstack or tiff.series[0].kind != "mmstack":
        return []
    series = tiff.series[0]
    sizes = dict(zip(series.axes, series.shape, strict=True))
    axes = "".join(axis for axis in _ORDER if axis not in sizes) + "".join(axis for axis in sizes if axis in _ORDER)
    positions = page_array(series.pages).reshape([sizes.get(axis, 1) for axis in axes])
    positions = positions.transpose([axes.index(axis) for axis in _ORDER])
    index = (tiff.micromanager_metadata or {})["IndexMap"]
    first = 0 if series.is_multifile else int(index[:, 3].min())  # a file that was copied out of its set
    found = []
    for position, pages in enumerate(positions, first):
        name = f"position {position}"
        recorded = np.reshape([page is not None and any(page.databytecounts) for page in pages.flat], pages.shape)
        try:
            frames, notes = complete_length(path, recorded)
        except UnreadableError as error:
            found.append(Stack(name, fault=error.args[1]))
            continue
        annotate = functools.partial(_annotate, tiff, position, pages[:frames, 0, 0], notes)
        found.append(Stack(name, [from_pages(tiff, pages[:frames], _ORDER[1:])], annotate))
    return found


def _annotate(
    tiff: tifffile.TiffFile, position: int, frames: np.ndarray, notes: tuple[str, ...], image: Image
) -> Image:
    """The OME-XML comes last in an acquisition and may be absent, so Micro-Manager's own records fill in for it."""
    metadata = tiff.micromanager_metadata or {}
    summary, first = metadata["Summary"], _record(frames[0])
    pixel = first.get("PixelSizeUm", summary.get("PixelSize_um"))
    interval = summary.get("Interval_ms", summary.get("WaitInterval")) or 0
    own = {"X": pixel, "Y": pixel, "Z": summary.get("z-step_um"), "T": float(interval) / 1000}
    stage = {axis: start for axis in "ZYX" if (start := first.get(f"{axis}PositionUm"))}
    image = replace(image, spacing=own, units=MICRONS_AND_SECONDS, origin=stage)
    elements = ome_xml.images(tiff.ome_metadata) if tiff.is_ome else []
    if "X" not in image.spacing and position < len(elements):
        described = ome_xml.annotate(elements[position], image)
        image = replace(image, spacing={**image.spacing, **described.spacing}, units={**image.units, **described.units})
    colours = (Display.of(list((int(argb) & 0xFFFFFF).to_bytes(3))) for argb in summary.get("ChColors", ()))
    comments = metadata.get("Comments")
    image = replace(
        image,
        channel_names=tuple(map(str, summary.get("ChNames", ()))),
        displays=imagej.displays(tiff.imagej_metadata or {}, image) or tuple(colours),
        description=str((isinstance(comments, dict) and comments.get("Summary")) or summary.get("Comment") or ""),
        notes=notes,
    )
    return with_frame_times(
        image, [float(_record(p).get("ElapsedTime-ms", "nan")) / 1000 for p in frames[:TIMED_FRAMES]]
    )


def _record(page: Any) -> dict[str, Any]:
    """What Micro-Manager noted with one plane."""
    record = tag_of(page, "MicroManagerMetadata")
    return record if isinstance(record, dict) else {}
