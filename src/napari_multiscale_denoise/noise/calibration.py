"""A camera's maps from dark and evenly lit frames, by the photon transfer method (EMVA 1288)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core import parallel
from ..core.stack import as_array

_RUN_PIXELS = 1 << 22  # read at a time
_LIT = 3.0  # dark sigmas, by which a flat's mean must exceed the offset
_SATURATED = 0.01  # of a flat's pixels at its greatest value; more would hide noise, and so lower the gain
_ILLUMINATION = 15  # pixels: slower changes in a flat are the lamp's and the optics', not the sensor's
_OUTLYING = 4.0  # robust sigmas; a pixel beyond them keeps its own value, however few the frames


class Maps(NamedTuple):
    gain: np.ndarray | float
    offset: np.ndarray
    read_noise: np.ndarray


@dataclass(frozen=True)
class _Moments:
    mean: np.ndarray
    variance: np.ndarray
    count: int
    saturated: float


def calibrate(dark: Any, flat: Any = None) -> Maps:
    """Without flats the gain is 0. `flat` is a stack, or a list of stacks at different levels."""
    darks = _moments(dark, "dark")
    if not darks.variance.any():
        raise ValueError("the dark frames are all the same, so they show no noise; record separate exposures")
    offset = _drawn_in(darks.mean, np.median(darks.mean), darks.variance / darks.count)
    read_noise = np.sqrt(_variances(darks))
    if flat is None:
        return Maps(0.0, offset, read_noise)
    several = isinstance(flat, list | tuple) and len(flat) > 0 and np.ndim(flat[0]) == 3
    return Maps(_gains(darks, [_moments(one, "flat") for one in (flat if several else [flat])]), offset, read_noise)


def _moments(frames: Any, name: str) -> _Moments:
    """In one pass. The variance is from differences between neighbouring frames, in which drift cancels."""
    frames = as_array(frames)
    if len(frames.shape) != 3 or frames.shape[0] < 2:
        raise ValueError(f"{name} must be a stack of two or more frames, (T, Y, X); its shape is {tuple(frames.shape)}")
    count, shape = frames.shape[0], tuple(frames.shape[1:])
    total, squares, last, highest, saturated = np.zeros(shape), np.zeros(shape), None, -np.inf, 0.0
    for start, stop in parallel.bands(count, max(_RUN_PIXELS // total.size, 1)):
        parallel.checkpoint()
        for frame in np.asarray(frames[start:stop], float):
            if not np.isfinite(frame).all():
                raise ValueError(f"the {name} frames hold NaN or infinity; calibrate from the camera's raw frames")
            total += frame
            if last is not None:
                # A lamp's flicker scales the whole frame, and is no noise of the camera's.
                step, mean = frame - last, frame + last
                pattern = mean - mean.mean()
                step -= step.mean() + pattern * (np.vdot(step, pattern) / (np.vdot(pattern, pattern) or 1)) * (
                    name == "flat"
                )
                squares += step**2
            if frame.max() >= highest:
                highest, saturated = frame.max(), float(np.mean(frame == frame.max()))
            last = frame
    return _Moments(total / count, squares / (2 * (count - 1)), count, saturated)


def _variances(darks: _Moments) -> np.ndarray:
    """Few frames scatter the variances more than the pixels differ; they are drawn to the typical one by as much."""
    from scipy.special import digamma, polygamma

    half = (darks.count - 1) / 3 + 1 / 6  # half the degrees of freedom: neighbouring differences share a frame
    floor = np.median(darks.variance[darks.variance > 0]) / (2 * half + 2)
    logs = np.log(np.maximum(darks.variance, floor)) - digamma(half) + np.log(half)
    variances = np.exp(_drawn_in(logs, np.median(logs), np.full(logs.shape, polygamma(1, half))))
    return variances * darks.variance.mean() / variances.mean()


def _gains(darks: _Moments, flats: list[_Moments]) -> np.ndarray:
    """The typical gain is the variance that light adds over the counts that it adds. A pixel's own is in its mean."""
    from scipy.ndimage import uniform_filter

    for flat in flats:
        if flat.mean.shape != darks.mean.shape:
            raise ValueError(f"the flat frames have shape {flat.mean.shape}, and the dark ones {darks.mean.shape}")
        if flat.saturated > _SATURATED:
            raise ValueError(f"{flat.saturated:.0%} of a flat frame is saturated; record the flats with less light")
        if np.mean(flat.mean - darks.mean) < _LIT * np.sqrt(darks.variance.mean()):
            raise ValueError("the flat frames are hardly brighter than the dark ones; were the two swapped?")
    frames = sum(flat.count for flat in flats)
    signal = sum(flat.count * (flat.mean - darks.mean) for flat in flats) / frames
    variance = sum(flat.count * flat.variance for flat in flats) / frames
    gain = np.mean(variance - darks.variance) / np.mean(signal)
    if gain <= 0:
        raise ValueError("the flat frames are no noisier than the dark ones; record separate, unprocessed exposures")
    light = np.maximum(uniform_filter(signal, _ILLUMINATION), np.sqrt(darks.variance.mean()))
    errors = (uniform_filter(variance, _ILLUMINATION) / frames + darks.variance / darks.count) / light**2
    lit = light > _LIT * np.sqrt(darks.variance.mean())
    return gain * np.maximum(_drawn_in(np.where(lit, signal / light, 1), 1.0, errors), 0)


def _drawn_in(measured: np.ndarray, typical: Any, errors: np.ndarray) -> np.ndarray:
    """The values, less as much of their scatter as their `errors` (variances) explain.

    A map that is applied whole would print its own noise into every image.
    """
    scatter = measured - typical
    limit = _OUTLYING**2 * (np.median(scatter**2) / 0.455 + errors)  # the median of a squared Gaussian
    common = max(float(np.mean(np.minimum(scatter**2, limit) - errors)), 0)
    real = np.where(scatter**2 > limit, scatter**2, common)
    return typical + scatter * real / np.maximum(real + errors, 1e-30)
