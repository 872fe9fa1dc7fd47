"""A bounded part of one channel as an image of its own, for tools that denoise it many times."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import parallel
from ..core.stack import Layout, Region
from .pixel_noise import PixelNoise, planes_of

_PLACES_TRIED = 5  # along each of Y and X


def sample_axes(layout: Layout) -> str:
    """Those of `evened` pixels. T and Z are always there, if only with a length of 1."""
    return "TZ" + "".join(axis for axis in "EHYXS" if axis in layout.axes)


def evened(image: Any, layout: Layout, region: Region, noise: PixelNoise) -> np.ndarray:
    """A region of one channel, on `sample_axes`, in which `noise.once_evened` holds at every pixel."""
    block = np.array(image[region], float)
    for place, (planes,) in planes_of(layout, region, block):
        for colour, plane in enumerate(planes):
            plane[...] = noise.evened(colour, plane, layout.corner(place))
    axes = sample_axes(layout)
    block = block.transpose(np.argsort([axes.find(axis) for axis in layout.axes], kind="stable"))
    sides = {axis: part.stop - part.start for axis, part in zip(layout.axes, region, strict=True)}
    block = block.reshape([sides.get(axis, 1) for axis in axes])
    return block[..., : layout.colours] if "S" in axes else block


def busiest_part(image: Any, layout: Layout, channel: int, planes: Mapping[str, int], pixels: int) -> Region:
    """Up to `planes` consecutive planes from the middle of each axis that it names, at the place with the most
    contrast, and up to `pixels` in all."""
    lengths = {axis: min(layout.size(axis), most) for axis, most in planes.items()}
    area = pixels // math.prod(lengths.values())
    lengths["Y"] = min(layout.size("Y"), max(math.isqrt(area), area // layout.size("X")))
    lengths |= {"X": min(layout.size("X"), area // lengths["Y"]), "S": layout.size("S")}
    whole = layout.whole(layout.channel_axes, channel)

    def region(starts: dict[str, int], lengths: dict[str, int]) -> Region:
        sizes = [lengths.get(axis, 1) for axis in layout.axes]
        middles = [(part.start + part.stop - size) // 2 for part, size in zip(whole, sizes, strict=True)]
        firsts = [starts.get(axis, middle) for axis, middle in zip(layout.axes, middles, strict=True)]
        return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))

    def contrast(starts: dict[str, int]) -> float:
        parallel.checkpoint()
        values = np.asarray(image[region(starts, lengths | {"T": 1})], float)
        return float(values[finite].std()) if (finite := np.isfinite(values)).any() else 0.0

    tops, lefts = (np.unique(np.linspace(0, layout.size(a) - lengths[a], _PLACES_TRIED).astype(int)) for a in "YX")
    return region(max(({"Y": int(top), "X": int(left)} for top in tops for left in lefts), key=contrast), lengths)
