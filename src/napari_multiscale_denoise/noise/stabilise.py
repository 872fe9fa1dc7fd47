"""Variance stabilisation: from the camera's units to noise of sigma 1 at every intensity, and back without bias."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..core import parallel
from . import _tables
from .model import ChannelNoise

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
"""The orthonormal change from RGB to luminance and two chrominances."""

_ENTRIES, _INVERSE_ENTRIES = 4096, 16384  # more are closer in the dark of a wide range, and slower to make
_HEADROOM, _LEAST_PHOTONS = 16, 1000  # the tables span this many times the curve's range, or these photons
_BELOW = np.array([-8.0, -4.0, -2.0, -1.0])  # sigmas below the curve's start, where the inverse is tabulated too
_DARK_NODES, _NODES = 12, 100  # the bias is computed at each of the first entries, and at so many further ones
_CENTRING = 64  # sigmas between the origins that a block may get; more costs float32 its digits
_WEIGHT_STEP = 16  # entries of the inverse to one of the error weights
_ANSCOMBE = 3 / 8  # photons added to the variance, which keeps the slope finite where there are none
_LEAST_VARIANCE = 1e-6  # of the curve's least above 0: likewise, for a curve that has no photons


@dataclass(frozen=True)
class Linear:
    """For noise that is the same at every intensity."""

    unit: float
    origin: float = 0.0
    cell = 1
    error_weight = None
    response = None

    def centred_on(self, values: np.ndarray) -> "Linear":
        """Take out the offset, which would cost float32 its digits; in coarse steps, so that tiles mostly agree."""
        some = values[tuple(slice(None, None, max(side // 24, 1)) for side in values.shape)]
        finite = np.sort(some[np.isfinite(some)])
        step = _CENTRING * self.unit
        middle = float(finite[len(finite) // 2]) if len(finite) else 0.0
        return Linear(self.unit, float(middle - np.fmod(middle, step))) if step else self

    def forward(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            centred = np.subtract(values, self.origin, dtype=np.float64)
            return np.divide(centred, self.unit, out=np.empty(values.shape, np.float32))

    def inverse(self, denoised: np.ndarray, noisy: np.ndarray | None, run: int = 1) -> np.ndarray:
        values = np.multiply(denoised, self.unit, dtype=np.float64)
        values += self.origin
        return values


@dataclass(frozen=True, eq=False)
class Curved:
    """For noise that follows a measured curve: the integral of 1/sigma, tabulated. Made by `stabiliser`."""

    noise: ChannelNoise
    scale: float
    """A power of two. The noise and the tables are in these units, so that float64 can hold any variance."""
    step: float
    """Sigma at a middling intensity, in those units."""
    table: "_Forward"
    levels: np.ndarray
    means: np.ndarray
    """Evenly spaced means of stabilised noisy values, and the intensities that give them."""
    spreads: tuple[np.ndarray, np.ndarray]
    """Some such means, and the sigma around each."""
    cell = _tables.CELL

    @property
    def unit(self) -> float:
        return self.scale * self.step

    @property
    def origin(self) -> float:
        return self.scale * self.table.low

    @property
    def response(self) -> "Curved":
        return self

    def centred_on(self, values: np.ndarray) -> "Curved":
        return self

    def forward(self, values: np.ndarray) -> np.ndarray:
        if values.dtype in (np.uint8, np.uint16):
            return _counts(self).take(values)
        return self.table(values if self.scale == 1 else values / self.scale)

    def inverse(self, denoised: np.ndarray, noisy: np.ndarray | None, run: int = 1) -> np.ndarray:
        """Take planes back to intensities, keeping the local means of `noisy` (NaN if missing) over each `run`."""
        denoised = np.ascontiguousarray(denoised, np.float32)
        out = np.empty(denoised.shape)
        table = self.levels[0], self.levels[1] - self.levels[0], self.noise.slope, self.means
        source, target = (one.reshape(-1, one.shape[-1]) for one in (denoised, out))
        parallel.each(
            lambda y: _tables.inverse(source[y].ravel(), *table, target[y].ravel()), parallel.strips(target.shape)
        )
        if self.scale != 1:
            out *= self.scale
        if noisy is not None:
            _tables.keep_means(noisy, denoised, out, self.unit, run)
        return out

    def error_weight(self, levels: np.ndarray) -> np.ndarray:
        """The squared size, in the camera's units over `unit`, of a step of 1 at each stabilised level."""
        index = (levels - float(self.levels[0])) / float(self.levels[_WEIGHT_STEP] - self.levels[0])
        return self._error_weights[np.clip(index, 0, len(self._error_weights) - 1).astype(int)]

    @cached_property
    def _error_weights(self) -> np.ndarray:
        sizes = np.gradient(self.means[::_WEIGHT_STEP], self.levels[::_WEIGHT_STEP])
        return np.square(sizes / self.step, dtype=np.float32)

    # The `Response`. Its light is in steps of `unit` above `origin`.

    @property
    def tail(self) -> float:
        return self.noise.tail

    def light(self, stabilised: np.ndarray) -> np.ndarray:
        return self.table.undone(stabilised) / self.step

    def variance(self, light: np.ndarray) -> np.ndarray:
        return self.noise.variance(self.table.low + self.step * light) / self.step**2

    def mean_light(self, level: np.ndarray) -> np.ndarray:
        return (self.inverse(level.reshape(-1, level.shape[-1]), None).reshape(level.shape) - self.origin) / self.unit

    def spread(self, level: np.ndarray) -> np.ndarray:
        return np.interp(level, *self.spreads)


