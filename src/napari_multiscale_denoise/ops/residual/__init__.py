"""The test of a residual: which objects has a result lost? `auto` gives them back, and `check` reports them.

The residual is correlated with spots and lines. A place counts if the object was plain in the raw image, which is to
say that the residual and what the result kept there would together seldom be noise, and if the residual alone is a
good part of it. The sum matters: a half-kept object leaves too little residual to be significant by itself.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from ...core import parallel
from ...core.spectrum import Spectrum
from ..resample import halve
from ..smooth import smooth
from . import _pursuit, _scan
from ._limits import ALONE, ALONE_RAMP, BRIGHT, DARK, NUDGE, PROBES, RAMP, SHARE, SIGMA, SKEW
from ._scan import PAD
from .dictionary import LEVELS, at_level, moves, offsets, overlaps, shapes, stamps

# Sigmas of residual from which a loss counts, and further ones from which it is given back in full. Less gives back
# more of each object's height, and more of its noise. The candidates always dim a sharp spot.
LEAST_LOSS, SHARP_LOSS = (1.5, 2.0), (0.5, 2.6)
SHARP_KEPT = 0.6  # how much of the result's contrast counts for a sharp spot: any wider one has some at its peak
SHARP_PEAKS = (0.25, 0.38)  # the peakedness from which a spot may be made of single pixels, and at which it is
LEAST_SHARE, LINE_SHARE = 0.1, 0.2  # of an object, that must be lost: chance puts some on every edge
FALSE_ALARMS = 4e-8
"""For each pixel, family of shapes and sign, the rate at which noise passes. All together give 0.6 in a million."""
FALSE_DISCOVERIES = 0.25
"""Where an image has many objects of a family, noise may pass at this share of their rate (Benjamini and Hochberg)."""
# Further sigmas for a single pixel, and for a dark spot that is sharper than optics: real detectors have more outliers
# than photons explain.
LONE_PIXEL = 2.0
# The energy that chance returns for each loss that barely passes, and how fast its logarithm falls with the least loss.
_CHANCE_ENERGY, _CHANCE_FALL = 0.6, 2.3
_NARROWEST = 4  # pixels of a level, to look for its spots in
_SCAN_PIXELS = 1 << 16  # to a task
_HEIGHTS = np.linspace(7, 2.5, 46)


class Found(NamedTuple):
    """Objects in a plane. Heights are in sigmas of a pixel."""

    places: np.ndarray
    """Rows of the shape's number in `shapes()`, Y and X."""
    kept: np.ndarray
    lost: np.ndarray
    """Negative for a dark object."""
    lost_sigmas: np.ndarray
    whole_sigmas: np.ndarray
    """How significant the loss is, and the whole object."""
    image: np.ndarray
    """Of all that was lost."""

    def spilled_into(self, residual: np.ndarray, image: np.ndarray) -> None:
        """Move from a neighbouring plane's residual to `image` what smoothing along the stack put there."""
        _pursuit.take_back(residual, self.places, np.ascontiguousarray(self.lost), stamps(), image)


