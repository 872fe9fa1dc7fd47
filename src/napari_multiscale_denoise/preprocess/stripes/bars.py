"""Bars of one period that move from frame to frame, as interference and a flickering lamp make them.

A small frame holds too few of them to tell them from the specimen. But what changes between frames shows them alone, as
one point of the spectrum.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from .direction import Direction, Plane

_FEWEST_FRAMES = 8  # for their mean to be the specimen
_LARGEST = 320  # pixels along a side; a larger frame shows its bars by itself
_FEWEST_BARS = 2.5  # across a frame; fewer are a change of the lighting
_PADDING = 2  # times the frame, over which the spectrum is interpolated
_POINT = 20.0  # the peak's power over the median at its frequency, and over that of slightly wider and narrower bars
_NEAR = 1.5  # degrees, within which bars run at an angle that the user gave


def moving_bars(planes: Sequence[Plane], angle: float | None) -> Direction | None:
    """The bars that these frames of one place show, if any."""
    if len(planes) < _FEWEST_FRAMES or max(planes[0].values.shape) > _LARGEST:
        return None
    mean = np.mean([plane.values for plane in planes], axis=0)
    shape, unit = tuple(_PADDING * side for side in mean.shape), np.ptp(mean) or 1
    taper = np.outer(*map(np.hanning, mean.shape))
    changes = ((plane.values - mean) / unit for plane in planes)
    power = np.zeros(shape)
    for change in changes:
        power += np.abs(scipy.fft.fft2((taper * (change - change.mean())).astype(np.float32), shape)) ** 2
    along_y, along_x = np.meshgrid(*map(scipy.fft.fftfreq, shape), indexing="ij")
    radius = np.hypot(along_y, along_x)
    rings = np.rint(radius * min(mean.shape)).astype(int)
    usual = np.asarray(scipy.ndimage.median(power, rings, np.arange(rings.max() + 1)))[rings]
    excess = power / (usual + 1e-30) * (rings >= _FEWEST_BARS)
    if excess.max() < _POINT:
        return None
    y, x = np.unravel_index(np.argmax(np.where(excess > _POINT, power, 0)), shape)
    around = np.log(np.take(np.take(power, y + np.arange(-1, 2), 0, mode="wrap"), x + np.arange(-1, 2), 1, mode="wrap"))
    # Stripes of many widths, and a specimen's moving fibres, make a ridge instead.
    further = 1 + np.array([-_FEWEST_BARS, _FEWEST_BARS]) / rings[y, x]
    beside = power[
        tuple(
            np.rint(further * f[y, x] * side).astype(int) % side
            for f, side in zip((along_y, along_x), shape, strict=True)
        )
    ]
    if around.argmax() != 4 or power[y, x] < _POINT * beside.max():
        return None
    fy, fx = (
        frequency[y, x] + (low - high) / (2 * (low - 2 * middle + high)) / side
        for frequency, (low, middle, high), side in zip(
            (along_y, along_x), (around[:, 1], around[1]), shape, strict=True
        )
    )
    found = round(math.degrees(math.atan2(fx, fy)), 2) % 180
    if angle is not None and abs((found - angle + 90) % 180 - 90) > _NEAR:
        return None
    bars = Direction(found, period=float(1 / math.hypot(fy, fx)))
    return replace(bars, still=tuple(bars.measured(planes[0]._replace(values=mean))[0].tolist()))
