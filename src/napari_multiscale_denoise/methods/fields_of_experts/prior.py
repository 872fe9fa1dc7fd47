"""A Field of Experts as a prior, and the likeliest image under it."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from ...core import parallel
from ._kernel import FILTERS_AT_ONCE, TAPS_AT_ONCE, descend

_SETTLING = 4.0  # iterations for each root of the curvature: the priors are learnt and tuned for this many
_ROWS = 64  # to a task: fewer suit more threads, and filter more rows twice
_FREQUENCIES = 32  # along each axis, at which the largest curvature is sought


@dataclass(frozen=True, eq=False)
class Prior:
    """The energy of an image in sigmas: the sum over every filter and place of weight × -log expert(response).

    The expert is Student's t, 1 / (1 + response² / 2), unless there are `scales`. It is then their Gaussian mixture.
    """

    filters: np.ndarray
    """Shaped (count, side, side), each of mean 0."""
    weights: np.ndarray
    scales: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The Gaussians' standard deviations, widest first."""
    shares: np.ndarray = field(default_factory=lambda: np.empty(0))

    def scaled(self, gain: float, weight: float) -> Self:
        """With the filters times `gain`, and the energy times `weight`."""
        return replace(self, filters=self.filters * gain, weights=self.weights * weight)

    @property
    def side(self) -> int:
        return self.filters.shape[-1]

    @property
    def curvature(self) -> float:
        """The largest that the posterior's energy has, which is in a flat image. Its inverse is a safe step."""
        expert = np.average(self.scales**-2, weights=self.shares / self.scales) if len(self.scales) else 1
        powers = np.abs(np.fft.rfft2(self.filters, (_FREQUENCIES, _FREQUENCIES))) ** 2
        return float(1 + expert * np.tensordot(self.weights, powers, 1).max())

    @property
    def momentum(self) -> float:
        root = math.sqrt(self.curvature)
        return (root - 1) / (root + 1)

    @property
    def iterations(self) -> int:
        """As many as the filters were tuned for. A steeper prior has a shorter step, and so needs more."""
        return math.ceil(_SETTLING * math.sqrt(self.curvature))


def most_probable(image: np.ndarray, prior: Prior, iterations: int) -> np.ndarray:
    """Descend |x - image|² / 2 plus the prior's energy, from x = image, which is in sigmas."""
    side, margin = prior.side, prior.side - 1  # so that pixels at the edge lie in as many cliques as any other
    height, width = (length + 2 * margin for length in image.shape)
    stride = -(-width // 16) * 16
    noisy = np.zeros((height + 1, stride), np.float32)
    noisy[:height, :width] = np.pad(image, margin, mode="symmetric")
    inside = (np.arange(stride) <= width - side).astype(np.float32)
    tables = _tables(prior, stride)
    pace = 1 / prior.curvature, prior.momentum

    def advance(ahead: np.ndarray, next_ahead: np.ndarray, rows: tuple[int, int]) -> None:
        descend(noisy, ahead, rows, side, inside, *tables, *pace, estimate, next_ahead)

    estimate, ahead, next_ahead = noisy.copy(), noisy.copy(), noisy.copy()
    for _ in range(iterations):
        parallel.each(partial(advance, ahead, next_ahead), parallel.bands(height, _ROWS))
        ahead, next_ahead = next_ahead, ahead
    return estimate[margin : height - margin, margin : width - margin]


def _tables(prior: Prior, stride: int) -> tuple[np.ndarray, ...]:
    """The prior as the kernel reads it. Taps run down the columns, so that successive stores do not overlap."""
    x, y = np.divmod(np.arange(prior.side**2), prior.side)
    padding = [(0, -len(prior.filters) % FILTERS_AT_ONCE), (0, -len(x) % TAPS_AT_ONCE)]
    taps = prior.filters[:, y, x]
    by_tap, by_filter = np.pad(taps, padding).T, np.pad(taps * prior.weights[:, None], padding)
    numbers = by_tap, by_filter, prior.scales**-2, prior.shares / prior.scales
    return np.pad(y * stride + x, padding[1]), *(table.astype(np.float32).ravel() for table in numbers)
