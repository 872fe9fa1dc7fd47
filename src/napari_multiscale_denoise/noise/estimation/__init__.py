"""Blind estimation of the noise model, from a bounded sample of the image and small windows of its other planes."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core import parallel
from ...core.stack import Layout, Region, is_blank
from ..gain import GainChanges
from ..model import ChannelNoise, NoiseModel
from ..noisy_pixels import far_share
from .changes import Axis, Survey
from .extension import continued_down, joined, with_gain, with_noisy_pixels
from .sample import Sample, middle_plane, with_opponents

_PIXELS = 1 << 19  # of a plane's sample; a stack's is twice that. More finds rarer intensities, and takes longer
_PLANES = 3  # neighbouring ones in each crop of a stack, whose second difference cancels steady change
_BEYOND = 3.0  # sigmas outside the curve's range, from which a plane is measured by itself
_THINNEST = 16  # pixels; a thinner image has too few neighbours to tell a speck by
_OUTLIER_SIDE = 256  # pixels of such a plane
_MOST_READ_NOISE = 15.0  # electrons; no sCMOS camera's typical pixel has more
_PHOTONIC = 1.5  # the rise in sigma from which a curve's slope is surely the size of an electron
_SPECK_PIXELS = 1 << 16  # searched for noisy pixels; more finds a camera with fewer of them

_Crops = list[tuple[Region, np.ndarray]]


def estimate(image: Any, layout: Layout) -> NoiseModel:
    """Measure each channel's noise."""
    layout = replace(layout, depth=next((axis for axis in "TZ" if layout.size(axis) > 1), ""))

    def measure(channel: int) -> list[ChannelNoise]:
        crops = layout.sample(image, channel, _PIXELS * (2 if layout.depth else 1), _PLANES)
        found = [_measure(image, layout, crops, colour) for colour in range(layout.colours)]
        samples, noises = map(list, zip(*found, strict=True))
        return with_opponents(samples, noises) if len(samples) > 1 else noises

    return NoiseModel(
        channels=tuple(noise for found in parallel.each(measure, range(layout.channels)) for noise in found)
    )


def lacks_gain(model: NoiseModel) -> bool:
    """Whether the model comes from dark frames alone."""
    return any(noise.sensor and noise.gain is None for noise in model.channels)


def completed(model: NoiseModel, measured: NoiseModel) -> NoiseModel:
    """A model from dark frames alone, with the gains that were measured on an image."""
    known = model.channels * len(measured.channels) if len(model.channels) == 1 else model.channels
    if len(known) != len(measured.channels):
        return model
    pairs = zip(known, measured.channels, strict=True)
    return NoiseModel(channels=tuple(with_gain(a, b) if a.sensor and a.gain is None else a for a, b in pairs))


def _measure(image: Any, layout: Layout, crops: _Crops, colour: int) -> tuple[Sample, ChannelNoise]:
    crops = [(region, crop[colour]) for region, crop in crops]
    brightest = max(crops, key=lambda crop: _mean_level(crop[1]))[0] if len(crops) > 1 else crops[0][0]
    survey = Survey(image, layout, brightest, colour)
    axes = survey.glance()

    changes = survey.along(axes)
    stacks = _evened(crops, layout, changes)
    noise = (sample := Sample(stacks)).measure()
    if not any(noise.sigmas):
        return sample, noise
    planes = list(map(middle_plane, stacks))
    if sample.suspicions.patchy and (mapped := survey.across(planes, _step_ratio(noise), changes)) != changes:
        changes, stacks = mapped, _evened(crops, layout, mapped)
        noise = (sample := Sample(stacks)).measure()

    for region in _outlying_planes(survey, axes, noise, changes):
        noise = joined(noise, Sample(_evened([(region, survey.read(region)[None])], layout, changes)).measure())
    noisy_pixels = _noisy_pixels(stacks, noise) if layout.colours == 1 and sample.suspicions.speckled else 0.0
    noise = with_noisy_pixels(noise) if noisy_pixels else continued_down(noise, sample.darkest)
    return sample, noise.model_copy(update={"changes": changes, "noisy_pixels": noisy_pixels})


def _mean_level(stack: np.ndarray) -> float:
    return float(np.nan_to_num(stack[:, ::8, ::8], posinf=0, neginf=0).mean())


def _evened(crops: _Crops, layout: Layout, changes: GainChanges | None) -> list[np.ndarray]:
    """The crops' stacks of planes, at the typical gain."""
    if not changes:
        return [stack for _, stack in crops]

    def plane(region: Region, index: int, values: np.ndarray) -> np.ndarray:
        corner = layout.corner(region)
        if layout.depth:
            corner[layout.depth] += index
        return values if is_blank(values) else changes.evened(values, corner)

    return [np.stack([plane(region, *item) for item in enumerate(stack)]) for region, stack in crops]


def _step_ratio(noise: ChannelNoise) -> float:
    """The noise's power in first differences along X, over that in second differences along both axes."""
    spectrum = noise.spectrum()
    finest = spectrum.variances(np.array([1, -2, 1]) / 6**0.5)[0, 0]
    return float(spectrum.variances(np.ones(1), np.array([1, -1]) / 2**0.5)[0, 0] / max(finest, 1e-6))


def _outlying_planes(
    survey: Survey, axes: list[Axis], noise: ChannelNoise, changes: GainChanges | None
) -> list[Region]:
    """Windows of the darkest and the brightest plane, if those lie beyond the curve's range."""
    levels = []
    for axis in axes:
        for region, plane in zip(axis.regions, axis.planes[:, ::3, ::3], strict=True):
            if not is_blank(plane):
                level, corner = plane[np.isfinite(plane)].mean(keepdims=True), survey.layout.corner(region)
                levels.append((float(changes.evened(level[None], corner)[0, 0] if changes else level[0]), corner))
    if not levels:
        return []
    (low, darkest), (high, brightest) = (pick(levels, key=lambda pair: pair[0]) for pick in (min, max))
    below = low < noise.intensities[0] - _BEYOND * noise.sigmas[0]
    above = high > noise.intensities[-1] + _BEYOND * noise.sigmas[-1]
    corners = [darkest] * below + [brightest] * above
    return [survey.window(_OUTLIER_SIDE, **{a: at for a, at in one.items() if a not in "YX"}) for one in corners]


def _noisy_pixels(stacks: list[np.ndarray], noise: ChannelNoise) -> float:
    """Only raw frames have them: interpolation or smoothing spreads a speck over its neighbours."""
    if noise.correlated or not any(noise.sigmas) or min(stacks[0].shape[1:]) < _THINNEST:
        return 0.0
    if noise.dark_variance > (_MOST_READ_NOISE * noise.slope) ** 2 and noise.sigmas[-1] > _PHOTONIC * noise.sigmas[0]:
        return 0.0  # light drowns the read noise even in the darkest parts, so what looks like specks is the specimen
    planes = list(map(middle_plane, stacks))
    rows = max(_SPECK_PIXELS // (len(planes) * planes[0].shape[1]), _THINNEST)
    bands = [plane[start : start + rows] for plane in planes for start in [_darkest_band(plane, rows)]]
    return round(float(far_share(bands, noise.variance)), 6)


def _darkest_band(plane: np.ndarray, rows: int) -> int:
    sums = np.cumsum(np.append(0, np.nan_to_num(plane[:, ::8], posinf=0, neginf=0).sum(axis=1)))
    return int(np.argmin(sums[rows:] - sums[:-rows])) if len(plane) > rows else 0
