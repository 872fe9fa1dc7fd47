"""Pixels with more read noise than the rest, as every sCMOS sensor has.

A mean of pixels is best when each counts by the inverse of its variance. Methods count all pixels alike, so a pixel's
difference from its surroundings is scaled by that weight first. The variance comes from a calibration, from a stack's
frames, or, for a pixel that is far off in a single frame, from that alone.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import scipy

from ..ops.smooth import binomial, smooth

Variance = Callable[[np.ndarray], np.ndarray]
"""A typical pixel's, by intensity."""

REACH = 10
_SPREAD_SIDE = 33  # pixels, three times over: as wide as the margins of a tile allow
_MEAN_ORDER, _LEVEL_ORDER = 3, 2  # of the smoothing for the surroundings' mean and light: more blurs under noisy pixels
_MOST_WEIGHT = 3  # of a quiet pixel, in a typical one's; a calibration may have found it quiet by chance
_WIDE_ORDER = 4  # of the smoothing over which the neighbours of a real spot or line stand out
_NEIGHBOURS = 5 / 36  # the variance of the neighbours' mean, in that of a pixel
# How much a pixel may differ from its neighbours for their own spread and for their lift. More spares sharper detail.
SPREAD, LIFT = 0.15, 2.0
# The prior: classes of pixels, by their extra variance in that of a typical dark pixel, and the share of each.
EXTRA = np.array([0, 3, 12, 50, 250, 2000], np.float32)
SHARES = np.array([0.78, 0.16, 0.05, 0.009, 0.001, 0.0001], np.float32)
_UNREMARKABLE = 1.0  # sigmas; pixels closer to their neighbours are left as they are
_BEYOND = 1.25  # times the deepest of a sample, from which a bright pixel begins to count as an object
_FAR = 4.0  # sigmas below the neighbours, where Gaussian noise puts a pixel in 100,000 and photons fewer
_FURTHER = 5.0  # two pixels so far below are no chance either
_LONE = 1.0  # sigmas below each of them too, which a pixel that merely lies beside a photon is not
_LEAST_EXPECTED = 0.8  # of the darker pixels' typical variance
_FEWEST_FAR, _LEAST_SHARE = 5, 1.5e-4  # fewer such pixels may be chance
_OFFSETS = 2.0  # the prior of the pixels' offsets, over that of their noise; more takes still grain too
_CHANCE = 1.5  # standard errors of a variance that the frames measure, taken off it


class Found(NamedTuple):
    extra: np.ndarray
    """By how much each pixel's variance exceeds a typical one's."""
    offsets: np.ndarray
    """By how much a lone pixel is off in every plane."""


class _Residuals(NamedTuple):
    values: np.ndarray
    """Each pixel less the mean of its neighbours; 0 beside missing pixels."""
    expected: np.ndarray
    """The variance that a typical pixel's would have."""
    levels: np.ndarray


def weighted(plane: np.ndarray, extra: np.ndarray, variance: Variance) -> np.ndarray:
    """The plane with each pixel counting by its own noise, whose variance is `extra` above a typical pixel's."""
    known = np.isfinite(plane)
    origin = _typical(plane, known)
    values = np.where(known, plane - origin, 0).astype(np.float32)
    typical = variance(origin + smooth(values, _LEVEL_ORDER)).astype(np.float32)
    least = np.float32(1e-6) * typical.mean() + np.float32(1e-30)
    weights = known * (typical + least) / (np.maximum(typical + extra, typical / _MOST_WEIGHT) + least)
    total = smooth(weights, _MEAN_ORDER) + np.float32(1e-30)
    mean = smooth(weights * values, _MEAN_ORDER) / total
    return np.where(known, origin + (mean + weights / total * (values - mean)).astype(float), plane)


def without_specks(plane: np.ndarray, variance: Variance, dark: float, deepest: float | None = None) -> np.ndarray:
    """The plane with lone pixels drawn to their neighbours, as far as they are likely to be noisy ones.

    `dark` is a typical pixel's variance without light. Read noise is as often dark as bright, so a bright pixel that
    goes well beyond the `deepest` dark one, in sigmas, is an object and stays.
    """
    residuals, expected, levels = _residuals(plane, variance)
    odd = np.flatnonzero(residuals**2 > _UNREMARKABLE**2 * expected)
    squares, usual = residuals.ravel()[odd] ** 2, expected.ravel()[odd]
    totals = usual + np.float32(dark) * EXTRA[:, None]
    exponents = -0.5 * squares / totals
    chances = SHARES[:, None] / np.sqrt(totals) * np.exp(exponents - exponents[-1])
    kept = usual * np.sum(chances / totals, axis=0) / chances.sum(axis=0)
    if deepest:
        sigmas = np.sqrt((1 + _NEIGHBOURS) * variance(levels.ravel()[odd]) + 1e-30)
        kept += (1 - kept) * np.clip(residuals.ravel()[odd] / sigmas / deepest - _BEYOND, 0, 1)
    result = np.array(plane, float, order="C")
    result.ravel()[odd] -= (
        (1 - kept) * np.sign(residuals.ravel()[odd]) * (np.sqrt(squares) - _UNREMARKABLE * np.sqrt(usual) * kept)
    )
    return result


