"""The objects that the test of the residual finds, their sizes, and which of them are too clear or too many for noise.

The number of peaks that noise raises above any height is known. The k clearest objects are suspect if so many would
seldom reach the k-th one's height. That finds one clear loss, and also a dozen that could each be chance.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy

from ..core import parallel
from ..core.spectrum import Spectrum
from ..ops.resample import halve
from ..ops.residual import LONE_PIXEL, Found, ResidualTest
from ..ops.residual._limits import SIGMA, SKEW, TAPS
from ..ops.residual.dictionary import BLUR_ORDER, Shape, shapes
from ..ops.smooth import smooth
from .residuals import Residual, without_specks

LEAST_LOSS = 0.2
"""The share of an object's height that may be lost without an alarm."""
SPOT = next(number for number, shape in enumerate(shapes()) if shape.order == BLUR_ORDER and not shape.is_line)
"""The shape by which an all-clear says what it could have seen."""

_GROUPS = {"sharp": 3e-6, "small": 5e-4, "large": 1e-4, "line": 5e-7}
"""Of shapes, each with the rate a pixel down to which its peaks are counted. A lone pixel is no structure.

A low rate also makes a shape yield to others that fit as well. Noise would often make a line of a faint spot.
"""
_OUTLIERS = LONE_PIXEL / 2  # further sigmas for a sharp spot, since one noisy pixel makes half of it
_FALSE_ALARMS = 0.02  # the chance that is shared among all searches, groups and signs
_LOWEST = 3.0  # sigmas; lower peaks are not counted, as the formula for their number fails
_MOST_COUNTED = 32  # more would make the test hang on the noise's exact level
_DISTINCT = 0.6  # of the peaks that white noise gives a group's shapes are found: the rest are the same ones again
_MORE_PEAKS = 1.25  # times the expected number, for a noise level that is 1.5% off
_CHANCE_PLACES = 0.2  # the share of the places reported that may be chance
_MODEL_ERROR = 1.4  # a residual that is wider throughout, by up to this factor, is put down to the noise model
_WIDTH_PIXELS, _WIDTH_SAMPLES = 1 << 20, 1 << 14  # that are filtered, and read, to measure that
_QUARTILE, _NINE_IN_TEN = 0.6745, 1.28  # sigmas
_FLANK = 3  # widths from an object's middle to its surroundings
_AROUND = np.array([(math.sin(turn * math.pi / 4), math.cos(turn * math.pi / 4)) for turn in range(8)])
_LOSS = np.dtype(
    [(name, np.int32) for name in ("crop", "plane", "y", "x", "shape")]
    + [(name, np.float32) for name in ("sigmas", "share")]
)


class Search(NamedTuple):
    """What was found in the planes of one colour, or in their averages."""

    losses: np.ndarray
    """Those that are large enough to matter, however likely they are to be chance."""
    pixels: int
    spot_sigma: float
    """Of the fitted height of a `SPOT` at a typical place, in the image's units."""
    spot_skewness: float
    step: float
    """Of any rounding that the noise does not even out."""

    @classmethod
    def of(cls, crops: Sequence[Residual], noise: Spectrum, step: float, noisy_pixels: bool) -> Self:
        """Where a camera has `noisy_pixels`, a sharp dark spot is a pair of those."""
        planes = [(number, plane) for number, crop in enumerate(crops) for plane in range(len(crop.removed))]
        some = planes[:: math.ceil(sum(crop.removed.size for crop in crops) / _WIDTH_PIXELS)]
        rates = np.array([[_GROUPS.get(_group(shape), _GROUPS["sharp"])] * 2 for shape in shapes()])
        test = ResidualTest.of(noise, least_loss=_LOWEST).at_rates(rates)
        widths = _widths([crops[number].removed[plane] for number, plane in some]) * test.limits[:, TAPS]
        test = test.scaled(np.clip(widths / test.limits[:, SIGMA], 1, _MODEL_ERROR))

        def in_plane(at: tuple[int, int]) -> np.ndarray:
            crop, plane = crops[at[0]], at[1]
            maps = np.stack([crop.scale[plane], crop.skewness[plane]])
            cleaned = without_specks(crop.removed[plane], maps[1], noise)
            specks = crop.removed[plane] - cleaned
            found = test.extract(cleaned, crop.result[plane], maps)
            losses, (number, y, x) = np.empty(len(found.lost), _LOSS), found.places.T
            losses["crop"], losses["plane"], losses["y"], losses["x"], losses["shape"] = *at, y, x, number
            lost, scale = np.abs(found.lost), maps[0, y, x]
            # Errors of half a step, from rounding, can make a shape one step high.
            real = np.maximum(1 - step / crop.unit * scale / lost, 0) * _left_with(specks, found)
            real[noisy_pixels & (found.lost < 0) & np.array([shape.is_sharp for shape in shapes()])[number]] = 0
            losses["sigmas"] = np.copysign(found.lost_sigmas * real, found.lost)
            losses["share"] = lost / _heights(found, crop.result[plane], scale)
            return losses

        losses = np.concatenate(parallel.each(in_plane, planes))
        losses = losses[(losses["share"] > LEAST_LOSS) & (abs(losses["sigmas"]) > _LOWEST)]
        sigma, skewness = (
            np.median(np.hstack([crop.typical() for crop in crops]), axis=1) * test.limits[SPOT, [SIGMA, SKEW]]
        )
        return cls(
            losses, sum(int(np.count_nonzero(crop.counts)) for crop in crops), float(sigma), float(skewness), step
        )

    def alarming(self, searches: int) -> np.ndarray:
        """The losses that noise does not explain, if this is one of so many searches. The clearest come first."""
        losses = self.losses[np.argsort(-abs(self.losses["sigmas"]), kind="stable")]
        groups, suspect = np.array([_group(shape) for shape in shapes()])[losses["shape"]], np.zeros(len(losses), bool)
        for group, sign in itertools.product(_GROUPS, (1, -1)):
            own = np.flatnonzero((groups == group) & (sign * losses["sigmas"] > 0))
            expected, counts = self._expected(group, abs(losses["sigmas"][own])), np.arange(1, len(own) + 1)
            unlikely = scipy.special.gammainc(counts, expected)[:_MOST_COUNTED] < _chance(searches)  # Poisson's tail
            if unlikely.any():
                likely_real = counts[expected < _CHANCE_PLACES * counts].max(initial=0)
                suspect[own[: max(likely_real, unlikely.argmax() + 1)]] = True
        return losses[suspect]

    def faintest(self, searches: int) -> float:
        """The height of a `SPOT` whose loss alone would alarm nine times in ten, in the image's units."""
        sigmas = np.arange(_LOWEST, 10, 0.02)
        needed = sigmas[np.argmax(self._expected(_group(shapes()[SPOT]), sigmas) < _chance(searches))]
        needed += self.spot_skewness * needed**2 / 6
        margin = _NINE_IN_TEN * math.sqrt(1 + self.spot_skewness * needed)  # the spot has photon noise of its own
        return float((needed + margin) * self.spot_sigma + self.step)

    def _expected(self, group: str, sigmas: np.ndarray) -> np.ndarray:
        """How many of a group's shapes noise raises so high."""
        sigmas = sigmas.astype(float) - _OUTLIERS * (group == "sharp")
        families = {shape.family: shape for shape in shapes() if _group(shape) == group}
        rate = sum(shape.peaks_above(sigmas) for shape in families.values())
        return _DISTINCT * _MORE_PEAKS * self.pixels * rate + scipy.special.ndtr(-sigmas)


