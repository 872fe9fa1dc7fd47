"""Objects of known light, to add to a raw image.

An object's *clarity* is its height over the noise of a least-squares fit of its shape, in its brightest plane. Noise
alone reaches 5 about once in a million pixels, and at 7 anyone sees the object in the raw image.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy

from ..core.stack import Region, is_blank
from ..noise.model import ChannelNoise

Kind = Literal["spot", "filament", "event"]

# Pixels between objects. Denser ones are easier to keep, since a method learns what it often sees; but a small sample
# must still hold a few along each side.
_PLOT, SMALLEST_PLOT, _FEW = 64, 38, 4
_REACH = 3.2  # widths, beyond which an object has under 1% of its height
_HALF_LENGTH, _FILAMENT_REACH = 12.0, 18  # pixels
_PLANES_WIDTH, _PLANES_REACH = 1.0, 2  # planes: the Gaussian profile through a stack, and of an event in time
_FRAMES_PER_EVENT = 16
_MOST_PHOTONS = 1e9  # where noise does not grow with light, photons are made so many that they add none


class Shape(NamedTuple):
    kind: Kind
    width: float
    """The sigma of its Gaussian cross-section, in pixels."""

    @property
    def name(self) -> str:
        return f"{'brief event' if self.kind == 'event' else self.kind}s, σ {self.width:g} px"

    def drawn(self, rng: np.random.Generator) -> np.ndarray:
        """Its light in one plane, with a height of 1. A filament has a random direction."""
        reach = _FILAMENT_REACH if self.kind == "filament" else int(np.ceil(_REACH * self.width))
        y, x = np.ogrid[-reach : reach + 1, -reach : reach + 1]
        if self.kind != "filament":
            return np.exp(-(y**2 + x**2) / (2 * self.width**2))
        turned = (x + 1j * y) * np.exp(1j * rng.uniform(0, np.pi))
        return np.exp(-((turned.real / _HALF_LENGTH) ** 4) - turned.imag**2 / (2 * self.width**2))


SHAPES = (Shape("spot", 1.2), Shape("spot", 2.5), Shape("spot", 5.0), Shape("filament", 1.3), Shape("event", 2.5))


@dataclass(frozen=True)
class Planted:
    window: Region
    light: np.ndarray
    """What it emits on average."""
    recorded: np.ndarray
    """That with its photon noise."""
    height: float

    def fitted(self, values: np.ndarray) -> float:
        """How many times its light the values in its window hold, by least squares."""
        return float(np.sum(values * self.light) / np.sum(np.square(self.light)))


@dataclass(frozen=True)
class Ground:
    """Raw pixels to plant in, with axes T, those of any other planes, Y, X and colour."""

    pixels: np.ndarray
    colours: tuple[ChannelNoise, ...]

    def plots(self) -> list[tuple[slice, slice]]:
        """The squares that each have room for an object. Masked and padded ones are left out."""
        squares = itertools.product(*map(_strips, self.pixels.shape[-3:-1]))
        return [(y, x) for y, x in squares if not is_blank(self.pixels[..., y, x, :])]

    def plant(
        self, plot: tuple[slice, slice], shape: Shape, clarity: float, rng: np.random.Generator
    ) -> Iterator[Planted]:
        """One object that lasts, or several events. None lies on a missing pixel, or where there is no noise."""
        frames, *stack = self.pixels.shape[:-3]
        turns = max(frames // _FRAMES_PER_EVENT, 1) if shape.kind == "event" else 1
        for turn in range(turns):
            plane = shape.drawn(rng)
            if shape.kind == "event":
                in_time = _through((2 * turn + 1) * frames // (2 * turns), frames)
            else:
                in_time = slice(0, frames), np.ones(frames)
            runs, profiles = zip(in_time, *(_through(side // 2, side) for side in stack), strict=True)
            starts = (part.start + rng.integers(part.stop - part.start - len(plane) + 1) for part in plot)
            window = (*runs, *(slice(start, start + len(plane)) for start in starts))
            form, below = functools.reduce(np.multiply.outer, (*profiles, plane))[..., None], self.pixels[window]
            if not np.isfinite(below).all() or is_blank(below):
                continue
            around = form**0.25  # twice as wide, so that the noise under it hardly sways its height
            levels = np.sum(below * around, axis=tuple(range(form.ndim - 1))) / around.sum()
            pairs = list(zip(self.colours, levels, strict=True))
            heights = np.array([clarity * _sigma_of_fit(plane, noise, level) for noise, level in pairs])
            if heights.all():
                gains = np.array([_gain(*pair, height) for pair, height in zip(pairs, heights, strict=True)])
                light = form * heights
                yield Planted(window, light, gains * rng.poisson(light / gains), float(heights.mean()))


def _strips(side: int) -> list[slice]:
    edges = np.linspace(0, side, max(side // _PLOT, min(side // SMALLEST_PLOT, _FEW)) + 1).astype(int).tolist()
    return [slice(*ends) for ends in itertools.pairwise(edges)]


def _through(centre: int, length: int) -> tuple[slice, np.ndarray]:
    """The planes that an object shows in, and its height in each."""
    run = slice(max(centre - _PLANES_REACH, 0), min(centre + _PLANES_REACH + 1, length))
    return run, np.exp(-np.square(np.arange(run.start, run.stop) - centre) / (2 * _PLANES_WIDTH**2))


def _sigma_of_fit(plane: np.ndarray, noise: ChannelNoise, level: float) -> float:
    """Of the height, when the shape is fitted to noise alone: the variance is w'Cw, with w = shape / |shape|²."""
    weights = plane / np.sum(np.square(plane))
    spread = scipy.ndimage.correlate(weights, noise.spectrum().covariance, mode="constant")
    return float(np.sqrt(max(np.sum(weights * spread), 0) * noise.variance(level)))


def _gain(noise: ChannelNoise, level: float, height: float) -> float:
    """What one more photon adds to a pixel: the slope of the variance."""
    return max(float(noise.variance(level + height) - noise.variance(level)) / height, height / _MOST_PHOTONS)
