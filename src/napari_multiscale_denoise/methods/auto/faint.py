"""The safe path, for images so faint or so thin that patches cannot be learnt from them.

The image is split into bands between Gaussian blurs, in units of light, where a mean is right however few the photons.
Each band is kept where it stands out of its own noise. Elsewhere it gets one gain, chosen by Stein's unbiased risk
estimate. That is exact for a linear filter and any noise, and any single blur is close to one choice of the gains.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core import parallel
from ...core.recording import Response
from ...core.spectrum import Spectrum

WIDTHS = (0.0, 0.6, 1.1, 2.0, 4.0, 8.0, 16.0)  # of the blurs, in pixels; a wider last one needs wider margins
MARGIN, DEPTH_MARGIN = 64, 10
DEPTH_RATIOS = (0.0, 0.3, 1.0, 3.0)  # a blur's width in slices over its width in pixels; the risk chooses
_DEEPEST = 3.0  # slices; wider needs a wider margin
WINDOW, LEAST_WINDOW = 1.0, 1.5  # the width over which a band's energy is taken: times its wider blur's, and in pixels
CLEAR = {1: 5.0, 2: 3.0, 3: 2.2}  # by dimensions, the energy over the noise's from which a band is kept
TALLEST_QUANTILE, TALLEST_TIMES = 0.9995, 12.0  # lone pixels count as noise up to this many times this quantile's power
_LEAST_VARIANCE = 1e-12


class _Band(NamedTuple):
    values: np.ndarray
    kept: np.ndarray
    """From 0 to 1: how far it stands out at each pixel."""
    followed: float
    """The band's covariance with a pixel's own noise, per unit of variance."""


class _Blurs:
    """Gaussian blurs of a volume with mirrored edges, each of which multiplies its cosine transform."""

    def __init__(self, shape: tuple[int, ...], depth_ratio: float) -> None:
        self.shape, self.depth_ratio = shape, depth_ratio

    def widths(self, width: float) -> tuple[float, float, float]:
        return min(self.depth_ratio * width, _DEEPEST), width, width

    def response(self, width: float) -> np.ndarray:
        along = [
            np.exp(own**2 * (np.cos(np.pi * np.arange(side) / side) - 1))
            for own, side in zip(self.widths(width), self.shape, strict=True)
        ]
        return along[0][:, None, None] * np.outer(along[1], along[2])

    def edges(self, width: float) -> np.ndarray:
        """How many times its mean a blur's noise is at each pixel: near an edge, pixels count again in the mirror."""
        along = []
        for own, side in zip(self.widths(width), self.shape, strict=True):
            mirrored = np.exp(-(((np.arange(side) + 0.5) / max(own, 1e-3)) ** 2))
            along.append((1 + mirrored + mirrored[::-1]) / (1 + 2 * mirrored.mean()))
        return along[0][:, None, None] * np.outer(along[1], along[2])

    def dimensions(self, width: float) -> int:
        return max(sum(own > 0 and side > 2 * own for own, side in zip(self.widths(width), self.shape, strict=True)), 1)

    def blurred(self, volume: np.ndarray, width: float) -> np.ndarray:
        return _inverse(_transform(volume) * self.response(width))


@dataclass(frozen=True, eq=False)
class FaintModel:
    response: Response | None
    depth_ratio: float
    tallest: float
    """The greatest power that noise gives a lone pixel."""
    gains: np.ndarray
    """For each band, finest first, where it does not stand out."""

    def denoise(self, volume: np.ndarray, noise: Spectrum) -> np.ndarray:
        light, blurs = self.light(volume), _Blurs(volume.shape, self.depth_ratio)
        result, local = blurs.blurred(light, WIDTHS[-1]), np.zeros(light.shape)
        for gain, band in zip(self.gains, self.bands(light, noise), strict=True):
            result += gain * band.values
            local += (1 - gain) * band.kept * band.values
        result += local - blurs.blurred(local, WIDTHS[-1])  # whole bands sum to nothing; parts of them must be made to
        return (self.response.level(result) if self.response else result).astype(np.float32)

    def light(self, volume: np.ndarray) -> np.ndarray:
        return self.response.light(volume) if self.response else volume.astype(float)

    def variance(self, light: np.ndarray) -> np.ndarray:
        return self.response.variance(light) if self.response else np.ones(light.shape)

    def bands(self, light: np.ndarray, noise: Spectrum) -> Iterator[_Band]:
        blurs, spectrum = _Blurs(light.shape, self.depth_ratio), _transform(light)
        power = noise.power(*(np.arange(side) / (2 * side) for side in light.shape[1:]))
        # A large pulse of a multiplier, or a noisy pixel, must not pass for an object: it counts as its own noise.
        lone = np.minimum(_lone_power(light), self.tallest) / max(power.mean(), _LEAST_VARIANCE)
        variances = _transform(self.variance(light)), _transform(lone)
        for finer, wider in itertools.pairwise(WIDTHS):
            parallel.checkpoint()
            response, window = blurs.response(finer) - blurs.response(wider), max(WINDOW * wider, LEAST_WINDOW)
            values = _inverse(spectrum * response)
            under = blurs.response(math.hypot(window, finer / math.sqrt(2)))
            floor = np.maximum(*(_inverse(one * under) for one in variances)) * np.mean(response**2 * power)
            energy = blurs.blurred(values**2 / blurs.edges(finer), window)
            kept = 1 - CLEAR[blurs.dimensions(wider)] * np.maximum(floor, 0) / np.maximum(energy, _LEAST_VARIANCE)
            yield _Band(values, np.maximum(kept, 0), float(np.mean(response * power)))


