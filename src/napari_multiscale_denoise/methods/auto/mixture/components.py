"""Learning the components of a patch mixture from noisy patches, in the space where their noise is white.

A specimen is as likely upside down. So a component's mean is even, which is to say the same after a half turn, and even
coordinates are uncorrelated with odd ones: half of the work goes. The constants were tuned on simulated specimens
and on the tuning photographs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....core.spectrum import Spectrum
from ....ops.whitening import whitening

CONTRASTS = np.array([0.3, 0.9, 2.7, 10])
CONTRAST_SHARES = np.array([0.3, 0.5, 0.17, 0.03])
"""Each component comes with these multiples of its variance, this often."""
_GENERIC_CONTRASTS = np.array([3, 30, 500, 1e5])  # from a faint object to a hot pixel
_GENERIC_SHARE = 0.01  # of the patches: more keeps rarer objects, and more noise
_LEVEL_SPREAD = 1e-3  # the least variance of a component's brightness, which runs from 0 to 1
_QUIET_PATCHES, _QUIET_CLASSES = 0.4, 0.3  # this share of the patches starts in this share of the classes
NOISE_LIMIT = 1.04  # the variance up to which an axis shows noise alone
_FAINTEST_AXIS = 0.2  # in noise variances; fainter ones cost time and add nothing
_AXIS_OVER_COORDINATE = 4.0  # how much more an axis must hold than a coordinate, to be kept
_WEAKEST_NOISE = 1e-3  # of the strongest axis: whitening would magnify anything less into false detail
GENERIC_LENGTH = 6.0  # pixels over which a rare object is expected to stay alike
CHANCE_VARIANCE = 3.0  # over the count, the square of a variance that may be chance: more drops faint axes
INDEPENDENT_SHARE = 0.2  # of the patches, as evidence for a correlation: more follows the sample's noise
_LEAST_SIGNAL = 0.02  # in noise variances, so that a coordinate with none of its own can still correlate


@dataclass(frozen=True)
class Component:
    share: float
    level: tuple[float, float]
    """The mean and variance of the patches' brightness."""
    mean: np.ndarray
    axes: np.ndarray
    """One to a row."""
    variances: np.ndarray
    """Of the signal along the axes, at each contrast: shaped (axes, contrasts)."""


class Space(NamedTuple):
    """The coordinates in which a patch without its mean has white noise. The even ones come first."""

    whiten: np.ndarray
    colour: np.ndarray
    variances: np.ndarray
    """Those of a generic signal, whose covariance falls off with distance and is diagonal here."""
    even: int

    @property
    def halves(self) -> tuple[slice, slice]:
        return slice(0, self.even), slice(self.even, len(self.variances))


def space(patch: tuple[int, int, int], noise: Spectrum) -> Space:
    z, y, x = (index.ravel()[:, None] - index.ravel() for index in np.indices(patch))
    size = len(z)
    centre = np.eye(size) - 1 / size
    # The mean's own axis is given a negative variance, so that it comes first and can be dropped.
    covariance = centre @ (noise.at(y, x) * (z == 0)) @ centre - noise.sigma**2
    whiten, colour = whitening(covariance, least_share=_WEAKEST_NOISE)
    whiten, colour = whiten[1:], colour[:, 1:]
    # Y and X differ a little, so that no two axes have one variance and the solver has no choice to make.
    distance = np.sqrt(z**2 + 1.01 * y**2 + 1.02 * x**2 + 1)
    variances, turn = np.linalg.eigh(whiten @ np.exp(-distance / GENERIC_LENGTH) @ whiten.T)
    shapes = colour @ turn
    odd = np.einsum("pc,pc->c", shapes, shapes[::-1]) < 0
    order = np.lexsort((-variances, odd))
    turn = (turn * np.sign(np.cos(np.arange(size) ** 2.0) @ shapes))[:, order]  # whatever signs the solver chose
    return Space(turn.T @ whiten, colour @ turn, variances[order] / variances.max(), int(np.count_nonzero(~odd)))


def generic(variances: np.ndarray, by_level: bool) -> Component:
    """The one component that is not fitted. It takes whatever the sample did not show, so a rare object is kept."""
    level = (0.5, 0.1) if by_level else (0.0, _LEVEL_SPREAD)
    size = len(variances)
    return Component(_GENERIC_SHARE, level, np.zeros(size), np.eye(size), np.outer(variances, _GENERIC_CONTRASTS))


