"""The levels of patch recurrence's pyramids, as filters on the full-size image, and the noise that they leave."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from ...core.spectrum import Spectrum
from ._kernel import HALF, SEARCH

RATIO, DEPTH = 0.9, 20  # between a pyramid's levels, and their number, as in the paper
ISOTROPIC = 0.0
"""In place of a direction, which is in degrees from above 0 to 180."""

GRID = np.mgrid[-HALF - SEARCH : HALF + SEARCH + 1, -HALF - SEARCH : HALF + SEARCH + 1].reshape(2, -1).T
"""The (y, x) of a patch's pixels and its neighbours', on its level."""
IN_PATCH = np.abs(GRID).max(axis=1) <= HALF


@dataclass(frozen=True, eq=False)
class NeedleLevel:
    scale: float
    direction: float
    blur: np.ndarray
    """Square, of odd side."""
    places: np.ndarray
    """By sample of the grid and tap: the (y, x) in the blurred image, from the patch's centre."""
    weights: np.ndarray
    """By sample and tap."""


@cache
def levels(pyramids: int) -> tuple[NeedleLevel, ...]:
    """The image itself, then each pyramid from fine to coarse, the isotropic one first."""
    directions = [ISOTROPIC, *(180 * turn / (pyramids - 1) for turn in range(1, pyramids))]
    coarser = (_level(RATIO**depth, direction) for direction in directions for depth in range(1, DEPTH + 1))
    return (_level(1.0, ISOTROPIC), *coarser)


def noise_terms(pyramids: int, noise: Spectrum) -> tuple[np.ndarray, np.ndarray]:
    """For each level, the mean over a patch of its noise's variance, and of its covariance with the image's noise."""
    correlation = (noise.covariance / noise.sigma**2).round(9)
    variances, covariances = _unit_terms(pyramids, tuple(map(tuple, correlation))) * noise.sigma**2
    return variances, covariances


@lru_cache(maxsize=16)
def _unit_terms(pyramids: int, correlation: tuple[tuple[float, ...], ...]) -> np.ndarray:
    terms = []
    for level in levels(pyramids):
        places, weights = level.places[IN_PATCH], level.weights[IN_PATCH]
        with_image = _convolved(level.blur, np.array(correlation))
        with_itself = _convolved(level.blur, with_image)
        between = Spectrum(with_itself).at(*np.moveaxis(places[:, :, None] - places[:, None], -1, 0))
        to_own = Spectrum(with_image).at(*np.moveaxis(places - GRID[IN_PATCH, None], -1, 0))
        terms.append([np.einsum("si,sij,sj", weights, between, weights), np.sum(weights * to_own)])
    return np.maximum(np.transpose(terms) / IN_PATCH.sum(), [[1e-6], [-np.inf]])


def _convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For square arrays. SciPy has this in `signal`, whose import would delay every start."""
    shape = (len(first) + len(second) - 1,) * 2
    return np.fft.irfft2(np.fft.rfft2(first, shape) * np.fft.rfft2(second, shape), shape)


def _level(scale: float, direction: float) -> NeedleLevel:
    angle = np.radians(direction)
    axes = np.array([[-np.sin(angle), np.cos(angle)], [np.cos(angle), np.sin(angle)]])  # along, across; Y is down
    scales = np.array([scale, scale if direction == ISOTROPIC else 1])
    radius = int(np.abs(axes).T.dot(2 / scales).max() - 1e-9)
    offsets = np.moveaxis(np.mgrid[-radius : radius + 1, -radius : radius + 1], 0, -1)
    blur = _cubic(offsets @ axes.T * scales).prod(axis=-1)
    blur[np.abs(blur) < 1e-3] = 0
    return NeedleLevel(scale, direction, blur / blur.sum(), *_bilinear(GRID @ axes.T / scales @ axes))


def _bilinear(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The four pixels around each position, and their weights. Bicubic sampling denoises no better."""
    positions = positions.round(9)[:, None]
    places = np.floor(positions).astype(int) + np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    return places, (1 - np.abs(places - positions)).prod(axis=-1)


def _cubic(x: np.ndarray) -> np.ndarray:
    """Keys' kernel, as in MATLAB's bicubic `imresize`."""
    x = np.minimum(np.abs(x), 2)
    return np.where(x <= 1, (1.5 * x - 2.5) * x**2 + 1, ((2.5 - 0.5 * x) * x - 4) * x + 2)
