"""The core of `auto`: denoisers at every scale of a pyramid, joined from the coarsest up."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import parallel
from .._kernels.resample import TAPS, double, halve
from .._kernels.smooth import smooth
from ..noise.spectrum import Spectrum
from ._blend import Estimates, Risk, blend, quiet_level
from ._mixture import Design, Mixture

_PROBE = 0.06  # sigmas of simulated noise by which the input is nudged
_WINDOW = 64
T = dict(imp=0.7, ctx=1)
Cost = Callable[[np.ndarray], np.ndarray]
_Trial = tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray | None]
"""A noisy volume, simulated noise, and the results from the scale below without and with the nudge."""


@dataclass(frozen=True)
class Rung:
    """What is done at one scale."""

    mixture: Design
    steps: tuple[int, int, int]
    """Between the mixture's patches."""


class Ladder:
    """Rungs, finest first, fitted to sample volumes. `trial` is how many pixels the finest blend is fitted on."""

    def __init__(self, samples: list[np.ndarray], noise: Spectrum, rungs: Sequence[Rung], trial: int, cost: Cost | None) -> None:
        self._rungs, self.noises, self._cost = rungs, [noise], cost
        levels = [samples]
        for _ in rungs[1:]:
            # With a margin, the covariance counts as coloured and the filter's exact effect on it is kept.
            exact = replace(self.noises[-1], covariance=np.pad(self.noises[-1].covariance, 1))
            self.noises.append(exact.filtered(TAPS, 2))
            levels.append([halve(sample) for sample in levels[-1]])
        interest = [self._importance(smooth(sample, 1)) ** T['imp'] for sample in levels[-1]]
        self._mixtures = parallel.each(lambda i: Mixture(levels[i], interest, self.noises[i], rungs[i].mixture, bool(cost) and T['ctx']), range(len(rungs)))
        self._weights: dict[int, np.ndarray] = {}
        self._fit_blends(_trimmed(samples, 6 * trial), trial)

    def _importance(self, level: np.ndarray) -> np.ndarray:
        return self._cost(level) + np.float32(1e-3) if self._cost else np.ones_like(level)

    def _fit_blends(self, samples: list[np.ndarray], trial: int) -> None:
        rng = np.random.default_rng(0)
        levels = [[(sample, _simulated(self.noises[0], sample.shape, rng)) for sample in samples]]
        for _ in self._rungs[1:]:
            levels.append([(halve(image), halve(probe)) for image, probe in levels[-1]])
        below: list[np.ndarray] = []
        for scale in reversed(range(len(levels))):
            trials: list[_Trial] = [(image, probe, None, None) for image, probe in levels[scale]]
            if below:
                pairs = zip(levels[scale], below[::2], below[1::2], strict=True)
                trials = [(y, probe, double(a, y.shape), double(b, y.shape)) for (y, probe), a, b in pairs]
            below = self._fit_blend(scale, *(_windows(trials, trial, self._importance) if scale == 0 else (trials, np.s_[...])))

    def _fit_blend(self, scale: int, trials: list[_Trial], inside: Any) -> list[np.ndarray]:
        """Settle a scale's weights, and return its results for the next: plain and nudged in turn."""
        depth, *plane = self._rungs[scale].steps
        steps, noise = (depth, max(plane[0], 2), max(plane[1], 2)), self.noises[scale]
        jobs = [job for y, probe, a, b in trials for job in [(y, a), (y + np.float32(_PROBE) * probe, b)]]
        found = parallel.each(lambda job: Estimates(self._mixtures[scale].denoise(job[0], steps), job[1]), jobs)
        importances = [self._importance(smooth(plain.first, 8)) for plain in found[::2]]
        level = quiet_level([plain.first for plain in found[::2]], importances, noise)
        risk = Risk(noise, level)
        for (image, probe, *_), plain, probed, importance in zip(trials, found[::2], found[1::2], importances, strict=True):
            risk.add(image, plain, probe, probed, _PROBE, importance, inside)
        weights = self._weights[scale] = level, risk.least()
        if scale:
            return parallel.each(lambda estimates: blend(estimates, noise, *weights), found)
        results = [blend(plain, noise, *weights) for plain in found[::2]]
        finest = [np.minimum(smooth(np.square(z - smooth(z, 1)), 2)[inside] / noise.sigma**2, 1) for z in results]
        weighed = sum(np.sum(energy * importance[inside]) for energy, importance in zip(finest, importances, strict=True))
        self.sharpness = float(weighed / sum(np.sum(importance[inside]) for importance in importances))
        return results

    def climb(self, volume: np.ndarray, strengths: Sequence[float]) -> list[tuple[np.ndarray, np.ndarray]]:
        """The noisy and the denoised volume at each scale, finest first."""
        noisy = [volume]
        for _ in self._rungs[1:]:
            noisy.append(halve(noisy[-1]))
        scales = range(len(noisy))
        denoised = parallel.each(lambda i: self._mixtures[i].denoise(noisy[i], self._rungs[i].steps, strengths[i]), scales)
        for scale in reversed(scales):
            coarse = double(denoised[scale + 1], noisy[scale].shape) if scale + 1 in scales else None
            noise = self.noises[scale].scaled(strengths[scale])
            denoised[scale] = blend(Estimates(denoised[scale], coarse), noise, *self._weights[scale])
        return list(zip(noisy, denoised, strict=True))


