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
from ..ops.residual import Found, ResidualTest
from ..ops.residual._kernel import SIGMA, SKEW, TAPS
from ..ops.residual.dictionary import BLUR_ORDER, Shape, shapes
from ..ops.smooth import smooth
from .residuals import Residual

LEAST_LOSS = 0.2
"""The share of an object's height that may be lost without an alarm."""
SPOT = next(number for number, shape in enumerate(shapes()) if shape.order == BLUR_ORDER and not shape.is_line)
"""The shape by which an all-clear says what it could have seen."""

_FALSE_ALARMS = 0.02  # the chance that is shared among all searches, families of shapes and signs
_LOWEST, _RATE = 3.0, 3e-4  # the sigmas and the rate a pixel down to which peaks are counted
_MOST_COUNTED = 32  # more would make the test hang on the noise's exact level
_MORE_PEAKS = 1.25  # times the expected number, for a noise level that is 1.5% off
_CHANCE_PLACES = 0.2  # the share of the places reported that may be chance
_MODEL_ERROR = 1.4  # a residual that is wider throughout, by up to this factor, is put down to the noise model
_WIDTH_PIXELS, _WIDTH_SAMPLES = 1 << 20, 1 << 14  # that are filtered, and read, to measure that
_QUARTILE, _NINE_IN_TEN = 0.6745, 1.28  # sigmas
_SPREAD = 0.2  # from this correlation on, whatever spread the noise has made a small spot of each hot pixel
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
    """To which the result was rounded."""

    @classmethod
    def of(cls, crops: Sequence[Residual], noise: Spectrum, step: float) -> Self:
        planes = [(number, plane) for number, crop in enumerate(crops) for plane in range(len(crop.removed))]
        some = planes[:: math.ceil(sum(crop.removed.size for crop in crops) / _WIDTH_PIXELS)]
        test = ResidualTest.of(noise, _RATE, _LOWEST)
        widths = _widths([crops[number].removed[plane] for number, plane in some]) * test.limits[:, TAPS]
        test = test.scaled(np.clip(widths / test.limits[:, SIGMA], 1, _MODEL_ERROR))

        def in_plane(at: tuple[int, int]) -> np.ndarray:
            crop, plane = crops[at[0]], at[1]
            maps = np.stack([crop.scale[plane], crop.skewness[plane]])
            found = test.extract(crop.removed[plane].copy(), crop.result[plane], maps)
            losses, (number, y, x) = np.empty(len(found.lost), _LOSS), found.places.T
            losses["crop"], losses["plane"], losses["y"], losses["x"], losses["shape"] = *at, y, x, number
            lost, scale = np.abs(found.lost), maps[0, y, x]
            # Errors of half a step, from rounding, can make a shape one step high.
            real = np.maximum(1 - step / crop.unit * scale / lost, 0)
            losses["sigmas"] = np.copysign(found.lost_sigmas * real, found.lost)
            losses["share"] = lost / (lost + np.maximum(found.kept, _standing(found, crop.result[plane]) * scale))
            return losses

        losses = np.concatenate(parallel.each(in_plane, planes))
        spread = noise.at(np.array([0, 1]), np.array([1, 0])).max() > _SPREAD * noise.sigma**2
        specks = np.array([shape.order <= spread for shape in shapes()])
        losses = losses[(losses["share"] > LEAST_LOSS) & (abs(losses["sigmas"]) > _LOWEST) & ~specks[losses["shape"]]]
        sigma, skewness = np.median(np.hstack([crop.typical() for crop in crops]), axis=1) * test.limits[SPOT, [SIGMA, SKEW]]
        return cls(losses, sum(np.count_nonzero(crop.counts) for crop in crops), float(sigma), float(skewness), step)

    def alarming(self, searches: int) -> np.ndarray:
        """The losses that noise does not explain, if this is one of so many searches. The clearest come first."""
        losses = self.losses[np.argsort(-abs(self.losses["sigmas"]), kind="stable")]
        families = np.array([shape.family for shape in shapes()])[losses["shape"]]
        suspect = np.zeros(len(losses), bool)
        for family, sign in itertools.product(np.unique(families), (1, -1)):
            own = np.flatnonzero((families == family) & (sign * losses["sigmas"] > 0))
            shape = next(shape for shape in shapes() if shape.family == family)
            expected, counts = self._expected(shape, abs(losses["sigmas"][own])), np.arange(1, len(own) + 1)
            unlikely = scipy.special.gammainc(counts, expected)[:_MOST_COUNTED] < _chance(searches)  # Poisson's tail
            if unlikely.any():
                likely_real = counts[expected < _CHANCE_PLACES * counts].max(initial=0)
                suspect[own[: max(likely_real, unlikely.argmax() + 1)]] = True
        return losses[suspect]

    def faintest(self, searches: int) -> float:
        """The height of a `SPOT` whose loss alone would alarm nine times in ten, in the image's units."""
        sigmas = np.arange(_LOWEST, 10, 0.02)
        needed = sigmas[np.argmax(self._expected(shapes()[SPOT], sigmas) < _chance(searches))]
        needed += self.spot_skewness * needed**2 / 6
        margin = _NINE_IN_TEN * math.sqrt(1 + self.spot_skewness * needed)  # the spot has photon noise of its own
        return float((needed + margin) * self.spot_sigma + self.step)

    def _expected(self, shape: Shape, sigmas: np.ndarray) -> np.ndarray:
        sigmas = sigmas.astype(float)
        return _MORE_PEAKS * self.pixels * shape.peaks_above(sigmas) + scipy.special.ndtr(-sigmas)


def _chance(searches: int) -> float:
    return _FALSE_ALARMS / (2 * searches * len({shape.family for shape in shapes() if shape.order}))


def _widths(planes: list[np.ndarray]) -> np.ndarray:
    """For each shape, the robust sigma of the sum of its taps. Sparse losses hardly change that."""
    found, stride = list[float](), max(math.isqrt(sum(plane.size for plane in planes) // _WIDTH_SAMPLES), 1)
    for (level, order), alike in itertools.groupby(shapes(), lambda shape: (shape.level, shape.order)):
        planes = [halve(plane) for plane in planes] if level else planes
        blurred, every = [smooth(plane, order) if order else plane for plane in planes], max(stride >> level, 1)
        for shape in alike:
            reach, sums = abs(shape.taps).max(), []
            for plane in blurred:
                height, width = np.maximum(np.array(plane.shape) - 2 * reach, 0)
                sums.append(np.ravel(sum(plane[y:, x:][:height:every, :width:every] for y, x in shape.taps + reach)))
            sizes = np.abs(np.concatenate(sums))
            found.append(float(np.median(sizes[sizes > 0])) if sizes.any() else 0)
    return np.array(found) / _QUARTILE


def _standing(found: Found, result: np.ndarray) -> np.ndarray:
    """The height of what the result still has at each place, whatever its shape.

    Where light was added, that is the brightest thing nearby: a blur's halo is sized by its object.
    """
    widths = np.array([max(shape.width, 1) for shape in shapes()])[found.places[:, 0]]
    around = np.rint(found.places[:, 1:] + _FLANK * widths[:, None] * _AROUND[:, None]).astype(int)
    y, x = np.moveaxis(np.clip(around, 0, np.array(result.shape) - 1), -1, 0)
    above = result[*found.places[:, 1:].T] - result[y, x]
    return np.where(found.lost > 0, above.mean(axis=0), -above.min(axis=0))
