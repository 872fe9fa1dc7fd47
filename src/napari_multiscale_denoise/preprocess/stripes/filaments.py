"""Keeping bright lines of the specimen from being taken for stripes.

Offsets and curtains are as often dark as bright, and shadows are dark. A filament is bright alone.
"""

import math

import numpy as np
import scipy

from .lines import binned, smoothed, stretched

_RUN = 6  # gathered rows that are averaged: more find fainter filaments, but only those nearer to parallel
_WIDEST = 31  # pixels across for the background's median, which follows anything wider than half of it
_SURROUNDINGS = 65  # pixels across in which dark stripes show how bright a stripe may be
_BRIGHTEST = 4.0  # times their RMS depth; lower protects fainter filaments, and leaves the brightest stripes in
_FLANK = 2  # pixels on each side that still hold some of a filament's light


def without_filaments(gathered: np.ndarray, coverage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A gathered plane with the background in place of what is too bright for a stripe, and no coverage there."""
    count = max(len(gathered) // _RUN, 1)
    runs, covered = binned(gathered, count), binned(coverage, count)
    background = scipy.ndimage.median_filter(runs, (1, _WIDEST), mode="mirror")
    relief = runs - background
    dark = 2 * np.minimum(relief, 0) ** 2 * covered
    local, whole = (
        smoothed(dark, along, _SURROUNDINGS) / np.maximum(smoothed(covered, along, _SURROUNDINGS), 1e-3)
        for along in (1, math.inf)
    )
    bright = np.maximum(relief, 0) ** 2 > _BRIGHTEST**2 * np.maximum(local, whole)
    bright = scipy.ndimage.maximum_filter1d(bright, 2 * _FLANK + 1, axis=1)
    hidden = stretched(bright.astype(np.float32), len(gathered)) > 0
    return np.where(hidden, stretched(background, len(gathered)), gathered), coverage * ~hidden
