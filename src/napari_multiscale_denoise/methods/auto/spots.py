"""Keeping the signal of spots and flashes.

A prior learnt from the image makes what is rare in it dimmer than it is. So around whatever clearly stands out, from
its surroundings in a plane or from both neighbours in a stack, the removed low frequencies are given back.
"""

import numpy as np

from ...core.spectrum import Spectrum
from ...ops.smooth import binomial, smooth
from ...ops.strips import in_strips

_SPOT = 3  # the order of the binomial filter that matches a well-sampled spot
_RING = ((0, 4), (4, 0), (0, -4), (-4, 0), (3, 3), (3, -3), (-3, 3), (-3, -3))
_DOUBTFUL, _CERTAIN = 4.8, 6.3  # in the filter's sigmas; noise passes the first at about one pixel in a million
_AROUND, _WIDENING = 14, 30.0  # a few marked pixels, smoothed by this order and so enlarged, cover a spot's skirt
_EDGE = np.array([[0.73], [0.9]], np.float32)  # at a mirrored edge the filter averages fewer pixels
_DARK_SPOTS = 0.7  # the weight of a dark spot's evidence: stabilising stretches a noisy pixel's dips in the dark
_REACH = _SPOT + 1 + _AROUND


def keep_spots(noisy: np.ndarray, result: np.ndarray, noise: Spectrum) -> np.ndarray:
    """Both are volumes; a plane has depth 1."""
    sigma = float(np.sqrt(noise.variances(binomial(_SPOT))[0, 0]))

    def kept(noisy: np.ndarray, result: np.ndarray) -> np.ndarray:
        excess = _excess(smooth(noisy, _SPOT), result) / sigma
        for sides in (excess, excess.swapaxes(1, 2)):
            sides[:, :2] *= _EDGE
            sides[:, :-3:-1] *= _EDGE
        if excess.max() <= _DOUBTFUL:
            return result
        marks = smooth(np.clip((excess - _DOUBTFUL) / (_CERTAIN - _DOUBTFUL), 0, 1), _AROUND)
        spread = marks.copy()
        np.maximum(spread[1:], marks[:-1], out=spread[1:])
        np.maximum(spread[:-1], marks[1:], out=spread[:-1])
        return result + np.minimum(_WIDENING * spread, 1) * smooth(noisy - result, _SPOT)

    return in_strips(kept, _REACH, noisy, result)


def _excess(matched: np.ndarray, result: np.ndarray) -> np.ndarray:
    """By how much each value lies above or below all of its denoised neighbours."""
    if len(result) > 1:
        padded = np.pad(smooth(result, _SPOT), [(1, 1), (0, 0), (0, 0)], "reflect")
        if len(result) > 2:  # steady change goes on beyond the ends, where a mirror would make a peak of it
            padded[0], padded[-1] = 2 * padded[2] - padded[3], 2 * padded[-3] - padded[-4]
        neighbours = [padded[:-2], padded[2:]]
    else:
        padded, (height, width) = np.pad(result, [(0, 0), (4, 4), (4, 4)], "edge"), result.shape[1:]
        neighbours = [padded[:, 4 + y : 4 + y + height, 4 + x : 4 + x + width] for y, x in _RING]
    high, low = np.maximum(*neighbours[:2]), np.minimum(*neighbours[:2])
    for other in neighbours[2:]:
        np.maximum(high, other, out=high)
        np.minimum(low, other, out=low)
    return np.maximum(matched - high, np.float32(_DARK_SPOTS) * (low - matched))