def first_guess(patches: np.ndarray, levels: np.ndarray, space: Space, count: int) -> np.ndarray:
    """Labels: quiet patches by their brightness and contrast, and the others by their shape."""
    coarse = np.hstack([patches[:, half.start : (half.start + half.stop) // 2] for half in space.halves])
    # Whole numbers, and turned copies of one patch, tie. Rounding must not be what settles that.
    tiebreak = np.linspace(0, 1e-3, len(patches))
    energy = np.einsum("pd,pd->p", coarse, coarse) * (1 + tiebreak)
    divide, quiet = np.quantile(energy, _QUIET_PATCHES), max(int(count * _QUIET_CLASSES), 1)
    order = levels + np.ptp(levels) * tiebreak if levels.any() else energy
    labels = np.digitize(order, np.quantile(order[energy <= divide], np.arange(1, quiet) / quiet))
    busy = np.flatnonzero(energy >= divide)
    shapes = coarse[busy] / np.sqrt(energy[busy, None] + 1e-20).astype(np.float32)
    # Chosen by their place among all patches, so that rounding, which may move one across the divide, changes none.
    starts = np.searchsorted(busy, np.linspace(0, len(patches), count - quiet, endpoint=False))
    centres = shapes[starts % len(busy)]
    for _ in range(3):  # spherical k-means
        nearest = np.argmax(shapes @ centres.T, axis=1)
        centres = (nearest == np.arange(len(centres))[:, None]).astype(np.float32) @ shapes
        centres /= np.linalg.norm(centres, axis=1, keepdims=True) + 1e-20
    labels[busy] = quiet + nearest
    return labels


def fitted(
    patches: np.ndarray, levels: np.ndarray, labels: np.ndarray, space: Space, independent: float, faintest: float
) -> list[Component]:
    """A component for each class that has enough patches, of which the share `independent` counts as evidence."""
    counts = np.bincount(labels)
    classes = np.flatnonzero(counts >= patches.shape[1])
    if not len(classes):
        return []
    level, square = (np.bincount(labels, power)[classes] / counts[classes] for power in (levels, levels**2))
    order, ends = np.argsort(labels.astype(np.uint8), kind="stable"), np.cumsum(counts)
    moments = [_moments(patches.take(order[ends[k] - counts[k] : ends[k]], axis=0), space) for k in classes]
    means, *covariances = (np.array(part, float) for part in zip(*moments, strict=True))
    signals = [_signal_in(half, independent * counts[classes, None]) for half in covariances]

    # Most coordinates hold no signal. Leaving them out makes the solver and the kernels several times quicker.
    explained = [np.einsum("kij,kj->ki", one**2, 1 / np.maximum(np.einsum("kii->ki", one), 1)) for one in signals]
    used = means**2 + np.hstack(explained) > faintest
    axes, variances = _axes(signals, used, space)
    real = variances > max(_FAINTEST_AXIS, _AXIS_OVER_COORDINATE * faintest)
    return [
        Component(
            counts[label] / len(labels),
            (level[k], square[k] - level[k] ** 2 + _LEVEL_SPREAD),
            means[k] * used[k],
            axes[k, real[k]],
            variances[k, real[k], None] * CONTRASTS,
        )
        for k, label in enumerate(classes)
    ]


def _moments(members: np.ndarray, space: Space) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, and the covariances of the even and of the odd coordinates. The members are overwritten."""
    mean = np.ones(len(members), np.float32) @ members / len(members)
    mean[space.even :] = 0
    members -= mean
    even, odd = (members[:, half] for half in space.halves)
    return mean, even.T @ even / len(members), odd.T @ odd / len(members)


def _signal_in(covariances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The signal's part of covariances from `counts` noisy patches, each entry shrunk by how far it may be chance."""
    totals = np.einsum("kii->ki", covariances)
    variances = np.maximum(totals - NOISE_LIMIT, 0)
    variances *= variances**2 / (variances**2 + CHANCE_VARIANCE / counts)
    shares = (variances + _LEAST_SIGNAL) / np.maximum(totals, 1)
    # The signal's squared correlation, over that of chance.
    evidence = (INDEPENDENT_SHARE * counts * shares)[:, :, None] * shares[:, None]
    signals = covariances * evidence / (evidence + 1)
    np.einsum("kii->ki", signals)[:] = variances
    return signals


def _axes(signals: list[np.ndarray], used: np.ndarray, space: Space) -> tuple[np.ndarray, np.ndarray]:
    """Each component's axes, one to a row, and their variances, within the coordinates that it uses."""
    axes, variances = np.zeros((*used.shape, used.shape[1])), np.zeros(used.shape)
    for half, matrices in zip(space.halves, signals, strict=True):
        for k, matrix in enumerate(matrices):
            own = np.flatnonzero(used[k, half])
            found = slice(half.start, half.start + len(own))
            variances[k, found], vectors = np.linalg.eigh(matrix[own[:, None], own])
            axes[k, found, half.start + own] = vectors
    return axes, variances
