"""What stripes each channel of an image has, from a bounded sample of it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import parallel
from ...core.notes import Note
from ...core.stack import Layout, Region, is_blank, shape_of
from ...noise.model import ChannelNoise
from ...recipe import Recipe, of_channel
from .. import stripes
from ..corrections import FixedPattern, corrections_for
from .direction import Direction, masked

_CROPS, _CROP_SIDE = 6, 512  # for the directions; a longer side gives a finer angle
_MOST_CROPS = 128  # of a movie with small frames, which give their pixels instead
_GLANCE_CROPS, _GLANCE_SIDE, _GLANCE_CHANNELS = 2, 320, 4  # for the note, which every run pays for
_FEWEST_PLANES, _MOST_PLANES = 4, 32  # in the mean that shows a fixed pattern
_MEAN_PIXELS = 1 << 20  # in that mean, which spans the plane one way
_KEPT_PIXELS = 1 << 22  # of those planes, for the pattern's wide part
_SHORTEST_LINE = 64  # pixels that it has the other way, however wide the plane
_TRIES = 4  # places looked at for each that is wanted, since some are blank
_SPREAD = (0.618034, 0.754878, 0.569840)  # steps through the planes, Y and X that leave the smallest gaps


@dataclass(frozen=True, eq=False)
class Pattern:
    """The stripes of one channel or colour."""

    rows: np.ndarray | None = None
    columns: np.ndarray | None = None
    """The offsets that all planes share."""
    directions: tuple[Direction, ...] = ()
    """Those of the stripes that are measured in each plane."""
    sensor: FixedPattern | None = None
    """What a calibration will take out later, which must not be taken twice."""

    def __bool__(self) -> bool:
        return bool(self.directions) or self.rows is not None or self.columns is not None

    def without_fixed(self, pixels: np.ndarray, place: Region) -> np.ndarray:
        """The pixels at these rows and columns, less the shared offsets."""
        pixels = pixels.copy()
        if self.rows is not None:
            pixels -= self.rows[place[0], None]
        if self.columns is not None:
            pixels -= self.columns[place[1]]
        return pixels


def calibrated(pixels: np.ndarray, sensor: FixedPattern | None, place: Region) -> np.ndarray:
    return pixels * sensor.scale[place] + sensor.shift[place] if sensor else pixels


def survey(
    image: Any, layout: Layout, angle: float | None, noises: Sequence[ChannelNoise | None]
) -> tuple[Pattern, ...]:
    """For each channel, and in it for each colour. With an angle, no other direction is looked at."""

    def pattern(index: int) -> Pattern:
        planes = _with_sensor(channels[index], noises[index])
        wanted = {axis: angle is None or angle % 180 == own for axis, own in zip("XY", stripes.AXES, strict=True)}
        rows, columns = (planes.fixed_offsets(axis) if wanted[axis] else None for axis in "YX")
        fixed = Pattern(rows, columns)
        count = int(np.clip(_CROPS * _CROP_SIDE**2 // layout.size("YX"), _CROPS, _MOST_CROPS))
        crops = [fixed.without_fixed(crop, place) for place, crop in planes.crops(count, _CROP_SIDE)]
        return replace(fixed, directions=tuple(stripes.find(crops, angle)), sensor=planes.sensor)

    channels = _channels(image, layout)
    return tuple(parallel.each(pattern, range(len(channels))))


def stripes_note(image: Any, recipe: Recipe) -> Note | None:
    """If the recipe does not remove stripes, and a glance finds some."""
    recipes = [of_channel(recipe, index) for index in range(len(recipe.channels))] or [recipe]
    if any(own.remove_stripes is not False or _has_maps(own) for own in recipes):
        return None
    for planes in _channels(image, Layout.of(image.shape, recipe.axes))[:_GLANCE_CHANNELS]:
        angle = stripes.first_angle([crop for _, crop in planes.crops(_GLANCE_CROPS, _GLANCE_SIDE)])
        if angle is not None:
            way = {0.0: "along the rows", 90.0: "along the columns"}.get(angle, f"at {angle:.1f}°")
            return Note("stripes", f"There are stripes {way}, which may not be the specimen's.")
    return None


def _has_maps(recipe: Recipe) -> bool:
    """A calibration takes out a camera's fixed stripes by itself."""
    return bool(recipe.noise and any(noise.sensor for noise in recipe.noise.channels))


