"""The shapes that are looked for in a residual: round spots from one pixel to tens, and short straight lines."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..resample import halve
from ..smooth import binomial, smooth

BLUR_ORDER = 3
"""Of the binomial filter that matches a spot at each level of a pyramid: a Gaussian of 1.2 pixels."""
LEVELS = 4
_DIRECTIONS = 12
_LINE_TAPS, _TAP_STEP = 4, 2.5  # to each side of a line's middle, and pixels apart
_SURROUND = 5.0  # widths from a shape's middle, where its background is read
_FAINTEST = 0.02  # of a shape's height; fainter pixels are left out of it


class Shape(NamedTuple):
    """A blur of the residual at some level, summed over some taps. Offsets are in that level's pixels."""

    level: int
    order: int
    taps: np.ndarray
    """Shaped (taps, 2)."""
    probes: np.ndarray
    """Shaped (4, 2, 2): places on the shape, and for each the step to its background on either side.

    An object must stand out at all four, so that a spot is no line, and a line or an edge no spot.
    """
    image: np.ndarray
    """At full size and with a height of 1."""
    width: float
    """The standard deviation of its narrowest profile, in pixels."""
    family: int
    """The lines of all directions are one."""

    @property
    def is_line(self) -> bool:
        return len(self.taps) > 1

    @property
    def is_sharp(self) -> bool:
        """Whether it is narrower than what optics leave, if they are sampled well."""
        return self.order < BLUR_ORDER

    @property
    def skipped_rows(self) -> int:
        """It is not looked for in rows that have any of these bits. A steep line is nearly the same a row or two on."""
        rise = self.taps[-1, 0] / (_LINE_TAPS * _TAP_STEP)
        return 3 if rise > 0.8 else 1 if rise > 0.4 else 0

    def peaks_above(self, sigmas: np.ndarray | float) -> np.ndarray:
        """For each pixel, how many of its family's shapes noise raises so high (the expected Euler characteristic)."""
        roughness = min(math.pi / 2 / float(np.sum(self.image**2)), 0.25) * (_DIRECTIONS if self.is_line else 1)
        return roughness / (2 * math.pi) ** 1.5 * sigmas * np.exp(-np.square(sigmas) / 2)

    def responses(self) -> tuple[float, float]:
        """The sum of its taps, and the contrast at its probes, for a height of 1."""
        size, middle = 2**self.level, len(self.image) // 2**self.level + 8
        image = np.zeros((2 * middle * size,) * 2, np.float32)
        before = middle * size + size // 2 - len(self.image) // 2
        image[before:, before:][: len(self.image), : len(self.image)] = self.image
        for _ in range(self.level):
            image = halve(image)
        image, places, steps = smooth(image, self.order), middle + self.probes[:, 0], self.probes[:, 1]
        contrast = image[*places.T] - (image[*(places - steps).T] + image[*(places + steps).T]) / 2
        return float(image[*(middle + self.taps).T].sum()), float(contrast.mean())


@cache
def shapes() -> list[Shape]:
    spots = [_spot(0, 0), _spot(0, 1), *(_spot(level, BLUR_ORDER) for level in range(LEVELS))]
    lines = [_line(math.pi * turn / _DIRECTIONS) for turn in range(_DIRECTIONS)]
    return sorted(spots + lines, key=lambda shape: (shape.level, shape.order))


def _spot(level: int, order: int) -> Shape:
    width = math.sqrt(order / 2)
    profile = binomial(order).astype(float)
    if level:  # a coarse pixel's middle lies between fine ones
        reach = math.ceil(3 * width * 2**level)
        profile = np.exp(-((np.arange(-reach, reach + 1) + 0.5) ** 2) / (2 * (width * 2**level) ** 2))
    far, aslant = max(round(_SURROUND * width), 1), max(round(_SURROUND * width / math.sqrt(2)), 1)
    probes = [[(0, 0), step] for step in ((0, far), (aslant, aslant), (far, 0), (aslant, -aslant))]
    image = _trimmed(np.outer(profile, profile))
    return Shape(
        level, order, np.zeros((1, 2), int), np.array(probes), image, max(width, 0.4) * 2**level, min(order, 2) + level
    )


