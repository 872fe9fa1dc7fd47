"""Axes: from an N-D array to planes or volumes, and back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

Region = tuple[slice, ...]

UNNAMED = "."
"""In an axes string, an axis of independent planes."""
BINS = "EH"
"""The axes of a spectrum and of a decay."""
_MAYBE_CHANNELS = 16
"""Up to this many unnamed planes might be channels, so each gets its own noise model. A longer series shares one."""
_MOST_CROPS = 256
"""In a sample, since each costs some bookkeeping however small it is."""
_MAYBE_COLOURS = 4
"""A last axis up to this long, after two longer ones, is more likely colours than a plane's width."""


def as_array(image: Any) -> Any:
    """Check that `image` holds real numbers in two or more dimensions. A lazy array stays lazy."""
    if isinstance(image, np.ma.MaskedArray) and image.dtype.kind in "iuf":
        image = np.ma.filled(image.astype(result_dtype(image.dtype)), np.nan)
    sliceable = hasattr(image, "shape") and isinstance(getattr(image, "dtype", None), np.dtype)
    if not sliceable or isinstance(image, np.matrix):
        image = np.asarray(image)
    if image.dtype.kind not in "iuf":
        kinds = {"c": "complex", "b": "boolean (a mask, not intensities)", "U": "text", "S": "text", "T": "text"}
        what = kinds.get(image.dtype.kind, f"of dtype {image.dtype}")
        raise TypeError(f"the image is {what}; it must be an array of integers or floats")
    if len(image.shape) < 2:
        raise ValueError(f"the image needs at least 2 dimensions (Y and X); its shape is {tuple(image.shape)}")
    if any(math.isnan(side) for side in image.shape):
        raise ValueError("the image's shape is unknown; call compute_chunk_sizes() on the dask array first")
    if 0 in image.shape:
        raise ValueError(f"the image is empty: its shape is {tuple(image.shape)}")
    return image


def result_dtype(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32)


def check_axes(axes: Any) -> str:
    """Return the axes in capitals, or say what is wrong with them."""
    if not isinstance(axes, str):
        raise ValueError(f"axes must be a string such as 'TZCYX'; got {axes!r}")
    named = axes.upper().replace(UNNAMED, "")
    if set(named) - set("TZCEHYXS"):
        raise ValueError(f"axes {axes!r} may only hold T, Z, C, Y, X, S (RGB samples), E (spectrum) and H (lifetime)")
    if len(set(named)) < len(named):
        raise ValueError(f"axes {axes!r} name an axis twice; use each letter at most once")
    if not {"Y", "X"} <= set(named):
        raise ValueError(f"axes {axes!r} must include Y and X")
    return axes.upper()