@dataclass(frozen=True, eq=False)
class ResidualTest:
    limits: np.ndarray
    """A row for each shape, as the kernels want it."""

    @classmethod
    def of(cls, noise: Spectrum, rate: float = FALSE_ALARMS, least_loss: float | None = None) -> Self:
        """With `least_loss`, a residual counts in full from so many sigmas, whatever its shape."""
        limits = _general_limits().copy()
        limits[:, SIGMA] = np.sqrt(np.maximum(np.tensordot(overlaps(noise.radius), noise.covariance), 1e-12))
        limits[:, SKEW] *= limits[:, SIGMA]
        limits[:, PROBES] *= [SHARP_KEPT if shape.is_sharp else 1 for shape in shapes()]
        ramps = [SHARP_LOSS if shape.is_sharp else LEAST_LOSS for shape in shapes()]
        limits[:, [ALONE, ALONE_RAMP]] = (least_loss, RAMP / 2) if least_loss else ramps
        limits[:, SHARE] = [LINE_SHARE if shape.is_line else LEAST_SHARE for shape in shapes()]
        return cls(limits).at_rates(np.full((len(limits), 2), rate))

    def at_rates(self, rates: np.ndarray) -> Self:
        """With these rates of false alarms, by shape and for bright and dark."""
        limits = self.limits.copy()
        for row, own, curve in zip(limits, rates, _log_rates(), strict=True):
            row[BRIGHT:] = np.interp(np.log(own), curve, _HEIGHTS) - RAMP / 2
        limits[0, BRIGHT] += LONE_PIXEL
        limits[[shape.is_sharp for shape in shapes()], DARK] += LONE_PIXEL
        return type(self)(limits)

    def scaled(self, factor: float | np.ndarray) -> Self:
        """For noise that is so many times as strong."""
        limits = self.limits.copy()
        limits[:, SIGMA] *= factor
        return type(self)(limits)

    def suited_to(self, found: Sequence[Found], most: float) -> Self:
        """With the rates that the false discovery rate allows, given what a test at the `most` found."""
        numbers = np.concatenate([one.places[:, 0] for one in found])
        lost, alone, whole = np.hstack([(one.lost, one.lost_sigmas, one.whole_sigmas) for one in found])
        sigmas = np.where(lost > 0, whole, alone)  # the gaps between bright things are no sign of dark objects
        families, pixels = np.array([shape.family for shape in shapes()]), sum(one.image.size for one in found)
        rates = np.empty((len(families), 2))
        for family, dark in itertools.product(np.unique(families), (0, 1)):
            own = np.sort(sigmas[(families[numbers] == family) & ((lost < 0) == dark)])[::-1]
            allowed = FALSE_DISCOVERIES * np.arange(len(own)) / pixels  # the first may be chance
            passing = shapes()[np.argmax(families == family)].peaks_above(own) < allowed
            rates[families == family, dark] = min(allowed[passing].max(initial=FALSE_ALARMS), most)
        return self.at_rates(rates)

    def sparing(self, found: Sequence[Found], energy: float) -> Self:
        """With a least loss at which chance returns about this much noise a pixel, given what this test found.

        Noise seems to take a little from every object. That adds up where they are many, and the result is very good.
        """
        limits, wide = self.limits.copy(), np.array([not shape.is_sharp for shape in shapes()])
        slight = sum(np.sum(wide[one.places[:, 0]] & (one.lost_sigmas < LEAST_LOSS[0] + 0.5)) for one in found)
        returned = _CHANCE_ENERGY * slight / sum(one.image.size for one in found)
        limits[wide, ALONE] += np.log(max(returned / energy, 1)) / _CHANCE_FALL
        return type(self)(limits)

    def extract(self, residual: np.ndarray, result: np.ndarray, maps: np.ndarray) -> Found:
        """Take the objects out of a plane's residual, the clearest first.

        The residual and the maps are as `Tails.standardised` gives them. Of the result, only contrasts are read.
        """

        def coarse() -> Iterator[np.ndarray]:
            smaller = residual, result, maps
            for level in range(1, LEVELS):
                if max(smaller[0].shape) >= 2 * _NARROWEST:
                    smaller = halve(smaller[0]), halve(smaller[1]), smaller[2][:, ::2, ::2]
                    rows = self._scanned(*smaller, level)
                    if rows.size:
                        rows[3:] = np.minimum((rows[3:] + 0.5) * 2**level, np.array(residual.shape)[:, None] - 1)
                        yield rows

        searches = lambda: [self._scanned(residual, result, maps, 0)], lambda: list(coarse())
        fine, others = parallel.each(lambda search: search(), searches, at_once=parallel.threads_for(residual.size))
        if not (rows := np.hstack(fine + others)).size:
            return Found(
                np.empty((0, 3), np.int32), rows[0], rows[0], rows[0], rows[0], np.zeros(residual.shape, np.float32)
            )
        rows = rows[:, np.argsort(-rows[0], kind="stable")]
        places, found = np.ascontiguousarray(rows[[1, 3, 4]].T, np.int32), np.empty((rows.shape[1], 4), np.float32)
        found[:, 0], image = rows[2], np.zeros(residual.shape, np.float32)
        found[:, 1] = np.interp(_peakedness(result, places[:, 1], places[:, 2]), SHARP_PEAKS, (0, 1))
        _pursuit.pursue(residual, maps[1], places, stamps(), moves(), self.limits, found, image)
        real = found[:, 1] != 0
        kept, lost, lost_sigmas, whole_sigmas = found[real].T
        return Found(places[real], kept, lost, lost_sigmas, whole_sigmas, image)

    def _scanned(self, residual: np.ndarray, result: np.ndarray, maps: np.ndarray, level: int) -> np.ndarray:
        """A column for each place of a level that may hold an object: its score, shape, height kept, Y and X."""
        (height, width), (first, orders) = residual.shape, at_level(level)
        maps = np.ascontiguousarray(maps) if width >= 16 else np.dstack([maps, np.zeros((2, height, 16 - width), "f")])
        images = np.empty((2, 1 + len(orders), height + 2 * PAD, maps.shape[2] + 2 * PAD), np.float32)

        for image, (plain, *blurred) in zip((residual, result), images, strict=True):
            _scan.pad(image, plain, repeat=image is result)
            for order, out in zip(orders, blurred, strict=True):
                smooth(plain, order, out)

        def scan(rows: slice) -> np.ndarray:
            found = np.empty((5, (rows.stop - rows.start) * maps.shape[2] + 17), np.float32)
            settings = (rows.start, rows.stop), first, *offsets(level, images.shape), self.limits
            return found[:, : _scan.scan(images, maps, *settings, found)].copy()

        found = np.hstack(parallel.each(scan, parallel.strips(residual.shape, _SCAN_PIXELS)))
        return found[:, found[4] < width]


def _peakedness(plane: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """How much of its fall over three pixels a peak makes in the first: 0.28 if optics have shaped it."""
    steps = np.multiply.outer([1, 3], [(1, 0), (-1, 0), (0, 1), (0, -1)]).T[..., None]
    rows, columns = (np.clip(at + step, 0, side - 1) for at, step, side in zip((y, x), steps, plane.shape, strict=True))
    near, far = plane[y, x] - plane[rows, columns].mean(axis=0)
    return np.asarray(near * far / (far**2 + 1e-12))


@cache
def _general_limits() -> np.ndarray:
    """The limits as far as they do not depend on the noise."""
    limits = np.zeros((len(shapes()), BRIGHT + 2), np.float32)
    for row, shape in zip(limits, shapes(), strict=True):
        row[:2], row[SKEW] = np.reciprocal(shape.responses()), np.sum(shape.image**3) / np.sum(shape.image**2)
        row[NUDGE] = 2**shape.level * (shape.order and not shape.is_line)
    return limits


@cache
def _log_rates() -> list[np.ndarray]:
    return [np.log(shape.peaks_above(_HEIGHTS)) for shape in shapes()]
