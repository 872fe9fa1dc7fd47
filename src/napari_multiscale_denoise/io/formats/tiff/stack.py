"""What each flavour of TIFF finds in a file."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...arrays import UnreadableError
from ...image import Image


@dataclass(frozen=True)
class Stack:
    """Pages that make one array, which may still hold several series. `fault` says why they cannot be read."""

    name: str
    levels: Sequence[Any] = ()  # tifffile's series, finest first
    annotate: Callable[[Image], Image] = lambda image: image
    fault: str = ""


def from_pages(tiff: tifffile.TiffFile, pages: np.ndarray, axes: str) -> tifffile.TiffPageSeries:
    """A series from an array of pages with these axes, without those of length 1."""
    key = pages.flat[0].keyframe
    sizes = {axis: side for axis, side in zip(axes, pages.shape, strict=True) if side > 1}
    return tifffile.TiffPageSeries(
        list(pages.flat),
        (*sizes.values(), *key.shape),
        key.dtype,
        "".join(sizes) + key.axes,
        parent=tiff,
        multifile=len(files_of(pages.flat)) > 1,
    )


def check_whole(path: Path, tiff: tifffile.TiffFile) -> None:
    """Refuse a file that lacks pages. tifffile would go on with those that it finds."""
    if not tiff.pages:
        raise UnreadableError(path, "it is cut short or damaged: it has no pages")
    if tiff.is_imagej and not (tiff.is_ome or tiff.is_shaped or tiff.is_mmstack):
        if tiff.series[0].kind != "imagej":
            raise UnreadableError(path, "it is cut short or damaged: it lacks planes that its ImageJ header counts")
        if tiff.series[0].dataoffset is not None:
            return  # its pixels lie in one run, and need no further pages
    if tiff.is_scanimage and not tiff.is_bigtiff:
        return  # its pages are found by their spacing, since their links cannot reach past 2 GB
    if not _is_last(tiff, tiff.pages[-1].offset):
        raise UnreadableError(path, f"it is cut short or damaged: page {len(tiff.pages):,} leads to no other")


def _is_last(tiff: tifffile.TiffFile, offset: int) -> bool:
    """Whether the page's directory ends in a link of 0."""
    count_bytes, tag_bytes, link_bytes = (8, 20, 8) if tiff.is_bigtiff else (2, 12, 4)
    handle = tiff.filehandle
    handle.seek(offset)
    tags = int.from_bytes(handle.read(count_bytes), "little" if tiff.byteorder == "<" else "big")
    handle.seek(offset + count_bytes + tags * tag_bytes)
    return handle.read(link_bytes) == bytes(link_bytes)


def page_array(pages: Iterable[Any]) -> np.ndarray:
    return np.fromiter(pages, object)


def files_of(pages: Iterable[Any]) -> tuple[Path, ...]:
    return tuple(map(Path, dict.fromkeys(page.parent.filehandle.path for page in pages if page is not None)))


def tag_of(page: Any, name: str) -> Any:
    """The value of one page's own tag, or None. tifffile keeps only the place of the pixels for all but the first."""
    if not page.offset:  # beyond 2 GB in an old ScanImage file
        return None
    handle = page.parent.filehandle
    was_closed = handle.closed
    handle.open()
    try:
        return page.aspage().tags.valueof(name)
    finally:
        if was_closed:
            handle.close()
