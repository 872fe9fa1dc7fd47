"""A job that removes stripes first: an ordinary job, planned and run on a view of the image without them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..core import parallel
from ..core.explanation import Explanation
from ..core.stack import Region, relative, shape_of
from ..preprocess.stripes.destriper import PATCH, WHOLE, Destriped, Destriper, patch_around, patches
from ..recipe import Recipe
from .job import Job
from .tiles import Margin, Tile

_SMALL_IMAGE = 1 << 22  # pixels; up to here fitting sees the exact patches, which the run then finds measured


def plan_without_stripes(image: Any, recipe: Recipe, destriper: Destriper, plan: Callable[[Any, Recipe], Job]) -> Job:
    """`plan` fits the noise and the method to the pixels that it is given."""
    if any(destriper.patterns):
        # A movie's fit learns the frames themselves, so it must see them as the tiles will.
        exact = recipe.uses_time or math.prod(image.shape) <= _SMALL_IMAGE
        image = Destriped(image, destriper if exact else replace(destriper, grid=patch_around))
    job = plan(image, recipe.model_copy(update={"remove_stripes": False}))
    recipe = job.recipe.model_copy(update={"remove_stripes": recipe.remove_stripes})
    return _WithoutStripes(recipe, job.layout, job.dtype, job.channels, plain=job, destriper=destriper)


@dataclass(frozen=True)
class _PatchMargin(Margin):
    """A method's margin, widened to whole patches."""

    own: Margin

    @classmethod
    def of(cls, own: Margin) -> Self:
        whole = own.reach is None or own.length <= WHOLE
        return cls(own.length, None if whole else (own.reach or 0) + PATCH, own.alignment, own)

    def around(self, target: slice) -> slice:
        touched = patches(self.length, self.own.around(target))
        return slice(touched[0].start, touched[-1].stop)


@dataclass(frozen=True, kw_only=True)
class _WithoutStripes(Job):
    plain: Job
    """For the image without its stripes."""
    destriper: Destriper

    def compute(self, block: Any, tile: Tile) -> np.ndarray:
        if not any(self.destriper.patterns):
            return self.plain.compute(block, tile)
        block, result = np.asarray(block), np.empty(shape_of(tile.target), self.dtype)
        with parallel.session():
            for part in self.plain.tiles(tile.target):
                cleaned = self.destriper.cleaned(block, tile.source, part.source)
                result[relative(part.target, tile.target)] = self.plain.compute(cleaned, part)
        return result

    def explain(self, image: Any, region: Region | None = None) -> Explanation:
        view, region = Destriped(image, self.destriper), self._bounded(region)
        with parallel.session():
            found, raw = self.plain.explain(view, region), np.asarray(image[region]).astype(self.dtype)
            taken = np.subtract(raw, view[region], out=np.zeros_like(raw), where=np.isfinite(raw))
        return replace(found, maps={**found.maps, "stripes": taken})

    def _margins(self, channel: Any) -> dict[int, Margin]:
        margins = super()._margins(channel)
        planar = self.layout.inner[-2:] if any(self.destriper.patterns) else []
        return margins | {axis: _PatchMargin.of(margins[axis]) for axis in planar}
