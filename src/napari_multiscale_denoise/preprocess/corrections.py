"""What makes one curve hold for every pixel of a channel: the sensor's maps, noisy pixels, and changes of gain."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..core import parallel
from ..core.stack import Layout, Region, is_blank
from ..noise import noisy_pixels
from ..noise.gain import GainChanges
from ..noise.mask import Mask
from ..noise.model import ChannelNoise, with_maps

_FEWEST_PLANES, _MOST_PLANES = 6, 48  # to find noisy pixels from: fewer mistake chance for them, more add little
_MOST_PIXELS = 1 << 25  # read for that; a large sensor gets fewer planes
_DEAD = 0.1  # of the typical gain; such a pixel counts for nothing


class FixedPattern(NamedTuple):
    """A calibration. `value * scale + shift` is what a typical pixel would have recorded."""

    scale: np.ndarray
    shift: np.ndarray
    extra: np.ndarray
    """The variance of that, over a typical pixel's."""


@dataclass(frozen=True, eq=False)
class Correction:
    """For one colour. Its maps cover the whole plane."""

    noise: ChannelNoise
    """Without its maps."""
    pattern: FixedPattern | None = None
    found: noisy_pixels.Found | None = None
    gain: GainChanges | None = None

    @property
    def reach(self) -> int:
        return noisy_pixels.REACH * bool(self.pattern or self.noise.noisy_pixels)

    def of_site(self, row: int, column: int) -> "Correction":
        """A calibration, for every second pixel from this one."""
        pattern = self.pattern and FixedPattern(*(one[row::2, column::2] for one in self.pattern))
        return Correction(self.noise, pattern)

    def evened(self, plane: np.ndarray, corner: Mapping[str, int]) -> np.ndarray:
        """The plane as typical pixels at the typical gain would have recorded it. Its means are to be kept."""
        where = _region(plane, corner)
        if self.pattern:
            plane = plane * self.pattern.scale[where].astype(float) + self.pattern.shift[where]
        if self.gain:
            plane = self.gain.evened(plane, corner)
        if self.pattern:
            plane = noisy_pixels.weighted(plane, self.pattern.extra[where], self.noise.variance)
        return plane

    def without_specks(self, plane: np.ndarray, corner: Mapping[str, int]) -> np.ndarray:
        """An evened plane less its noisy pixels, where those had to be found from the image itself."""
        if self.pattern or not self.noise.noisy_pixels:
            return plane
        if self.found:
            where = _region(plane, corner)
            plane = noisy_pixels.weighted(
                plane - self.found.offsets[where], self.found.extra[where], self.noise.variance
            )
        return noisy_pixels.without_specks(plane, self.noise.variance, self.noise.dark_variance, self.noise.deepest)


def _region(plane: np.ndarray, corner: Mapping[str, int]) -> Region:
    return tuple(slice(corner[axis], corner[axis] + side) for axis, side in zip("YX", plane.shape, strict=True))


def corrections_for(
    image: Any, layout: Layout, whole: Region, colours: Sequence[Any], masks: Sequence[Mask] = (Mask(),) * 3
) -> tuple[Correction | None, ...]:
    """For each colour of the recording that `whole` spans; None where there is nothing to correct."""
    found = (noise and _of_pixels(image, layout, whole, at, noise, masks[at]) for at, noise in enumerate(colours))
    return tuple(one if one and (one.reach or one.gain) else None for one in found)


def _of_pixels(image: Any, layout: Layout, whole: Region, colour: int, noise: ChannelNoise, mask: Mask) -> Correction:
    sizes = dict(zip(layout.axes, layout.shape, strict=True))
    plain = Correction(noise.model_copy(update={"sensor": None}), gain=noise.changes and noise.changes.fitting(sizes))
    if noise.sensor:
        sensor = with_maps(noise.sensor)
        where = sensor.region((sizes["Y"], sizes["X"]))
        gain, offset, read_noise = (sensor.values(name)[where] for name in ("gain", "offset", "read_noise"))
        dead = gain < _DEAD * noise.slope
        scale = np.divide(np.float32(noise.slope), gain, out=np.ones_like(gain), where=~dead & (gain > 0))
        extra = np.where(dead, np.inf, (scale * read_noise) ** 2 - np.float32(noise.dark_variance))
        return replace(plain, pattern=FixedPattern(scale, np.float32(noise.intensities[0]) - scale * offset, extra))
    if noise.noisy_pixels:
        planes = (
            plain.evened(mask.blanked(one), corner) for one, corner in _spread_planes(image, layout, whole, colour)
        )
        return replace(plain, found=noisy_pixels.from_planes(planes, noise.variance, noise.dark_variance))
    return plain


def _spread_planes(
    image: Any, layout: Layout, whole: Region, colour: int
) -> Iterator[tuple[np.ndarray, Mapping[str, int]]]:
    """Whole planes from all along a recording, with their places; none if it has too few."""
    along = [axis for axis, name in enumerate(layout.axes) if name not in "YXS"]
    counts = [whole[axis].stop - whole[axis].start for axis in along]
    total = int(np.prod(counts))
    wanted = np.clip(_MOST_PIXELS // layout.size("YX"), _FEWEST_PLANES, _MOST_PLANES)
    for index in np.unique(np.linspace(0, total - 1, wanted).astype(int)) if total >= _FEWEST_PLANES else ():
        parallel.checkpoint()
        region = list(whole)
        for axis, step in zip(along, np.unravel_index(index, counts), strict=True):
            region[axis] = slice(whole[axis].start + int(step), whole[axis].start + int(step) + 1)
        plane = replace(layout, depth="").gather(np.asarray(image[tuple(region)]))[colour, 0]
        if not is_blank(plane):
            yield plane, layout.corner(tuple(region))
