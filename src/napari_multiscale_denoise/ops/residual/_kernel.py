"""Matching pursuit in a plane: a dense scan for places that may hold a shape, and an exact fit at each in turn.

A row of `limits` describes a shape by the columns below. Heights are in sigmas of one pixel.
"""

from typing import Any

import numpy as np

from ..._simd.jit import bare_kernel, inline, routine
from ..._simd.vector import absolute, any_lane, least, load16, maximum, minimum, select, splat16, sqrt, store

PAD = 16
"""The margin that `scan` needs around its images."""
TAPS, PROBES, SIGMA, SKEW, NUDGE, SHARE, ALONE, ALONE_RAMP, BRIGHT, DARK = range(10)
"""What takes the sum of its taps, and the contrast at its probes, to a height; the sigma of that height; what takes a
pixel's skewness to the height's; the pixels by which a spot is shifted to find its middle; the least share of the object
that is lost; the least significance of the residual, and its ramp; and the least significance of the residual's sum with
what was kept, for a bright and a dark object."""
Stamps = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Shape s has the third's values at the second's offsets, from the first's entry s on."""
RAMP = 0.8
"""Sigmas above the least significance over which a place comes to count in full.

Results then change smoothly with the image, and a doubtful place returns less of its noise than of its light.
"""
_BETTER = 4.0  # noise variances that another shape must explain on top, to take the place of the one that was found
# What a blur took from a spot lies around it. For a halo twice as wide: the height at which it passes for the spot,
# what takes its height alone to that beside the spot, and the depth at which it holds all of the spot's light.
_HALO_OVERLAP, _HALO_FIT, _HALO_DEPTH = 1.6, 2.8, 0.42
_TILT = 0.9  # of the difference between a spot's heights at either side, which moves it to its middle
_PLAIN = 4.0  # sigmas of a loss that counts whatever its share
_SLACK = 0.3  # sigmas by which the scan's rough fit may fall short of the exact one


@bare_kernel
def standardise(
    residual: np.ndarray, result: np.ndarray, step: float, table: np.ndarray, noise: np.ndarray, maps: np.ndarray
) -> None:
    """Fill `noise` with the residual in sigmas of light, and `maps` with 1 / sigma and the skewness. See `tails`."""
    for i in range(len(residual)):
        row, value = np.uint32(min(max(result[i] / step + 0.5, 0.0), len(table) - 1.0)), residual[i]
        maps[0, i], maps[1, i] = table[row, 2], table[row, 3]
        noise[i] = (value + table[row, 0] * (value * value - table[row, 1])) * table[row, 2]


@bare_kernel
def add_light(levels: np.ndarray, places: np.ndarray, sigmas: np.ndarray, step: float, table: np.ndarray) -> None:
    """Add so many sigmas of light to some of the stabilised `levels`."""
    for i in range(len(places)):
        row = np.uint32(min(max(levels[places[i]] / step + 0.5, 0.0), len(table) - 1.0))
        light = sigmas[i] / table[row, 2]
        levels[places[i]] += 2 * light / (1 + np.sqrt(max(1 + 4 * table[row, 0] * light, 0.0)))


@inline
def _as_gaussian(lost: Any, kept: Any, skewness: Any) -> Any:
    """The Gaussian deviate that is as rare as their sum, for pulses whose heights are spread exponentially.

    Both are in the result's sigmas. The noise of the background is lower, by that of the light that was kept.
    """
    variance = maximum(1.0 - skewness * kept * 0.65, 0.25)
    return (lost + kept) * 2.0 / (sqrt(skewness * (lost + kept) * (2 / 3) + variance) + sqrt(variance))


