"""How much the specimen varies in a band, and whether its lines stand out from that."""

import math

import numpy as np
import scipy

from .lines import Band, binned, smoothed

_BUSY_ALONG, _BUSY_ACROSS = 3, 5  # samples over which the specimen's variance is measured: its sharpness for its error
_CALMEST = 1e-2  # of the typical variance; keeps a constant area from taking all the weight
_SEGMENT, _BLOCK = 256, 20  # pixels along a line that are tested together, and in each of the blocks compared
_FEWEST_BLOCKS = 4
_SMALL_PLANE_BLOCKS, _SHORTEST_BLOCK = 5, 10  # a small plane gets shorter ones, which a specimen fills more easily
_CHANCE = 0.05  # that a line without a stripe passes
_SHARE = 0.15  # of the lines, that must pass. A specimen's edges and fibres make a few do so
_SHARE_DOUBT = 1.4  # more, over the root of the number of independent lines


def roughness(values: np.ndarray) -> np.ndarray:
    """The variance that shows from each bin to the next along the lines, to which stripes add nothing."""
    steps = np.diff(values, axis=0) ** 2 / 2
    return (np.concatenate([steps[:1], steps]) + np.concatenate([steps, steps[-1:]])) / 2


def weights_for(unexplained: np.ndarray, coverage: np.ndarray) -> np.ndarray:
    """One over the local variance of the specimen and its noise."""
    covered = smoothed(coverage, _BUSY_ALONG, _BUSY_ACROSS)
    variance = smoothed(unexplained * coverage, _BUSY_ALONG, _BUSY_ACROSS) / np.maximum(covered, 1e-3)
    typical = np.median(variance[coverage >= coverage.max() / 2])
    return coverage / np.maximum(variance, _CALMEST * typical + 1e-12)


def band_evidence(band: Band, length: int) -> float:
    """The share of the lines whose blocks agree by Student's t test, over the share that is asked for."""
    segments = max(round(length / _SEGMENT), 1)
    block = min(_BLOCK, max(length // _SMALL_PLANE_BLOCKS, _SHORTEST_BLOCK))
    blocks = min(length // max(block, band.wavelength), len(band.values)) // segments
    if blocks < _FEWEST_BLOCKS:
        return 0.0
    scaled = band.values * np.sqrt(weights_for(roughness(band.values), band.coverage))
    means, covered = (binned(one, segments * blocks).reshape(segments, blocks, -1) for one in (scaled, band.coverage))
    if not (inside := covered.mean(axis=1) > 0.5).any():
        return 0.0
    limit = scipy.special.stdtrit(blocks - 1, 1 - _CHANCE / 2)
    passed = blocks * means.mean(axis=1) ** 2 > limit**2 * means.var(axis=1, ddof=1)
    return float(passed[inside].mean() / (_SHARE + _SHARE_DOUBT * math.sqrt(band.oversampling / inside.sum())))
