"""Keeping the signal of spots and flashes.

A prior learnt from the image makes what is rare in it dimmer than it is. So around whatever clearly stands out, from
its surroundings in a plane or from both neighbours in a stack, the removed low frequencies are given back.
"""

from functools import lru_cache, reduce

import numpy as np

from ...core import parallel
from ...core.spectrum import Spectrum
from ...ops.smooth import binomial, smooth
from ...ops.strips import in_strips

ORDER = 3  # the order of the binomial filter that matches a well-sampled spot
_RING = ((0, 4), (4, 0), (0, -4), (-4, 0), (3, 3), (3, -3), (-3, 3), (-3, -3))
DOUBTFUL, _CERTAIN = 4.8, 6.3  # in the filter's sigmas; noise passes the first at about one pixel in a million
_AROUND, _WIDENING = 14, 30.0  # a few marked pixels, smoothed by this order and so enlarged, cover a spot's skirt
_EDGE = np.array([[0.73], [0.9]], np.float32)  # at a mirrored edge the filter averages fewer pixels
_DARK_SPOTS = 0.7  # the weight of a dark spot's evidence: stabilising stretches a noisy pixel's dips in the dark
_PLANES = 12  # to a task
REACH = ORDER + 1 + _AROUND


def keep_spots(noisy: np.ndarray, result: np.ndarray, noise: Spectrum) -> np.ndarray:
    """Both are volumes; a plane has depth 1. The result may be changed."""
    sigma, depth = matched_sigma(noise), len(result)
    if depth == 1:

        def in_plane(raw: np.ndarray, denoised: np.ndarray) -> np.ndarray:
            return _kept(raw, denoised, _marks(raw[0], _ring(denoised[0]), sigma))

        return in_strips(in_plane, REACH, noisy, result)

    def marks_in(band: tuple[int, int]) -> list[np.ndarray | None]:
        blurred = lru_cache(maxsize=4)(lambda z: smooth(result[z], ORDER))

        def plane(z: int) -> np.ndarray:
            if 0 <= z < depth:
                return blurred(z)
            near, far = (1, 2) if z < 0 else (depth - 2, depth - 3)
            # Steady change goes on beyond the ends, where a mirror would make a peak of it.
            return 2 * blurred(near) - blurred(far) if depth > 2 else blurred(near)

        return [_marks(noisy[z], [plane(z - 1), plane(z + 1)], sigma) for z in range(*band)]

    marks = [one for some in parallel.each(marks_in, parallel.bands(depth, _PLANES)) for one in some]

    def keep(z: int) -> None:
        if near := [one for one in marks[max(z - 1, 0) : z + 2] if one is not None]:
            result[z] = _kept(noisy[z], result[z], reduce(np.maximum, near))

    parallel.each(keep, range(depth))
    return result


def _ring(plane: np.ndarray) -> list[np.ndarray]:
    padded, (height, width) = np.pad(plane, 4, "edge"), plane.shape
    return [padded[4 + y : 4 + y + height, 4 + x : 4 + x + width] for y, x in _RING]


def _marks(noisy: np.ndarray, neighbours: list[np.ndarray], sigma: float) -> np.ndarray | None:
    """Around the places in a plane that lie well above or below all of their denoised neighbours, if there are any."""
    matched, high, low = smooth(noisy, ORDER), np.maximum(*neighbours[:2]), np.minimum(*neighbours[:2])
    for other in neighbours[2:]:
        np.maximum(high, other, out=high)
        np.minimum(low, other, out=low)
    low -= matched
    low *= np.float32(_DARK_SPOTS)
    excess = np.maximum(np.subtract(matched, high, out=high), low, out=high)
    for sides in (excess, excess.T):
        sides[:2] *= _EDGE[: len(sides)]
        sides[:-3:-1] *= _EDGE[: len(sides)]
    if excess.max() <= DOUBTFUL * sigma:
        return None
    return widened(certainty(excess / sigma))


def _kept(noisy: np.ndarray, result: np.ndarray, marks: np.ndarray | None) -> np.ndarray:
    return result if marks is None else result + given_back(noisy - result, marks)


def matched_sigma(noise: Spectrum) -> float:
    """Of the noise, after the filter that matches a spot."""
    return float(np.sqrt(noise.variances(binomial(ORDER))[0, 0]))


def certainty(sigmas: np.ndarray) -> np.ndarray:
    """From 0 to 1, for a filtered value that stands out by so much."""
    return np.clip((sigmas - DOUBTFUL) / (_CERTAIN - DOUBTFUL), 0, 1)


def widened(marks: np.ndarray) -> np.ndarray:
    """From a few marked pixels to the share that is given back, all over a spot."""
    return np.minimum(_WIDENING * smooth(marks, _AROUND), 1)


def given_back(removed: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return shares * smooth(removed, ORDER)
