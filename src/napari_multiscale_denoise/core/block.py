"""What a fitted method is given, and how much it needs around the pixels that are wanted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .spectrum import Spectrum


class Reach(NamedTuple):
    """What a block needs along one axis."""

    margin: int | None
    """Within this, a block comes to 0.01 sigma of the whole image's result. None: the whole axis."""
    alignment: int = 1
    """Blocks start at multiples of this."""


Footprint = Mapping[str, Reach]
"""By the letter of each axis that a method looks along: Y and X, and perhaps T, Z or both."""


def planar(margin: int | None, alignment: int = 1) -> dict[str, Reach]:
    """The same reach in Y and X."""
    return dict.fromkeys("YX", Reach(margin, alignment))


def widest(*footprints: Footprint) -> dict[str, Reach]:
    """The footprint that serves all of these."""
    merged: dict[str, Reach] = {}
    for axis, reach in (item for footprint in footprints for item in footprint.items()):
        other = merged.get(axis, reach)
        margin = None if reach.margin is None or other.margin is None else max(reach.margin, other.margin)
        merged[axis] = Reach(margin, math.lcm(reach.alignment, other.alignment))
    return merged


@dataclass(frozen=True, eq=False)
class Block:
    """Stabilised pixels, their noise, and their place in the image."""

    pixels: np.ndarray
    """Finite, C-contiguous float32. A method must not change them."""
    noise: Spectrum
    """The noise to remove: the strength is already in it."""
    axes: str = "YX"
    """YX, ZYX, TYX or TZYX."""
    corner: tuple[int, ...] = ()
    """The index of the first pixel in the recording, along each of the axes. Left out, it is 0."""
    wanted: slice | None = None
    """The part of the first axis whose result will be used, if it is a stack's. The rest may be left as it is."""
    guide: np.ndarray | None = None
    """For a chrominance, the denoised luminance."""
    strength: float = 1.0
    """The method's own, for a method that does more with it than to take the noise as stronger."""
    unscaled: Spectrum | None = None
    missing: np.ndarray | None = None
    """Marks the pixels that measure nothing, if there are any. They hold a mean of their neighbours, with no noise."""

    @property
    def true_noise(self) -> Spectrum:
        """The noise without the method's strength."""
        return self.unscaled or self.noise

    def start(self, axis: str) -> int:
        return self.corner[self.axes.index(axis)] if self.corner and axis in self.axes else 0

    def __getitem__(self, index: int) -> Self:
        """One step along the first axis."""
        guide = None if self.guide is None else self.guide[index]
        missing = self.missing[index] if self.missing is not None and self.missing[index].any() else None
        part = replace(self, pixels=self.pixels[index], guide=guide, missing=missing)
        return replace(part, axes=self.axes[1:], corner=self.corner[1:], wanted=None)
