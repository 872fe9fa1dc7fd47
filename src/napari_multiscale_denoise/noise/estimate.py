"""Blind estimation of the noise model."""

from typing import Any

import numpy as np

from ..stack import Layout, is_blank
from .model import ChannelNoise, NoiseModel


def estimate(image: Any, layout: Layout) -> NoiseModel:
    """Measure each channel's noise on a bounded sample of the image."""
    channels = []
    for channel in range(layout.channels):
        crops = layout.sample(image, channel, 1 << 19, 1)
        channels += [_measure([crop[colour, 0] for crop in crops]) for colour in range(layout.colours)]
    return NoiseModel(channels=tuple(channels))


def _measure(planes: list[np.ndarray]) -> ChannelNoise:
    if all(map(is_blank, planes)):
        return ChannelNoise(intensities=(0,), sigmas=(0,))
    detail = np.concatenate([np.diff(np.diff(plane, 2, axis=0), 2, axis=1).ravel() / 6 for plane in planes])
    detail = detail[np.isfinite(detail) & (detail != 0)]
    if len(detail) < 100:
        raise ValueError("there are too few pixels to estimate the noise; give sigma")
    sigma = np.median(np.abs(detail)) / 0.6745
    low, high = np.nanpercentile(planes[0], [5, 95])
    return ChannelNoise(intensities=(low, high + sigma), sigmas=(sigma, sigma))
