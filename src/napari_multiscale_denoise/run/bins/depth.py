"""Which axes a tile spans beside Y and X, when it must hold every bin of a spectrum or a decay."""

import math

from ...core.stack import BINS, Layout
from ...recipe import Recipe

MOST_BINS = 4096
_MOST_VALUES = 1 << 28  # in a tile, in the image's own type
_SMALLEST_TILE = {"T": 48, "Z": 36, "Y": 256, "X": 256}  # about, with its margins


def with_bins(layout: Layout, recipe: Recipe) -> str:
    """The layout's depth, after those of E and H that the method takes together.

    Where no tile could hold it all, Z and then T are left out: so many bins gain more than they do.
    """
    bins = "".join(axis for axis in BINS if layout.size(axis) > 1)
    if not bins or not recipe.method.joins_bins or layout.colours > 1:
        return layout.depth
    if layout.size(longest := max(bins, key=layout.size)) > MOST_BINS:
        raise ValueError(
            f"{longest} has {layout.size(longest):,} bins, and at most {MOST_BINS:,} are denoised together; "
            "sum neighbouring bins, or denoise a part of them"
        )
    bins = bins if layout.size(bins) <= MOST_BINS else longest

    def fits(depth: str) -> bool:
        sides = (min(layout.size(axis), _SMALLEST_TILE[axis]) for axis in depth + "YX")
        return layout.size(bins) * math.prod(sides) <= _MOST_VALUES

    depth = next(filter(fits, (layout.depth, layout.depth[:1], layout.depth[1:], "")))
    if recipe.temporal and "T" in layout.depth and "T" not in depth:
        raise ValueError(f"frames of this size with {layout.size(bins):,} bins are too large for temporal=True")
    return bins + depth
