"""The last step of a blend, in one pass: the bands, their weights and the gates."""

import numpy as np

from ..._simd.jit import bare_kernel
from ..._simd.vector import load16, splat16, store


@bare_kernel
def weigh_bands(
    levels: np.ndarray, weights: np.ndarray, energy: np.ndarray, limits: tuple[float, float], out: np.ndarray
) -> None:
    """Fill each row of `out` with the gated, weighted sum of the differences between each level and the next.

    `levels` is shaped (images, levels, pixels), with whole vectors of pixels, and `weights` (rows, images, levels,
    quiet or busy). The last level's weight is for that level itself.
    """
    images, count, size = levels.shape
    for row in range(len(out)):
        for at in range(0, size, 16):
            quiet = busy = splat16(0.0)
            for image in range(images):
                coarser = splat16(0.0)
                for level in range(count - 1, -1, -1):
                    own = load16(levels, (image * count + level) * size + at)
                    quiet += (own - coarser) * weights[row, image, level, 0]
                    busy += (own - coarser) * weights[row, image, level, 1]
                    coarser = own
            here = load16(energy, at)
            calm, weak = limits[0] / (here + limits[0]), limits[1] / (here + limits[1])
            store(out, row * size + at, calm * quiet + (weak - calm) * busy)
