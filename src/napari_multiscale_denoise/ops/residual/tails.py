"""Stabilised noise as light, in which an object's significance can be judged however few the photons are.

Around a level, light is a quadratic in the stabilised value. So a residual r is r + bend × (r² − spread²) in light,
in units of the slope there. That has a mean of 0, a known sigma, and the skewness of the detector's pulses.
"""

from typing import NamedTuple, Self

import numpy as np

from ..._simd.jit import bare_kernel
from ...core.response import Response

_STEP, _HIGHEST = 1 / 16, 64  # of the table's levels; above it, at a thousand photons, the noise is Gaussian
_LEAST_VARIANCE = 0.02  # in the dark, so that one photon is no miracle: that of a hundredth of a photon a pixel
_GAUSSIAN = (0, 1, 1, 0)


class Tails(NamedTuple):
    table: np.ndarray
    """For each level: the bend, the squared spread, one over sigma, and the skewness."""

    @classmethod
    def of(cls, response: Response | None) -> Self:
        if response is None:
            return cls(np.array([_GAUSSIAN], np.float32))
        levels = np.arange(0, _HIGHEST, _STEP)
        below, at, above = (response.light(levels + step) for step in (-0.5, 0, 0.5))
        slope, light = above - below, response.mean_light(levels[None])[0]
        variance, higher = (np.maximum(response.variance(one), 0) / slope**2 for one in (light, light + slope))
        sigma = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
        skewness = response.tail * np.maximum(higher - variance, 0) / sigma
        table = np.transpose([2 * (above + below - 2 * at) / slope, response.spread(levels) ** 2, 1 / sigma, skewness])
        return cls(np.ascontiguousarray(np.vstack([table, _GAUSSIAN]), np.float32))

    def standardised(self, residual: np.ndarray, result: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual in sigmas of light; and maps of one over sigma and of the skewness."""
        noise, maps = np.empty(residual.shape, np.float32), np.empty((2, *residual.shape), np.float32)
        _standardise(residual.ravel(), result.ravel(), self.table, noise.ravel(), maps.reshape(2, -1))
        return noise, maps

    def spreads(self, levels: np.ndarray) -> np.ndarray:
        """The stabilised noise's variance around these means, where it falls short of 1."""
        return np.interp(levels, _STEP * np.arange(len(self.table)), np.minimum(self.table[:, 1], 1)).astype(np.float32)

    def variances(self, values: np.ndarray) -> np.ndarray:
        """That of the light that noisy pixels recorded, in stabilised units: next to none without a photon."""
        return self.standardised(values, values)[1][0] ** -2 - np.float32(0.95 * _LEAST_VARIANCE)

    def add_light(self, plane: np.ndarray, places: np.ndarray, sigmas: np.ndarray) -> None:
        """So many sigmas of it, at some flat indices of a stabilised plane."""
        _add_light(plane.reshape(-1, copy=False), places, sigmas.astype(np.float32), self.table)


@bare_kernel
def _standardise(
    residual: np.ndarray, result: np.ndarray, table: np.ndarray, noise: np.ndarray, maps: np.ndarray
) -> None:
    for i in range(len(residual)):
        row, value = np.uint32(min(max(result[i] / _STEP + 0.5, 0.0), len(table) - 1.0)), residual[i]
        maps[0, i], maps[1, i] = table[row, 2], table[row, 3]
        noise[i] = (value + table[row, 0] * (value * value - table[row, 1])) * table[row, 2]


@bare_kernel
def _add_light(levels: np.ndarray, places: np.ndarray, sigmas: np.ndarray, table: np.ndarray) -> None:
    for i in range(len(places)):
        row = np.uint32(min(max(levels[places[i]] / _STEP + 0.5, 0.0), len(table) - 1.0))
        light = sigmas[i] / table[row, 2]
        levels[places[i]] += 2 * light / (1 + np.sqrt(max(1 + 4 * table[row, 0] * light, 0.0)))
