"""Ruling stripes out in a few milliseconds: they make a ridge through the origin of the spectrum."""

from functools import lru_cache

import numpy as np
import scipy

from ...ops.smooth import smooth

_CONTRAST_ORDER = 12  # of the smoothing over which contrast is evened out, so that bright objects do not hide a ridge
_FREQUENCIES = np.geomspace(0.02, 0.45, 96)  # cycles a pixel
_ANGLES = np.radians(np.arange(0, 180, 0.5))
_SURROUNDINGS = 41  # angles over which the specimen's own power is taken as constant
_RIDGE = 1.7  # times that power. Lower costs more images a closer look, and higher misses faint stripes


def may_have_stripes(crops: list[np.ndarray]) -> bool:
    """From crops of one shape, in which missing pixels are NaN."""
    power = sum(map(_power, crops))
    rings = np.take(power, _polar(crops[0].shape))
    typical = np.sort(rings)[:, len(_ANGLES) // 2, None]
    by_angle = np.mean(rings / np.maximum(typical, 1e-30), axis=0)
    return bool(np.any(by_angle > _RIDGE * scipy.ndimage.median_filter(by_angle, _SURROUNDINGS, mode="wrap")))


def _power(crop: np.ndarray) -> np.ndarray:
    known = np.isfinite(crop)
    some = crop[::4, ::4][known[::4, ::4]]
    if not len(some) or not (unit := some.std()):
        return np.zeros((len(crop), crop.shape[1] // 2 + 1), np.float32)
    values = np.where(known, (crop - some.mean()) / unit, 0).astype(np.float32)
    detail = values - smooth(values, _CONTRAST_ORDER)
    detail /= np.sqrt(smooth(detail**2, _CONTRAST_ORDER) + np.float32(1e-12))
    detail *= np.outer(*(np.hanning(side).astype(np.float32) for side in crop.shape))
    return np.abs(scipy.fft.rfft2(detail)) ** 2


@lru_cache(4)
def _polar(shape: tuple[int, ...]) -> np.ndarray:
    """Flat indices into a half spectrum, by frequency and angle."""
    height, width = shape
    rows = np.rint(np.outer(_FREQUENCIES, np.cos(_ANGLES)) * height).astype(int) % height
    return rows * (width // 2 + 1) + np.rint(np.outer(_FREQUENCIES, np.sin(_ANGLES)) * width).astype(int)
