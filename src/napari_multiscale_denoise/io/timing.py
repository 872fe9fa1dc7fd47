"""The time step of a recording, from the times of its frames."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .image import Image

TIMED_FRAMES = 256  # where each time costs a read, this many settle the step
_UNEVEN = 0.5  # of the usual interval: more than a clock's jitter, and less than a dropped frame


def with_frame_times(image: Image, seconds: ArrayLike) -> Image:
    """Put the step that was measured, if the times give one, in place of the one that was asked for."""
    times = np.asarray(seconds, float)
    if len(times) < 2 or not np.isfinite(times).all():
        return image
    intervals, notes = np.diff(times), image.notes
    if (step := float(np.median(intervals))) <= 0:
        return image
    if np.abs(intervals - step).max() > _UNEVEN * step:
        spread = f"{intervals.min():.4g} to {intervals.max():.4g} s apart"
        notes += (f"The frames are {spread}; the time step is the usual {step:.4g} s.",)
    else:
        half = len(times) // 2  # long spans average out a coarse clock
        step = float(np.median(times[half:] - times[:-half])) / half
    spacing, units = {**image.spacing, "T": float(f"{step:.7g}")}, {**image.units, "T": "second"}
    return replace(image, spacing=spacing, units=units, notes=notes)
