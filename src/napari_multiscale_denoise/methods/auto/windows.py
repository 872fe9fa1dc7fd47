"""The windows of an image on which the combiner is fitted, and the probe that is added to them."""

import itertools
import math

import numpy as np

from ...noise.simulation import coloured
from ...ops.smooth import smooth
from .candidate import Inputs
from .survey import Survey

SIDES, _STRIP = (56, 120), (56, 248)  # in a stack and in a plane; a row of patches then nearly fills whole vectors
PROBE_SIZE = 0.1  # in sigmas: less magnifies rounding and jumps, more bends the estimate
BUSY_FOCUS = 0.7  # windows are taken at this power of their rank: less favours busy places over quiet ones
_SPARE_PIXELS = 1.4  # samples up to this many times what is wanted are not worth cutting
_STARVED_TIMES = 3  # as many pixels where photons are few, since those are the evidence
_LEVEL_ORDER = 16  # of the smoothing that tells the light around a pixel


def busy_windows(quartered: list[np.ndarray], sides: tuple[int, int], count: int) -> list[tuple[int, slice, slice]]:
    """Windows of images, from the quietest to the busiest and favouring the busy: an image's number, rows and columns.

    The images are given at a quarter of their size.
    """
    windows, scores = [], []
    for number, image in enumerate(quartered):
        busy = np.abs(np.diff(smooth(image, 1), append=image[..., -1:]))
        starts = [
            range(max(4 * length - 3 - side, 0) % side // 8 * 4, max(4 * length - 3 - side, 0) + 1, side)
            for length, side in zip(image.shape[-2:], sides, strict=True)
        ]
        for y, x in itertools.product(*starts):
            windows.append((number, slice(y, y + sides[0]), slice(x, x + sides[1])))
            scores.append(busy[..., y // 4 : (y + sides[0]) // 4, x // 4 : (x + sides[1]) // 4].sum())
    ranks = (len(windows) * ((np.arange(count) + 0.5) / count) ** BUSY_FOCUS).astype(int)
    ranks[-1] = len(windows) - 1  # it may hold the only object
    return [windows[index] for index in np.argsort(scores, kind="stable")[np.unique(ranks)]]


def windows_of(survey: Survey, pixels: int) -> Inputs:
    """About so many pixels of a plane's samples, or twice as many of a stack's, and then the same with a probe."""
    whole = [levels[0] for levels in survey.samples]
    sides, pixels = (SIDES, 2 * pixels) if math.prod(whole[0].shape[:-2]) > 1 else (_STRIP, pixels)
    pixels *= _STARVED_TIMES if survey.starved else 1
    if len(whole) * whole[0].size > _SPARE_PIXELS * pixels:
        count = max(round(pixels / whole[0][..., : sides[0], : sides[1]].size), 2)
        chosen = busy_windows([levels[2] for levels in survey.samples], sides, count)
        whole = [whole[number][..., rows, columns] for number, rows, columns in chosen]
    return Inputs(with_probe(np.concatenate(whole), survey), (1.0,) * survey.levels)


def with_probe(windows: np.ndarray, survey: Survey) -> np.ndarray:
    """The windows, and then the same with a little simulated noise.

    Where photons are few, a result follows the noise through the pixels that have one. So there the probe is as strong
    as each pixel's own count, as in the risk estimate for Poisson noise (Luisier, Blu and Unser 2011).
    """
    signs = np.random.default_rng(0).integers(0, 2, windows.shape, np.int8) * np.float32(2) - np.float32(1)
    probe = coloured(signs, survey.recording.noise.scaled(PROBE_SIZE))
    if survey.spreads[0] < 1:
        own, level = survey.tails.variances(windows), smooth(windows, _LEVEL_ORDER)
        probe *= np.sqrt(own * survey.tails.spreads(level) / smooth(own, _LEVEL_ORDER))
    return np.concatenate([windows, windows + probe])