def _line(angle: float) -> Shape:
    width, along = math.sqrt(BLUR_ORDER / 2), np.array([math.sin(angle), math.cos(angle)])
    across, half = np.array([along[1], -along[0]]), (_LINE_TAPS + 0.5) * _TAP_STEP
    taps = np.rint(np.outer(np.arange(-_LINE_TAPS, _LINE_TAPS + 1) * _TAP_STEP, along)).astype(int)
    probes = np.rint([[share * half * along, _SURROUND * width * across] for share in (-0.6, -0.2, 0.2, 0.6)])
    reach = math.ceil(half + 3 * width)
    places = np.moveaxis(np.mgrid[-reach : reach + 1, -reach : reach + 1], 0, -1)
    image = np.exp(-((places @ along / half) ** 6) - (places @ across / width) ** 2 / 2)
    return Shape(0, BLUR_ORDER, taps, probes.astype(int), _trimmed(image), width, 2 + LEVELS)


def _trimmed(image: np.ndarray) -> np.ndarray:
    image = image / image.max()
    return np.where(image > _FAINTEST, image, 0)


@lru_cache(maxsize=16)
def overlaps(radius: int) -> np.ndarray:
    """For each shape, the autocorrelation of the filter that gives its height."""
    found = []
    for shape in shapes():
        side = len(shape.image) + 2 * radius
        power = np.abs(np.fft.rfft2(shape.image / np.sum(shape.image**2), (side, side))) ** 2
        found.append(np.roll(np.fft.irfft2(power, (side, side)), radius, (0, 1))[: 2 * radius + 1, : 2 * radius + 1])
    return np.array(found)


@cache
def at_level(level: int) -> tuple[int, list[int]]:
    """The number of a level's first shape, and the orders of its shapes' blurs."""
    levels = [shape.level for shape in shapes()]
    return levels.index(level), sorted({shape.order for shape in shapes() if shape.level == level} - {0})


@lru_cache(maxsize=64)
def offsets(level: int, images: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Those of a level's shapes' taps, after their count and `skipped_rows`, and of their probes.

    `images` is the shape of an array with the residual and the result, each as it is and then blurred.
    """
    chosen, size = [shape for shape in shapes() if shape.level == level], math.prod(images[2:])
    taps = np.zeros((len(chosen), 2 + max(len(shape.taps) for shape in chosen)), np.int64)
    probes = np.array([shape.probes @ (images[3], 1) for shape in chosen], np.int64)
    for shape, own_taps, own_probes in zip(chosen, taps, probes, strict=True):
        start = [0, *at_level(level)[1]].index(shape.order) * size
        own_taps[: 2 + len(shape.taps)] = len(shape.taps), shape.skipped_rows, *(start + shape.taps @ (images[3], 1))
        own_probes[:, 0] += start + images[1] * size
    return taps, probes


@cache
def stamps() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each shape's pixels start, their offsets from its middle, and their values."""
    pixels = [np.argwhere(shape.image) - len(shape.image) // 2 for shape in shapes()]
    values = np.concatenate([shape.image[shape.image != 0] for shape in shapes()])
    return np.cumsum([0, *map(len, pixels)]), np.concatenate(pixels).astype(np.int32), values.astype(np.float32)


@cache
def moves() -> np.ndarray:
    """For each shape, what is tried in turn to fit it better: a shape's number or -1, a step along Y and X, and
    whether that shape is its halo.

    First comes the shape as it is, then the same between its level's pixels, and then spots of about its width. A spot
    that is hardly wider than a pixel has no fixed shape, so the pixels beside its middle are tried too.
    """
    found, around = np.full((len(shapes()), 7, 4), -1, np.int64), np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
    for number, (shape, rows) in enumerate(zip(shapes(), found, strict=True)):
        tried = [
            (number, 0, 0),
            *((number, *step) for step in around * (2**shape.level // 2 or 1) if shape.level or shape.is_line),
        ]
        ratios = (1, 2) if shape.is_line else (0.5, 2)
        for other, spot in enumerate(shapes()):
            if not spot.is_line and any(0.8 < spot.width / shape.width / ratio < 1.25 for ratio in ratios):
                tried += [(other, 0, 0), *((other, *step) for step in around if not spot.order)]
        rows[: len(tried), :3] = tried
        rows[: len(tried), 3] = [not shape.is_line and shapes()[one[0]].width > shape.width for one in tried]
    return found