@lru_cache(maxsize=8)
def _counts(stabiliser: Curved) -> np.ndarray:
    """The stabilised value of every 16-bit count."""
    return stabiliser.table(np.arange(1 << 16) / stabiliser.scale)


class _Forward(NamedTuple):
    """The arguments of `_tables.forward`."""

    low: float
    step: float
    ends: tuple[float, float, float]
    entries: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        out = np.empty(values.shape, np.float32)
        _tables.forward(np.require(values, np.float64, ["C", "W"]).ravel(), *self, out.ravel())
        return out

    def undone(self, stabilised: np.ndarray) -> np.ndarray:
        """The values above `low` that give these."""
        first_sigma, last_sigma, slope = self.ends
        roots = np.interp(stabilised, self.entries, self.step * np.arange(len(self.entries)))
        below, beyond = np.minimum(stabilised, 0.0, dtype=float), np.maximum(stabilised - self.entries[-1], 0)
        return roots**2 + below * first_sigma + beyond * (last_sigma + slope / 4 * beyond)


Stabiliser = Linear | Curved


def stabiliser(noise: ChannelNoise) -> Stabiliser:
    if noise.slope == 0 and min(noise.sigmas) == max(noise.sigmas):
        return Linear(noise.sigmas[0])
    size = max(*noise.sigmas, noise.slope)
    scale = 1.0 if 1e-15 < size < 1e15 else 2.0 ** round(np.log2(size))
    noise = noise.in_units(1 / scale)
    low, middle = noise.intensities[0], noise.intensities[len(noise.intensities) // 2] - noise.intensities[0]
    span = _HEADROOM * max(noise.intensities[-1] - low, _LEAST_PHOTONS * noise.slope, max(noise.sigmas))
    step = float(np.sqrt(span)) / (_ENTRIES - 1)
    above = (step * np.arange(_ENTRIES)) ** 2
    variance = noise.variance(low + above)
    gain = np.maximum(np.gradient(variance, above), 0)
    # Clipping flattens the top of a curve, and a photon's size then shows only in its lower half.
    photon = max(noise.slope, (np.interp(middle, above, variance) - variance[0]) / middle if middle else 0)
    sigma = np.sqrt(
        variance
        + _ANSCOMBE * min(photon, gain.max()) ** 2
        + _LEAST_VARIANCE * min(filter(None, (*noise.sigmas, photon))) ** 2
    )
    entries = np.concatenate([[0], np.cumsum(2 * np.diff(above) / (sigma[1:] + sigma[:-1]))])
    table = _Forward(low, step, (float(sigma[0]), float(sigma[-1]), noise.slope), entries)

    # What a denoiser returns is the mean of the stabilised noisy values, not the stabilised mean.
    means = np.concatenate([_BELOW * sigma[0], above])
    some = np.unique(
        np.concatenate([np.arange(_DARK_NODES), np.geomspace(_DARK_NODES, len(means) - 1, _NODES).astype(int)])
    )
    gains = np.minimum(np.interp(means[some], above, gain, left=0), 2 * photon)
    offsets, weights = _quadrature(noise.variance(low + means[some]), gains)
    stabilised = table(low + means[some, None] + offsets).astype(float)
    centres = np.sum(weights * stabilised, axis=1)
    spreads = np.maximum.accumulate(centres), np.sqrt(np.sum(weights * (stabilised - centres[:, None]) ** 2, axis=1))
    bias = np.interp(means, means[some], centres - table(low + means[some]))
    expected = np.maximum.accumulate(np.concatenate([_BELOW, entries]) + bias)
    levels = np.linspace(expected[0], expected[-1], _INVERSE_ENTRIES)
    unit = float(np.interp(middle, above, sigma))
    return Curved(noise, scale, unit, table, levels, low + np.interp(levels, expected, means), spreads)


def _quadrature(variance: np.ndarray, gain: np.ndarray, nodes: int = 7) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes and weights for zero-mean Poisson noise of each variance and gain; at gain 0, Gaussian noise."""
    order = np.arange(nodes)
    jacobi = np.zeros((len(variance), nodes, nodes))
    jacobi[:, order, order] = np.outer(gain, order)
    jacobi[:, order[1:], order[:-1]] = np.sqrt(np.outer(variance, order[1:]))
    offsets, vectors = np.linalg.eigh(jacobi)
    return offsets, vectors[:, 0] ** 2
