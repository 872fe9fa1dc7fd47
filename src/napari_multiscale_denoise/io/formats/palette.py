"""Images whose pixels are indices into a table of colours."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import LazyArray, Region
from ..image import Image

# Display tables (grey, green, fire) change by 1 to 3 levels in 255 between entries, and a picture's palette by tens.
SMOOTH_STEP = 0.04

BILEVEL = (
    "it is a bilevel (1-bit) image, which has no intensities to denoise and no option changes that; "
    "give the greyscale image that it was made from"
)


class _Coloured(LazyArray):
    def __init__(self, indices: LazyArray, colours: np.ndarray) -> None:
        super().__init__(indices.path, (*indices.shape, 3), colours.dtype)
        self._indices, self._colours = indices, colours

    def read(self, region: Region) -> np.ndarray:
        return self._colours[:, region[-1]][self._indices[region[:-1]]]


def apply_palette(image: Image, colours: np.ndarray) -> Image:
    """Keep the pixels where `colours` (entries × RGB, uint8) only tints intensities; otherwise look the colours up."""
    ramp = np.abs(np.diff(colours.astype(float), axis=0))
    if len(colours) >= 256 and ramp[ramp.any(axis=1)].sum() <= 255 * SMOOTH_STEP * 3 * ramp.any(axis=1).sum():
        return image
    return replace(
        image,
        data=_Coloured(image.data, colours),
        axes=image.axes + "S",
        levels=(),
        notes=(*image.notes, "The pixels are indices into a palette; they were converted to RGB."),
    )
