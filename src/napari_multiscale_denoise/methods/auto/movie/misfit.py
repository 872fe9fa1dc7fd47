"""Where and when the still image and the patterns miss something: an object appears, divides or passes through."""

import numpy as np

from ....core import parallel
from ....core.spectrum import Spectrum
from ....ops.smooth import binomial, smooth

CELL = 8
"""The side, in pixels, of the squares that are marked."""
FRAMES = 4
"""To a mean, in which a faint thing that lasts shows."""
_FINE, _COARSE = 2, 3  # orders of binomial filters: the first matches a spot, and the second, at half size, a cell
# Sigmas. Noise passes the first in one filtered pixel of 150 million, and each mark costs a large box of the mixture.
DOUBTFUL, CERTAIN = 5.8, 6.3
_EDGE = 0.7  # at a mirrored edge a filter averages fewer pixels
_RUN_PIXELS = 1 << 19


def marks(residual: np.ndarray, noise: Spectrum) -> np.ndarray:
    """From 0 to 1 for each cell of a residual shaped (T, Z, Y, X): how surely it holds more than noise."""
    coarse_taps = np.convolve(binomial(_FINE), np.kron(binomial(_COARSE), [1, 0]))
    sigmas = [float(np.sqrt(noise.variances(taps)[0, 0])) for taps in (binomial(_FINE), coarse_taps)]

    def of_run(band: tuple[int, int]) -> np.ndarray:
        fine = smooth(residual[slice(*band)], _FINE)
        peaks = []
        for values, sigma, side in zip(
            (fine, smooth(fine[..., ::2, ::2], _COARSE)), sigmas, (CELL, CELL // 2), strict=True
        ):
            for sides in (values, values.swapaxes(2, 3)):
                sides[..., :2] *= _EDGE
                sides[..., 2:][..., -2:] *= _EDGE
            runs = parallel.bands(len(values), FRAMES)
            means = np.stack([values[a:b].sum(axis=0) / np.float32((b - a) ** 0.5) for a, b in runs])
            lasting = _highest(means, side).repeat(FRAMES, axis=0)[: len(values)]
            peaks.append(np.maximum(_highest(values, side), lasting) / sigma)
        return np.clip((np.maximum(*peaks) - DOUBTFUL) / (CERTAIN - DOUBTFUL), 0, 1)

    length = FRAMES * max(_RUN_PIXELS // (FRAMES * residual[0].size), 1)
    return np.concatenate(parallel.each(of_run, parallel.bands(len(residual), length)))


def _highest(values: np.ndarray, side: int) -> np.ndarray:
    """The largest magnitude in each square. The values are overwritten."""
    rows = np.abs(values, out=values)[..., ::side, :].copy()
    for step in range(1, side):
        part = values[..., step::side, :]
        np.maximum(rows[..., : part.shape[-2], :], part, out=rows[..., : part.shape[-2], :])
    return np.maximum.reduceat(rows, np.arange(0, rows.shape[-1], side), axis=-1)