def _group(shape: Shape) -> str:
    """Noise decides which of two like shapes fits a faint object best, so those are counted together."""
    if shape.order < BLUR_ORDER:
        return "sharp" if shape.order else "lone pixel"
    return "line" if shape.is_line else "small" if shape.level < 2 else "large"


def _chance(searches: int) -> float:
    return _FALSE_ALARMS / (2 * searches * len(_GROUPS))


def _widths(planes: list[np.ndarray]) -> np.ndarray:
    """For each shape, the robust sigma of the sum of its taps. Losses widen one side, so the other is read."""
    found, stride = list[float](), max(math.isqrt(sum(plane.size for plane in planes) // _WIDTH_SAMPLES), 1)
    for (level, order), alike in itertools.groupby(shapes(), lambda shape: (shape.level, shape.order)):
        planes = [halve(plane) for plane in planes] if level else planes
        blurred, every = [smooth(plane, order) if order else plane for plane in planes], max(stride >> level, 1)
        for shape in alike:
            reach, sums = abs(shape.taps).max(), []
            for plane in blurred:
                height, width = np.maximum(np.array(plane.shape) - 2 * reach, 0)
                sums.append(np.ravel(sum(plane[y:, x:][:height:every, :width:every] for y, x in shape.taps + reach)))
            values = np.concatenate(sums)
            found.append(min(np.median(side) if len(side) else 0 for side in (values[values > 0], -values[values < 0])))
    return np.array(found) / _QUARTILE


def _left_with(specks: np.ndarray, found: Found) -> np.ndarray:
    """The share of each wide loss that is there with the specks too. A result may have kept their local mean."""
    levels, shares = np.array([shape.level for shape in shapes()])[found.places[:, 0]], np.ones(len(found.lost))
    for level in range(1, levels.max(initial=0) + 1):
        specks, own = halve(specks), levels == level
        heights = 2 * smooth(specks, BLUR_ORDER)[*(found.places[own, 1:] >> level).T]
        shares[own] = np.clip(1 + heights / found.lost[own], 0, 1)
    return shares


def _heights(found: Found, result: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The whole height of the object at each place, whatever its shape, in sigmas.

    Light that was added is sized by the object that it lies on or beside, as a blur's halo does. Light that was
    taken from a gap is sized by the gap's depth.
    """
    widths = np.array([max(shape.width, 1) for shape in shapes()])[found.places[:, 0]]
    around = np.rint(found.places[:, 1:] + _FLANK * widths[:, None] * _AROUND[:, None]).astype(int)
    y, x = np.moveaxis(np.clip(around, 0, np.array(result.shape) - 1), -1, 0)
    above, lost = (result[*found.places[:, 1:].T] - result[y, x]) * scale, np.abs(found.lost)
    kept = np.maximum(found.kept, np.where(found.lost > 0, above.mean(axis=0), -above.min(axis=0)))
    return np.maximum(lost + kept, abs(above.mean(axis=0)))
