"""The time step of a recording, from the times of its frames."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .image import Image
from .units import converted

TIMED_FRAMES = 256  # where each time costs a read, this many settle the step
_UNEVEN = 0.6  # of the usual interval: more than a clock's jitter, and less than a dropped frame
_JITTER = 0.01  # the most by which a step that was asked for may be off, and still stand
_TICK = 0.0011  # seconds: many clocks count milliseconds, so intervals this close to the usual one are averaged


def with_frame_times(image: Image, seconds: ArrayLike) -> Image:
    """Put the step that was measured in place of the one that was asked for, unless the times bear that one out.

    The positions of one acquisition then share a step, and do not differ by their jitter.
    """
    times = np.asarray(seconds, float)
    if len(times) < 2 or not np.isfinite(times).all():
        return image
    intervals, notes = np.diff(times), image.notes
    if (usual := np.quantile(intervals, 0.5, method="lower")) <= 0:
        return image
    off = np.abs(intervals - usual)
    step = intervals[off <= min(_TICK, _UNEVEN * usual)].mean()
    asked = converted(image.spacing.get("T", math.nan), image.units.get("T"), "second")
    if np.quantile(intervals, 0.25) <= asked <= np.quantile(intervals, 0.75) and abs(asked - step) < _JITTER * step:
        step = asked
    if off.max() > max(_UNEVEN * usual, _TICK):
        spread = f"{intervals.min():.4g} to {intervals.max():.4g} s apart"
        notes += (f"The frames are {spread}; the time step is the usual {step:.4g} s.",)
    spacing, units = {**image.spacing, "T": float(f"{step:.7g}")}, {**image.units, "T": "second"}
    return replace(image, spacing=spacing, units=units, notes=notes)