def spread_out(specks: np.ndarray) -> np.ndarray:
    """What was taken from a plane as specks, with its sum kept and next to none of its noise."""
    for _ in range(3):
        specks = scipy.ndimage.uniform_filter(specks, _SPREAD_SIDE)
    return specks


def far_share(planes: Iterable[np.ndarray], variance: Variance) -> tuple[float, float | None]:
    """The share of the darker pixels that lie far below their neighbours, which light cannot cause; 0 if negligible.

    With it comes the depth of the deepest, in sigmas, if there are several.
    """
    found = [(*_residuals(plane, variance), _depths(plane)) for plane in planes]
    residuals, expected, levels, depths = (
        np.concatenate([part.ravel() for part in parts]) for parts in zip(*found, strict=True)
    )
    darker = (levels <= np.median(levels[:: len(levels) // 1024 | 1])) & (residuals != 0)
    if not darker.any():
        return 0.0, None
    # A curve may end near 0, among a few photons, and every pixel would be far from that.
    expected = np.maximum(expected[darker], _LEAST_EXPECTED * np.median(expected[darker][:: darker.sum() // 1024 | 1]))
    scores = residuals[darker] / np.sqrt(expected)
    scale = max(np.median(np.abs(scores[:: len(scores) // 4096 | 1])) / 0.6745, 1)  # in case the curve is low
    if scale > _FAR / 2:  # then texture would be taken for specks
        return 0.0, None
    far = scores[(scores < -_FAR * scale) & (depths[darker] ** 2 > _LONE**2 * expected)]
    many = len(far) >= max(_FEWEST_FAR, _LEAST_SHARE * len(scores))
    deep = np.count_nonzero(far < -_FURTHER * scale) >= max(2, _LEAST_SHARE / 10 * len(scores))
    return round(len(far) / len(scores), 6) * (many or bool(deep)), round(float(-far.min()), 1) if len(
        far
    ) > 1 else None


def _depths(plane: np.ndarray) -> np.ndarray:
    """How far each pixel lies below the lowest of the four beside it; 0 if it does not."""
    around = np.pad(plane, 1, "reflect")
    lowest = np.minimum(
        np.minimum(around[:-2, 1:-1], around[2:, 1:-1]), np.minimum(around[1:-1, :-2], around[1:-1, 2:])
    )
    with np.errstate(invalid="ignore"):
        return np.maximum(lowest - plane, 0)


def from_planes(planes: Iterable[np.ndarray], variance: Variance, dark: float) -> Found | None:
    """What the planes of a stack show of each pixel, if there are any."""
    count, total, excess, usual = 0, np.float64(0), np.float32(0), np.float32(0)
    for plane in planes:
        residuals, expected, _ = _residuals(plane, variance)
        # Read noise shows best in the planes where the pixel is dark.
        excess, usual = excess + (residuals**2 - expected) / expected**2, usual + expected**-2
        count, total = count + 1, total + plane
    if not count:
        return None
    mean = np.asarray(total / count)
    with np.errstate(invalid="ignore"):
        offsets = mean - without_specks(mean, lambda level: variance(level) / count, _OFFSETS * dark)
    extra = np.clip(excess / usual - _CHANCE * np.sqrt(2 / usual), 0, EXTRA[-1] * dark)
    return Found(extra.astype(np.float32), np.nan_to_num(offsets).astype(np.float32))


def _residuals(plane: np.ndarray, variance: Variance) -> _Residuals:
    origin = _typical(plane, np.isfinite(plane))
    with np.errstate(over="ignore", invalid="ignore"):
        # Mirrored about the edge pixel, which then is not its own neighbour.
        values = np.pad(np.subtract(plane, origin, dtype=np.float64).astype(np.float32), _WIDE_ORDER, "reflect")
        mean, squares = _around(values, 1), _around(values * values, 1)
        inside = np.s_[_WIDE_ORDER:-_WIDE_ORDER, _WIDE_ORDER:-_WIDE_ORDER]
        residuals, lift = (values - mean)[inside], (mean - _around(values, _WIDE_ORDER))[inside]
        residuals += 0 * lift  # unknown where the surroundings are
        levels = origin + np.nan_to_num((mean[inside] - lift), posinf=0, neginf=0)
        noise = variance(levels).astype(np.float32)
        spread = np.maximum((squares - mean * mean)[inside] - noise, 0)
        lift = np.where(lift * residuals > 0, np.maximum(lift * lift - np.float32(_NEIGHBOURS) * noise, 0), 0)
        expected = np.float32(1 + _NEIGHBOURS) * noise + np.float32(SPREAD) * spread + np.float32(LIFT) * lift
    usable = np.isfinite(expected + residuals) & (expected > 0)
    return _Residuals(np.where(usable, residuals, 0), np.where(usable, expected, noise.max() or 1), levels)


def _around(values: np.ndarray, order: int) -> np.ndarray:
    """The smoothed values, without each pixel's own."""
    own = binomial(order)[order] ** 2
    return (smooth(values, order) - own * values) / (1 - own)


def _typical(plane: np.ndarray, known: np.ndarray) -> float:
    """An offset to take out, which would cost float32 its digits."""
    some = plane[::8, ::8][known[::8, ::8]]
    return float(np.median(some)) if len(some) else 0.0
