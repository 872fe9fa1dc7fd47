"""How noisy an image is, in terms that do not depend on its units."""

import numpy as np

from ..method import Scene

_BLOCK = 4
_MOST = 8.0  # beyond this, the contrast cannot be told from none


def noisiness(scene: Scene) -> float:
    """The noise's sigma over the clean image's standard deviation: about 0.5 for an 8-bit photograph at sigma 25.

    It is measured on block means, which hold nearly all of the contrast and little of the noise.
    """
    means = []
    for sample in scene.samples:
        height, width = (side // _BLOCK for side in sample.shape[-2:])
        blocks = sample[..., : height * _BLOCK, : width * _BLOCK].reshape(
            *sample.shape[:-2], height, _BLOCK, width, _BLOCK
        )
        means.append(blocks.mean(axis=-3, dtype=float).mean(axis=-1))
    pixels = sum(part.size for part in means)
    if pixels < 4:
        return 1.0
    variance = sum(part.var() * part.size for part in means if part.size) / pixels
    signal = variance - scene.noise.variances(np.full(_BLOCK, 1 / _BLOCK)).item()
    return float(max(signal / scene.noise.sigma**2, _MOST**-2) ** -0.5)
