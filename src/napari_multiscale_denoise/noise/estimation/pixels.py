"""What only single pixels show: the noise's skew, and pixels that are hot or noisier than the rest."""

import numpy as np

from ..mask import Mask
from ..model import LONGEST_TAIL, ChannelNoise
from ..noisy_pixels import far_share

_PIXELS = 1 << 16  # searched for noisy pixels; more finds a camera with fewer of them
_THINNEST = 16  # pixels; a thinner image has too few neighbours to tell a speck by
_CELL = 8
_GLARING = 15.0  # sigmas above every neighbour; a photon's size counts as one more sigma
_SHARP = 5.0  # times the range of its neighbours, by which a hot pixel exceeds them; optics lift them too
_SPILL, _SHARPEST_SPILL = 0.04, 0.1  # of a peak's height: the least that counts, and that of a spot 0.4 pixels wide
_OF_SPILL = 0.55  # the most that the dark pixels between crowded spots seem to share with their neighbours
_RARE, _TALL = 0.015, 2.0  # peaks a pixel, and sigmas of the background: so few photons would show next to nothing
_OF_PHOTON = 0.25  # lower peaks have no say: they may be the true photons, under spots that pass for larger ones
_MOST_READ_NOISE = 15.0  # electrons; no sCMOS camera's typical pixel has more
_PHOTONIC = 1.5  # the rise in sigma from which a curve's slope is surely the size of an electron


