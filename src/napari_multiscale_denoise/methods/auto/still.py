"""A movie's still image: what stands still on the canvas, and how bright each frame shows it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import parallel
from ...core.block import Block
from ...core.recording import Recording
from ...core.stack import Layout
from ...ops.smooth import smooth
from ...registration.canvas import Box, Motion
from ...registration.focus import Focus
from ...registration.mean import Mean, brightness
from ...registration.reading import Movie
from ...registration.register import Registration, reduce
from .bands import LEVELS
from .candidate import Candidate, Inputs

_USUAL = 0.3  # the quantile of the weights for which the mean is denoised; its rim, which few frames saw, has less
_SAMPLE_PIXELS, _SAMPLE_DEPTH = 1 << 20, 8
_RIM_ORDER = 3  # of the binomial filter toward whose result the rim is calmed

Denoise = Callable[[np.ndarray, float], tuple[np.ndarray, Sequence[float]]]
"""Takes an image and its noise as a share of one frame's. Returns the result, and its freedom in each band."""


@dataclass(frozen=True, eq=False)
class Still:
    image: np.ndarray
    """On the canvas, shaped (Z, Y, X)."""
    motion: Motion
    focus: Focus
    lights: np.ndarray
    """Each frame's gain and offset: bleaching, flicker, a decay."""
    freedom: Sequence[float] = (0.0,) * LEVELS
    """By level, the share of a frame's noise in that band that has gone into the image."""

    def in_frame(self, time: int, slices: slice, box: Box) -> np.ndarray:
        """What a frame would show if nothing happened in it."""
        gain, offset = self.lights[time]
        near = self.motion.covered(slice(time, time + 1), box).within(self.image.shape)
        planes = self.focus.to_frame(time, self.image[:, *near.slices], slices)
        planes = self.motion.to_frame(time, planes, near, box, self.image[0, 0, 0])
        planes *= gain
        planes += offset
        return planes

    def in_usual_focus(self, slices: slice) -> np.ndarray:
        """The canvas at some of a typical frame's slices."""
        return self.focus.to_frame(int(np.argsort(self.focus.shifts)[len(self.lights) // 2]), self.image, slices)

    def in_part(self, shape: tuple[int, ...], corner: tuple[int, ...]) -> np.ndarray:
        """The same for a part of the movie, shaped (T, Z, Y, X)."""
        out, slices, box = (
            np.empty(shape, np.float32),
            slice(corner[1], corner[1] + shape[1]),
            Box(*corner[2:], *shape[2:]),
        )
        parallel.each(
            lambda index: np.copyto(out[index], self.in_frame(corner[0] + index, slices, box)),
            range(len(out)),
            at_once=parallel.threads_for(out[0].size),
        )
        return out


class Usual(Candidate):
    """The still image as a candidate. It averages most, so it comes first."""

    prior = opening = (1.0,) * 7

    def estimate(self, inputs: Inputs) -> np.ndarray:
        return inputs.at(0, usual=True)


def fit_still(movie: Movie, found: Registration, denoise: Denoise, shares: tuple[float, float]) -> Still:
    motion, focus, lights = found.motion, found.focus, np.zeros((movie.shape[0], 2), np.float32)
    shape = (focus.depth, *motion.canvas[2:])

    def summed(run: slice, frames: np.ndarray) -> Mean:
        part = Mean.empty(shape)
        for time, frame, small in zip(range(run.start, run.stop), frames, reduce(frames, found.binning), strict=True):
            lights[time] = gain, offset = brightness(small, found.expected(time, small.shape))
            laid = motion.to_canvas(time, focus.to_canvas(time, frame), movie.whole, motion.canvas, np.nan)
            part.add(laid, gain, offset)
        return part

    mean = Mean.empty(shape, np.float64)
    for part in movie.stream(summed, shares):
        mean.include(part)
    image = mean.filled()
    if not mean.weights.any():
        return Still(image, motion, focus, lights)
    usual = float(np.quantile(mean.weights[mean.weights > 0.5 * mean.weights.max()], _USUAL))
    calm = smooth(image, _RIM_ORDER)
    image = calm + (image - calm) * np.sqrt(np.minimum(mean.weights / usual, 1))
    image, freedom = denoise(image, usual**-0.5)
    each = np.count_nonzero(mean.weights) / math.prod(movie.shape)  # of the image's pixels, for each of the movie's
    return Still(image, motion, focus, lights, [share * each for share in freedom])


def denoise_mean(auto: Any, recording: Recording, image: np.ndarray, share: float) -> tuple[np.ndarray, list[float]]:
    """A `Denoise`, for a mean that is shaped (Z, Y, X)."""
    scaled, weight, along = image / np.float32(share), recording.error_weight, "Z" * (len(image) > 1)
    crops = Layout("ZYX", image.shape, along).sample(scaled, 0, _SAMPLE_PIXELS, _SAMPLE_DEPTH)
    own = Recording(recording.noise, lambda: [crop[0].astype(np.float32) for _, crop in crops], "ZYX", recording.aspect)
    fitted = auto.fit(replace(own, error_weight=weight and (lambda level: weight(level * share))).along(along))
    result = fitted.run(Block(scaled, recording.noise, "ZYX")) * np.float32(share)
    return result, [band.freedom for band in fitted.combiner.bands]
