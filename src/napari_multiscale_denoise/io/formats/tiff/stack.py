"""What each flavour of TIFF finds in a file."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...image import Image


@dataclass(frozen=True)
class Stack:
    """Pages that make one array, which may still hold several series. `fault` says why they cannot be read."""

    name: str
    levels: Sequence[Any] = ()  # tifffile's series, finest first
    annotate: Callable[[Image], Image] = lambda image: image
    fault: str = ""


def from_pages(tiff: tifffile.TiffFile, pages: np.ndarray, axes: str) -> tifffile.TiffPageSeries:
    """A series from an array of pages with these axes."""
    key = pages.flat[0].keyframe
    return tifffile.TiffPageSeries(
        list(pages.flat),
        (*pages.shape, *key.shape),
        key.dtype,
        axes + key.axes,
        parent=tiff,
        multifile=len(files_of(pages.flat)) > 1,
    )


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
