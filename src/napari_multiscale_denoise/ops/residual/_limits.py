"""What the scan and the pursuit judge a place by. Heights are in sigmas of one pixel."""

from typing import Any

from ..._simd.jit import inline
from ..._simd.vector import maximum, sqrt

# The columns of `limits`, which has a row for each shape.
TAPS, PROBES = 0, 1  # what takes the sum of its taps, and the contrast at its probes, to a height
SIGMA, SKEW = 2, 3  # the sigma of that height, and what takes a pixel's skewness to the height's
NUDGE = 4  # the pixels by which a spot is shifted to find its middle
SHARE = 5  # the least share of the object that is lost
ALONE, ALONE_RAMP = 6, 7  # the least significance of the residual, and its ramp
BRIGHT, DARK = 8, 9  # the least significance of the residual's sum with what was kept

RAMP = 0.8
"""Sigmas above the least significance over which a place comes to count in full.

Results then change smoothly with the image, and a doubtful place returns less of its noise than of its light.
"""
PLAIN = 4.0  # sigmas of a loss that counts whatever its share
_OF_KEPT = 0.65  # about the share of a kept height's photon noise that its shape's fit sees


@inline
def as_gaussian(lost: Any, kept: Any, skewness: Any) -> Any:
    """The Gaussian deviate that is as rare as their sum, for pulses whose heights are spread exponentially.

    Both are in the result's sigmas. The noise of the background is lower, by that of the light that was kept.
    """
    variance = maximum(1.0 - skewness * kept * _OF_KEPT, 0.25)
    return (lost + kept) * 2.0 / (sqrt(skewness * (lost + kept) * (2 / 3) + variance) + sqrt(variance))
