"""A job: a recipe fitted to an image, ready to compute any part of the result.

Whatever depends on the whole image is settled by `plan`. After that a tile depends on its own pixels alone, so every
way of computing `Job.tiles()` (threads, dask, a cluster, a resumed run) gives the same bytes.
"""

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import parallel
from ..core.block import Reach, widest
from ..core.explanation import Explanation
from ..core.method import SMALL_PLANE
from ..core.stack import Layout, Region
from ..recipe import Recipe
from . import tiles as tiling
from .channel import Channel, Raw
from .tiles import Margin, Tile, relative, shape_of

Progress = Callable[[int, int], object]
"""Called with the pixels done and the pixels in all, from any thread, one call at a time."""

_BATCH_PIXELS = 1 << 17  # in a tile that small planes share
_PIXELS_AT_ONCE = 12_000_000  # in the tiles being worked on; further threads help inside those tiles


@dataclass(frozen=True)
class Job:
    """Made by `plan`. It pickles, and holds no reference to the image."""

    recipe: Recipe
    """The recipe, with its noise model filled in."""
    layout: Layout
    dtype: np.dtype
    channels: tuple[Channel, ...]
    """One for each place along the layout's `recording_axes`."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape

    @property
    def whole_planes(self) -> bool:
        """Whether the method cannot be tiled."""
        return any(method.footprint["X"].margin is None for channel in self.channels for method in channel.methods)

    def tiles(self, region: Region | None = None) -> list[Tile]:
        """A regular grid of tiles that covers the image in C order, or else the tiles that cover `region`.

        A region's values are within 0.01 sigma of the whole image's.
        """
        region = self._bounded(region)
        margins = [self._margins(channel) for channel in self.channels]
        along = [[slice(i, i + 1) for i in range(part.start, part.stop)] for part in region]
        if "S" in self.layout.axes:
            along[self.layout.axes.index("S")] = [slice(0, self.layout.size("S"))]
        if batched := self._batched:
            part, size = region[axis := self.layout.axes.index(batched)], _BATCH_PIXELS // self.layout.size("YX")
            along[axis] = [slice(part.start + a, part.start + b) for a, b in parallel.bands(len(along[axis]), size)]
        # One grid for all channels, so that it can be a dask array's chunks; each keeps its own margin.
        widest = {
            axis: Margin(
                region[axis].stop - region[axis].start,
                None if any(m[axis].reach is None for m in margins) else max(m[axis].reach or 0 for m in margins),
                math.lcm(*(m[axis].alignment for m in margins)),
            )
            for axis in margins[0]
            if self.layout.axes[axis] not in self.layout.bins
        }
        for axis in map(self.layout.axes.index, self.layout.bins):
            along[axis] = [region[axis]]
        cuts = tiling.cut(list(widest.values()), self.layout.depth, self.layout.size(self.layout.bins))
        for axis, pieces in zip(widest, cuts, strict=True):
            along[axis] = [slice(region[axis].start + p.start, region[axis].start + p.stop) for p in pieces]
        found = []
        for target in itertools.product(*along):
            own = margins[self._index(target)]
            found.append(
                Tile(tuple(own[a].around(part) if a in own else part for a, part in enumerate(target)), target)
            )
        return found

    def compute(self, block: Any, tile: Tile) -> np.ndarray:
        """The result at `tile.target`, from `block = image[tile.source]`."""
        with parallel.session():
            layout = replace(self.layout, depth=self.layout.depth or self._batched)
            channel, raw, wanted = self._unpack(block, tile, layout)
            return layout.scatter(channel.along(layout.depth).denoise(raw, wanted, self.dtype))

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
        tiles = self.tiles(region) if tiles is None else tiles
        if out is None and [tile.target for tile in tiles] != [region]:
            out = np.empty(shape_of(region), self.dtype)
        total, done, lock = sum(math.prod(shape_of(tile.target)) for tile in tiles), 0, threading.Lock()

        def work(tile: Tile) -> None:
            nonlocal done, out
            result = self.compute(image[tile.source], tile)
            with lock:
                if out is None:  # a lone tile needs no copy
                    out = np.ascontiguousarray(result)
                else:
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
            takes = "one plane or volume" if self.layout.depth else "one plane"
            raise ValueError(f"{self.recipe.method.name} explains {takes} at a time; got shape {shape_of(target)}")
        own = self._margins(self.channels[self._index(target)])
        tile = Tile(tuple(own[a].around(part) if a in own else part for a, part in enumerate(target)), target)
        with parallel.session():
            channel, raw, wanted = self._unpack(image[tile.source], tile, self.layout)
            return channel.explain(raw, wanted, self.dtype).changed(self.layout.scatter)

    @property
    def _batched(self) -> str:
        """The axis along which a tile holds many planes, if they are small and are denoised apart."""
        layout = self.layout
        if layout.depth or layout.size("YX") > SMALL_PLANE:
            return ""
        free = [layout.axes[axis] for axis in layout.outer if axis not in layout.recording_axes]
        return max((name for name in free if layout.axes.count(name) == 1), key=layout.size, default="")

    def _index(self, region: Region) -> int:
        return self.layout.index_of(region, self.layout.recording_axes)

    def _unpack(self, block: Any, tile: Tile, layout: Layout) -> tuple[Channel, Raw, Region]:
        within = dict(zip(layout.axes, tile.within, strict=True))
        wanted = tuple(within.get(axis, slice(None)) for axis in ("S", *(layout.depth or [""]), "Y", "X"))
        raw = Raw(layout.gather(np.asarray(block)), layout.corner(tile.source))
        return self.channels[self._index(tile.target)], raw, wanted

    def _bounded(self, region: Region | None) -> Region:
        """The region with plain bounds. RGB samples are always taken together."""
        parts = zip(region or [slice(None)] * len(self.shape), self.shape, self.layout.axes, strict=True)
        return tuple(slice(0, side) if axis == "S" else slice(*part.indices(side)[:2]) for part, side, axis in parts)

    def _margins(self, channel: Channel) -> dict[int, Margin]:
        layout = self.layout
        needs = widest(dict.fromkeys(layout.depth, Reach(0)), channel.footprint)
        return {layout.axes.index(axis): Margin(layout.size(axis), *needs[axis]) for axis in layout.depth + "YX"}