def fit_faint(samples: list[np.ndarray], noise: Spectrum, response: Response | None) -> FaintModel:
    """Fit to sample volumes; a plane has depth 1."""
    untuned = FaintModel(response, 0.0, math.inf, np.zeros(0))
    lights = [untuned.light(sample) for sample in samples]
    lone = np.concatenate([_lone_power(light).ravel() for light in lights])
    tallest = TALLEST_TIMES * float(np.quantile(lone, TALLEST_QUANTILE))
    ratio = 0.0
    if len(samples[0]) > 1:
        ratio = min(DEPTH_RATIOS, key=lambda ratio: blur_risks(lights, untuned, noise, ratio).min())
    model = FaintModel(response, ratio, tallest, np.zeros(0))
    sums = np.sum(parallel.each(lambda light: _normal_equations(model, light, noise), lights), axis=0)
    return FaintModel(response, ratio, tallest, _rising_gains(sums[:-1], sums[-1]))


def blur_risks(lights: list[np.ndarray], model: FaintModel, noise: Spectrum, depth_ratio: float) -> np.ndarray:
    """The estimated squared error of each blur, summed over the volumes."""
    risks = np.zeros(len(WIDTHS))
    for light in lights:
        blurs, squares = _Blurs(light.shape, depth_ratio), _transform(light) ** 2
        power = noise.power(*(np.arange(side) / (2 * side) for side in light.shape[1:])) * model.variance(light).mean()
        for index, response in enumerate(map(blurs.response, WIDTHS)):
            risks[index] += np.sum((1 - response) ** 2 * squares + (2 * response - 1) * power)
    return risks


def _normal_equations(model: FaintModel, light: np.ndarray, noise: Spectrum) -> np.ndarray:
    """The matrix of the risk as a quadratic in the gains, and below it the right-hand side."""
    bands, variance = list(model.bands(light, noise)), model.variance(light)
    quiet = np.stack([((1 - band.kept) * band.values).ravel() for band in bands])
    gram = quiet @ quiet.T
    followed = [band.followed * np.sum((1 - band.kept) * variance) for band in bands]
    return np.vstack([gram, gram.sum(axis=1) - followed])


def _rising_gains(gram: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The gains with the least risk that never fall toward the coarser bands, as behind optics they do not."""
    from scipy.optimize import nnls

    # Such gains are a weighted mean of the blurs: the steps between them are 0 or more, and with the rest sum to 1.
    steps = np.tril(np.ones((len(target), len(target) + 1)))
    scale = max(float(np.trace(gram)), _LEAST_VARIANCE)
    root = np.linalg.cholesky(gram / scale + 1e-12 * np.eye(len(target)))
    design = np.vstack([root.T @ steps, np.ones(len(target) + 1)])
    weights = nnls(design, np.append(np.linalg.solve(root, target / scale), 1))[0]
    return np.minimum(steps @ weights, 1)


def _lone_power(light: np.ndarray) -> np.ndarray:
    """The squared second difference along Y and X, whose mean for white noise is its variance."""
    for axis in (1, 2):
        if light.shape[axis] > 2:
            padding = [(int(axis == other),) * 2 for other in range(3)]
            light = np.diff(np.pad(light, padding, "reflect"), 2, axis) / math.sqrt(6)
    return light**2


def _transform(volume: np.ndarray) -> np.ndarray:
    from scipy import fft

    return fft.dctn(volume, norm="ortho")


def _inverse(spectrum: np.ndarray) -> np.ndarray:
    from scipy import fft

    return fft.idctn(spectrum, norm="ortho")
