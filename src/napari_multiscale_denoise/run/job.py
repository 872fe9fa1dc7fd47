"""A job: a recipe fitted to an image, ready to compute any part of the result.

Whatever depends on the whole image is settled by `plan`. After that a tile depends on its own pixels alone, so every
way of computing `Job.tiles()` (threads, dask, a cluster, a resumed run) gives the same bytes.
"""

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .. import parallel
from ..method import Explanation, Scene
from ..noise.estimate import estimate
from ..noise.model import ChannelNoise
from ..recipe import Recipe
from ..stack import Layout, Region, as_array, result_dtype
from . import tiles as tiling
from .channel import Channel
from .repair import HOT_PIXEL_REACH
from .tiles import Margin, Tile, relative, shape_of

T = TypeVar("T")
Progress = Callable[[int, int], object]
"""Called with the pixels done and the pixels in all, from any thread, one call at a time."""

_FAR_APART = 12.0  # pixels between slices; beyond it even a wide-field spot, well sampled, lies in one slice
_SAMPLE_PIXELS, _SAMPLE_DEPTH = 1 << 20, 8
_PIXELS_AT_ONCE = 12_000_000  # in the tiles being worked on; further threads help inside those tiles


@dataclass(frozen=True)
class Job:
    """Made by `plan`. It pickles, and holds no reference to the image."""

    recipe: Recipe
    """The recipe, with its noise model filled in."""
    layout: Layout
    dtype: np.dtype
    channels: tuple[Channel, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape

    @property
    def whole_planes(self) -> bool:
        """Whether the method cannot be tiled."""
        return any(method.reach is None for channel in self.channels for method in channel.methods)

    def tiles(self, region: Region | None = None) -> list[Tile]:
        """A regular grid of tiles that covers the image in C order, or else the tiles that cover `region`.

        A region's values are within 0.01 sigma of the whole image's.
        """
        region = self._bounded(region)
        margins = [self._margins(channel) for channel in self.channels]
        along = [[slice(i, i + 1) for i in range(part.start, part.stop)] for part in region]
        if "S" in self.layout.axes:
            along[self.layout.axes.index("S")] = [slice(0, self.layout.size("S"))]
        # One grid for all channels, so that it can be a dask array's chunks; each keeps its own margin.
        widest = {
            axis: Margin(
                region[axis].stop - region[axis].start,
                None
                if self.whole_planes and axis in self.layout.inner[-2:]
                else max(m[axis].reach or 0 for m in margins),
                math.lcm(*(m[axis].alignment for m in margins)),
            )
            for axis in margins[0]
        }
        for axis, pieces in zip(widest, tiling.cut(list(widest.values())), strict=True):
            along[axis] = [slice(region[axis].start + p.start, region[axis].start + p.stop) for p in pieces]
        found = []
        for target in itertools.product(*along):
            own = margins[self.layout.channel_of(target)]
            found.append(
                Tile(tuple(own[a].around(part) if a in own else part for a, part in enumerate(target)), target)
            )
        return found

    def compute(self, block: Any, tile: Tile) -> np.ndarray:
        """The result at `tile.target`, from `block = image[tile.source]`."""
        with parallel.session():
            channel, gathered, wanted = self._unpack(block, tile)
            return self.layout.scatter(channel.denoise(gathered, wanted, self.dtype))

    def run(
        self,
        image: Any,
        out: Any = None,
        *,
        region: Region | None = None,
        tiles: Sequence[Tile] | None = None,
        progress: Progress | None = None,
    ) -> Any:
        """Compute the result, or a region of it, into `out` (a new array if None), which has the region's shape.

        `tiles` limits the work to some of `self.tiles(region)`. Writes to `out` come one at a time.
        """
        region = self._bounded(region)
        out = np.empty(shape_of(region), self.dtype) if out is None else out
        tiles = self.tiles(region) if tiles is None else tiles
        total, done, lock = sum(math.prod(shape_of(tile.target)) for tile in tiles), 0, threading.Lock()

        def work(tile: Tile) -> None:
            nonlocal done
            result = self.compute(image[tile.source], tile)
            with lock:
                out[relative(tile.target, region)] = result
                done += result.size
                if progress:
                    progress(done, total)

        if progress:
            progress(0, total)
        largest = max((math.prod(shape_of(tile.source)) for tile in tiles), default=1)
        parallel.each(work, tiles, at_once=max(_PIXELS_AT_ONCE // largest, 1))
        return out

    def explain(self, image: Any, region: Region | None = None) -> Explanation:
        """The result with its levels and maps, for a region that lies in one plane (or volume, if the job has them)."""
        target = self._bounded(region)
        if any(shape_of(target)[axis] > 1 for axis in self.layout.outer):
            takes = "one plane or volume" if self.recipe.method.volumes else "one plane"
            raise ValueError(f"{self.recipe.method.name} explains {takes} at a time; got shape {shape_of(target)}")
        own = self._margins(self.channels[self.layout.channel_of(target)])
        tile = Tile(tuple(own[a].around(part) if a in own else part for a, part in enumerate(target)), target)
        with parallel.session():
            channel, gathered, wanted = self._unpack(image[tile.source], tile)
            return channel.explain(gathered, wanted, self.dtype).changed(self.layout.scatter)

    def _unpack(self, block: Any, tile: Tile) -> tuple[Channel, np.ndarray, Region]:
        axes, within = self.layout.axes, tile.within
        wanted = [within[axes.index(a)] if a and a in axes else slice(None) for a in ("S", self.layout.depth, "Y", "X")]
        return self.channels[self.layout.channel_of(tile.target)], self.layout.gather(np.asarray(block)), tuple(wanted)

    def _bounded(self, region: Region | None) -> Region:
        """The region with plain bounds. RGB samples are always taken together."""
        parts = zip(region or [slice(None)] * len(self.shape), self.shape, self.layout.axes, strict=True)
        return tuple(slice(0, side) if axis == "S" else slice(*part.indices(side)[:2]) for part, side, axis in parts)

    def _margins(self, channel: Channel) -> dict[int, Margin]:
        methods, layout = channel.methods, self.layout
        cell = max(one.cell for one in channel.stabilisers)
        reach = None
        if all(method.reach is not None for method in methods):
            reach = max(method.reach or 0 for method in methods)
            reach = max(reach + cell // 2, 2 * cell - 2) + HOT_PIXEL_REACH * 2 * self.recipe.remove_hot_pixels
        depth = max(m.depth_reach for m in methods), math.lcm(*(m.depth_alignment for m in methods))
        needs = {layout.depth: depth} if layout.depth else {}
        plane = dict.fromkeys("YX", (reach, math.lcm(cell, *(method.alignment for method in methods))))
        return {layout.axes.index(axis): Margin(layout.size(axis), *need) for axis, need in {**needs, **plane}.items()}


def plan(image: Any, recipe: Recipe, kept: dict[Any, Any] | None = None) -> Job:
    """Fit the noise model (unless the recipe has one, or a sigma) and the method, on a bounded sample of the image.

    To plan for one image many times, pass the same dictionary as `kept`: the noise model, the samples and what the
    method found in them are then reused.
    """
    image = as_array(image)
    layout = Layout.of(image.shape, recipe.axes)
    aspect = _aspect(recipe)
    layout = replace(layout, depth=_depth_axis(recipe, layout, aspect))

    def remembered(name: Any, valid_for: Any, make: Callable[[], T]) -> T:
        if kept is None:
            return make()
        if name not in kept or kept[name][0] != valid_for:
            kept[name] = valid_for, make()
        return kept[name][1]

    def fit(index: int) -> Channel:
        colours = _colours(recipe, layout, index)

        def survey() -> tuple[Channel, list[Scene]]:
            noise = Channel.noise_of(recipe.sigma, colours)
            channel = Channel((), *noise, bool(layout.depth), recipe.remove_hot_pixels)
            crops = partial(layout.sample, image, index, _SAMPLE_PIXELS, _SAMPLE_DEPTH)
            return channel, channel.scenes(crops, recipe.temporal, None if recipe.temporal else aspect)

        settings = (layout, recipe.sigma, colours, recipe.remove_hot_pixels, aspect)
        channel, scenes = remembered((index, layout.depth), settings, survey)
        return replace(channel, methods=tuple(map(recipe.method.prepare, scenes)))

    with parallel.session():
        if recipe.sigma is None and recipe.noise is None:
            noise = remembered("noise", layout.axes, partial(estimate, image, layout))
            recipe = recipe.model_copy(update={"noise": noise})
        return Job(recipe, layout, result_dtype(image.dtype), tuple(parallel.each(fit, range(layout.channels))))


def _aspect(recipe: Recipe) -> float | None:
    spacing = recipe.spacing or {}
    pixel = spacing.get("Y") or spacing.get("X")
    return spacing["Z"] / pixel if pixel and "Z" in spacing else None


def _depth_axis(recipe: Recipe, layout: Layout, aspect: float | None) -> str:
    if recipe.temporal:
        if "T" not in layout.axes:
            raise ValueError("temporal=True needs a T in the axes, as in axes='TYX'")
        if not recipe.method.volumes:
            raise ValueError(f"{recipe.method.name} works on single planes; for temporal=True choose auto")
        return "T" if layout.size("T") > 1 else ""
    return "Z" if recipe.method.volumes and layout.size("Z") > 1 and (aspect or 0) <= _FAR_APART else ""


def _colours(recipe: Recipe, layout: Layout, index: int) -> list[Any]:
    """The noise of a channel's colours. A model of one channel serves them all."""
    known: Sequence[ChannelNoise | None] = recipe.noise.channels if recipe.noise else [None]
    if len(known) == 1:
        return [known[0]] * layout.colours
    if len(known) != layout.channels * layout.colours:
        raise ValueError(f"the noise model has {len(known)} channels, the image {layout.channels * layout.colours}")
    return list(known[index * layout.colours : (index + 1) * layout.colours])
