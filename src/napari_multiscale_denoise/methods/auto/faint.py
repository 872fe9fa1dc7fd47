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
import scipy

from ...core import parallel
from ...core.response import Response
from ...core.spectrum import Spectrum
from ...ops.smooth import smooth
from .contrast import Contrast, fit_contrast
from .spots import keep_spots
from .strengths import weakened

WIDTHS = (0.0, 0.6, 1.1, 2.0, 4.0, 8.0, 16.0)  # of the blurs, in pixels; a wider last one needs wider margins
_SCALE_OF_BAND = np.array([0, 0, 1, 1, 2, 2])
MARGIN, DEPTH_MARGIN = 64, 10
DEPTH_RATIOS = (0.0, 0.3, 1.0, 3.0)  # a blur's width in slices over its width in pixels; the risk chooses
_DEEPEST = 3.0  # slices; wider needs a wider margin
WINDOW, LEAST_WINDOW = 1.0, 1.5  # the width over which a band's energy is taken: times its wider blur's, and in pixels
CLEAR = {1: 5.0, 2: 3.0, 3: 2.2}  # by dimensions, the energy over the noise's from which a band is kept
TALLEST_QUANTILE, TALLEST_TIMES = 0.9995, 12.0  # lone pixels count as noise up to this many times this quantile's power
MODEL_ERROR, CAUTION = 0.02, 0.7  # a band's noise is raised by this share, and this many of its standard errors
_FAINT = 3.0  # all power over the noise's, up to which the finest frequencies hold nothing but noise
_COARSER = (0.1, 0.4)  # of the highest frequency: lower holds more of the signal, and higher less of the noise
_UNEVENNESS_ORDER = 8  # of the smoothing under which the noise's level counts as local
_FUTILE = 0.88  # a filter that passes more of the noise gains less than an error in the noise model can lose
_OVERSHOOT = 1 / 3  # on a blur's finest band, this cancels its second moment, so that it hardly dims an object
_BLURRY = 0.03  # of the noise passed; a sharper filter leaves too little of a halo to restore contrast from
_THIN = 8  # pixels; along a shorter side, every frequency counts as fine
_LEAST_VARIANCE = 1e-12


