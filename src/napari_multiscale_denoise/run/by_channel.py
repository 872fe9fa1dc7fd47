"""A job whose channels each have their own settings: a job for each channel, on one grid of tiles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.explanation import Explanation
from ..core.stack import Layout, Region
from ..io.arrays import view
from ..recipe import Recipe, joined, of_channel
from .job import Job
from .tiles import Tile, relative, shape_of


def plan_by_channel(image: Any, recipe: Recipe, plan: Callable[[int, Any, Recipe], Job]) -> Job:
    """`plan` takes a channel's index, its pixels and its recipe."""
    layout, count = Layout.of(image.shape, recipe.axes), len(recipe.channels)
    if layout.size("C") != count:
        found = f"has {layout.size('C')}" if "C" in layout.axes else f"has no C among its axes ({layout.axes})"
        raise ValueError(f"the recipe has settings for {count} channels, and the image {found}")
    if "C" not in layout.axes:
        return plan(0, image, of_channel(recipe, 0))
    along = layout.axes.index("C")
    kept = [axis for axis in range(len(layout.axes)) if axis != along]
    jobs = [plan(index, view(image, kept, {along: index}), of_channel(recipe, index)) for index in range(count)]
    depth = max((job.layout.depth for job in jobs), key=len)
    whole = joined([job.recipe for job in jobs]).model_copy(update={"axes": layout.axes})
    channels = tuple(channel for job in jobs for channel in job.channels)
    return _ByChannel(whole, replace(layout, depth=depth), jobs[0].dtype, channels, jobs=tuple(jobs))


@dataclass(frozen=True, kw_only=True)
class _ByChannel(Job):
    jobs: tuple[Job, ...]
    """For each channel, without the C axis."""

    def tiles(self, region: Region | None = None) -> list[Tile]:
        """The grid is that of the channel that takes the most planes together, as it has the most to lose."""
        region = self._bounded(region)
        deepest = next(job for job in self.jobs if job.layout.depth == self.layout.depth)
        found = []
        for target in (tile.target for tile in deepest.tiles(self._without_channel(region))):
            for index in range(region[self._along].start, region[self._along].stop):
                sources = zip(*(tile.source for tile in self.jobs[index].tiles(target)), strict=True)
                source = tuple(slice(min(p.start for p in parts), max(p.stop for p in parts)) for parts in sources)
                found.append(Tile(self._with_channel(source, index), self._with_channel(target, index)))
        return sorted(found, key=lambda tile: [part.start for part in tile.target])

    def compute(self, block: Any, tile: Tile) -> np.ndarray:
        job, pixels = self.jobs[tile.target[self._along].start], np.asarray(block).squeeze(self._along)
        source, target = self._without_channel(tile.source), self._without_channel(tile.target)
        result = np.empty(shape_of(target), self.dtype)
        for part in job.tiles(target):
            result[relative(part.target, target)] = job.compute(pixels[relative(part.source, source)], part)
        return np.expand_dims(result, self._along)

    def explain(self, image: Any, region: Region | None = None) -> Explanation:
        raise ValueError("the recipe has settings for each channel; explain one channel, with its own settings")

    @property
    def _along(self) -> int:
        return self.layout.axes.index("C")

    def _without_channel(self, region: Region) -> Region:
        return (*region[: self._along], *region[self._along + 1 :])

    def _with_channel(self, region: Region, index: int) -> Region:
        return (*region[: self._along], slice(index, index + 1), *region[self._along :])
