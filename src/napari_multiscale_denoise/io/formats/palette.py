"""Images whose pixels are indices into a table of colours."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import LazyArray, Region
from ..display import Display
from ..image import Image

# Display tables (grey, green, fire) change by 1 to 3 levels in 255 between entries, and a picture's palette by tens.
SMOOTH_STEP = 0.04

_CONVERTED = "The pixels are indices into a palette; they were converted to RGB."
BILEVEL = (
    "it is a bilevel (1-bit) image, which has no intensities to denoise and no option changes that; "
    "give the greyscale image that it was made from"
)


class _Coloured(LazyArray):
    def __init__(self, indices: LazyArray, colours: np.ndarray) -> None:
        super().__init__(indices.path, (*indices.shape, 3), colours.dtype)
        self.indices, self._colours = indices, colours

    def read(self, region: Region) -> np.ndarray:
        return self._colours[:, region[-1]][self.indices[region[:-1]]]


def apply_palette(image: Image, colours: np.ndarray, *, only_tints: bool = False) -> Image:
    """Keep the pixels where `colours` (entries × RGB, uint8) only tints intensities; otherwise look the colours up."""
    if only_tints or is_smooth(colours):
        limits = image.displays[0].limits if image.displays else None
        return replace(image, displays=(Display.of(colours, limits),))
    return replace(
        image,
        data=_Coloured(image.data, colours),
        axes=image.axes + "S",
        levels=(),
        notes=(*image.notes, _CONVERTED),
    )


def is_smooth(colours: np.ndarray) -> bool:
    ramp = np.abs(np.diff(colours.astype(float), axis=0))
    return len(colours) >= 256 and ramp.sum() <= 255 * SMOOTH_STEP * 3 * ramp.any(axis=1).sum()


def indices_of(image: Image) -> Image:
    """Undo the conversion to RGB, if there was one."""
    if not isinstance(image.data, _Coloured):
        return image
    notes = tuple(note for note in image.notes if note != _CONVERTED)
    return replace(image, data=image.data.indices, axes=image.axes[:-1], notes=notes)
