"""Images that are computed as they are read: a region of one, one without its stripes, and one without its motion."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..core.method import create
from ..core.stack import Region, result_dtype
from ..io.arrays import LazyArray
from ..recipe import Recipe, of_channel, overridden
from ..registration.moving import moved, read_for
from ..run.job import Job
from ..run.planning import motion_of, plan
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


class _Moved(LazyArray):
    def __init__(self, image: Any, axes: str, shifts: np.ndarray) -> None:
        super().__init__(Path(), image.shape, result_dtype(image.dtype))
        self._image, self._axes, self._shifts = image, axes, shifts

    def read(self, region: Region) -> np.ndarray:
        solid = tuple(slice(part.start, part.stop) for part in region)
        source = read_for(solid, self.shape, self._axes, self._shifts)
        block = moved(np.asarray(self._image[source], self.dtype), source, solid, self._axes, self._shifts)
        return block[tuple(slice(None, None, part.step) for part in region)]


def as_moved_by(recipe: Recipe, image: Any) -> Callable[[Any], Any]:
    """Moves an array as the recipe moves this image's result. Image less result is then again what was removed."""
    if not recipe.align:
        return lambda array: array
    axes, shifts = recipe.axes or "", np.array(recipe.record.shifts if recipe.record else ())
    if "T" not in axes or shifts.shape != (image.shape[axes.index("T")], 2 + ("Z" in axes)):
        shifts = motion_of(image, recipe).shifts
    return lambda array: _Moved(array, axes, shifts)


def removes_stripes(recipe: Recipe) -> bool:
    recipes = [of_channel(recipe, index) for index in range(len(recipe.channels))] or [recipe]
    return any(one.remove_stripes is not False for one in recipes)


def without_stripes(image: Any, recipe: Recipe) -> Any:
    """What the recipe's methods were given: at a strength of 0, a job does nothing but remove stripes."""
    if not removes_stripes(recipe):
        return image
    idle = overridden(recipe, {"temporal": False, "align": False}, lambda _: create("auto", strength=0))
    return _Computed(image, plan(image, idle))
