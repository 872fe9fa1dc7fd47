"""The recordings that a movie hands to the patch mixture: its still image, and samples of what moves."""

import math
from typing import NamedTuple

import numpy as np

from ....core import parallel
from ....core.block import Block
from ....core.method import Method
from ....core.recording import Recording
from ....core.stack import Layout, Region
from ._patches import STEP
from .activity import patches_over
from .motion import Box
from .reading import Movie
from .still import Still

_PIXELS, _PLACES = 1 << 20, 12
_LENGTH = 8  # frames, and slices, to a sample
_ANYWHERE = 0.02  # the weight of a place that its patterns fit, since the mixture also takes what appears there


class Sample(NamedTuple):
    """A crop shaped (T, Z, Y, X)."""

    frames: np.ndarray
    changes: np.ndarray
    patches: Region
    """Those of the canvas that it covers."""

    def given(self, subtract: bool) -> np.ndarray:
        return self.changes if subtract else self.frames


def denoise_still(method: Method, recording: Recording, image: np.ndarray, share: float) -> np.ndarray:
    """Denoise a mean, shaped (Z, Y, X), whose noise is this share of a frame's."""
    scaled, weight = image / np.float32(share), recording.error_weight
    axes = "ZYX" if len(image) > 1 else "YX"
    crops = [
        crop[0].astype(np.float32)
        for _, crop in Layout("ZYX", image.shape, axes[:-2]).sample(scaled, 0, _PIXELS, _LENGTH)
    ]
    own_weight = (lambda level: weight(level * share)) if weight else None
    own = Recording(recording.noise, lambda: crops, "ZYX", recording.aspect, own_weight)
    return method.prepare(own.along(axes[:-2])).run(Block(scaled, recording.noise, "ZYX")) * np.float32(share)


def samples_for_mixture(movie: Movie, still: Still, shares: np.ndarray) -> list[Sample]:
    """From all through the movie, mostly at the patches where the mixture may have a share."""
    count, depth, height, width = movie.shape
    length, thickness = min(count, _LENGTH), min(depth, _LENGTH)
    places = _PLACES // (2 if depth > 1 else 1)
    side = math.isqrt(_PIXELS // (places * length * thickness))
    if side >= max(height, width):
        places = min(places, -(-count // length) * -(-depth // thickness))
    running = np.cumsum(shares + _ANYWHERE)
    order = np.random.default_rng(0).permutation(places)
    drawn = np.unravel_index(np.searchsorted(running, (order + 0.5) / places * running[-1]), shares.shape)

    def crop(index: int) -> Sample:
        start = (count - length) * index // max(places - 1, 1)
        centre = [drawn[0][index], *(STEP * np.array([drawn[1][index], drawn[2][index]]) - still.motion.shifts[start])]
        sizes = np.array([thickness, min(side, height), min(side, width)])
        first, top, left = np.clip(centre - sizes // 2, 0, movie.shape[1:] - sizes).astype(int).tolist()
        slices, box = slice(first, first + thickness), Box(top, left, *sizes[1:].tolist())
        frames = movie.read(slice(start, start + length), slices, box)
        rows, columns = patches_over(still.motion.covered(slice(start, start + 1), box), still.motion.canvas)
        patches = (
            slices,
            *(
                slice(min(one.start, side - 1), max(one.stop, 1))
                for one, side in zip((rows, columns), shares.shape[1:], strict=True)
            ),
        )
        return Sample(np.nan_to_num(frames), still.changes(frames, start, slices, box), patches)

    return parallel.each(crop, range(places))