def planes_of(layout: Layout, region: Region) -> Iterator[Region]:
    """Each plane of a region, one colour at a time."""
    steps = (
        [part] if axis in "YX" else [slice(index, index + 1) for index in range(part.start, part.stop)]
        for axis, part in zip(layout.axes, region, strict=True)
    )
    return itertools.product(*steps)


@dataclass(frozen=True)
class _Planes:
    """All the planes of one channel or colour."""

    image: Any
    layout: Layout
    whole: Region
    sensor: FixedPattern | None = None

    @property
    def _counts(self) -> list[int]:
        return [1 if axis in "YX" else side for axis, side in zip(self.layout.axes, shape_of(self.whole), strict=True)]

    def crops(self, count: int, side: int) -> list[tuple[Region, np.ndarray]]:
        """Squares from all over, with their rows and columns. Masked pixels are NaN."""
        total, lengths = math.prod(self._counts), [self.layout.size(axis) for axis in "YX"]
        count = min(count, total * math.prod(math.ceil(length / side) for length in lengths))

        def places() -> Iterator[tuple[int, Region]]:
            for turn in range(_TRIES * count):
                plane, *shares = ((0.5 + turn * step) % 1 for step in _SPREAD)
                starts = [round(share * max(n - side, 0)) for share, n in zip(shares, lengths, strict=True)]
                yield (
                    int(plane * total),
                    tuple(slice(at, min(at + side, n)) for at, n in zip(starts, lengths, strict=True)),
                )

        distinct = {(plane, place[0].start, place[1].start): (plane, place) for plane, place in places()}
        found = ((place, self._read(plane, place)) for plane, place in distinct.values())
        return list(itertools.islice(((place, crop) for place, crop in found if not is_blank(crop)), count))

    def fixed_offsets(self, axis: str) -> np.ndarray | None:
        """The offsets along Y or X that the mean of many planes shows."""
        if (total := math.prod(self._counts)) < _FEWEST_PLANES:
            return None
        across, along = self.layout.size(axis), self.layout.size("YX".replace(axis, ""))
        length = min(max(_MEAN_PIXELS // across, _SHORTEST_LINE), along)
        strip = (slice((along - length) // 2, (along + length) // 2), slice(0, across))
        summed, counted = np.zeros((2, length, across))
        chosen, some = np.unique(np.linspace(0, total - 1, _MOST_PLANES).astype(int)), []
        every = math.ceil(len(chosen) * length * across / _KEPT_PIXELS)
        for turn, plane in enumerate(chosen):
            pixels = self._read(plane, strip) if axis == "X" else self._read(plane, strip[::-1]).T
            summed += np.nan_to_num(pixels)
            counted += ~np.isnan(pixels)
            some += [pixels] * (turn % every == 0)
        return stripes.fixed_offsets(summed / np.where(counted, counted, np.nan), np.stack(some))

    def _read(self, plane: int, place: Region) -> np.ndarray:
        parallel.checkpoint()
        starts = (
            part.start + int(i) for part, i in zip(self.whole, np.unravel_index(plane, self._counts), strict=True)
        )
        parts = dict(zip("YX", place, strict=True))
        region = tuple(parts.get(axis, slice(at, at + 1)) for axis, at in zip(self.layout.axes, starts, strict=True))
        pixels = np.moveaxis(np.asarray(self.image[region]), self.layout.inner[-2:], (-2, -1)).reshape(shape_of(place))
        pixels = np.where(masked(pixels) | ~np.isfinite(pixels), np.nan, pixels.astype(float))
        return calibrated(pixels, self.sensor, place)


def _with_sensor(planes: _Planes, noise: ChannelNoise | None) -> _Planes:
    if not (noise and noise.sensor):
        return planes
    (correction,) = corrections_for(planes.image, planes.layout, planes.whole, [noise])
    return replace(planes, sensor=correction.pattern if correction else None)


def _channels(image: Any, layout: Layout) -> list[_Planes]:
    found = []
    for channel, colour in np.ndindex(layout.channels, layout.colours):
        parts = zip(layout.axes, layout.whole(layout.channel_axes, channel), strict=True)
        found.append(_Planes(image, layout, tuple(slice(colour, colour + 1) if a == "S" else p for a, p in parts)))
    return found
