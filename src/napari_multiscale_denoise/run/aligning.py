"""A job that takes the motion out of another job's result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import parallel
from ..core.explanation import Explanation
from ..core.stack import Region
from ..registration.moving import moved, read_for
from .job import Job
from .tiles import Tile, relative, shape_of

_FEWEST_SLICES = 16  # in a tile, since moving along Z needs three more either way


def aligned(job: Job, shifts: np.ndarray) -> Job:
    """`shifts` say how far each frame's content lies, along those of Z, Y and X that the image has."""
    record = job.recipe.record and job.recipe.record.model_copy(update={"shifts": tuple(map(tuple, shifts.tolist()))})
    recipe = job.recipe.model_copy(update={"align": True, "record": record})
    return _Aligned(recipe, job.layout, job.dtype, job.channels, plain=job, shifts=shifts)


@dataclass(frozen=True, kw_only=True)
class _Aligned(Job):
    plain: Job
    """Its frames lie on their input."""
    shifts: np.ndarray

    def tiles(self, region: Region | None = None) -> list[Tile]:
        found = []
        for target in self._targets(self._bounded(region)):
            sources = zip(*(tile.source for tile in self.plain.tiles(self._needed(target))), strict=True)
            source = tuple(slice(min(p.start for p in parts), max(p.stop for p in parts)) for parts in sources)
            found.append(Tile(source, target))
        return found

    def compute(self, block: Any, tile: Tile) -> np.ndarray:
        block, needed = np.asarray(block), self._needed(tile.target)
        result = np.empty(shape_of(needed), self.dtype)
        with parallel.session():
            for part in self.plain.tiles(needed):
                pixels = block[relative(part.source, tile.source)]
                result[relative(part.target, needed)] = self.plain.compute(pixels, part)
            return moved(result, needed, tile.target, self.layout.axes, self.shifts)

    def explain(self, image: Any, region: Region | None = None) -> Explanation:
        needed = self._needed(region := self._bounded(region))
        with parallel.session():
            found = self.plain.explain(image, needed)
            return found.changed(lambda values: moved(values, needed, region, self.layout.axes, self.shifts))

    def _needed(self, target: Region) -> Region:
        return read_for(target, self.shape, self.layout.axes, self.shifts)

    def _targets(self, region: Region) -> list[Region]:
        """The plain job's. If the focus drifts, thin ones are joined along Z."""
        targets = [tile.target for tile in self.plain.tiles(region)]
        if "Z" not in self.layout.axes or not self.shifts[:, 0].any():
            return targets
        z = self.layout.axes.index("Z")
        thickness = targets[0][z].stop - targets[0][z].start
        step = thickness * -(-_FEWEST_SLICES // thickness)
        return [
            (*one[:z], slice(one[z].start, min(one[z].start + step, region[z].stop)), *one[z + 1 :])
            for one in targets
            if (one[z].start - region[z].start) % step == 0
        ]
