"""Reading one colour of one channel, in units that suit float32 and with NaN where a pixel measures nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import parallel
from ...core.stack import Layout, Region, blank_planes
from ..gain import GainChanges
from ..mask import Mask
from .table import Table

_LARGEST = 1e9  # units from the origin; float32 cannot hold the fourth power of more
# What makes differences between planes the better evidence: their fine energy over that of planes further apart, or
# over that of single planes. Planes that were repeated, interpolated or averaged share their noise, and give less.
_OWN_OF_FAR, _OWN_OF_SINGLE = 0.8, 0.9
_TRIED_PIXELS = 1 << 15  # of each plane, to find that out


@dataclass(frozen=True)
class Reader:
    image: Any
    layout: Layout
    colour: int
    mask: Mask
    origin: float
    unit: float
    """A value is `origin + unit * scaled`."""
    rounding: float
    """The variance, when scaled, that the steps between values add."""
    changes: GainChanges | None = None
    """What is evened out of all that is read."""

    @np.errstate(over="ignore", invalid="ignore")
    def scaled(self, values: np.ndarray) -> np.ndarray:
        centred = np.subtract(values, self.origin, dtype=np.promote_types(values.dtype, np.float32))
        return np.divide(centred, self.unit, out=np.empty(values.shape, np.float32))

    def prepared(self, stacks: np.ndarray, regions: Sequence[Region]) -> np.ndarray:
        """Pixels in the camera's units, shaped (stacks, planes, Y, X), as a table wants them."""
        stacks = self.mask.blanked(stacks)
        blank = blank_planes(stacks)
        if self.changes:
            stacks = stacks.astype(float)
            for index, plane in np.ndindex(stacks.shape[:2]):
                corner = self.layout.corner(regions[index])
                corner |= {axis: corner[axis] + plane for axis in self.layout.depth}
                stacks[index, plane] = self.changes.evened(stacks[index, plane], corner)
        scaled = self.scaled(stacks)
        if not (scaled.min() > -_LARGEST and scaled.max() < _LARGEST):
            scaled[~(np.abs(scaled) < _LARGEST)] = np.nan
        scaled[blank] = np.nan
        return scaled

    def read(self, regions: Sequence[Region]) -> np.ndarray:
        """Regions of one shape, `prepared`."""

        def gathered(region: Region) -> np.ndarray:
            parallel.checkpoint()
            return self.layout.gather(np.asarray(self.image[region]))[self.colour]

        return self.prepared(np.array(list(map(gathered, regions)), float), regions)

    def placed(self, table: Table, regions: Sequence[Region]) -> Table:
        """A table of these regions, with its places counted in the whole image."""
        corners = np.array([[0, corner["Y"], corner["X"]] for corner in map(self.layout.corner, regions)])
        return replace(table, places=table.places + corners[table.places[:, 0]])

    def window(self, around: Region, side: int, planes: int = 1, **middles: int) -> Region:
        """A square of neighbouring planes, in the middle of a region or else at these places along any axes."""
        layout, region = self.layout, []
        for index, (name, part, length) in enumerate(zip(layout.axes, around, layout.shape, strict=True)):
            extent = min({"S": length, "Y": side, "X": side, layout.depth: planes}.get(name, 1), length)
            middle = (part.start + part.stop) // 2
            middle = middles.get(name, middle) if index == layout.axes.rindex(name) else middle
            start = min(max(middle - extent // 2, 0), length - extent)
            region.append(slice(start, start + extent))
        return tuple(region)


def tabulated(stacks: np.ndarray) -> Table:
    """From differences between neighbouring planes where they cancel structure and not noise; else from each plane."""
    count, planes, height, width = stacks.shape
    if planes > 1 and not _share_noise(stacks[: max(_TRIED_PIXELS // (height * width), 2)]):
        return Table.of(stacks)
    table = Table.of(stacks.reshape(count * planes, 1, height, width))
    if count * planes > 1:  # a copy of a block is no further evidence
        marks = table.levels + 1j * table.coefficients[:, -1]
        first = np.isin(np.arange(len(table)), np.unique(marks, return_index=True)[1]) | (marks.imag == 0)
        table = table if first.all() else table[first]
    return replace(table, places=table.places // [planes, 1, 1])


def _share_noise(stacks: np.ndarray) -> bool:
    near = Table.of(stacks)
    if not len(near) or np.isnan(stacks).all(axis=(2, 3)).any():
        return True
    bands = near.bands(12, 3)
    fine, coarse = near.energy(bands)
    single, far = (Table.of(some, near.sides) for some in (stacks[:, 1:2], stacks[:, ::2]))
    if len(single) != len(near) or len(far) != len(near):
        single, far = (one[np.isin(one.keys(), near.keys())] for one in (single, far))

    def share(own: np.ndarray, other: np.ndarray) -> float:
        """Weighted so that every block has an equal say."""
        total = own + other + 1e-30
        return float(np.sum(own / total) / max(np.sum(other / total), 1e-30))

    alone = single.energy(bands)
    own = share(fine, alone[0]) > _OWN_OF_SINGLE
    own |= stacks.shape[1] == 2 or share(fine, far.energy(bands)[0]) > _OWN_OF_FAR
    return not (own and fine.any() and share(coarse, alone[1]) < 1 / _OWN_OF_SINGLE)
