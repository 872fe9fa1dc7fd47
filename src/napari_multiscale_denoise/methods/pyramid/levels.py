"""The two halves of `pyramid`: denoising an image at several sizes, and putting the results together again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage

from ...core import parallel
from ...core.block import Block
from ...core.method import Fitted, Method
from ...core.recording import Recording
from ...core.spectrum import Spectrum
from ...ops.resample import TAPS, double, halve

Recombine = Literal["blend", "swap", "multi-pass"]
_BLUR_REACH = 3  # of the blend's Gaussian, in coarse pixels
_ACROSS = np.array([-1.0, 0, 1])  # the step across a pixel


class Settings(NamedTuple):
    """The parameters of `Pyramid` that are tuned; it says what each trades."""

    scales: int
    threshold: float = 0.0
    overlap: float = 0.0
    edges: float = 0.0


@dataclass(frozen=True)
class Level:
    """One size of the image, before and after the denoiser."""

    noisy: np.ndarray
    denoised: np.ndarray
    sigma: float
    """The unit of its threshold."""

    @cached_property
    def low(self) -> np.ndarray:
        return halve(self.denoised)

    @cached_property
    def detail(self) -> np.ndarray:
        """What the next level is too coarse to hold."""
        return self.denoised - double(self.low, self.denoised.shape)


def _halved(noise: Spectrum) -> Spectrum:
    """The noise that `halve` leaves. Taking it for white before each halving would lose 11% of sigma a level."""
    return replace(noise, covariance=np.pad(noise.covariance, int(noise.white))).filtered(TAPS, 2)


def _noises(noise: Spectrum, scales: int, as_published: bool) -> list[Spectrum]:
    """The noise of each level. The paper takes it for white once it is halved."""
    found = [noise]
    while len(found) < scales:
        found.append(_halved(found[-1]))
    if as_published:
        found[1:] = [replace(one, covariance=Spectrum.of_white(one.sigma).covariance) for one in found[1:]]
    return found


def recordings(recording: Recording, scales: int, as_published: bool = False) -> list[Recording]:
    """The recording at each level."""
    found = [recording.derived(lambda sample: sample, recording.noise)]
    for noise in _noises(recording.noise, scales, as_published)[1:]:
        halved = found[-1].derived(halve, noise)
        found.append(replace(halved, aspect=halved.aspect and halved.aspect / 2))
    return found


def fitted(
    denoiser: Method, recording: Recording, scales: int, as_published: bool = False
) -> tuple[Fitted[Method], ...]:
    """The denoiser, prepared for each level."""
    return tuple(denoiser.prepare(one) for one in recordings(recording, scales, as_published))


def denoise_levels(denoisers: Sequence[Fitted[Method]], block: Block, as_published: bool = False) -> list[Level]:
    """Halve the image again and again, and give each size to its denoiser with the noise that is left in it.

    As published, all levels have the same threshold; otherwise it falls with their noise.
    """
    blocks = [block]
    for noise in _noises(block.noise, len(denoisers), as_published)[1:]:
        finer = blocks[-1]
        guide = None if finer.guide is None else halve(finer.guide)
        blocks.append(Block(halve(finer.pixels), noise, finer.axes, guide=guide))
    results = parallel.each(lambda i: denoisers[i].run(blocks[i]), range(len(blocks)))
    pairs = zip(blocks, results, strict=True)
    return [Level(one.pixels, result, (block if as_published else one).noise.sigma) for one, result in pairs]


def recombined(levels: Sequence[Level], settings: Settings, recombine: Recombine) -> np.ndarray:
    """From the coarsest level up, let each result supply the low frequencies of the next."""
    *finer, coarsest = levels[: settings.scales]
    result = coarsest.denoised
    for level in reversed(finer):
        parallel.checkpoint()
        threshold = settings.threshold * level.sigma
        if recombine == "blend":
            result = _blend(level, result, threshold, settings.overlap, settings.edges)
        elif recombine == "swap":
            result = _swap(level, result, threshold)
        else:
            result = _multi_pass(level, result, threshold)
    return result


def _swap(level: Level, coarse: np.ndarray, threshold: float) -> np.ndarray:
    """Burger and Harmeling's equation 5."""
    return level.detail * (np.abs(level.detail) > threshold) + double(coarse, level.denoised.shape)


def _blend(level: Level, coarse: np.ndarray, threshold: float, overlap: float, edges: float) -> np.ndarray:
    """The swap with both of its cuts softened: in frequency, where it rings, and at the threshold."""
    correction = ndimage.gaussian_filter(coarse - level.low, overlap, radius=_BLUR_REACH, axes=(-2, -1))
    result = double(correction, level.denoised.shape)
    result += level.denoised
    if (limit := np.float32(threshold**2)) > 0:
        energy = np.square(level.detail)
        if edges:  # in a sharp image, faint detail is more often real beside an edge
            steps = (ndimage.correlate1d(coarse, edges * _ACROSS, axis) for axis in (-2, -1))
            energy += np.maximum(double(np.add(*map(np.square, steps)), result.shape), 0)
        energy += limit
        result -= level.detail * np.divide(limit, energy, out=energy)
    return result


def _multi_pass(level: Level, coarse: np.ndarray, threshold: float) -> np.ndarray:
    """Estrada's mix, pixel by pixel: all coarse where the image is flat, all fine from a slope of `threshold`."""
    if not np.float32(threshold):
        return level.denoised
    smooth = double(coarse, level.denoised.shape)
    slope = np.hypot(*(ndimage.correlate1d(smooth, _ACROSS / 2, axis) for axis in (-2, -1)))
    return smooth + np.minimum(slope, threshold) / threshold * (level.denoised - smooth)
