"""Cutting an array into tiles that each carry the margin their method needs."""

import itertools
import math
from dataclasses import dataclass

from ..core.stack import Region
from ..core.stack import relative as relative
from ..core.stack import shape_of as shape_of

PLANE_PIXELS = 5_000_000
VOLUME_PIXELS = 13_000_000
MOVIE_PIXELS = 22_000_000
"""The most pixels in a tile with its margins, unless the margins alone leave no room."""
BINNED_VALUES = 64_000_000
"""Likewise the most values, where a pixel has many bins."""


@dataclass(frozen=True)
class Tile:
    """`target` is computed from `source`, which contains it. Both have a slice for every axis."""

    source: Region
    target: Region

    @property
    def within(self) -> Region:
        """Where the target lies in the source."""
        return relative(self.target, self.source)


@dataclass(frozen=True)
class Margin:
    """What a tile needs along one axis. A reach of None means the whole axis."""

    length: int
    reach: int | None
    alignment: int

    def around(self, target: slice) -> slice:
        if self.reach is None:
            return slice(0, self.length)
        start = (target.start - self.reach) // self.alignment * self.alignment
        stop = -(-(target.stop + self.reach) // self.alignment) * self.alignment
        return slice(max(start, 0), min(stop, self.length))

    def pieces(self, count: int) -> list[slice]:
        step = -(-self.length // (count * self.alignment)) * self.alignment
        return [slice(start, min(start + step, self.length)) for start in range(0, self.length, step)]

    def options(self) -> list[tuple[int, int, int]]:
        """Sensible ways to cut the axis, as (pieces, longest source, all sources together)."""
        most = 1 if self.reach is None else max(self.length // max(self.reach, self.alignment, 8), 1)
        options = []
        for count in sorted({min(round(1.15**power), most) for power in range(64)}):
            step = -(-self.length // (count * self.alignment)) * self.alignment
            cuts = -(-self.length // step) - 1
            margin = -(-(self.reach or 0) // self.alignment) * self.alignment
            options.append((count, min(step + min(cuts, 2) * margin, self.length), self.length + 2 * cuts * margin))
        return options


def cut(margins: list[Margin], depth: str, bins: int = 1) -> list[list[slice]]:
    """The targets along each axis that need the least work in all, among those that fit in memory."""
    budget = MOVIE_PIXELS if "T" in depth else VOLUME_PIXELS if depth else PLANE_PIXELS
    budget = min(budget, BINNED_VALUES // bins)
    if math.prod(margin.length for margin in margins) <= budget:
        return [margin.pieces(1) for margin in margins]

    def cost(choice: tuple[tuple[int, int, int], ...]) -> tuple[int, ...]:
        counts, longest, together = zip(*choice, strict=True)
        return max(math.prod(longest), budget), math.prod(together), math.prod(counts), counts[-1]

    best = min(itertools.product(*(margin.options() for margin in margins)), key=cost)
    return [margin.pieces(count) for margin, (count, _, _) in zip(margins, best, strict=True)]