@bare_kernel
def scan(
    images: np.ndarray,
    maps: np.ndarray,
    rows: tuple[int, int],
    first: int,
    taps: np.ndarray,
    probes: np.ndarray,
    limits: np.ndarray,
    found: np.ndarray,
) -> int:
    """List the pixels of some rows at which a shape may pass, and count them.

    `images` are padded blurs of the residual and of the result, in which `taps` and `probes` are as `offsets` gives
    them. The shapes are numbered from `first`. A column of `found` gets the highest score, the shape with it, the
    height kept, Y and X; the last 16 are work space.
    """
    (_, height, width), room, count = maps.shape, found.shape[1], 0
    for y in range(rows[0], rows[1]):
        for run in range(0, width, 16):
            x = min(run, width - 16)
            at, out = (y + PAD) * images.shape[3] + x + PAD, y * width + x
            best = best_shape = best_kept = splat16(0.0)
            for shape in range(len(taps)):
                if y & taps[shape, 1]:
                    continue
                lost, own = splat16(0.0), limits[first + shape]
                for tap in range(2, 2 + taps[shape, 0]):
                    lost += load16(images, at + taps[shape, tap])
                sigmas, sign = absolute(lost) * (own[TAPS] / own[SIGMA]), select(lost > 0.0, 1.0, -1.0)
                needed = select(lost > 0.0, own[BRIGHT], own[DARK]) - _SLACK
                kept, scale, may_pass = splat16(3e38), load16(maps, out) * own[PROBES] * sign, True
                for probe in range(probes.shape[1]):  # most places fail at the first
                    middle, step = at + probes[shape, probe, 0], probes[shape, probe, 1]
                    around = load16(images, middle - step) + load16(images, middle + step)
                    kept = maximum(minimum(kept, (load16(images, middle) - around * 0.5) * scale), 0.0)
                    may_pass = any_lane(minimum(sigmas - own[ALONE], sigmas + kept * (1.5 / own[SIGMA]) - needed) > 0.0)
                    if not may_pass:
                        break
                if not may_pass:
                    continue
                skewness = maximum(sign, 0.0) * load16(maps, height * width + out) * own[SKEW]
                alone = _as_gaussian(sigmas, splat16(0.0), skewness)
                both = _as_gaussian(sigmas, kept * (1 / own[SIGMA]), skewness)
                enough = maximum(minimum(both * own[SHARE], _PLAIN) - _SLACK, own[ALONE])
                score = alone * alone + (100.0 - needed * needed)  # twice the log odds, and above 0
                better = minimum(minimum(alone - enough, both - needed), score - best) > 0.0
                best, best_kept = select(better, score, best), select(better, kept, best_kept)
                best_shape = select(better, splat16(first + shape), best_shape)
            if any_lane(best > 0.0):
                store(found, room - 16, best)
                store(found, 2 * room - 16, best_shape)
                store(found, 3 * room - 16, best_kept)
                for lane in range(run - x, 16):
                    for row in range(3):
                        found[row, count] = found[row, room - 16 + lane]
                    found[3, count], found[4, count] = y, x + lane
                    count += found[0, count] > 0
    return count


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

    A place takes those of its shape's `moves` (shape, step along Y and X, whether a halo) that fit better. It is judged as the shape
    that was found, and given back as the one that fits best, with what is then left for that one's other shapes.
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
            alone = least(_as_gaussian(sigmas, splat16(0.0), skew))
            if alone**2 <= best**2 + _BETTER * (other != first) or height * lost < 0:
                continue
            shape, top, left, lost, best = other, y, x, height, alone
            if other == first:
                both = least(_as_gaussian(sigmas, splat16(found[n, 0] / (own[SIGMA] * cut)), skew))
                found[n, 2], found[n, 3] = alone, both
                enough, needed = max(own[ALONE], min(own[SHARE] * both, _PLAIN)), own[BRIGHT if lost > 0 else DARK]
                share = min((alone - enough) / own[ALONE_RAMP], (both - needed) / RAMP, 1.0)
        sure, peaked = max(4 * share - 3, 0.0), found[n, 1]
        found[n, 1], places[n, 0], places[n, 1], places[n, 2] = max(share, 0.0) * lost, shape, top, left
        for move in range(moves.shape[1] if share > 0 else 0):
            other, y, x = moves[shape, move, 0], top + moves[shape, move, 1], left + moves[shape, move, 2]
            if not move or (0 <= other != shape and 0 <= y < len(noise) and 0 <= x < noise.shape[1]):
                height = _fitted(noise, stamps, other, y, x, 0.0, given)[0]
                if height * lost < 0 and moves[shape, move, 3]:
                    height = np.copysign(min(abs(height) * _HALO_FIT, abs(lost) * share * _HALO_DEPTH), height)
                    _fitted(noise, stamps, shape, top, left, -_HALO_OVERLAP * height, given)
                elif move:  # the rest only if sure, but for the single pixels of a sharp spot
                    height *= (height * lost > 0) * (sure if other else max(min(2 * share, 1.0) * peaked, sure))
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


def pad(plane: np.ndarray, out: np.ndarray, repeat: bool) -> None:
    """Put a plane in `out` with `PAD` before it, and fill the rest with its edges or with 0. `np.pad` is slow."""
    bottom, right = PAD + plane.shape[0], PAD + plane.shape[1]
    out[PAD:bottom, PAD:right] = plane
    out[PAD:bottom, :PAD], out[PAD:bottom, right:] = (plane[:, :1], plane[:, -1:]) if repeat else (0, 0)
    out[:PAD], out[bottom:] = (out[PAD], out[bottom - 1]) if repeat else (0, 0)
