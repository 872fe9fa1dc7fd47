"""`auto`'s result with the images that show how it came about."""

import numpy as np

from ...core.block import Block
from ...core.explanation import Explanation, scale_names
from ...ops.resample import double
from ...ops.smooth import smooth
from ...registration.canvas import Box
from .bands import halvings
from .candidate import Inputs
from .still import Still

_SCALES = 3
_ENERGY_ORDER = 8


def explained(block: Block, inputs: Inputs, result: np.ndarray, still: Still | None) -> Explanation:
    shape = block.pixels.shape
    if still is None or inputs.usual is None:
        noisy, denoised = (np.reshape(_scales(image), (-1, *shape)) for image in (inputs.noisy, result))
        return Explanation(denoised[0], scale_names(_SCALES), noisy, denoised)
    box, times = (
        Box(block.start("Y"), block.start("X"), *shape[-2:]),
        range(block.start("T"), block.start("T") + shape[0]),
    )
    unlike = smooth(np.square(result - (inputs.usual if inputs.low_rank is None else inputs.low_rank)), _ENERGY_ORDER)
    maps = {
        "activity": result - inputs.usual,
        "motion": np.stack([still.motion.distance(time, box) for time in times])[:, None],
        "moving objects": unlike / (unlike + np.float32(0.1 * block.true_noise.sigma**2)),
    }
    maps = {name: np.broadcast_to(image, result.shape).reshape(shape) for name, image in maps.items()}
    noisy, denoised = np.reshape([[inputs.noisy] * 2, [inputs.usual, result]], (2, 2, *shape))
    return Explanation(denoised[1], ("still image", "with activity"), noisy, denoised, maps)


def _scales(image: np.ndarray) -> list[np.ndarray]:
    """What each level holds of the image, at full size."""
    levels = halvings(image, _SCALES)
    enlarged = list(levels)
    for scale in range(_SCALES):
        for finer in reversed(range(scale)):
            enlarged[scale] = double(enlarged[scale], levels[finer].shape)
    return enlarged
