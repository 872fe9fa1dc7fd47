"""Denoising the components. The first is the brightness, whose detail the others share wherever a spectrum is even."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....core import parallel
from ....core.block import Block
from ....core.method import Fitted
from ....ops.smooth import smooth

SPECTRUM_ORDER = 64  # of the smoothing that tells the spectrum around a place: less passes more of its noise
MEANS_ORDER = 128  # of that over which means are kept: a Gaussian of 8 pixels
_DIM = 0.5  # sigmas added to the brightness, so that nothing is divided by the dark


def denoised_amounts(methods: Sequence[Fitted[Any]], block: Block, sigmas: np.ndarray) -> np.ndarray:
    """The block's pixels are the evened components, on a first axis of their own, and `sigmas` are their units."""
    amounts = np.empty_like(sigmas)

    def denoise(index: int) -> None:
        noisy, units, expected = block.pixels[index], sigmas[index], np.zeros((), np.float32)
        if index and "T" not in methods[index].footprint:  # a movie's fit holds the component as it is
            brightness = np.maximum(amounts[0], 0) + _DIM * sigmas[0]
            expected = brightness / units * smooth(noisy * units, SPECTRUM_ORDER) / smooth(brightness, SPECTRUM_ORDER)
        result = expected + methods[index].run(replace(block, pixels=noisy - expected))
        # A lone photon raises its own sigma, and would count for less than others.
        lost = smooth(units * (noisy - result), MEANS_ORDER) / smooth(units, MEANS_ORDER)
        amounts[index] = units * (result + lost)

    denoise(0)
    parallel.each(denoise, range(1, len(amounts)), at_once=2)
    return amounts
