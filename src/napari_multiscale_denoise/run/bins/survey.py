"""Learning a recording's components, and reading them from the image for the methods to be fitted to."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...core.recording import Frames, Recording
from ...core.stack import BINS, Layout, Region, is_blank, relative, shape_of
from ...methods.auto.spectral.basis import Basis
from ...methods.auto.spectral.noise import NoiseLine
from ..channel import Channel, Raw
from . import Binned, Joint, stack_at
from .light import Light

_SAMPLE_PIXELS, _SAMPLE_DEPTH = 1 << 20, 8
_BASIS_VALUES, _METHOD_VALUES = 1 << 26, 1 << 28  # read for each: with many bins, a sample has fewer pixels
_READ_VALUES = 1 << 25  # at once
_KEPT_BYTES = 1 << 27  # of a movie's components, so that a short one is read once for all of them
_SIDE = 4  # of the squares whose mean spectra are compared: a faint dye stands out in those, unlike in pixels
_FEWEST_SQUARES = 256
_DETAILS = 1024  # squares by which the noise is checked


def survey_bins(
    image: Any, layout: Layout, whole: Region, channel: Channel, aspect: float | None
) -> tuple[Channel, list[Recording]]:
    """The channel for a layout with bins, and what each of its methods is to be fitted to."""
    reader, channel = _Reader(image, layout, whole), replace(channel, axes=layout.depth.lstrip(BINS) + "YX")
    known: dict[str, Any] = {one.name: getattr(channel, one.name) for one in fields(Channel)} | {"bins": layout.bins}
    crops = partial(reader.sample, _BASIS_VALUES, 1)
    if channel.stabilisers[0].unit and (first := next(crops(), None)):
        stabiliser = channel.stabilisers[0].centred_on(reader.raw(first).values)
        light = Light(stabiliser, channel.masks[0], (*channel.corrections, None)[0], channel.remove_hot_pixels)
        if basis := _basis(reader, list(crops()), light, channel):
            joint = Joint(**known, light=light, basis=basis)
            return joint, _recordings(reader, joint, aspect)

    def planes() -> list[Raw]:
        apart = replace(layout, depth=channel.axes[:-2])
        found = apart.sample(image, layout.channel_of(whole), _SAMPLE_PIXELS, _SAMPLE_DEPTH)
        return [Raw(values, layout.corner(region)) for region, values in found]

    return Binned(**known), channel.recordings(planes, aspect)


@dataclass(frozen=True)
class _Reader:
    """Its regions are the image's, and span all bins."""

    image: Any
    layout: Layout
    whole: Region

    def raw(self, region: Region) -> Raw:
        return Raw(self.layout.gather(np.asarray(self.image[region])), self.layout.corner(region))

    def sample(self, values: int, depth: int) -> Iterator[Region]:
        """Crops from all over the channel that are not blank, with about so many values in all."""
        layout, bins = self.layout, self.layout.size(self.layout.bins)
        shape = tuple(1 if axis in layout.bins else side for axis, side in zip(layout.axes, layout.shape, strict=True))
        flat, pixels = Layout(layout.axes, shape, layout.depth.lstrip(BINS)), min(values // bins, _SAMPLE_PIXELS)
        taken, tried, every = 0, 0, [slice(0, layout.size(axis)) for axis in layout.bins]
        for crop in flat.spread(layout.channel_of(self.whole), pixels, depth):
            region, size = self.moved(crop, dict(zip(layout.bins, every, strict=True))), math.prod(shape_of(crop))
            if (taken and taken + size > pixels) or tried > 8 * pixels:
                return
            tried += size
            if not all(is_blank(self.raw(piece).values) for piece in self.pieces(region)):
                taken += size
                yield region

    def moved(self, region: Region, parts: dict[str, slice]) -> Region:
        return tuple(parts.get(axis, part) for axis, part in zip(self.layout.axes, region, strict=True))

    def pieces(self, region: Region) -> Iterator[Region]:
        """A region in pieces of bounded size: cut along T, then Z, then Y."""
        size, cuts = math.prod(shape_of(region)), {}
        for axis in (axis for axis in "TZY" if axis in self.layout.axes):
            part = region[self.layout.axes.index(axis)]
            size //= part.stop - part.start
            step = min(max(_READ_VALUES // size, 1), part.stop - part.start)
            size *= step
            cuts[axis] = [slice(at, min(at + step, part.stop)) for at in range(part.start, part.stop, step)]
        return (self.moved(region, dict(zip(cuts, parts, strict=True))) for parts in itertools.product(*cuts.values()))


def _basis(reader: _Reader, crops: list[Region], light: Light, channel: Channel) -> Basis | None:
    layout = reader.layout
    height, width = (shape_of(crops[0])[layout.axes.index(axis)] for axis in "YX")
    side = min(_SIDE, height, width, max(int((len(crops) * height * width / _FEWEST_SQUARES) ** 0.5), 1))

    mean = np.full(side, 1 / side)
    finest = np.array([math.comb(side - 1, at) * (-1.0) ** at for at in range(side)])

    def squares(planes: np.ndarray, taps: np.ndarray) -> np.ndarray:
        rows, columns = (length // side for length in planes.shape[1:])
        cut = planes[:, : rows * side, : columns * side].reshape(len(planes), rows, side, columns * side)
        return np.asarray((taps.astype(np.float32) @ cut).reshape(len(planes), -1, side) @ taps)

    def measured(stack: np.ndarray, corner: dict[str, int]) -> np.ndarray:
        """Each square's mean and its finest detail. Stand-ins have no noise, so squares of them are left out."""
        found, real = [], np.array(False)
        for _, values, missing in light.chunks(stack, corner):
            found.append([squares(values, mean), squares(values, finest)])
            real = real | (squares(missing, mean) < 0.5).any(axis=0)
        return np.concatenate(found, axis=1)[..., real]

    raws = (reader.raw(piece) for crop in crops for piece in reader.pieces(crop))
    stacks = (stack_at(raw, channel.axes, (0,) * (len(channel.axes) - 2)) for raw in raws)
    means, details = np.concatenate([measured(*stack) for stack in stacks], axis=2)
    if means.shape[1] < 2:
        return None
    response = light.stabiliser.response
    noise = NoiseLine.through(response.variance, means) if response else NoiseLine(0.0, 1.0)
    spectrum, some = channel.spectra[0], slice(None, None, -(-means.shape[1] // _DETAILS))
    shares = np.diag(spectrum.variances(np.stack([mean, finest]))).tolist()
    if side > 1:
        noise = noise.checked_by(details[:, some], means[:, some], shares[1], measured=spectrum.measured)
    return Basis.fitted(means, shares[0], noise)


@dataclass(frozen=True)
class _Components:
    """The evened amounts, shaped (components, the channel's axes), and the pixels that measure nothing."""

    reader: _Reader
    channel: Joint
    _kept: dict[tuple[tuple[int, int], ...], tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def read(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        order = [self.reader.layout.axes.index(axis) for axis in self.channel.axes]
        shape = [shape_of(region)[axis] for axis in order]
        sums, missing = np.empty((2, len(self.channel.basis.filters), *shape), np.float32), np.empty(shape, bool)
        for piece in self.reader.pieces(region):
            place = tuple(relative(piece, region)[axis] for axis in order)
            sums[:, :, *place], missing[place] = self.channel.sums(self.reader.raw(piece))
        return self.channel.basis.evened(sums)[0], missing

    def frames(self, component: int, run: Region) -> np.ndarray:
        if not (found := self._kept.get(key := tuple((part.start, part.stop) for part in run))):
            found = self.read(self.reader.moved(self.reader.whole, dict(zip(self.channel.axes, run, strict=True))))
            if sum(one[0].nbytes for one in [found, *self._kept.values()]) <= _KEPT_BYTES:
                self._kept[key] = found
        return np.where(found[1], np.float32(np.nan), found[0][component])


def _recordings(reader: _Reader, joint: Joint, aspect: float | None) -> list[Recording]:
    components, count = _Components(reader, joint), len(joint.basis.filters)
    values = min(_METHOD_VALUES, _KEPT_BYTES // 4 // count * len(joint.basis.dark))
    samples = cache(lambda: [components.read(crop)[0] for crop in reader.sample(values, _SAMPLE_DEPTH)])

    def recording(index: int) -> Recording:
        read: Callable[[Region], np.ndarray] = partial(components.frames, index)
        frames = Frames(tuple(map(reader.layout.size, joint.axes)), read) if "T" in joint.axes else None
        return Recording(joint.spectra[0], lambda: [one[index] for one in samples()], joint.axes, aspect, frames=frames)

    return [recording(index) for index in range(count)]
