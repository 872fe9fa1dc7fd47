"""TIFF in all its flavours, through tifffile. `imagej` and `ome_xml` know the two kinds of metadata."""

from __future__ import annotations

import functools
import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...arrays import LazyArray, UnreadableError
from ...image import Image, describe_shape
from ...series import choose_series
from ..palette import BILEVEL, apply_palette
from . import imagej, ome_xml
from .pages import PagedArray, series_array

# Below this a resolution tag is a printer's default (72 or 300 dots an inch), and no calibration.
LEAST_PIXELS_PER_METRE = 50_000
# What tifffile logs, and then carries on from, when planes are lost.
DAMAGE = re.compile(r"invalid page offset|invalid offset to first page|corrupted|failed to read|is missing \d+ frames")


def read(path: Path, series: int | None) -> Image:
    with _opened(path) as tiff:
        found = [(index, levels) for index, one in enumerate(tiff.series) for levels in _pyramids(one)]
        tops = [tiff.series[index].levels[levels[0]] for index, levels in found]
        number = choose_series(path, [f"{top.name or top.axes} {describe_shape(top.shape)}" for top in tops], series)
        (index, pyramid), chosen = found[number], tops[number]
        page = chosen.keyframe
        if page.bitspersample == 1:
            raise UnreadableError(path, BILEVEL)
        data, *levels = (_level(path, tiff, index, level) for level in pyramid)
        is_colour = page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
        axes = chosen.axes if is_colour and page.samplesperpixel in (3, 4) else chosen.axes.replace("S", "C")
        files = data.files if isinstance(data, PagedArray) else ()
        sources = tuple(dict.fromkeys((path, Path(tiff.filehandle.path), *files)))
        image = Image(data, axes, levels=tuple(levels), sources=sources)
        if len(files) > 1:
            image = replace(image, notes=(f"Read the whole set of {len(files)} files that it belongs to.",))
        if chosen.kind == "ome":
            image = ome_xml.annotate(image, tiff.ome_metadata or "", index, chosen.name)
        elif tiff.is_imagej:
            image = imagej.annotate(image, tiff.imagej_metadata or {}, page.resolution)
        else:
            image = _calibrate(image, tiff, page)
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            table = page.colormap.T
            image = apply_palette(image, (table >> 8 if table.max() > 255 else table).astype(np.uint8))
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
            image = replace(image, notes=(*image.notes, "The file shows 0 as white; the stored values are used."))
        return image


def _pyramids(series: Any) -> list[list[int]]:
    """A series's levels, by image. tifffile takes any page of half the size for a level, even if it does not say so."""
    levels = list(range(len(series.levels)))
    declared = series.kind != "generic" or all(
        level.keyframe.is_reduced or level.keyframe.is_subifd for level in series.levels[1:]
    )
    return [levels] if declared else [[level] for level in levels]


def _level(path: Path, tiff: tifffile.TiffFile, series: int, level: int) -> LazyArray:
    return series_array(path, tiff.series[series].levels[level], functools.partial(_reopen, path, series, level))


def _reopen(path: Path, series: int, level: int) -> LazyArray:
    with _opened(path) as tiff:
        return _level(path, tiff, series, level)


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    """Open the file, or the one that holds its set's metadata, and refuse it if tifffile finds planes missing."""
    complaints: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            complaints.append(re.sub(r"<tifffile\.[^>]*> ?", "", record.getMessage()))
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        with _open_set(path) as tiff:
            list(tiff.series)  # walks the file
            if damage := next(filter(DAMAGE.search, complaints), None):
                raise UnreadableError(path, f"it is cut short or damaged, or a file of its set is missing ({damage})")
            yield tiff
    finally:
        logger.removeFilter(collect)


def _open_set(path: Path) -> tifffile.TiffFile:
    tiff = tifffile.TiffFile(path)
    name = ome_xml.metadata_file(tiff.ome_metadata or "")
    if name is None:
        return tiff
    tiff.close()
    master = path.with_name(name)
    if not master.is_file():
        raise UnreadableError(path, f"it belongs to a set whose metadata file {name} is missing")
    if master.suffix.lower() in (".ome", ".xml"):
        return tifffile.TiffFile(path, omexml=master.read_text(encoding="utf-8"))
    return tifffile.TiffFile(master)


def _calibrate(image: Image, tiff: tifffile.TiffFile, page: Any) -> Image:
    if tiff.is_lsm and (lsm := tiff.lsm_metadata):
        spacing = {axis: lsm.get(f"VoxelSize{axis}", 0) * 1e6 for axis in "ZYX"} | {"T": lsm.get("TimeIntervall", 0)}
    else:
        metres = {2: 0.0254, 3: 1e-2, 4: 1e-3, 5: 1e-6}.get(page.resolutionunit, math.inf)
        densities = zip("XY", (count / metres for count in page.resolution), strict=True)
        spacing = {axis: 1e6 / density for axis, density in densities if density >= LEAST_PIXELS_PER_METRE}
    return replace(image, spacing=spacing, units=dict.fromkeys("ZYX", "micrometer") | {"T": "second"})
