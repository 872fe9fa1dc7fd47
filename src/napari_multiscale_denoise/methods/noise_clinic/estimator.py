"""The Noise Clinic's estimator: noise by intensity and frequency, from the blocks that have the closest matches."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ...core import parallel
from ...ops.transforms import dct_matrix
from ._block_distances import FARTHEST, least_distances

SIDE = 4
BIN = 42_000  # blocks: larger bins are steadier, and follow the intensity less closely
KEPT = 0.005  # of a bin: more are steadier, and hold more of the image
CORRECTION = 1.967
"""From the median absolute deviation to sigma: 1.483 for a Gaussian, and the rest because blocks with a close match
are the quieter ones. Calibrated on white noise."""
FEWEST = 4_000  # blocks; of these 20 are kept

Binning = Literal["equal", "paper"]
"""Equal bins of at least `BIN` blocks, or bins of exactly `BIN`, with the rest in the last."""

_DCT = dct_matrix(SIDE).astype(np.float32)
_EMPHASIS = (1 - np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel() / (SIDE**2 + 1)).astype(np.float32)


@dataclass(frozen=True)
class Curves:
    """The noise in each bin of intensity."""

    levels: np.ndarray
    sigmas: np.ndarray
    """Shaped (bins, 4, 4), by DCT frequency. NaN at frequency 0, which cannot be told from the image."""
    kept: int
    """The blocks behind each bin's figures; the paper's last bin may have another number."""


def measure(images: list[np.ndarray], binning: Binning) -> Curves | None:
    """The noise in all these images together, or None if they are too small. Blocks with a NaN are left out."""
    found = parallel.each(_matched, [image for image in images if min(image.shape) >= 2 * SIDE])
    if sum(len(distances) for _, distances in found) < FEWEST:
        return None
    blocks, distances = (np.concatenate(parts) for parts in zip(*found, strict=True))
    means = blocks[:, 0] / SIDE
    bins = _bins(means, binning)
    counts = [round(KEPT * len(one if binning == "paper" else bins[-1])) for one in bins]
    best = (one[np.argpartition(distances[one], count)[:count]] for one, count in zip(bins, counts, strict=True))
    sigmas = CORRECTION * np.array([_median_deviation(blocks[one].astype(float)) for one in best])
    sigmas[:, 0] = np.nan
    return Curves(np.array([np.median(means[one]) for one in bins], float), sigmas.reshape(-1, SIDE, SIDE), counts[0])


def gaps(image: np.ndarray) -> np.ndarray:
    """NaN where the image is constant, as it is where padded, masked or saturated; elsewhere 0."""
    constant = scipy.ndimage.maximum_filter(image, SIDE) == scipy.ndimage.minimum_filter(image, SIDE)
    return np.where(constant, np.float32(np.nan), np.float32(0))


def _bins(means: np.ndarray, binning: Binning) -> list[np.ndarray]:
    """The indices of each bin's blocks, darkest bin first."""
    if binning == "paper":
        return np.split(np.argsort(means), range(BIN, len(means) - FEWEST + 1, BIN))
    count = len(means) // BIN
    return np.array_split(np.argsort(means), count) if count > 1 else [np.arange(len(means))]


def _median_deviation(values: np.ndarray) -> np.ndarray:
    """Equation 4, whose brackets are misprinted."""
    return np.median(np.abs(values - np.median(values, axis=0)), axis=0)


def _matched(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of every block that has a match, and the distance to the best one."""
    rows = sliding_window_view(image, SIDE, axis=1) @ _DCT.T
    blocks = (sliding_window_view(rows, SIDE, axis=0) @ _DCT.T).swapaxes(2, 3)
    height, width = blocks.shape[:2]
    blocks = blocks.reshape(height, width, SIDE**2)
    distances = np.empty((height, -(-width // 16) * 16), np.float32)
    padded = np.full((height + 2 * FARTHEST, SIDE**2, distances.shape[1] + 2 * FARTHEST), np.nan, np.float32)
    padded[FARTHEST:-FARTHEST, :, FARTHEST : FARTHEST + width] = (blocks * _EMPHASIS).swapaxes(1, 2)
    parallel.each(lambda band: least_distances(padded, *band, distances), parallel.bands(height, 32))
    distances = distances[:, :width]
    matched = np.isfinite(distances) & (distances > 0)  # an exact copy says nothing of noise
    return blocks[matched], distances[matched]
