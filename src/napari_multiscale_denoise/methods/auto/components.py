"""Learning the components of a patch mixture from noisy patches, in the space where their noise is white.

The constants were tuned on simulated specimens and on the tuning photographs.
"""

from dataclasses import dataclass

import numpy as np

from ...core.spectrum import Spectrum
from ...ops.whitening import whitening

CONTRASTS = np.array([0.3, 0.9, 2.7, 10])
CONTRAST_SHARES = np.array([0.3, 0.5, 0.17, 0.03])
"""Each component comes with these multiples of its variance, this often."""
_GENERIC_CONTRASTS = np.array([3, 30, 500, 1e5])  # from a faint object to a hot pixel
_GENERIC_SHARE = 0.01  # of the patches: more keeps rarer objects, and more noise
_LEVEL_SPREAD = 1e-3  # the least variance of a component's brightness, which runs from 0 to 1
_QUIET_PATCHES, _QUIET_CLASSES = 0.4, 0.3  # this share of the patches starts in this share of the classes
NOISE_LIMIT = 1.05  # the variance up to which an axis shows noise alone
_FAINTEST_AXIS = 0.2  # in noise variances; fainter ones cost time and add nothing
_AXIS_OVER_COORDINATE = 4.0  # how much more an axis must hold than a coordinate, to be kept
_WEAKEST_NOISE = 1e-3  # of the strongest axis: whitening would magnify anything less into false detail
_GENERIC_LENGTH = 3.0  # pixels over which a rare object is expected to stay alike
CHANCE_VARIANCE = 4.0  # over the count, the square of a variance that may be chance: more drops faint axes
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


def spaces(patch: tuple[int, int, int], noise: Spectrum) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Matrices to and from the space where a patch without its mean has white noise, and a generic signal's variances.

    That signal's covariance falls off with distance, and is diagonal there, strongest first.
    """
    z, y, x = (index.ravel()[:, None] - index.ravel() for index in np.indices(patch))
    size = len(z)
    centre = np.eye(size) - 1 / size
    # The mean's own axis is given a negative variance, so that it comes first and can be dropped.
    covariance = centre @ (noise.at(y, x) * (z == 0)) @ centre - noise.sigma**2
    whiten, colour = whitening(covariance, least_share=_WEAKEST_NOISE)
    whiten, colour = whiten[1:], colour[:, 1:]
    # Y and X differ a little, so that no two axes have one variance and the solver has no choice to make.
    distance = np.sqrt(z**2 + 1.01 * y**2 + 1.02 * x**2 + 1)
    variances, turn = np.linalg.eigh(whiten @ np.exp(-distance / _GENERIC_LENGTH) @ whiten.T)
    variances, turn = variances[::-1], turn[:, ::-1]
    turn = turn * np.sign(np.cos(np.arange(size) ** 2.0) @ colour @ turn)  # whatever signs the solver chose
    return turn.T @ whiten, colour @ turn, variances / variances[0]


def generic(variances: np.ndarray, by_level: bool) -> Component:
    """The one component that is not fitted. It takes whatever the sample did not show, so a rare object is kept."""
    level = (0.5, 0.1) if by_level else (0.0, _LEVEL_SPREAD)
    size = len(variances)
    return Component(_GENERIC_SHARE, level, np.zeros(size), np.eye(size), np.outer(variances, _GENERIC_CONTRASTS))


def first_guess(patches: np.ndarray, levels: np.ndarray, count: int) -> np.ndarray:
    """Labels: quiet patches by their brightness and contrast, and the others by their shape."""
    coarse = patches[:, : patches.shape[1] // 2]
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
    patches: np.ndarray, levels: np.ndarray, labels: np.ndarray, independent: float, faintest: float
) -> list[Component]:
    """A component for each class that has enough patches, of which the share `independent` counts as evidence."""
    counts = np.bincount(labels)
    classes = np.flatnonzero(counts >= patches.shape[1])
    if not len(classes):
        return []
    level, square = (np.bincount(labels, power)[classes] / counts[classes] for power in (levels, levels**2))
    ordered, ends = patches.take(np.argsort(labels.astype(np.uint8), kind="stable"), axis=0), np.cumsum(counts)
    moments = [_moments(ordered[ends[label] - counts[label] : ends[label]]) for label in classes]
    means, covariances = (np.array(part, float) for part in zip(*moments, strict=True))
    signals = _signal_in(covariances, independent * counts[classes, None])
    brightness = zip(level, square - level**2 + _LEVEL_SPREAD, strict=True)
    parts = zip(counts[classes] / len(labels), brightness, means, signals, strict=True)
    return [_component(*part, faintest) for part in parts]


def _moments(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance. The members are overwritten."""
    mean = np.ones(len(members), np.float32) @ members / len(members)
    members -= mean
    return mean, members.T @ members / len(members)


def _signal_in(covariances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The signal's part of covariances from `counts` noisy patches, each entry shrunk by how far it may be chance."""
    totals = np.einsum("kii->ki", covariances)
    variances = np.maximum(totals - NOISE_LIMIT, 0)
    variances *= variances**2 / (variances**2 + CHANCE_VARIANCE / counts)
    shares = (variances + _LEAST_SIGNAL) / np.maximum(totals, 1)
    evidence = (INDEPENDENT_SHARE * counts * shares)[:, :, None] * shares[
        :, None
    ]  # signal's squared correlation over chance's
    signals = covariances * evidence / (evidence + 1)
    np.einsum("kii->ki", signals)[:] = variances
    return signals


def _component(
    share: float, level: tuple[float, float], mean: np.ndarray, signal: np.ndarray, faintest: float
) -> Component:
    """Most coordinates hold no signal. Leaving them out makes the solver and the kernels several times quicker."""
    used = mean**2 + np.square(signal) @ (1 / np.maximum(signal.diagonal(), 1)) > faintest
    variances, vectors = np.linalg.eigh(signal[used][:, used])
    real = variances > max(_FAINTEST_AXIS, _AXIS_OVER_COORDINATE * faintest)
    axes = np.zeros((np.count_nonzero(real), len(signal)))
    axes[:, used] = vectors.T[real]
    return Component(share, level, mean * used, axes, variances[real, None] * CONTRASTS)
