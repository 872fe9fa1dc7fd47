"""Images that are computed as they are read: a region of one, and one without its stripes."""

from pathlib import Path
from typing import Any

import numpy as np

from ..core.method import create
from ..core.stack import Region
from ..io.arrays import LazyArray
from ..recipe import Recipe, of_channel, overridden
from ..run.job import Job
from ..run.planning import plan
from ..run.tiles import relative, shape_of


class Part(LazyArray):
    def __init__(self, image: Any, region: Region) -> None:
        super().__init__(Path(), shape_of(region), image.dtype)
        self.image, self._corner = image, [part.start for part in region]

    def placed(self, region: Region) -> Region:
        """One of its regions, in the whole image."""
        return tuple(slice(at + p.start, at + p.stop, p.step) for at, p in zip(self._corner, region, strict=True))

    def read(self, region: Region) -> np.ndarray:
        return np.asarray(self.image[self.placed(region)])


class _Computed(LazyArray):
    def __init__(self, image: Any, job: Job) -> None:
        super().__init__(Path(), image.shape, job.dtype)
        self._image, self._job = image, job

    def read(self, region: Region) -> np.ndarray:
        spans = zip(region, self._job.layout.axes, self.shape, strict=True)
        solid = tuple(slice(0, side) if axis == "S" else slice(part.start, part.stop) for part, axis, side in spans)
        block = self._job.run(self._image, region=solid)[relative(region, solid)]
        return block[tuple(slice(None, None, part.step) for part in region)]


def removes_stripes(recipe: Recipe) -> bool:
    recipes = [of_channel(recipe, index) for index in range(len(recipe.channels))] or [recipe]
    return any(one.remove_stripes is not False for one in recipes)


def without_stripes(image: Any, recipe: Recipe) -> Any:
    """What the recipe's methods were given: at a strength of 0, a job does nothing but remove stripes."""
    if not removes_stripes(recipe):
        return image
    idle = overridden(recipe, {"temporal": False}, lambda _: create("auto", strength=0))
    return _Computed(image, plan(image, idle))
