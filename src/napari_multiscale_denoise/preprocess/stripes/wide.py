"""The wide part of a camera's column offsets, which a specimen hides in the mean of a stack.

Single planes have calm places, such as background, where a step from one column to the next is the camera's. Their sum
along a row gives the wide offsets. Bands of rows give it independently, and their scatter says how far to believe it.
"""

import numpy as np
import scipy

from .lines import binned, smoothed

_ROWS = 2  # averaged first
_BANDS = 8  # of rows; more know their scatter better, but share more of the specimen
_CALM_ALONG, _CALM_ACROSS = 3, 3  # samples over which the specimen's slope is taken
_NOISE_QUANTILE = 0.3  # of the squared slopes: calmer places count no more than these, since chance made them so
_SHADING = 4.0  # times the offsets' power, from which a frequency is ever less theirs
_SHARPNESS = 4  # of the weights' fall with the slope: more shuns the specimen, and averages less noise
_LEAST_CALM = 0.5  # of a typical column's weight. One with less may be an edge of the specimen, and counts for less
_NEIGHBOURS = 9  # frequencies over which a power is averaged


def wide_offsets(planes: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """What is to be added to the `offsets` that were found for the columns. Missing pixels are NaN."""
    rows = planes.shape[1] // _ROWS
    if rows < _BANDS:
        return np.zeros_like(offsets)
    sums, totals = np.zeros((2, _BANDS, planes.shape[2] - 1))
    slopes = [_slopes(binned(plane - offsets, rows)) for plane in planes]
    calm = np.concatenate([busy[np.isfinite(busy)] for _, busy in slopes])
    if not len(calm) or not (least := np.quantile(calm, _NOISE_QUANTILE)):
        return np.zeros_like(offsets)
    for steps, busy in slopes:
        weights = (least / (least + busy)) ** _SHARPNESS
        sums, totals = sums + binned(weights * steps, _BANDS), totals + binned(weights, _BANDS)
    total = np.maximum(totals.sum(axis=0), _LEAST_CALM * np.median(totals.sum(axis=0)) + 1e-30)
    typical = sums.sum(axis=0) / total
    errors = (sums - totals * typical) / total  # what each band adds to the weighted mean's error
    found, *scatter = scipy.fft.dct(np.pad(np.cumsum([typical, *errors], axis=1), [(0, 0), (1, 0)]), norm="ortho")
    error = np.sum(np.square(scatter), axis=0) * _BANDS / (_BANDS - 1)
    # Offsets are taken to be as strong at every width. Much more than that is shading, and stays.
    spectrum = scipy.fft.dct(offsets, norm="ortho")
    expected = np.mean(spectrum[len(spectrum) // 4 :] ** 2)
    error = scipy.ndimage.uniform_filter1d(error, 3)
    left = np.clip(scipy.ndimage.uniform_filter1d(found**2 - error, _NEIGHBOURS), 0, expected)
    gains = left / np.maximum(left + error, np.maximum(found**2 / _SHADING, 1e-300))
    gains[0] = 0
    return scipy.fft.idct(gains * found, norm="ortho")


def _slopes(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps between columns, and how busy the specimen is around each: infinitely, beside missing pixels."""
    steps, down = np.diff(plane, axis=1), np.gradient(plane[:, 1:] + plane[:, :-1], axis=0) / (2 * _ROWS)
    known = np.isfinite(steps + down)
    steps, down = np.where(known, steps, 0), np.where(known, down, 0)
    slope = smoothed(steps, _CALM_ALONG, _CALM_ACROSS) ** 2 + smoothed(down, 1, _CALM_ACROSS) ** 2
    return steps, np.where(known, smoothed(slope, _CALM_ALONG, _CALM_ACROSS), np.inf)
