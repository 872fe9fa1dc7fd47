"""The noise of each pixel in the camera's own units, and an image with a little more of it."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core import parallel
from ..core.spectrum import Spectrum
from ..core.stack import Layout, Region, is_blank
from ..io.arrays import LazyArray
from ..noise.model import ChannelNoise, NoiseModel
from ..noise.simulation import coloured
from ..noise.stabilise import OPPONENT
from ..preprocess.corrections import Correction, corrections_for
from ..recipe import Recipe, of_channel
from ..run.channel import Channel
from ..run.planning import colours_of, with_noise
from ..run.tiles import relative, shape_of

_CELL = 256  # a probe is drawn in squares of this side, so that any region of it can be made again alone
_SEED = 0x5EED  # not one that a simulation is likely to have drawn its noise from


@dataclass(frozen=True)
class PixelNoise:
    """That of one channel. Planes have a first axis of colours."""

    colours: tuple[ChannelNoise, ...]
    corrections: tuple[Correction | None, ...]

    @classmethod
    def of(cls, image: Any, layout: Layout, recipe: Recipe) -> list["PixelNoise"]:
        """For each channel: the recipe's model or sigma, or else the measured noise."""
        recipes = [of_channel(recipe, index) for index in range(layout.size("C"))] if recipe.channels else []
        if not recipes or any(one.sigma is None and not one.noise for one in recipes):
            recipe = with_noise(image, layout, recipe.model_copy(update={"sigma": None}) if recipes else recipe)
        found = []
        for channel in range(layout.channels):
            whole = layout.whole(layout.channel_axes, channel)
            own = recipes[layout.corner(whole).get("C", 0)] if recipes else recipe
            if own.sigma is not None:
                colours = [ChannelNoise(intensities=(0,), sigmas=(own.sigma,))] * layout.colours
            elif recipes and own.noise:
                colours = list(own.noise.channels * layout.colours)[: layout.colours]
            else:
                colours = colours_of(recipe, layout, channel)
            # Finding noisy pixels takes a pass over many planes, and they are too few to matter here.
            plain = [noise.model_copy(update={"noisy_pixels": 0.0}) for noise in colours]
            found.append(cls(tuple(colours), corrections_for(image, layout, whole, plain)))
        return found

    @property
    def silent(self) -> bool:
        return not any(any(noise.sigmas) or noise.slope for noise in self.colours)

    @property
    def once_evened(self) -> NoiseModel:
        """The model that holds at every pixel of `evened` planes."""
        uniform = {"sensor": None, "changes": None}
        return NoiseModel(channels=tuple(noise.model_copy(update=uniform) for noise in self.colours))

    @cached_property
    def spectra(self) -> tuple[Spectrum, ...]:
        """Of grey values, or of the luminance and the chrominances."""
        return Channel.noise_of(None, list(self.colours))[1]

    def evened(self, colour: int, plane: np.ndarray, corner: Mapping[str, int]) -> np.ndarray:
        """One colour's plane, as typical pixels at the typical gain would have recorded it."""
        correction = self.corrections[colour]
        return correction.evened(plane, corner) if correction and not is_blank(plane) else plane

    def at_typical_gain(self, colour: int, plane: np.ndarray, corner: Mapping[str, int]) -> np.ndarray:
        correction = self.corrections[colour]
        return correction.gain.evened(plane, corner) if correction and correction.gain else plane

    def sigma(self, colour: int, plane: np.ndarray, corner: Mapping[str, int]) -> np.ndarray:
        """The noise that one colour's plane has at its own values; 0 where they are missing."""
        typical, correction = self.at_typical_gain(colour, plane, corner), self.corrections[colour]
        with np.errstate(invalid="ignore"):
            sigma = np.sqrt(self.colours[colour].variance(typical))
            if correction and correction.gain:
                sigma = correction.gain.restored(typical + sigma, corner) - plane
        return np.where(np.isfinite(plane), sigma, 0)

    def simulated(self, key: tuple[int, ...], area: Region, sides: tuple[int, int]) -> np.ndarray:
        """Noise of sigma 1 in an area of a plane with these sides. The same `key` always gives the same plane."""
        out = np.empty((len(self.colours), *shape_of(area)), np.float32)
        for top, left in itertools.product(*(range(part.start // _CELL * _CELL, part.stop, _CELL) for part in area)):
            cell = (slice(top, min(top + _CELL, sides[0])), slice(left, min(left + _CELL, sides[1])))
            rng = np.random.default_rng((_SEED, *key, top, left))
            # Signs in place of Gaussian values: the risk estimate then has the least variance.
            signs = rng.integers(0, 2, (len(out), *shape_of(cell)), np.int8) * np.float32(2) - 1
            parts = np.stack([coloured(one, noise) for one, noise in zip(signs, self.spectra, strict=True)])
            if self.colours[0].opponent and len(out) > 1:
                parts = np.tensordot(OPPONENT.T, parts, 1)
            both = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(area, cell, strict=True))
            out[:, *relative(both, area)] = parts[:, *relative(both, cell)]
        return out


def planes_of(layout: Layout, region: Region, *blocks: np.ndarray) -> Iterator[tuple[Region, list[np.ndarray]]]:
    """Each plane of a region, with a view of it in each block that holds the region, shaped (colours, Y, X)."""
    flat = replace(layout, depth="")
    for index in np.ndindex(*(shape_of(region)[axis] for axis in flat.outer)):
        parallel.checkpoint()
        place = list(region)
        for axis, step in zip(flat.outer, index, strict=True):
            place[axis] = slice(region[axis].start + step, region[axis].start + step + 1)
        within = relative(tuple(place), region)
        yield tuple(place), [flat.gather(block[within])[: layout.colours, 0] for block in blocks]


@dataclass(frozen=True)
class Probe:
    """Simulated noise, `size` times as strong as each pixel's own. Each `number` gives an independent one."""

    layout: Layout
    channels: tuple[PixelNoise, ...]
    size: float
    number: int = 0

    def for_block(self, block: np.ndarray, region: Region) -> np.ndarray:
        layout, probe = self.layout, np.zeros(block.shape)
        y, x = layout.axes.index("Y"), layout.axes.index("X")
        outer = replace(layout, depth="").outer
        for place, (values, out) in planes_of(layout, region, block, probe):
            if is_blank(values):
                continue
            noise, key = self.channels[layout.channel_of(place)], (self.number, layout.index_of(place, outer))
            unit = noise.simulated(key, (place[y], place[x]), (layout.shape[y], layout.shape[x]))
            for colour, plane in enumerate(values):
                out[colour] = self.size * unit[colour] * noise.sigma(colour, plane, layout.corner(place))
        return probe


class Probed(LazyArray):
    """An image plus a probe, made as it is read."""

    def __init__(self, image: Any, probe: Probe) -> None:
        super().__init__(Path(), image.shape, np.float64)
        self._image, self._probe = image, probe

    def read(self, region: Region) -> np.ndarray:
        solid = tuple(slice(part.start, part.stop) for part in region)
        if "S" in (axes := self._probe.layout.axes):
            solid = (*solid[: axes.index("S")], slice(0, self.shape[axes.index("S")]), *solid[axes.index("S") + 1 :])
        block = np.asarray(self._image[solid])
        steps = tuple(slice(a.start - b.start, a.stop - b.start, a.step) for a, b in zip(region, solid, strict=True))
        return (block + self._probe.for_block(block, solid))[steps]
