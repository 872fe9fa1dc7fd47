"""Taking the stripes out of any region of an image.

Stripes are measured in patches that lie on a fixed grid. So a pixel loses the same, whichever region asks for it.
"""

import hashlib
import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ...core import parallel
from ...core.stack import Layout, Region, is_blank, relative, result_dtype, shape_of
from ...io.arrays import split_key
from ...noise.model import ChannelNoise
from .. import stripes
from .direction import masked
from .survey import Pattern, calibrated, planes_of, survey

WHOLE, PATCH, _OVERLAP = 1024, 768, 64  # pixels; longer patches measure better, and make a small region cost more
_SAMPLE_SIDE = 192  # pixels that a crop for fitting is widened to
_READ_PIXELS = 1 << 24
_CACHE_BYTES = 128 << 20


def patches(length: int, part: slice) -> list[slice]:
    """Those of the grid along one axis that touch the part."""
    count = 1 if length <= WHOLE else math.ceil((length - _OVERLAP) / (PATCH - _OVERLAP))
    starts = [(length - _OVERLAP) * index // count for index in range(count + 1)]
    found = (slice(start, stop + _OVERLAP) for start, stop in itertools.pairwise(starts))
    return [patch for patch in found if patch.start < part.stop and patch.stop > part.start]


def patch_around(length: int, part: slice) -> list[slice]:
    """One patch just for this part, if that is cheaper than the grid's."""
    side = min(max(part.stop - part.start, _SAMPLE_SIDE), length)
    start = min(max((part.start + part.stop - side) // 2, 0), length - side)
    return [slice(start, start + side)] if side <= PATCH else patches(length, part)


def _shares(patches: list[slice], index: int) -> np.ndarray:
    """A patch's weight along one axis. Where two overlap, one fades into the other."""
    patch = patches[index]
    shares, rising = np.ones(patch.stop - patch.start), (np.arange(_OVERLAP) + 0.5) / _OVERLAP
    if index > 0:
        shares[:_OVERLAP] = rising
    if index < len(patches) - 1:
        shares[-_OVERLAP:] = rising[::-1]
    return shares


class _Measured:
    """The stripes of the latest patches, by their pixels: margins, passes and previews meet the same ones again."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Any, list[np.ndarray]] = OrderedDict()
        self._lock, self._bytes = threading.Lock(), 0

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()

    def get(self, pixels: np.ndarray, pattern: Pattern) -> list[np.ndarray]:
        if not pattern.directions:
            return []
        key = (hashlib.sha256(pixels.tobytes()).digest(), pixels.shape, pattern.directions)
        if (found := self._entries.get(key)) is not None:
            return found
        found = stripes.measure(pixels, pattern.directions)
        with self._lock:
            if found and self._entries.setdefault(key, found) is found:
                self._bytes += sum(one.nbytes for one in found)
            while self._bytes > _CACHE_BYTES:
                self._bytes -= sum(one.nbytes for one in self._entries.popitem(last=False)[1])
        return found


@dataclass(frozen=True)
class Destriper:
    """Takes the stripes out of any region of one image. It holds no reference to the image."""

    layout: Layout
    patterns: tuple[Pattern, ...]
    """For each channel, and in it for each colour."""
    grid: Callable[[int, slice], list[slice]] = patches
    measured: _Measured = field(default_factory=_Measured)

    @classmethod
    def of(cls, image: Any, layout: Layout, angle: float | None, noises: Sequence[ChannelNoise | None]) -> Self:
        return cls(layout, survey(image, layout, angle, noises))

    def source(self, region: Region) -> Region:
        """What must be read for a region."""
        touched = {axis: self.grid(self.layout.shape[axis], region[axis]) for axis in self.layout.inner[-2:]}
        return tuple(
            slice(touched[a][0].start, touched[a][-1].stop) if a in touched else p for a, p in enumerate(region)
        )

    def cleaned(self, block: np.ndarray, source: Region, region: Region) -> np.ndarray:
        """A region without its stripes, from `block = image[source]`."""
        layout, (y, x) = self.layout, self.layout.inner[-2:]
        result, needed = block[relative(region, source)].astype(result_dtype(block.dtype)), self.source(region)

        def clean(plane: Region) -> None:
            colour = plane[layout.axes.index("S")].start if "S" in layout.axes else 0
            if colour < layout.colours and (
                pattern := self.patterns[layout.channel_of(plane) * layout.colours + colour]
            ):
                wide = tuple(needed[axis] if axis in (y, x) else part for axis, part in enumerate(plane))
                pixels = np.moveaxis(block[relative(wide, source)], (y, x), (-2, -1)).reshape(shape_of(wide)[y], -1)
                target = np.moveaxis(result[relative(plane, region)], (y, x), (-2, -1))
                target -= self._in_plane(pixels, pattern, region[y], region[x]).astype(result.dtype)

        parallel.each(clean, planes_of(layout, region))
        return result

    def _in_plane(self, pixels: np.ndarray, pattern: Pattern, *wanted: slice) -> np.ndarray:
        """The stripes in the wanted rows and columns of a plane, from the pixels of the patches that touch them."""
        lengths = [self.layout.size(axis) for axis in "YX"]
        rows, columns = (self.grid(length, part) for length, part in zip(lengths, wanted, strict=True))
        held = tuple(slice(along[0].start, along[-1].stop) for along in (rows, columns))
        total = np.zeros(pixels.shape)
        for i, j in np.ndindex(len(rows), len(columns)):
            parallel.checkpoint()
            patch = (rows[i], columns[j])
            if is_blank(raw := pixels[relative(patch, held)]):
                continue
            mask = masked(raw) | ~np.isfinite(raw)
            pixels_alike = calibrated(np.where(mask, np.nan, raw.astype(float)), pattern.sensor, patch)
            even = pattern.without_fixed(pixels_alike, patch)
            found = pixels_alike - stripes.remove(even, pattern.directions, self.measured.get(even, pattern))
            total[relative(patch, held)] += np.where(mask, 0, found) * np.outer(_shares(rows, i), _shares(columns, j))
        return total[relative(wanted, held)]


@dataclass(frozen=True)
class Destriped:
    """The image without its stripes, computed as it is sliced."""

    image: Any
    destriper: Destriper

    @property
    def shape(self) -> tuple[int, ...]:
        return self.destriper.layout.shape

    @property
    def dtype(self) -> np.dtype:
        return result_dtype(self.image.dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        picked, finish = split_key(key, self.shape)
        region = tuple(slice(part.start, part.stop) for part in picked)
        result = np.empty(shape_of(region), self.dtype)
        for run in self._runs(region):
            source = self.destriper.source(run)
            result[relative(run, region)] = self.destriper.cleaned(np.asarray(self.image[source]), source, run)
        return result[tuple(slice(None, None, part.step) for part in picked)][finish]

    def _runs(self, region: Region) -> Iterator[Region]:
        """The region in pieces of few enough planes that their patches fit in memory."""
        sides = shape_of(self.destriper.source(region))
        stacked = [axis for axis, name in enumerate(self.destriper.layout.axes) if name not in "YX"]
        if not stacked:
            yield region
            return
        axis = max(stacked, key=lambda one: sides[one])
        step = max(_READ_PIXELS * sides[axis] // math.prod(sides), 1)
        for start in range(region[axis].start, region[axis].stop, step):
            yield (*region[:axis], slice(start, min(start + step, region[axis].stop)), *region[axis + 1 :])
