"""Matching pursuit: an exact fit at each place in turn, which moves what is significant from `noise` to `given`."""

from typing import Any

import numpy as np

from ..._simd.jit import bare_kernel, routine
from ..._simd.vector import least, splat16
from ._limits import ALONE, ALONE_RAMP, BRIGHT, DARK, NUDGE, PLAIN, RAMP, SHARE, SIGMA, SKEW, as_gaussian

Stamps = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Shape s has the third's values at the second's offsets, from the first's entry s on."""
_BETTER = 4.0  # noise variances that another shape must explain on top, to take the place of the one that was found
# What a blur took from a spot lies around it. For a halo twice as wide: the height at which it passes for the spot,
# what takes its height alone to that beside the spot, and the depth at which it holds all of the spot's light.
_HALO_OVERLAP, _HALO_FIT, _HALO_DEPTH = 1.6, 2.8, 0.42
_HALO_OF_KEPT = 2.0  # its most, over the contrast that was kept: a spot that was erased has left none
_TILT = 0.9  # of the difference between a spot's heights at either side, which moves it to its middle


@routine
def _fitted(noise: np.ndarray, stamps: Stamps, shape: int, top: int, left: int, moved: float, given: np.ndarray) -> Any:
    """A shape's height, and how much the image's edges raise its sigma. The height `moved` goes to `given`."""
    (starts, pixels, values), (height, width) = stamps, noise.shape
    product = inside = whole = np.float32(0)
    for i in range(starts[shape], starts[shape + 1]):
        y, x = np.uint64(top + pixels[i, 0]), np.uint64(left + pixels[i, 1])
        whole += values[i] ** 2
        if y < np.uint64(height) and x < np.uint64(width):
            product += values[i] * noise[y, x]
            inside += values[i] ** 2
            if moved:
                noise[y, x] -= moved * values[i]
                given[y, x] += moved * values[i]
    return product / inside, (whole / inside) ** 0.5


@bare_kernel
def pursue(
    noise: np.ndarray,
    skewness: np.ndarray,
    places: np.ndarray,
    stamps: Stamps,
    moves: np.ndarray,
    limits: np.ndarray,
    found: np.ndarray,
    given: np.ndarray,
) -> None:
    """Move each of the `places` (shape, Y, X) from `noise` to `given`, as far as it is then still significant.

    A place takes those of its shape's `moves` that fit better. It is judged as the shape that was found,
    and given back as the one that fits best, with what is then left for that one's other shapes.
    A row of `found` comes with the height that the result kept and how sharp that is, from 0 to 1. It leaves with that
    height, the one that was moved, and the significance of the residual and of the sum.
    """
    for n in range(len(places)):
        first, top, left = np.int64(places[n, 0]), np.int64(places[n, 1]), np.int64(places[n, 2])
        shape, lost, best, share = first, 0.0, 0.0, -1.0
        for move in range(moves.shape[1]):
            other, y, x = moves[first, move, 0], top + moves[first, move, 1], left + moves[first, move, 2]
            if other < 0 or (move and share < -1) or not (0 <= y < len(noise) and 0 <= x < noise.shape[1]):
                continue
            own, (height, cut) = limits[other], _fitted(noise, stamps, other, y, x, 0.0, given)
            sigmas = splat16(abs(height) / (own[SIGMA] * cut))
            skew = splat16(skewness[y, x] * own[SKEW] * cut * (height > 0))
            alone = least(as_gaussian(sigmas, splat16(0.0), skew))
            if alone**2 <= best**2 + _BETTER * (other != first) or height * lost < 0:
                continue
            shape, top, left, lost, best = other, y, x, height, alone
            if other == first:
                both = least(as_gaussian(sigmas, splat16(found[n, 0] / (own[SIGMA] * cut)), skew))
                found[n, 2], found[n, 3] = alone, both
                enough, needed = max(own[ALONE], min(own[SHARE] * both, PLAIN)), own[BRIGHT if lost > 0 else DARK]
                share = min((alone - enough) / own[ALONE_RAMP], (both - needed) / RAMP, 1.0)
        sure, peaked = max(4 * share - 3, 0.0), found[n, 1]
        found[n, 1], places[n, 0], places[n, 1], places[n, 2] = max(share, 0.0) * lost, shape, top, left
        for move in range(moves.shape[1] if share > 0 else 0):
            other, y, x = moves[shape, move, 0], top + moves[shape, move, 1], left + moves[shape, move, 2]
            if not move or (0 <= other != shape and 0 <= y < len(noise) and 0 <= x < noise.shape[1]):
                height = _fitted(noise, stamps, other, y, x, 0.0, given)[0]
                if height * lost < 0 and moves[shape, move, 3]:
                    deepest = min(abs(lost) * share * _HALO_DEPTH, found[n, 0] * _HALO_OF_KEPT)
                    height = np.copysign(min(abs(height) * _HALO_FIT, deepest), height)
                    _fitted(noise, stamps, shape, top, left, -_HALO_OVERLAP * height, given)
                elif move:  # the rest only if sure, but for the single pixels of a sharp spot
                    height *= max((height * lost > 0) * sure, (other == 0) * min(2 * share, 1.0) * peaked)
                else:
                    height *= share
                _fitted(noise, stamps, other, y, x, height, given)
        for down in range(2 if sure and limits[shape, NUDGE] else 0):  # a spot's middle lies between pixels
            dy, dx = np.int64(limits[shape, NUDGE]) * down, np.int64(limits[shape, NUDGE]) * (1 - down)
            if dy <= top < len(noise) - dy and dx <= left < noise.shape[1] - dx:
                tilt = _fitted(noise, stamps, shape, top + dy, left + dx, 0.0, given)[0]
                tilt -= _fitted(noise, stamps, shape, top - dy, left - dx, 0.0, given)[0]
                for side in (-1, 1):
                    _fitted(noise, stamps, shape, top + side * dy, left + side * dx, side * sure * _TILT * tilt, given)


@bare_kernel
def take_back(noise: np.ndarray, places: np.ndarray, lost: np.ndarray, stamps: Stamps, given: np.ndarray) -> None:
    """Like `pursue`, for the halos along a stack: of objects that `lost` so much in a neighbouring plane."""
    for n in range(len(places)):
        shape, top, left = np.int64(places[n, 0]), np.int64(places[n, 1]), np.int64(places[n, 2])
        share = _fitted(noise, stamps, shape, top, left, 0.0, given)[0] / lost[n]
        _fitted(noise, stamps, shape, top, left, min(max(share, -0.5), 0.0) * lost[n], given)
