"""Mixing by a local feature, which the paper allows and does not try: whether the image is stationary there."""

import numpy as np

from ...ops.smooth import smooth
from . import filter_banks
from .filter_banks import FilterBank

_WINDOW = 6  # pixels each way: wider judges more steadily, and less locally
_LEVELS = 2  # the finest, whose energy counts as detail
REACH = _WINDOW + filter_banks.reach("haar", _LEVELS)


def crossover_shift(denoised: np.ndarray, detail: float) -> np.ndarray:
    """From -1 level where the image is flat to +1 where it is busy; 0 where its detail's RMS is `detail`."""
    energy = smooth(np.square(denoised - filter_banks.coarse_part(denoised, "haar", _LEVELS)), _WINDOW)
    usual = np.float32(detail**2)
    return (energy - usual) / (energy + usual)


def coarse_part(image: np.ndarray, bank: FilterBank, levels: int, shift: np.ndarray) -> np.ndarray:
    """The image without its `levels + shift` finest levels, interpolated between whole numbers of them."""
    fewer, usual, more = (filter_banks.coarse_part(image, bank, max(levels + step, 0)) for step in (-1, 0, 1))
    return usual + np.abs(shift) * (np.where(shift > 0, more, fewer) - usual)
