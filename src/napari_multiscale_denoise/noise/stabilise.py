"""Variance stabilisation: from the camera's units to noise of sigma 1 at every intensity, and back without bias."""

from dataclasses import dataclass

import numpy as np

from ..core import parallel
from . import _tables
from .model import ChannelNoise

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
"""The orthonormal change from RGB to luminance and two chrominances."""

_ENTRIES = 4096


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
        step = 64 * self.unit
        middle = float(finite[len(finite) // 2]) if len(finite) else 0.0
        return Linear(self.unit, float(middle - np.fmod(middle, step))) if step else self

    def forward(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            centred = np.subtract(values, self.origin, dtype=np.float64)
            return np.divide(centred, self.unit, out=np.empty(values.shape, np.float32))

    def inverse(self, denoised: np.ndarray, noisy: np.ndarray | None) -> np.ndarray:
        values = np.multiply(denoised, self.unit, dtype=np.float64)
        values += self.origin
        return values


class Curved:
    """For noise that follows a measured curve: the integral of 1/sigma, tabulated."""

    cell = _tables.CELL

    def __init__(self, noise: ChannelNoise) -> None:
        self._low = noise.intensities[0]
        span = max(noise.intensities[-1] - self._low, 1000 * noise.slope, max(noise.sigmas))
        self._step = np.sqrt(64 * span) / (_ENTRIES - 1)
        above = (self._step * np.arange(_ENTRIES)) ** 2
        variance = noise.variance(self._low + above)
        gain = np.maximum(np.gradient(variance, above), 0)
        middle = noise.intensities[len(noise.intensities) // 2] - self._low
        # Clipping flattens the top of a curve, and a photon's size then shows only in its lower half.
        photon = max(noise.slope, (np.interp(middle, above, variance) - variance[0]) / middle if middle else 0)
        # Anscombe's 3/8, which keeps the slope finite where there are no photons.
        floor = 0.375 * min(photon, gain.max()) ** 2 + 1e-6 * max(noise.sigmas) ** 2
        sigma = np.sqrt(variance + floor)
        self._noise, self._slope, self._top_sigma = noise, 1 / sigma[0], sigma[-1]
        self._forward = np.concatenate([[0], np.cumsum(2 * np.diff(above) / (sigma[1:] + sigma[:-1]))])
        self.unit, self.origin = float(np.interp(middle, above, sigma)), self._low

        # What a denoiser returns is the mean of the stabilised noisy values, not the stabilised mean.
        means = np.concatenate([[-8 * sigma[0], -4 * sigma[0], -2 * sigma[0], -sigma[0]], above[:-64]])
        some = np.unique(np.concatenate([np.arange(12), np.geomspace(12, len(means) - 1, 100).astype(int)]))
        gains = np.minimum(np.interp(means[some], above, gain, left=0), 2 * photon)
        offsets, weights = _quadrature(noise.variance(self._low + means[some]), gains)
        stabilised = self.forward(self._low + means[some, None] + offsets).astype(float)
        centres = np.sum(weights * stabilised, axis=1)
        self._spreads = np.maximum.accumulate(centres), np.sqrt(np.sum(weights * (stabilised.T - centres).T ** 2, 1))
        bias = centres - self.forward(self._low + means[some])
        expected = np.maximum.accumulate(self.forward(self._low + means) + np.interp(means, means[some], bias))
        self._levels = np.linspace(expected[0], expected[-1], 4 * _ENTRIES)
        self._inverse = self._low + np.interp(self._levels, expected, means)
        self._error_weights = np.square(
            np.gradient(self._inverse[::16], self._levels[::16]) / self.unit, dtype=np.float32
        )

    def centred_on(self, values: np.ndarray) -> "Curved":
        return self

    def forward(self, values: np.ndarray) -> np.ndarray:
        out = np.empty(values.shape, np.float32)
        flat = np.require(values, np.float64, ["C", "W"]).ravel()
        _tables.forward(flat, self._low, self._step, self._slope, self._forward, out.ravel())
        return out

    def error_weight(self, levels: np.ndarray) -> np.ndarray:
        """The squared size, in the camera's units over `unit`, of a step of 1 at each stabilised level."""
        index = (levels - float(self._levels[0])) / float(self._levels[16] - self._levels[0])
        return self._error_weights[np.clip(index, 0, len(self._error_weights) - 1).astype(int)]

    @property
    def response(self) -> "Curved":
        return self

    def light(self, stabilised: np.ndarray) -> np.ndarray:
        """Undo `forward` exactly, into steps of `unit` above the curve's start."""
        roots = np.interp(stabilised, self._forward, self._step * np.arange(_ENTRIES))
        below, beyond = np.minimum(stabilised, 0), np.maximum(stabilised - self._forward[-1], 0)
        return (roots**2 + below / self._slope + beyond * self._top_sigma) / self.unit

    def variance(self, light: np.ndarray) -> np.ndarray:
        return self._noise.variance(self._low + self.unit * light) / self.unit**2

    def mean_light(self, level: np.ndarray) -> np.ndarray:
        return (self.inverse(level.reshape(-1, level.shape[-1]), None).reshape(level.shape) - self._low) / self.unit

    def level(self, light: np.ndarray) -> np.ndarray:
        """What `inverse` takes to this light."""
        values = self._low + self.unit * light
        below, beyond = np.minimum(values - self._inverse[0], 0), np.maximum(values - self._inverse[-1], 0)
        return np.interp(values, self._inverse, self._levels) + below * self._slope + beyond / self._top_sigma

    def spread(self, level: np.ndarray) -> np.ndarray:
        return np.interp(level, *self._spreads)

    def inverse(self, denoised: np.ndarray, noisy: np.ndarray | None) -> np.ndarray:
        """Take a plane back to intensities, keeping the local means of `noisy`, if given (NaN where it is missing)."""
        denoised = np.ascontiguousarray(denoised, np.float32)
        out = np.empty(denoised.shape)
        low, step = self._levels[0], self._levels[1] - self._levels[0]
        strips = parallel.strips(out.shape)
        parallel.each(lambda y: _tables.inverse(denoised[y].ravel(), low, step, self._inverse, out[y].ravel()), strips)
        if noisy is not None:
            _tables.keep_means(noisy, denoised, out, self.unit)
        return out


Stabiliser = Linear | Curved


def stabiliser(noise: ChannelNoise) -> Stabiliser:
    if noise.slope == 0 and min(noise.sigmas) == max(noise.sigmas):
        return Linear(noise.sigmas[0])
    return Curved(noise)


def _quadrature(variance: np.ndarray, gain: np.ndarray, nodes: int = 7) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes and weights for zero-mean Poisson noise of each variance and gain; at gain 0, Gaussian noise."""
    order = np.arange(nodes)
    jacobi = np.zeros((len(variance), nodes, nodes))
    jacobi[:, order, order] = np.outer(gain, order)
    jacobi[:, order[1:], order[:-1]] = np.sqrt(np.outer(variance, order[1:]))
    offsets, vectors = np.linalg.eigh(jacobi)
    return offsets, vectors[:, 0] ** 2
