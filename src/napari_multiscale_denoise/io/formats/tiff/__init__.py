"""TIFF in all its flavours, through tifffile. Each module here knows one flavour's metadata."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ....core.notes import Note
from ...arrays import LazyArray, UnreadableError
from ...axes import NOT_STATED
from ...image import AXES, UNKNOWN, Image, describe_shape
from ...series import Part, choose_series, parts
from ..palette import apply_palette
from . import imagej, micromanager, ome_xml, plain, scanimage
from .pages import series_array
from .stack import Stack, check_whole, files_of

_PREVIEW = re.compile(r"(thumbnail|label|macro|overview)( image)?", re.IGNORECASE)
_WORDS = {"I": UNKNOWN, "Q": UNKNOWN, "R": "position", "P": "position"}  # tifffile names the other letters well


def read(path: Path, series: int | None) -> Image:
    with _opened(path) as (tiff, stacks):
        own = [files_of(s.levels[0].pages) if s.levels and not _is_here(tiff, s.levels[0]) else () for s in stacks]
        files = tuple(dict.fromkeys((path, Path(tiff.filehandle.path), *(file for some in own for file in some))))
        try:
            found = [(index, part) for index, stack in enumerate(stacks) for part in _parts(stack)]
            index, part = found[choose_series(path, [_name(stacks[index], part) for index, part in found], series)]
            image = _image(path, tiff, stacks[index], index, part)
        except UnreadableError as error:
            error.files = files
            raise
        first = own[index] or (Path(tiff.filehandle.path),)
        notes = (f"Read it from {len(first)} files of the set that it belongs to.",) * (len(first) > 1)
        named = path if path in first or len(files) == 1 else first[0]
        return replace(image, sources=tuple(dict.fromkeys((named, *files))), notes=notes + image.notes)


def _is_here(tiff: tifffile.TiffFile, series: Any) -> bool:
    return not series.is_multifile and series.keyframe.parent is tiff


def _parts(stack: Stack) -> list[Part]:
    if not stack.levels:
        return [Part("", "", {})]
    top = stack.levels[0]
    axes = top.axes if _is_colour(top.keyframe) and not _only_looks_like_colour(top) else top.axes.replace("S", "C")
    words = {**tifffile.TIFF.AXES_NAMES, **_WORDS}
    return parts([axis if axis in AXES else words.get(axis, UNKNOWN) for axis in axes], top.shape)


def _is_colour(page: Any) -> bool:
    return page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR) and page.samplesperpixel in (3, 4)


def _only_looks_like_colour(series: Any) -> bool:
    """Unless told otherwise, tifffile stores any three or four planes as RGB, and a fourth as alpha."""
    page = series.keyframe
    if page.software != "tifffile.py" or series.kind in ("ome", "imagej") or '"axes"' in page.description:
        return False
    is_planar = page.planarconfig == tifffile.PLANARCONFIG.SEPARATE
    return _is_colour(page) and (is_planar or (page.samplesperpixel == 4 and page.dtype != np.uint8))


def _name(stack: Stack, part: Part) -> str:
    shape = [side for top in stack.levels[:1] for axis, side in enumerate(top.shape) if axis not in part.held]
    return " ".join(filter(None, (stack.name or part.axes, part.name, describe_shape(shape))))


def _image(path: Path, tiff: tifffile.TiffFile, stack: Stack, index: int, part: Part) -> Image:
    if stack.fault:
        raise UnreadableError(path, stack.fault)
    data, *levels = (part.of(_level(path, stack, index, level)) for level in range(len(stack.levels)))
    image = stack.annotate(Image(data, part.axes, levels=tuple(levels)))
    page = stack.levels[0].keyframe
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None and "C" not in image.axes:
        table = page.colormap.T
        colours = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
        # The palette of a microscope's or ImageJ's file is always a way to show its values.
        image = apply_palette(image, colours, only_tints=tiff.is_imagej or tiff.is_lsm or tiff.is_stk or tiff.is_ome)
    if _only_looks_like_colour(stack.levels[0]):
        fact = f"{NOT_STATED}; assumed that the axis of length {page.samplesperpixel} is channels, and not RGB."
        image = replace(image, assumed="C", notes=(*image.notes, Note("assumed axes", fact)))
    if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and page.bitspersample > 1:
        image = replace(image, notes=(*image.notes, "The file shows 0 as white; the stored values are used."))
    return image


def _level(path: Path, stack: Stack, index: int, level: int) -> LazyArray:
    return series_array(path, stack.levels[level], functools.partial(_reopen, path, index, level))


def _reopen(path: Path, index: int, level: int) -> LazyArray:
    with _opened(path) as (_, stacks):
        return _level(path, stacks[index], index, level)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[tifffile.TiffFile, list[Stack]]]:
    """Open the file, or the one that holds its set's metadata, and refuse it if planes are missing."""
    with _open_set(path) as tiff:
        ome_xml.check_claims(path, tiff)
        # These two know which planes each series should have, so a loss in one does not spoil the others.
        if not (stacks := micromanager.stacks(path, tiff) or ome_xml.stacks(tiff)):
            check_whole(path, tiff)
            stacks = scanimage.stacks(path, tiff) or _other_stacks(tiff)
        yield tiff, [stack for stack in stacks if not _is_preview(stack)] or stacks


def _open_set(path: Path) -> tifffile.TiffFile:
    tiff = tifffile.TiffFile(path)
    name = ome_xml.metadata_file(tiff.ome_metadata or "")
    if name is None or (tiff.is_mmstack and not path.with_name(name).is_file()):  # Micro-Manager has its own index
        return tiff
    tiff.close()
    master = path.with_name(name)
    if not master.is_file():
        raise UnreadableError(path, f"it belongs to a set whose metadata file {name} is missing")
    if master.suffix.lower() in (".ome", ".xml"):
        return tifffile.TiffFile(path, omexml=master.read_text(encoding="utf-8"))
    return tifffile.TiffFile(master)


def _other_stacks(tiff: tifffile.TiffFile) -> list[Stack]:
    annotate = imagej.annotate if tiff.is_imagej else plain.annotate
    return [
        Stack(series.name, levels, functools.partial(annotate, tiff, levels[0].keyframe))
        for series in (tiff.series[:1] if tiff.is_lsm else tiff.series)  # an LSM's second holds the thumbnails
        for levels in _pyramids(series)
    ]


def _pyramids(series: Any) -> list[list[Any]]:
    """A series's levels, by image. tifffile takes any page of half the size for a level, even if it does not say so."""
    declared = series.kind != "generic" or all(
        level.keyframe.is_reduced or level.keyframe.is_subifd for level in series.levels[1:]
    )
    return [series.levels] if declared else [[level] for level in series.levels]


def _is_preview(stack: Stack) -> bool:
    """A thumbnail, or the photograph of a slide and its label."""
    return any(
        top.keyframe.is_reduced or (_PREVIEW.fullmatch(stack.name) and "S" in top.axes) for top in stack.levels[:1]
    )
