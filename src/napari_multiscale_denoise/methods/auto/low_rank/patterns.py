"""From a patch's covariance over time to its few patterns. Coefficients are of cosines, and their noise is white."""

import numpy as np

from . import _patches
from ._patches import FREQUENCIES, SIZE, WAVES
from .activity import PatternRow
from .traces import TraceModel

MOST = 8  # patterns to a patch, beside the two that every patch gets
SMOOTHNESS = 3.2  # the cosine at which a pattern is half as likely: less finds fainter broad cells, and fewer fine ones
SIGNIFICANCE = 1.25  # times what chance gives the strongest direction: less finds fainter patterns, and false ones
DETAIL_CHANCE = 1.6  # times its noise's variance, taken off a pattern's coefficient: more gives smoother patterns
_NOISY = np.flatnonzero((FREQUENCIES >= 4) & (FREQUENCIES < 8))  # the coefficients that a patch's noise is measured on
_NOISE_SPREAD = 0.15  # by how much its variance is expected to differ from the model's
_LEAST_NOISE, _MOST_NOISE = 0.3, 1.15  # more would take what moves quickly for noise
_ITERATIONS = 6
_NEW = 0.3  # of a pattern, the least that the earlier ones must leave unexplained
_NEIGHBOURS = np.exp(-0.5 * np.subtract.outer(np.arange(WAVES), np.arange(WAVES)) ** 2)
_NEIGHBOURS = np.kron(*[_NEIGHBOURS / _NEIGHBOURS.sum(axis=0)] * 2).astype(np.float32)
_LEVELS = 4 - np.frexp(np.indices((WAVES, WAVES)).max(axis=0).ravel())[1]  # of the band that each cosine lies in
_BANDS = (_LEVELS[:, None] == np.arange(5)) / np.maximum(np.bincount(_LEVELS), 1).astype(np.float32)


def learn_row(sums: np.ndarray, counts: list[int], still: np.ndarray) -> tuple[PatternRow, np.ndarray]:
    """The patterns of a row of patches, and by patch and band the share of a frame's noise that went into them.

    `sums` has their sums of products, for single frames and for slow means, and `counts` how many went into each.
    Every patch also gets an even pattern and its `still` image, so that a cell's only spike is not missed.
    """
    weights = (1 + (FREQUENCIES / SMOOTHNESS) ** 4).astype(np.float32) ** -0.5
    samples = np.array(counts, np.float32)
    crowding = np.sum(weights**2) / samples
    chance = crowding + 2 * np.sqrt(crowding)  # the edge of Marchenko and Pastur's law
    identity = np.eye(SIZE, dtype=np.float32)
    noise = _noise_variances(sums[0] / samples[0], float(samples[0]))
    signals = [
        (one / (count * noise[:, None, None]) - identity) / edge
        for one, count, edge in zip(sums, samples, chance, strict=False)
    ]
    both = sum(signals[1:], signals[0])

    probes = _leading(both * np.outer(weights, weights), MOST) * weights
    scores = np.array([np.einsum("pks,pks->pk", probes @ signal, probes) for signal in signals])
    real = scores.max(axis=0) > SIGNIFICANCE

    # A pattern is each coefficient's covariance with the probe's trace, less what chance put there.
    patterns = probes @ both
    variances = np.square(probes).sum(axis=2) + np.maximum(scores, 0) * chance[:, None, None]
    errors = np.sum(np.sqrt(variances / (samples * chance**2)[:, None, None]), axis=0) ** 2
    energy = np.square(patterns)
    energy = (energy + energy @ _NEIGHBOURS) / 2 + 1e-20
    gains = np.maximum(1 - DETAIL_CHANCE * errors[..., None] / energy, 0) * real[..., None]
    patterns *= gains
    freedom = np.sum(gains * (2 - gains), axis=1) @ _BANDS / samples[0]

    generic = np.stack([np.broadcast_to(identity[0], still.shape), still * (1 - identity[0])], axis=1)
    patterns = _orthonormal(np.concatenate([patterns, generic], axis=1))
    columns, used = np.nonzero(patterns.any(axis=2))
    return PatternRow(patterns[columns, used], np.sqrt(noise)[columns], TraceModel.unknown(columns)), freedom


def _noise_variances(covariances: np.ndarray, count: float) -> np.ndarray:
    """Each patch's own. Stabilising leaves less noise where there is next to no light, and pixels differ."""
    variances = np.einsum("pss->ps", covariances)[:, _NOISY]
    ordered, error = np.sort(variances, axis=1), np.sqrt(2 / count)
    # The mean of those that are not far above the middle, where activity would be.
    measured = np.minimum(ordered, ordered[:, len(_NOISY) // 2, None] * (1 + 3 * error)).mean(axis=1)
    trust = _NOISE_SPREAD**2 / (_NOISE_SPREAD**2 + 2 * error**2 / len(_NOISY))
    return np.clip(1 + trust * (measured - 1), _LEAST_NOISE, _MOST_NOISE).astype(np.float32)


def _leading(matrices: np.ndarray, count: int) -> np.ndarray:
    """The eigenvectors with the largest eigenvalues, largest first."""
    vectors = np.tile(
        np.eye(SIZE, dtype=np.float32)[np.argsort(FREQUENCIES, kind="stable")[:count]], (len(matrices), 1, 1)
    )
    _patches.leading(
        matrices + np.eye(SIZE, dtype=np.float32), _ITERATIONS, vectors
    )  # lifted, so that none is far below 0
    turns = np.linalg.eigh(vectors @ matrices @ vectors.mT)[1]
    return turns[..., ::-1].mT @ vectors


def _orthonormal(patterns: np.ndarray) -> np.ndarray:
    """Gram and Schmidt's process, in place. A pattern that adds little becomes 0."""
    patterns /= np.linalg.norm(patterns, axis=2, keepdims=True) + 1e-20
    for index in range(1, patterns.shape[1]):
        earlier, own = patterns[:, :index], patterns[:, index : index + 1]
        own -= own @ earlier.mT @ earlier
        left = np.linalg.norm(own, axis=2, keepdims=True)
        own *= (left > _NEW) / np.maximum(left, _NEW)
    return patterns