def tail(planes: np.ndarray, noise: ChannelNoise) -> float:
    """How the third cumulant grows with the light, over the square of the gain, plus its standard error."""
    rows, columns = ((side - 2) // _CELL for side in planes.shape[1:])
    if not noise.gain or noise.correlated or rows * columns * len(planes) < _THINNEST**2:
        return LONGEST_TAIL
    planes = planes[:: max(planes.size // (4 * _PIXELS), 1), : _CELL * rows + 2, : _CELL * columns + 2]
    own = planes[:, 1:-1, 1:-1]
    detail = 4 * own - planes[:, 2:, 1:-1] - planes[:, :-2, 1:-1] - planes[:, 1:-1, 2:] - planes[:, 1:-1, :-2]
    squares, mean = detail * detail, np.full(_CELL, 1 / _CELL, np.float32)
    level, second, third = (
        (mean @ values.reshape(-1, _CELL, _CELL * columns)).reshape(-1, _CELL) @ mean.astype(float) / weight
        for values, weight in [(own, 1), (squares, 20), (squares * detail, 60)]  # the sums of the taps' powers
    )
    variance = noise.variance(level) + noise.gain**2
    if np.count_nonzero(kept := second < 3 * variance) < _THINNEST**2:
        return LONGEST_TAIL
    level, third, weights = level[kept], third[kept], (variance[kept].min() / variance[kept]) ** 3
    level, third = (values - np.average(values, weights=weights) for values in (level, third))
    leverage = weights * level / (weights @ level**2 + 1e-300)
    slope = leverage @ third
    bound = (slope + np.linalg.norm(leverage * (third - slope * level))) / noise.gain**2
    return round(float(np.clip(bound, 1, LONGEST_TAIL)), 2)


@np.errstate(all="ignore")
def hot_pixels(planes: np.ndarray, noise: ChannelNoise) -> np.ndarray:
    """How many sigmas each glaring lone pixel lies above its neighbours."""
    if min(planes.shape[1:]) < 3:
        return np.zeros(0)
    least = _GLARING * (min(noise.sigmas) + noise.slope)
    beside = np.maximum(planes[:, 1:-1, 2:], planes[:, 1:-1, :-2])
    squares = _around(planes, planes[:, 1:-1, 1:-1] > beside + least)
    around = np.delete(squares, 4, axis=0)
    highest = around.max(axis=0)
    heights, sigmas = squares[4] - highest, np.sqrt(noise.variance(highest)) + noise.slope
    lone = (heights > _GLARING * sigmas) & (heights > _SHARP * np.ptp(around, axis=0)) & (sigmas > 0)
    return np.asarray(heights[lone] / sigmas[lone])


def are_spots(planes: np.ndarray, photon: float) -> bool:
    """Whether what passes for single photons of this size is sharp spots: they spill into their neighbours.

    Interpolation spreads photons too, but then the background's noise alike, or it rings; a detector's bandwidth
    spreads only along rows. Where that leaves a doubt, peaks that are rare and tall are spots.
    """
    planes = planes[:: max(planes.size // (4 * _PIXELS), 1)]
    if min(planes.shape[1:]) < 3 or not np.isfinite(planes).any():
        return False
    low, middle = np.nanquantile(planes[:, ::2], [0.16, 0.5])  # a sigma apart

    own = planes[:, 1:-1, 1:-1]
    least = middle + max(5 * (middle - low), _OF_PHOTON * photon)
    peaks, pits = (_around(planes, marked) for marked in (own > least, own < 1.5 * low - middle / 2))
    peaks, pits = peaks[:, peaks.argmax(axis=0) == 4], pits[:, np.abs(pits - middle).max(axis=0) < 3 * (middle - low)]
    rare = 0 < peaks.shape[1] < _RARE * np.isfinite(own).sum() and photon > _TALL * (middle - low)
    if not rare and min(peaks.shape[1], pits.shape[1]) < _THINNEST:
        return False
    # The neighbours along Y and along X, and the pixel itself, each over the diagonal ones.
    bright, dark = (
        np.array([a[1] + a[7], a[3] + a[5], 2 * a[4]]) / 2 - a[[0, 2, 6, 8]].mean(axis=0) for a in (peaks, pits)
    )
    low, spill, high = np.quantile(bright[:2] / (bright[2] + 1e-30), [0.16, 0.5, 0.84], axis=1)
    chance = 2 * (high - low) / peaks.shape[1] ** 0.5
    if rare:  # they spill, or are too few to show that they do not
        doubt = 0.4 * np.hypot(*chance)
        return bool(spill.min() > _SPILL / 3 and spill.mean() > min(doubt, _SHARPEST_SPILL - doubt))
    smear = np.median(dark[:2], axis=1) / min(np.median(dark[2]), -1e-30)
    return bool(np.all(spill > np.maximum(_SPILL, np.maximum(chance, -low))) and smear.sum() < _OF_SPILL * spill.sum())


def _around(planes: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Shaped (9, pixels): the squares around those that are marked inside the planes' rims, if nothing is missing."""
    plane, y, x = np.unravel_index(np.flatnonzero(marked), marked.shape)
    around = np.array([planes[plane, y + dy, x + dx] for dy, dx in np.ndindex(3, 3)])
    return np.asarray(around[:, np.isfinite(around).all(axis=0)])


def noisy_share(planes: np.ndarray, noise: ChannelNoise) -> tuple[float, float | None]:
    """Only raw frames have noisy pixels: interpolation or smoothing spreads a speck over its neighbours."""
    if noise.correlated or min(planes.shape[1:]) < _THINNEST:
        return 0.0, None
    darkest = noise.variance(0)  # the reader's origin is the level of the darkest pixels
    if darkest > (_MOST_READ_NOISE * noise.slope) ** 2 and noise.sigmas[-1] ** 2 > _PHOTONIC**2 * darkest:
        return 0.0, None  # light drowns the read noise even in the darkest parts: the specks are the specimen
    for pixels in (_PIXELS, 8 * _PIXELS):  # more only if the first leave a doubt
        some = planes[:: max(len(planes) * _THINNEST * planes.shape[2] // pixels, len(planes) // _THINNEST, 1)]
        rows = max(pixels // (len(some) * some.shape[2]), _THINNEST)
        bands = [plane[start : start + rows] for plane in some for start in [_darkest_band(plane, rows)]]
        share, deepest = far_share(bands, noise.variance)
        if share or not deepest or planes.size <= pixels:
            break
    return share, deepest if share else None


def _darkest_band(plane: np.ndarray, rows: int) -> int:
    sums = np.cumsum(np.append(0, np.nan_to_num(plane[:, ::8], posinf=0, neginf=0).sum(axis=1)))
    return int(np.argmin(sums[rows:] - sums[:-rows])) if len(plane) > rows else 0


def piled_up(values: np.ndarray, mask: Mask, noise: ChannelNoise) -> dict[str, float]:
    """The shares of the pixels that were clipped: at either end of the range, and at the bright end alone."""
    some = values.ravel()[:: values.size // _PIXELS | 1]
    distinct, counts = np.unique(some[np.isfinite(some) & ~np.isin(some, mask.flags)], return_counts=True)
    distinct = distinct.astype(float)
    if len(distinct) < 3:
        return {}

    def share(end: int, inner: int) -> float:
        """A histogram thins out toward its ends, unless it is clipped."""
        piled = counts[end] > max(4, 2 * counts[inner])
        return np.count_nonzero(values == distinct[end]) / np.count_nonzero(np.isfinite(values)) if piled else 0.0

    counted = noise.slope / 2 < distinct[1] - distinct[0] < 2 * noise.slope  # the lowest value is that of no photon
    top, bottom = share(-1, -2), 0.0 if counted or distinct[0] in mask.padding else share(0, 1)
    return {"clipped_fraction": float(top + bottom), "saturated_fraction": float(top)}
