"""The still image without the trails that moving things leave in a mean: each place's most usual value."""

import math
from dataclasses import replace

import numpy as np

from ...core.spectrum import Spectrum
from ...ops.resample import TAPS, double, halve
from ...ops.smooth import smooth
from ...registration.reading import Movie
from .still import Still

_FEWEST, _MOST, _PIXELS = 24, 96, 1 << 26  # frames to look at, and their pixels: fewer have no clear mode
USUAL = 2.0  # sigmas within which a value counts as usual: less rejects fainter things, and averages fewer frames
_SHRINKING = (3.0, 2.0, 1.4, 1.0, 1.0)  # of that width, round by round, so that the widest peak is found
_BLURRED = 0.4  # of the noise's sigma, what a binomial filter of order 1 leaves
_REWEIGHTED = 0.5  # of a mean's variance, about what the mode differs from it by in pure noise
CHANCE = 4.0  # times its own noise's variance, the energy from which a correction counts by half


def without_trails(movie: Movie, still: Still, noise: Spectrum) -> Still:
    count, canvas = (
        min(movie.shape[0], _MOST, _PIXELS // (still.focus.depth * math.prod(movie.shape[2:]))),
        still.motion.canvas,
    )
    if count < _FEWEST:
        return still
    slices = slice(0, movie.shape[1])

    def reduced(run: slice, frames: np.ndarray) -> np.ndarray:
        change = frames[0] - still.in_frame(run.start, slices, movie.whole)
        change = np.nan_to_num(still.focus.to_canvas(run.start, change))
        return halve(still.motion.to_canvas(run.start, change, movie.whole, canvas, 0))

    times = np.linspace(0, movie.shape[0] - 1, count).astype(int).tolist()
    changes = np.stack(
        list(movie.stream(reduced, (0.95, 0.95), [(slice(t, t + 1), slices, movie.whole) for t in times]))
    )
    sigma, mode = math.sqrt(noise.variances(TAPS)[0, 0]), np.zeros_like(changes[0])
    blurred = smooth(changes, 1)
    for width in _SHRINKING:  # weights go by the surroundings, so that they do not follow a pixel's own noise
        weights = 1 / (
            1 + np.square(np.square((blurred - smooth(mode, 1)) / np.float32(width * USUAL * sigma * _BLURRED)))
        )
        mode = np.einsum("t...,t...->...", weights, changes) / (weights.sum(axis=0) + 1)
    mode -= changes.mean(axis=0)  # the trails alone, without the noise that the still image was freed of
    energy = smooth(np.square(mode), 2)
    mode *= energy / (energy + np.float32(CHANCE * _REWEIGHTED * sigma**2 / count))
    return replace(still, image=still.image + double(mode, still.image.shape))