class _Risk(NamedTuple):
    """The estimated squared error of the linear filter, as a quadratic in the bands' gains."""

    gram: np.ndarray
    followed: np.ndarray
    """Each band's covariance with the noise."""
    constant: float
    passing: np.ndarray
    """Like `gram`, for the share of the noise's variance that passes; the widest blur is a last band."""

    def gains(self, strengths: np.ndarray | float = 1.0) -> np.ndarray:
        gains = _best_gains(self.gram, self.gram.sum(axis=1) - np.square(strengths) * self.followed)
        return gains if self._passed(gains) < _FUTILE else np.ones(len(gains))

    @property
    def least(self) -> float:
        gains = self.gains()
        return float(self.constant + gains @ self.gram @ gains - 2 * gains @ (self.gram.sum(axis=1) - self.followed))

    @property
    def passed(self) -> float:
        return self._passed(self.gains())

    def _passed(self, gains: np.ndarray) -> float:
        gains = np.append(gains, 1)
        return float(gains @ self.passing @ gains)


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
    risk: _Risk
    tallest: float
    """The greatest power that noise gives a lone pixel."""
    contrast: Contrast | None

    def denoise(
        self,
        volume: np.ndarray,
        noise: Spectrum,
        strengths: np.ndarray,
        other: np.ndarray | None = None,
        share: float = 0.0,
    ) -> np.ndarray:
        """`strengths` are for fine, medium and coarse detail. `share` of the result is taken from an `other`."""
        own = np.maximum(strengths, 1)[_SCALE_OF_BAND]
        light, blurs = _light(volume, self.response), _Blurs(volume.shape, self.depth_ratio)
        result, local = blurs.blurred(light, WIDTHS[-1]), np.zeros(light.shape)
        gains, finer = self.risk.gains(own), np.zeros(light.shape)
        for gain, strength, (band, doubt) in zip(gains, own, self._bands(light, noise), strict=True):
            kept = np.maximum(1 - (strength**2 * doubt) ** 2, 0)
            result += gain * band
            # An overshoot makes up for the finer bands, and is not wanted where those are kept.
            local += (np.maximum(kept - gain, 0) if gain < 1 else finer * (1 - gain)) * band
            finer = kept
        if self.contrast:
            local += self.contrast(result + local)
        if min(volume.shape[1:]) > _THIN:
            local += self._spots(volume, result + local, noise.scaled(float(own[0])))
        if strengths.min() < 1:
            result = weakened(light, result + local, strengths) - local
        if other is not None:
            local += share * ((self.response.mean_light(other) if self.response else other) - result - local)
        result += local - blurs.blurred(local, WIDTHS[-1])  # whole bands sum to nothing; parts of them must be made to
        return (self.response.level(result) if self.response else result).astype(np.float32)

    def _spots(self, volume: np.ndarray, estimate: np.ndarray, noise: Spectrum) -> np.ndarray:
        """The light that an estimate lacks around what clearly stands out."""
        level = (self.response.level(estimate) if self.response else estimate).astype(np.float32)
        return _light(keep_spots(volume, level.copy(), noise), self.response) - _light(level, self.response)

    def _bands(self, light: np.ndarray, noise: Spectrum) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each band, and at each pixel the energy that it needs to stand out, over the energy that it has."""
        blurs, spectrum, power = _Blurs(light.shape, self.depth_ratio), _transform(light), _power(noise, light.shape)
        # A large pulse of a multiplier, or a noisy pixel, must not pass for an object: it counts as its own noise.
        lone = np.minimum(_lone_power(light), self.tallest) * noise.measured / max(power.mean(), _LEAST_VARIANCE)
        variances = _transform(_variance(light, self.response)), _transform(lone)
        for finer, wider in itertools.pairwise(WIDTHS):
            parallel.checkpoint()
            response, window = blurs.response(finer) - blurs.response(wider), max(WINDOW * wider, LEAST_WINDOW)
            band = _inverse(spectrum * response)
            under = blurs.response(math.hypot(window, finer / math.sqrt(2)))
            floor = np.maximum(*(_inverse(one * under) for one in variances)) * np.mean(response**2 * power)
            energy = blurs.blurred(band**2 / blurs.edges(finer), window)
            ratio = np.maximum(floor, 0) / np.maximum(energy, _LEAST_VARIANCE)
            yield band, CLEAR[blurs.dimensions(wider)] * ratio


def fit_faint(samples: list[np.ndarray], noise: Spectrum, response: Response | None) -> FaintModel:
    """Fit to sample volumes of one shape; a plane has depth 1."""
    lights = [_light(sample, response) for sample in samples]
    lone = np.concatenate([_lone_power(light).ravel() for light in lights])
    squares = np.mean([_transform(light) ** 2 for light in lights], axis=0)
    variances = np.stack([_variance(light, response) for light in lights])
    power = _power(noise, squares.shape) * variances.mean()
    # Where a few places hold most of the noise, the estimate rests on those alone.
    local = smooth(variances, _UNEVENNESS_ORDER).astype(float)
    count = len(samples) * max(local.mean() ** 2, _LEAST_VARIANCE) / max(np.mean(local**2), _LEAST_VARIANCE)
    if noise.measured:
        power = power * _finest_excess(squares, power, count)
    ratios = DEPTH_RATIOS if len(squares) > 1 else DEPTH_RATIOS[:1]
    risks = [_risk(squares, power, count, _Blurs(squares.shape, ratio)) for ratio in ratios]
    ratio, best = min(zip(ratios, risks, strict=True), key=lambda pair: pair[1].least)
    contrast = None
    if response and noise.white and best.passed < _BLURRY:
        blurred = np.stack([_Blurs(squares.shape, ratio).response(width) for width in WIDTHS])
        passed = np.tensordot(np.diff(best.gains(), prepend=0, append=1), blurred, 1)
        filtered = np.stack([_inverse(_transform(light) * passed) for light in lights])
        contrast = fit_contrast(np.stack(lights), filtered, float(passed.mean()), response)
    return FaintModel(response, ratio, best, TALLEST_TIMES * float(np.quantile(lone, TALLEST_QUANTILE)), contrast)


def _finest_excess(squares: np.ndarray, power: np.ndarray, count: float) -> float:
    """The finest frequencies' power over the noise's, or rather the most that it may well be.

    A faint signal is a few percent of the noise, so the noise must be known better than a model of it is.
    """
    height, width = squares.shape[1:]
    finest = np.s_[:, height // 2 * (height > _THIN) :, width // 2 * (width > _THIN) :]
    excess = float(squares[finest].mean() / max(power[finest].mean(), _LEAST_VARIANCE))
    if min(height, width) > _THIN and excess < 1:
        # Taking out specks lowers the finest frequencies most, so only coarser ones can show that the model is high.
        radius = np.hypot(np.arange(height)[:, None] / height, np.arange(width) / width)
        coarser = (radius > _COARSER[0]) & (radius < _COARSER[1])
        excess = float(np.clip(squares[:, coarser].mean() / max(power[:, coarser].mean(), _LEAST_VARIANCE), excess, 1))
        count *= coarser.sum() / power[finest].size
    total = float(squares.ravel()[1:].sum() / max(power.sum() * len(squares), _LEAST_VARIANCE))
    return excess * (1 + CAUTION * math.sqrt(2 / (count * squares[finest].size))) if total < _FAINT * excess else 1.0


def _risk(squares: np.ndarray, power: np.ndarray, count: float, blurs: _Blurs) -> _Risk:
    """From the mean squared cosine transform of `count` samples."""
    blurred = np.stack([blurs.response(width).ravel() for width in WIDTHS])
    parts, noise = -np.diff(blurred, axis=0, append=0), np.broadcast_to(power, squares.shape).ravel()
    bands = parts[:-1]
    independent = count * bands.sum(axis=1) ** 2 / np.maximum(np.sum(bands**2, axis=1), _LEAST_VARIANCE)
    caution = 1 + MODEL_ERROR + CAUTION * np.sqrt(2 / np.maximum(independent, 1))
    widest = (1 - blurred[-1]) ** 2 @ squares.ravel() + 2 * blurred[-1] @ noise
    passing = (parts * noise) @ parts.T / max(noise.sum(), _LEAST_VARIANCE)
    return _Risk((bands * squares.ravel()) @ bands.T, caution * (bands @ noise), float(widest), passing)


def _best_gains(gram: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The gains with the least risk, among weighted means of the blurs and of their sharpened forms.

    Free gains would follow the risk estimate's own noise.
    """
    count = len(target)
    blurs = np.tril(np.ones((count, count + 1)))
    choices = np.hstack([blurs, (blurs + _OVERSHOOT * np.eye(count, count + 1))[:, 1:-1]])
    scale = max(float(np.trace(gram)), _LEAST_VARIANCE)
    root = np.linalg.cholesky(gram / scale + 1e-12 * np.eye(count))
    design = np.vstack([root.T @ choices, np.ones(choices.shape[1])])  # the last row makes the weights sum to 1
    weights = scipy.optimize.nnls(design, np.append(np.linalg.solve(root, target / scale), 1), maxiter=100 * count)[0]
    return choices @ weights / weights.sum() if weights.any() else np.zeros(count)


def _light(volume: np.ndarray, response: Response | None) -> np.ndarray:
    return response.light(volume) if response else volume.astype(float)


def _variance(light: np.ndarray, response: Response | None) -> np.ndarray:
    return response.variance(light) if response else np.ones(light.shape)


def _power(noise: Spectrum, shape: tuple[int, ...]) -> np.ndarray:
    """At the frequencies of the cosine transform, shaped (1, Y, X)."""
    return noise.power(*(np.arange(side) / (2 * side) for side in shape[1:]))[None]


def _lone_power(light: np.ndarray) -> np.ndarray:
    """The squared second difference along Y and X, whose mean for white noise is its variance."""
    for axis in (1, 2):
        if light.shape[axis] > 2:
            padding = [(int(axis == other),) * 2 for other in range(3)]
            light = np.diff(np.pad(light, padding, "reflect"), 2, axis) / math.sqrt(6)
    return light**2


def _transform(volume: np.ndarray) -> np.ndarray:
    return scipy.fft.dctn(volume, norm="ortho")


def _inverse(spectrum: np.ndarray) -> np.ndarray:
    return scipy.fft.idctn(spectrum, norm="ortho")
