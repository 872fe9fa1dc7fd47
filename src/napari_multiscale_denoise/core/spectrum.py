"""Noise as a method sees it: the same at every intensity, white or correlated."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

# Times the neighbour correlation. Noise that is missed is taken for detail, which costs far more than the reverse.
_MORE_NOISE, _MORE_WHITE_NOISE = 0.25, 0.3


def overlaps(filters: np.ndarray, radius: int) -> np.ndarray:
    """Each row's autocorrelation at lags -radius..radius."""
    length = filters.shape[1]
    padded = np.zeros((len(filters), length + 2 * radius))
    padded[:, radius : radius + length] = filters
    return np.einsum("fi,fli->fl", filters, padded[:, np.arange(2 * radius + 1)[:, None] + np.arange(length)])


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Stationary noise within a plane. Different planes have independent noise."""

    covariance: np.ndarray
    """Between two pixels, by their offset: square, of odd side, with offset (0, 0) in the middle."""
    measured: bool = False
    """Whether it was estimated. If not, the user has declared the noise white and of this sigma."""
    unit: float = 1.0
    origin: float = 0.0
    """`origin + unit * image` is in the camera's units: exactly so when the noise is the same at every intensity."""

    uneven: float = 0.0
    """The share by which sigma may be higher in places, where it was evened out with a measured map."""

    @classmethod
    def of_white(cls, sigma: float = 1.0) -> Self:
        return cls(np.array([[float(sigma) ** 2]]))

    @property
    def radius(self) -> int:
        return len(self.covariance) // 2

    @property
    def white(self) -> bool:
        return self.radius == 0

    @property
    def sigma(self) -> float:
        """The standard deviation of one pixel."""
        return float(np.sqrt(self.covariance[self.radius, self.radius]))

    def cautious(self) -> "Spectrum":
        """Measured noise, raised a little where it is correlated."""
        if not self.measured:
            return self
        correlation = max(map(abs, self.at(np.array([0, 1]), np.array([1, 0])))) / self.sigma**2
        covariance = self.covariance * (1 + _MORE_NOISE * correlation)
        covariance[self.radius, self.radius] += _MORE_WHITE_NOISE * correlation * self.sigma**2
        return replace(self, covariance=covariance)

    def scaled(self, factor: float) -> Self:
        """The same noise with `factor` times the sigma."""
        return replace(self, covariance=self.covariance * factor**2)

    def filtered(self, taps: np.ndarray, step: int = 1) -> Self:
        """The noise after filtering Y and X with `taps` and keeping every `step`-th pixel.

        White noise that is decimated is taken to stay white, as it nearly does under any antialiasing filter.
        """
        radius = 0 if self.white and step > 1 else (self.radius + len(taps) - 1) // step
        reach = radius * step + self.radius
        overlap = overlaps(np.asarray(taps, float)[None], reach)[0]
        lags = step * np.arange(-radius, radius + 1)[:, None] - np.arange(-self.radius, self.radius + 1)
        spread = overlap[lags + reach]
        return replace(self, covariance=spread @ self.covariance @ spread.T)

    def variances(self, y_filters: np.ndarray, x_filters: np.ndarray | None = None) -> np.ndarray:
        """The variance at the output of each separable filter `outer(y_filters[i], x_filters[j])`."""
        along_y = overlaps(np.atleast_2d(y_filters), self.radius)
        along_x = along_y if x_filters is None else overlaps(np.atleast_2d(x_filters), self.radius)
        return np.maximum(along_y @ self.covariance @ along_x.T, 0)

    def at(self, dy: np.ndarray, dx: np.ndarray) -> np.ndarray:
        """The covariance at any whole offsets."""
        edge = self.radius + 1
        return np.pad(self.covariance, 1)[np.clip(dy, -edge, edge) + edge, np.clip(dx, -edge, edge) + edge]

    def patch_covariance(self, size: int) -> np.ndarray:
        """The covariance matrix of a flattened square patch."""
        y, x = np.divmod(np.arange(size * size), size)
        return self.at(y[:, None] - y, x[:, None] - x)

    def power(self, fy: np.ndarray, fx: np.ndarray) -> np.ndarray:
        """The power on the grid of frequencies `fy` by `fx`, in cycles per pixel. White noise has sigma² all over."""
        lags = np.arange(-self.radius, self.radius + 1)
        along_y, along_x = (np.exp(2j * np.pi * np.outer(f, lags)) for f in (fy, fx))
        return np.maximum((along_y @ self.covariance @ along_x.T).real, 0)
