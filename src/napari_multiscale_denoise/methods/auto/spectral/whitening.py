"""Telling a stack's signal from its noise by eigenvalues. Matrices are shaped (bins, places).

Bins and places are scaled until each has a mean variance of 1. Noise then has eigenvalues up to the edge of Marchenko
and Pastur's law, however few the photons are (Landa, Zhang and Kluger 2022).
"""

from typing import NamedTuple, Self

import numpy as np
import scipy

MOST_COMPONENTS = 64
DIMMEST_BIN, DIMMEST_PLACE = 0.002, 0.05  # of the mean variance, added to each one's so that none has all the say
MODEL_ERROR = 1.5  # the noise's variance may be up to this many times its model's
_EDGE_MARGIN = 1.03  # on the largest eigenvalue that noise gives: less finds fainter components, and some of noise
_FEWEST_FREQUENCIES = 6


class Whitened(NamedTuple):
    matrix: np.ndarray
    sigmas: np.ndarray
    weights: np.ndarray
    """Each bin was divided by the first, and each place multiplied by the second."""
    values: np.ndarray
    vectors: np.ndarray
    expected: float
    """The sum of the noise's eigenvalues, by its model."""

    @classmethod
    def of(cls, light: np.ndarray, variances: np.ndarray, least: float) -> Self:
        """No bin is taken to have a variance below the `least`."""
        (bins, places), weights = light.shape, np.ones(light.shape[1])
        for _ in range(3):
            by_bin = floored(variances @ weights / places, DIMMEST_BIN) + least
            weights = 1 / floored((1 / by_bin) @ variances / bins, DIMMEST_PLACE)
        sigmas, roots = np.sqrt(by_bin)[:, None], np.sqrt(weights / places)
        matrix = (light - (light @ weights / weights.sum())[:, None]) / sigmas * roots
        return cls(matrix, sigmas, roots, *principal(matrix), float((1 / by_bin) @ variances @ weights / places))

    def unexplained(self, count: int) -> np.ndarray:
        """What so many components leave of the light, raised to make up for the noise that they took."""
        span = self.vectors[:, :count]
        left = np.sqrt(np.maximum(1 - np.sum(span**2, axis=1, keepdims=True), 0.01))
        return np.asarray((self.matrix - span @ (span.T @ self.matrix)) * self.sigmas / (self.weights * left))

    def noise_level(self, margin: float, lowest: float) -> tuple[float, int]:
        """The noise's variance over its model's, and how many eigenvalues exceed its edge by a margin: 1 or more."""
        level = MODEL_ERROR
        for _ in range(16):
            count = max(int(np.count_nonzero(self.values > level * margin * edge(self.matrix))), 1)
            level = float(np.clip(self.values[count:].sum() / max(self.expected - count, 1), lowest, MODEL_ERROR))
        return level, count

    def signal(self, shared: float) -> np.ndarray:
        """Spectra that span it. A smooth spectrum has `shared` times the noise that independent bins would give it."""
        level, count = self.noise_level(shared, 1)
        span, slowest = self.vectors[:, :count], len(self.matrix)
        # Spectra are mostly smooth, and among fewer frequencies along the bins a fainter one stands out.
        while (slowest := slowest // 4) >= _FEWEST_FREQUENCIES and span.shape[1] <= MOST_COMPONENTS:
            rest = scipy.fft.dct(self.matrix - span @ (span.T @ self.matrix), axis=0, norm="ortho")[:slowest]
            values, vectors = principal(rest)
            if (fainter := vectors[:, values > level * shared * edge(rest)]).size:
                span = np.linalg.qr(np.hstack([span, scipy.fft.idct(fainter, n=len(span), axis=0, norm="ortho")]))[0]
        return np.asarray(span * self.sigmas)


def principal(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of the rows' products, the largest first, and their vectors."""
    wide = len(matrix) <= matrix.shape[1]
    values, vectors = np.linalg.eigh(matrix @ matrix.T if wide else matrix.T @ matrix)
    return values[::-1], (vectors if wide else matrix @ vectors / np.sqrt(np.maximum(values, 1e-30)))[:, ::-1]


def edge(matrix: np.ndarray) -> float:
    return float(_EDGE_MARGIN * (1 + np.sqrt(len(matrix) / matrix.shape[1])) ** 2)


def floored(variances: np.ndarray, share: float) -> np.ndarray:
    variances = np.maximum(variances, 0)
    return np.asarray(variances + share * variances.mean() + 1e-12)