@dataclass(frozen=True)
class Layout:
    """Which axis of an array is which."""

    axes: str
    shape: tuple[int, ...]
    depth: str = ""
    """The axes whose planes are taken together: "Z", "T" or "TZ", after any of `BINS`; empty for planes."""

    @classmethod
    def of(cls, shape: tuple[int, ...], axes: str | None) -> "Layout":
        shape = tuple(map(int, shape))
        if axes is None and len(shape) > 2 and shape[-1] <= _MAYBE_COLOURS < min(shape[-3:-1]):
            ways = "such as 'YXC' for channels, 'YXS' for RGB or 'ZYX' for narrow planes"
            raise ValueError(f"the last axis of shape {shape} may be colours or X; give axes, {ways}")
        layout = cls(UNNAMED * (len(shape) - 2) + "YX" if axes is None else check_axes(axes), shape)
        if len(layout.axes) != len(shape):
            raise ValueError(f"axes {axes!r} name {len(layout.axes)} dimensions, but the image's shape is {shape}")
        if "S" in layout.axes and layout.size("S") not in (3, 4):
            raise ValueError(f"axes {axes!r}: S must hold 3 (RGB) or 4 (RGBA) samples, not {layout.size('S')}; try C")
        return layout

    def size(self, axis: str) -> int:
        """The length of a named axis, or 1 if there is none. Several names give the product."""
        return math.prod(self.shape[self.axes.index(name)] for name in axis if name in self.axes)

    @property
    def bins(self) -> str:
        """Those of E and H whose planes are taken together."""
        return "".join(axis for axis in self.depth if axis in BINS)

    @property
    def colours(self) -> int:
        return min(self.size("S"), 3)

    @property
    def inner(self) -> list[int]:
        """The axes that one tile spans, in the order S, depth, Y, X."""
        return [self.axes.index(axis) for axis in f"S{self.depth}YX" if axis in self.axes]

    @property
    def outer(self) -> list[int]:
        return [axis for axis in range(len(self.axes)) if axis not in self.inner]

    @property
    def channel_axes(self) -> list[int]:
        """The axes along which the noise model changes."""
        unnamed = [index for index, axis in enumerate(self.axes) if axis == UNNAMED]
        few = math.prod(self.shape[index] for index in unnamed) <= _MAYBE_CHANNELS
        return [index for index, axis in enumerate(self.axes) if axis == "C" or (few and axis == UNNAMED)]

    @property
    def channels(self) -> int:
        return math.prod(self.shape[axis] for axis in self.channel_axes)

    def channel_of(self, region: Region) -> int:
        return self.index_of(region, self.channel_axes)

    @property
    def recording_axes(self) -> list[int]:
        """The axes along which a method is fitted anew: those of channels, and those that count separate movies."""
        return self.outer if "T" in self.depth else self.channel_axes

    def index_of(self, region: Region, axes: list[int]) -> int:
        """Where a region starts along `axes`, counted in C order."""
        index = 0
        for axis in axes:
            index = index * self.shape[axis] + region[axis].start
        return index

    def whole(self, axes: list[int], index: int) -> Region:
        """All of the array at one place along `axes`, which `index` counts in C order."""
        place = dict(zip(axes, np.unravel_index(index, [self.shape[axis] for axis in axes]), strict=True))
        return tuple(
            slice(int(place[a]), int(place[a]) + 1) if a in place else slice(0, n) for a, n in enumerate(self.shape)
        )

    def gather(self, block: np.ndarray) -> np.ndarray:
        """View a block that has length 1 along the outer axes as (samples, depth, Y, X); for TZ, with both."""
        moved = block.transpose(self.outer + self.inner)
        return moved.reshape(self.size("S"), *(moved.shape[-2 - len(self.depth) : -2] or [1]), *moved.shape[-2:])

    def scatter(self, gathered: np.ndarray) -> np.ndarray:
        """Undo `gather`."""
        present = ["S" in self.axes, *([True] * len(self.depth) or [False]), True, True]
        inner = [side for side, there in zip(gathered.shape, present, strict=True) if there]
        return gathered.reshape([1] * len(self.outer) + inner).transpose(np.argsort(self.outer + self.inner))

    def corner(self, region: Region) -> dict[str, int]:
        """Where a region starts along each named axis, and along the last one without a name."""
        return {axis: part.start for axis, part in zip(self.axes, region, strict=True)}

    def sample(
        self, image: Any, channel: int, pixels: int, depth: int, *, counts: bool = False
    ) -> list[tuple[Region, np.ndarray]]:
        """About `pixels` pixels of a channel, as regions and their float64 crops (colours, up to `depth` planes, Y, X).

        For TZ a crop is one frame's, with an axis of length 1 for T. With `counts`, 16-bit counts keep their type.

        The crops depend on the shape alone, except that blank ones are passed over while there are others to try.
        """
        crops: list[tuple[Region, np.ndarray]] = []
        tried = 0
        for region in self.spread(channel, pixels, depth):
            crop = self.gather(np.asarray(image[region]))[: self.colours]
            crop = crop if counts and crop.dtype == np.uint16 else crop.astype(np.float64)
            tried += crop[0].size
            if not is_blank(crop):
                crops.append((region, crop))
            if crop[0].size * (len(crops) + 1) > pixels or tried > 64 * pixels or len(crops) == _MOST_CROPS:
                break
        return crops or [(region, crop)]

    def spread(self, channel: int, pixels: int, depth: int) -> Iterator[Region]:
        """Disjoint crops of a channel, in an order that covers the array evenly from the start."""
        extent = [1] * len(self.shape)
        if "S" in self.axes:
            extent[self.axes.index("S")] = self.size("S")
        planes = min(depth, self.size(self.depth[-1:]))
        if self.depth:
            extent[self.axes.index(self.depth[-1])] = planes
        height, width = self.size("Y"), self.size("X")
        if math.prod(self.shape) > pixels * self.channels * self.size("S"):
            area = pixels // planes // 12  # so that about a dozen places are seen
            rows = min(height, max(math.isqrt(area), area // width))
            height, width = (n // -(-n // most) for n, most in [(height, rows), (width, area // rows)])
        extent[self.axes.index("Y")], extent[self.axes.index("X")] = height, width
        counts = [1 if axis in self.channel_axes else self.shape[axis] // extent[axis] for axis in range(len(extent))]
        first = [(side - count * step) // 2 for side, count, step in zip(self.shape, counts, extent, strict=True)]
        for axis in self.channel_axes[::-1]:
            channel, first[axis] = divmod(channel, self.shape[axis])
        order = sorted(range(len(extent)), key=lambda axis: ".TCEHSZYX".index(self.axes[axis]))
        total = math.prod(counts)
        stride = next(n for n in range(int(total * 0.382) + 1, 2 * total + 2) if math.gcd(n, total) == 1)
        for turn in range(total):
            place, start = (total // 2 + turn * stride) % total, list(first)
            for axis in order[::-1]:
                place, step = divmod(place, counts[axis])
                start[axis] += step * extent[axis]
            yield tuple(slice(begin, begin + length) for begin, length in zip(start, extent, strict=True))


def is_blank(values: np.ndarray) -> bool:
    """Whether all the finite values are the same."""
    low, high = values.min(), values.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        finite = values[np.isfinite(values)]
        return not finite.size or bool(finite.min() == finite.max())
    return bool(low == high)


def blank_planes(planes: np.ndarray) -> np.ndarray:
    """`is_blank` for each plane in the last two axes."""
    low, high = planes.min(axis=(-2, -1)), planes.max(axis=(-2, -1))
    blank = np.asarray(low == high)
    for index in map(tuple, np.argwhere(~(np.isfinite(low) & np.isfinite(high)))):
        blank[index] = is_blank(planes[index])
    return blank


def relative(inner: Region, outer: Region) -> Region:
    """Where `inner` lies in an array that holds `outer`."""
    return tuple(slice(i.start - o.start, i.stop - o.start) for i, o in zip(inner, outer, strict=True))


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)
