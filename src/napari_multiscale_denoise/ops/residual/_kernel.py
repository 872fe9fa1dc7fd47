"""Matching pursuit in a plane: a dense scan for places that may hold a shape, and an exact fit at each in turn.

A row of `limits` describes a shape by the columns below. Heights are in sigmas of one pixel.
"""

from typing import Any

import numpy as np

from ..._simd.jit import bare_kernel, inline
from ..._simd.vector import absolute, any_lane, least, load16, maximum, minimum, select, splat16, sqrt, store

PAD = 16
"""The margin that `scan` needs around its images."""
TAPS, PROBES, SIGMA, SKEW, ALONE, BRIGHT, DARK = range(7)
"""What takes the sum of its taps, and the contrast at its probes, to a height; the sigma of that height; what takes a
pixel's skewness to the height's; the least significance of the residual; and that of its sum with what was kept, for
a bright and for a dark object."""
RAMP = 0.4
"""Sigmas above those over which a place comes to count in full, so that results change smoothly with the image."""
LEAST_SHARE, _PLAIN = 0.25, 4.0
"""Of an object, the least that must be lost, unless the loss has so many sigmas. Chance puts some on every edge."""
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


@inline
def _as_gaussian(sigmas: Any, skewness: Any) -> Any:
    """The Gaussian deviate that is as rare. It is exact for pulses whose heights are spread exponentially."""
    return sigmas * 2.0 / (sqrt(skewness * sigmas * (2 / 3) + 1.0) + 1.0)


@bare_kernel
def scan(
    blurred: np.ndarray,
    result: np.ndarray,
    maps: np.ndarray,
    first: int,
    taps: np.ndarray,
    probes: np.ndarray,
    limits: np.ndarray,
    best: np.ndarray,
) -> None:
    """Record in `best` (3, Y, whole vectors) each pixel's highest score, the shape with it, and the height kept.

    The shapes are numbered from `first`. `taps`, after their count, and `probes` are offsets in the padded images.
    """
    height, width = best.shape[1:]
    for y in range(height):
        for x in range(0, width, 16):
            at, out = (y + PAD) * blurred.shape[1] + x + PAD, y * width + x
            for shape in range(len(taps)):
                lost, own = splat16(0.0), limits[first + shape]
                for tap in range(1, 1 + taps[shape, 0]):
                    lost += load16(blurred, at + taps[shape, tap])
                sigmas = absolute(lost) * (own[TAPS] / own[SIGMA])
                if not any_lane(sigmas > own[ALONE]):
                    continue
                lowest, sign = splat16(3e38), select(lost > 0.0, 1.0, -1.0)
                for pair in range(0, probes.shape[1], 2):
                    contrast = splat16(0.0)
                    for probe in range(pair, pair + 2):
                        middle, step = at + probes[shape, probe, 0], probes[shape, probe, 1]
                        around = load16(result, middle - step) + load16(result, middle + step)
                        contrast += load16(result, middle) * 0.5 - around * 0.25
                    lowest = minimum(lowest, contrast * sign)
                kept = maximum(lowest, 0.0) * load16(maps, out) * own[PROBES]
                both, needed = sigmas + kept * (1 / own[SIGMA]), select(lost > 0.0, own[BRIGHT], own[DARK]) - _SLACK
                if not any_lane(both > needed):
                    continue
                skewness = maximum(sign, 0.0) * load16(maps, height * width + out) * own[SKEW]
                alone = _as_gaussian(sigmas, skewness)
                both = _as_gaussian(both, skewness)
                enough = maximum(minimum(both * LEAST_SHARE, _PLAIN) - _SLACK, own[ALONE])
                passing = minimum(alone - enough, both - needed)
                score = alone * alone + (100.0 - needed * needed)  # twice the log odds, and above 0
                better = minimum(passing, score - load16(best, out)) > 0.0
                for row, value in enumerate((score, splat16(first + shape), kept)):
                    place = out + row * height * width
                    store(best, place, select(better, value, load16(best, place)))


@bare_kernel
def pursue(
    noise: np.ndarray,
    skewness: np.ndarray,
    places: np.ndarray,
    starts: np.ndarray,
    pixels: np.ndarray,
    values: np.ndarray,
    limits: np.ndarray,
    found: np.ndarray,
    given: np.ndarray,
) -> None:
    """Move each of the `places` (shape, Y, X) from `noise` to `given`, as far as it is then still significant.

    Shape s has `values` at `pixels`, from starts[s] on. A row of `found` comes with the height that the result kept,
    and leaves with that, the height that was moved, and the significance of the residual and of the sum.
    """
    height, width = noise.shape
    for n in range(len(places)):
        own, top, left = limits[places[n, 0]], places[n, 1], places[n, 2]
        first, stop = starts[places[n, 0]], starts[places[n, 0] + 1]
        product = inside = whole = 0.0
        for i in range(first, stop):
            y, x = top + pixels[i, 0], left + pixels[i, 1]
            whole += values[i] ** 2
            if 0 <= y < height and 0 <= x < width:
                product += values[i] * noise[y, x]
                inside += values[i] ** 2
        lost, cut = product / inside, (whole / inside) ** 0.5
        sigma, skew = own[SIGMA] * cut, splat16(skewness[top, left] * own[SKEW] * cut * (lost > 0))
        alone = least(_as_gaussian(splat16(abs(lost) / sigma), skew))
        both = least(_as_gaussian(splat16((abs(lost) + found[n, 0]) / sigma), skew))
        excess = min(alone - max(own[ALONE], min(LEAST_SHARE * both, _PLAIN)), both - own[BRIGHT if lost > 0 else DARK])
        moved = lost * min(max(excess / RAMP, 0.0), 1.0)
        found[n, 1], found[n, 2], found[n, 3] = moved, alone, both
        for i in range(first, stop if moved else first):
            y, x = top + pixels[i, 0], left + pixels[i, 1]
            if 0 <= y < height and 0 <= x < width:
                noise[y, x] -= moved * values[i]
                given[y, x] += moved * values[i]


def padded(plane: np.ndarray, width: int) -> np.ndarray:
    """A plane widened to `width`, with `PAD` around that, by repeating its edges. `np.pad` takes longer than `scan`."""
    out, right = np.empty((len(plane) + 2 * PAD, width + 2 * PAD), np.float32), PAD + plane.shape[1]
    out[PAD:-PAD, PAD:right], out[PAD:-PAD, :PAD], out[PAD:-PAD, right:] = plane, plane[:, :1], plane[:, -1:]
    out[:PAD], out[-PAD:] = out[PAD], out[-PAD - 1]
    return out