def _trimmed(samples: list[np.ndarray], pixels: int) -> list[np.ndarray]:
    """The middles of the samples, or of some of them, so that about `pixels` remain."""
    share = pixels / sum(sample.size for sample in samples)
    if share > 0.65:
        return samples
    some = samples[: max(pixels // (len(samples[0]) * 128**2), 2)]
    area = pixels // (len(some) * len(some[0]))
    height = min(some[0].shape[1], max(math.isqrt(area), area // some[0].shape[2]))
    width = min(some[0].shape[2], area // height)
    top, left = (some[0].shape[1] - height) // 2, (some[0].shape[2] - width) // 2
    return [np.ascontiguousarray(sample[:, top : top + height, left : left + width]) for sample in some]


def _simulated(noise: Spectrum, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    signs = rng.integers(0, 2, shape, np.int8) * np.float32(2) - np.float32(1)
    if noise.white:
        return signs * np.float32(noise.sigma)
    power = noise.power(np.fft.fftfreq(shape[1]), np.fft.rfftfreq(shape[2]))
    return np.fft.irfft2(np.fft.rfft2(signs) * np.sqrt(power, dtype=np.float32), shape[1:])


def _windows(trials: list[_Trial], pixels: int, importance: Cost) -> tuple[list[Any], Any]:
    """About `pixels` of the trials, as one strip of windows, and the part of it that is clear of their seams.

    The windows range from the quietest to the busiest, and favour the busy.
    """
    depth, height, width = trials[0][0].shape
    if len(trials) * depth * height * width <= 1.3 * pixels or min(height, width) < _WINDOW:
        return trials, np.s_[...]
    rows, columns = (range(side % _WINDOW // 2, side - _WINDOW + 1, _WINDOW) for side in (height, width))
    windows = [
        [part[:, y : y + _WINDOW, x : x + _WINDOW] for part in trial if part is not None]
        for trial in trials
        for y in rows
        for x in columns
    ]
    windows.sort(key=lambda window: np.sum(np.abs(np.diff(level := window[2][:, ::4, ::4])) * importance(level[..., 1:])))
    count = max(pixels // (depth * _WINDOW**2), 2)
    chosen = np.unique((len(windows) * ((np.arange(count) + 0.5) / count) ** 0.7).astype(int))
    strip = [np.concatenate([windows[i][part] for i in chosen], axis=2) for part in range(4)]
    across = np.arange(strip[0].shape[2]) % _WINDOW
    return [strip], np.s_[:, 3:-3, (across >= 4) & (across < _WINDOW - 4)]
