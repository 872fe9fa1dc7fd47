"""The objects that the test of the residual finds, their sizes, and which of them are too clear or too many for noise.

The number of peaks that noise raises above any height is known. The k clearest objects are suspect if so many would
seldom reach the k-th one's height. That finds one clear loss, and also a dozen that could each be chance.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy

from ..core import parallel
from ..core.spectrum import Spectrum
from ..ops.residual import Found, ResidualTest
from ..ops.residual.dictionary import BLUR_ORDER, shapes
from ..ops.smooth import binomial
from .residuals import Residual

LEAST_LOSS = 0.2
"""The share of an object's height that may be lost without an alarm."""
_FALSE_ALARMS = 0.02  # the chance that is shared among all searches, families of shapes and signs
_LOWEST, _RATE = 3.0, 1e-4  # the sigmas and the rate a pixel down to which peaks are counted
_FLANK = 3  # widths, within which light that was added may have spilled from a brighter object
_AROUND = np.array([(math.sin(turn * math.pi / 4), math.cos(turn * math.pi / 4)) for turn in range(8)])
_LOSS = np.dtype(
    [(name, np.int32) for name in ("crop", "plane", "y", "x", "shape")]
    + [(name, np.float32) for name in ("sigmas", "share", "height", "step")]
)


class Search(NamedTuple):
    """What was found in the planes of one colour, or in their averages."""

    losses: np.ndarray
    pixels: int
    info: tuple = ()

    @classmethod
    def of(cls, crops: Sequence[Residual], noise: Spectrum, step: float) -> Self:
        test = ResidualTest.of(noise, _RATE, _LOWEST)

        def in_plane(at: tuple[int, int]) -> np.ndarray:
            crop, plane = crops[at[0]], at[1]
            maps = np.stack([crop.scale[plane], crop.skewness[plane]])
            found = test.extract(crop.removed[plane].copy(), crop.result[plane], maps)
            losses, (number, y, x) = np.empty(len(found.lost), _LOSS), found.places.T
            lost = np.abs(found.lost)
            losses["crop"], losses["plane"], losses["y"], losses["x"], losses["shape"] = *at, y, x, number
            losses["sigmas"] = np.copysign(found.lost_sigmas, found.lost)
            losses["share"] = lost / (lost + np.maximum(found.kept, _spilled(found, crop.result[plane]) * maps[0, y, x]))
            losses["height"] = lost / np.sqrt(np.maximum(crop.counts[plane, y, x], 1.0))
            losses["step"] = lost / maps[0, y, x] * crop.unit
            return losses

        planes = [(number, plane) for number, crop in enumerate(crops) for plane in range(len(crop.removed))]
        return cls(np.concatenate(parallel.each(in_plane, planes)), sum(np.count_nonzero(one.counts) for one in crops), (noise.at(np.array([0,1]),np.array([1,0]))/noise.sigma**2, float(np.std(crops[0].removed))))


def _spilled(found: Found, result: np.ndarray) -> np.ndarray:
    """Where light was added, the height of the brightest thing nearby. A blur's halo is sized by its object."""
    widths = np.array([max(shape.width, 1) for shape in shapes()])[found.places[:, 0]]
    around = np.rint(found.places[:, 1:] + _FLANK * widths[:, None] * _AROUND[:, None]).astype(int)
    y, x = np.moveaxis(np.clip(around, 0, np.array(result.shape) - 1), -1, 0)
    return (found.lost < 0) * (result[y, x].max(axis=0) - result[*found.places[:, 1:].T])


def alarming(searches):
    return [one.losses[(abs(one.losses["sigmas"])>6)&(one.losses["shape"]>0)&(one.losses["share"]>.2)] for one in searches]
