"""The stripes of one direction: how they depend on the light, and how they are taken out of a plane."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from .filaments import without_filaments
from .lines import Lines, smoothed
from .separation import stripes_in
from .significance import roughness, weights_for

SMALLEST = 24  # pixels on a side; a smaller plane has too little to tell stripes by
_MASK = 5  # pixels on a side of a constant square that marks padding, a mask or saturation
_LIMIT = 1e4  # spreads from the median; beyond it one pixel would drown the rest in float32
_DARK_LEVELS = (0.03, 0.1, 0.25, 0.6, 1.5)  # those tried, in ranges of the image's brightness below its darkest part
_DIM = 0.25  # of the darkest part's light; below it a shadow fades out, where a logarithm would blow up the noise
_BETTER = 0.998  # the misfit of shadows over that of offsets, below which the stripes are taken to multiply
_FINE, _LONG = 7, 21  # gathered samples across and along, which pick out the stripes that this is decided on
_FLUX_ALONG, _FLUX_ACROSS = 9, 33  # gathered samples over which lifting shadows keeps the mean light


def masked(pixels: np.ndarray) -> np.ndarray:
    """Mark the constant areas. They hold no stripes, and must not be given any."""
    same = (pixels[1:, 1:] == pixels[:-1, 1:]) & (pixels[1:, 1:] == pixels[1:, :-1])
    if np.count_nonzero(same) < _MASK**2:
        return np.zeros(pixels.shape, bool)
    inside = scipy.ndimage.minimum_filter(np.pad(same, ((1, 0), (1, 0)), "edge"), _MASK)
    return scipy.ndimage.maximum_filter(inside, _MASK + 2)


def _sine_in(gathered: np.ndarray, coverage: np.ndarray, period: float) -> np.ndarray:
    """The wave of this period across the columns. A taper keeps the specimen's slopes out of it."""
    phases, weights = 2 * np.pi * np.arange(gathered.shape[1]) / period, coverage.sum(axis=0)
    profile = np.sum(gathered * coverage, axis=0) / np.maximum(weights, 1e-6)
    weights = np.sqrt(weights * np.sin(np.pi * (np.cumsum(weights) - weights / 2) / weights.sum()).clip(0))
    basis = np.array([np.cos(phases), np.sin(phases), np.ones(len(phases)), phases])
    amplitudes = np.linalg.lstsq((basis * weights).T, profile * weights)[0]
    return np.tile((amplitudes[:2] @ basis[:2]).astype(np.float32), (len(gathered), 1))


class Plane(NamedTuple):
    """Finite values, and the pixels among them that are measurements."""

    values: np.ndarray
    usable: np.ndarray

    @classmethod
    def of(cls, pixels: np.ndarray) -> Self | None:
        """None if there is too little to go by. What is missing or masked takes the nearest usable value."""
        if min(pixels.shape) < SMALLEST:
            return None
        values, usable = pixels.astype(float), np.isfinite(pixels) & ~masked(pixels)
        if np.count_nonzero(usable) < SMALLEST**2:
            return None
        if not usable.all():
            values = values[
                tuple(scipy.ndimage.distance_transform_edt(~usable, return_distances=False, return_indices=True))
            ]
        return cls(values, usable)

    def standardised(self) -> tuple[np.ndarray, float]:
        """The values as float32 of the order of 1, and their unit."""
        low, middle, high = np.percentile(self.values[::3, ::3], [2, 50, 98])
        unit = float(high - low or np.ptp(self.values) or 1)
        return np.clip((self.values - middle) / unit, -_LIMIT, _LIMIT).astype(np.float32), unit


@dataclass(frozen=True)
class Direction:
    angle: float
    """In degrees anticlockwise from the X axis, as the image is shown."""
    dark: float | None = None
    """The value of no light, if the stripes are shadows, which multiply the light."""
    dim: float = 1.0
    """The light below which shadows are too faint to count."""
    period: float | None = None
    """In pixels, if the stripes are bars whose phase alone differs from plane to plane."""
    still: tuple[float, ...] | float = 0.0
    """What the mean of the planes has of that period, across the bars. It is the specimen's."""

    def measured(self, plane: Plane) -> np.ndarray:
        """The plane's stripes, gathered by `Lines`."""
        lines = Lines(plane.values.shape, self.angle)
        values, unit = Plane(self._additive(plane.values), plane.usable).standardised()
        coverage = lines.coverage(plane.usable)
        if self.period:
            bars = _sine_in(lines.gather(values), coverage, self.period / lines.spacing)
            return unit * bars - np.asarray(self.still, np.float32)
        if self.dark is None:
            return unit * stripes_in(*without_filaments(lines.gather(values), coverage))
        light = smoothed(lines.gather(((plane.values - self.dark) / self.dim).clip(0, _LIMIT).astype(np.float32)), 1, 5)
        found = unit * stripes_in(*without_filaments(lines.gather(values), coverage * light**2 / (1 + light**2)))
        return found - np.log1p(smoothed(np.expm1(found) - found, _FLUX_ALONG, _FLUX_ACROSS))

    def removed(self, values: np.ndarray, measured: np.ndarray) -> np.ndarray:
        even = self._additive(values) - Lines(values.shape, self.angle).scatter(measured)
        return even if self.dark is None else self.dark + self.dim * np.sinh(even)

    def _additive(self, values: np.ndarray) -> np.ndarray:
        """The values on a scale on which the stripes add."""
        return values if self.dark is None else np.arcsinh((values - self.dark) / self.dim)

    @classmethod
    def fitted(cls, angle: float, planes: Sequence[Plane]) -> Self:
        """Shadows if the stripes grow with the brightness along each line, and else offsets."""
        origin, unit = float(np.median(planes[0].values)), planes[0].standardised()[1]
        parts = [_FineStripes.of(plane, angle, origin, unit) for plane in planes]
        low, high = np.percentile(np.concatenate([part.level[part.weights > 0] for part in parts] + [[0]]), [1, 90])
        depths = [share * (high - low) for share in _DARK_LEVELS if high > low]
        misfits = {depth: sum(part.misfit(low, depth) for part in parts) for depth in (math.inf, *depths)}
        best = min(misfits, key=lambda depth: misfits[depth])
        if misfits[best] >= _BETTER * misfits[math.inf]:
            return cls(angle)
        return cls(angle, float(origin + unit * (low - best)), float(unit * _DIM * best))


class _FineStripes(NamedTuple):
    """The fine detail of a gathered plane, and the brightness under it."""

    detail: np.ndarray
    level: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, plane: Plane, angle: float, origin: float, unit: float) -> Self:
        lines = Lines(plane.values.shape, angle)
        gathered = lines.gather(np.clip((plane.values - origin) / unit, -_LIMIT, _LIMIT).astype(np.float32))
        gathered, coverage = without_filaments(gathered, lines.coverage(plane.usable))
        level = smoothed(gathered, 1, _FINE)
        return cls(gathered - level, level, weights_for(roughness(gathered - level), coverage))

    def misfit(self, low: float, depth: float) -> float:
        """What is left by stripes that are proportional to the brightness above `low - depth`."""
        light = 1 + np.maximum(self.level - low, 0) / depth
        total = smoothed(self.weights * light**2, _LONG, 1)
        stripes = smoothed(self.weights * light * self.detail, _LONG, 1) / np.maximum(total, 1e-9)
        return float(np.log1p(self.weights * (self.detail - light * stripes) ** 2).sum())
