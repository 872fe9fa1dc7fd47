"""A dense, rough scan of a plane for places that may hold a shape."""

import numpy as np

from ..._simd.jit import bare_kernel
from ..._simd.vector import absolute, any_lane, load16, maximum, minimum, select, splat16, store
from ._limits import ALONE, BRIGHT, DARK, PLAIN, PROBES, SHARE, SIGMA, SKEW, TAPS, as_gaussian

PAD = 16
"""The margin that `scan` needs around its images."""
_SLACK = 0.3  # sigmas by which its fit may fall short of the exact one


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
                alone = as_gaussian(sigmas, splat16(0.0), skewness)
                both = as_gaussian(sigmas, kept * (1 / own[SIGMA]), skewness)
                enough = maximum(minimum(both * own[SHARE], PLAIN) - _SLACK, own[ALONE])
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


def pad(plane: np.ndarray, out: np.ndarray, repeat: bool) -> None:
    """Put a plane in `out` with `PAD` before it, and fill the rest with its edges or with 0. `np.pad` is slow."""
    bottom, right = PAD + plane.shape[0], PAD + plane.shape[1]
    out[PAD:bottom, PAD:right] = plane
    out[PAD:bottom, :PAD], out[PAD:bottom, right:] = (plane[:, :1], plane[:, -1:]) if repeat else (0, 0)
    out[:PAD], out[bottom:] = (out[PAD], out[bottom - 1]) if repeat else (0, 0)
