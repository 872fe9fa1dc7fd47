"""For every 4×4 block, the distance to the most similar block a little way off."""

import numpy as np

from ..._simd.jit import kernel
from ..._simd.vector import load16, minimum, splat16, store

NEAREST, FARTHEST = 4, 14


@kernel
def least_distances(blocks: np.ndarray, top: int, bottom: int, out: np.ndarray) -> None:
    """Fill rows top:bottom of `out`, whose width is a multiple of 16.

    `blocks` is shaped (Y, 16 coefficients, X), with a margin of `FARTHEST` around the places of `out`. Its NaNs match
    nothing. A match lies from `NEAREST` to `FARTHEST` away in both Y and X.
    """
    width = blocks.shape[2]
    for y in range(top, bottom):
        for x in range(0, out.shape[1], 16):
            here = (y + FARTHEST) * 16 * width + x + FARTHEST
            least = splat16(np.inf)
            for dy in range(NEAREST, FARTHEST + 1):
                for dx in range(NEAREST, FARTHEST + 1):
                    above, below = here - 16 * width * dy, here + 16 * width * dy
                    a = b = c = d = splat16(0.0)
                    for at in range(0, 16 * width, width):
                        own = load16(blocks, here + at)
                        e, f = load16(blocks, above + at - dx) - own, load16(blocks, above + at + dx) - own
                        a, b = a + e * e, b + f * f
                        e, f = load16(blocks, below + at - dx) - own, load16(blocks, below + at + dx) - own
                        c, d = c + e * e, d + f * f
                    least = minimum(a, minimum(b, minimum(c, minimum(d, least))))
            store(out, y * out.shape[1] + x, least)
