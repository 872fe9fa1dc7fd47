"""The second pass: what stands still on the canvas, and how bright each frame shows it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....core import parallel
from ....ops.smooth import smooth
from .mean import Mean, brightness
from .motion import Box, Motion
from .reading import Movie
from .registration import Registration, reduce

_USUAL = 0.3  # the quantile of the weights for which the mean is denoised; its rim, which few frames saw, has less
_RIM_ORDER = 3  # of the binomial filter toward whose result the rim is calmed


@dataclass(frozen=True, eq=False)
class Still:
    image: np.ndarray
    """On the canvas, shaped (Z, Y, X)."""
    motion: Motion
    lights: np.ndarray
    """Each frame's gain and offset: bleaching, flicker, a decay."""

    def in_frame(self, time: int, slices: slice, box: Box) -> np.ndarray:
        """What a frame would show if nothing happened in it."""
        gain, offset = self.lights[time]
        planes = self.motion.to_frame(time, self.image[slices], self.motion.canvas, box, self.image[0, 0, 0])
        planes *= gain
        planes += offset
        return planes

    def changes(self, frames: np.ndarray, start: int, slices: slice, box: Box) -> np.ndarray:
        """What a run of frames shows besides. A blank plane shows nothing."""
        out = np.empty(frames.shape, np.float32)

        def one(index: int) -> None:
            np.subtract(frames[index], self.in_frame(start + index, slices, box), out=out[index])
            out[index, ~(np.ptp(frames[index], axis=(1, 2)) > 0)] = 0

        parallel.each(one, range(len(frames)), at_once=parallel.threads_for(frames[0].size))
        return out


def fit_still(
    movie: Movie, found: Registration, denoise: Callable[[np.ndarray, float], np.ndarray], shares: tuple[float, float]
) -> Still:
    """`denoise` takes an image, and its noise as a share of one frame's."""
    motion, lights = found.motion, np.zeros((movie.shape[0], 2), np.float32)
    shape = (movie.shape[1], *motion.canvas[2:])

    def summed(run: slice, frames: np.ndarray) -> Mean:
        part = Mean.empty(shape)
        for time, frame, small in zip(range(run.start, run.stop), frames, reduce(frames, found.binning), strict=True):
            lights[time] = gain, offset = brightness(small, found.expected(time, small.shape))
            part.add(motion.to_canvas(time, frame, movie.whole, motion.canvas, np.nan), gain, offset)
        return part

    mean = Mean.empty(shape)
    for part in movie.stream(summed, shares):
        mean.include(part)
    image = mean.filled()
    if not mean.weights.any():
        return Still(image, motion, lights)
    usual = float(np.quantile(mean.weights[mean.weights > 0.5 * mean.weights.max()], _USUAL))
    calm = smooth(image, _RIM_ORDER)
    image = calm + (image - calm) * np.sqrt(np.minimum(mean.weights / usual, 1))
    return Still(denoise(image, usual**-0.5), motion, lights)
