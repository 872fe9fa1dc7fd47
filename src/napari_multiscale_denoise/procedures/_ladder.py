"""The core of `auto`: denoisers at every scale of a pyramid, joined from the coarsest up."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import parallel
from .._kernels.resample import TAPS, double, halve
from .._kernels.smooth import smooth
from ..noise.spectrum import Spectrum
from ._blend import Blend, Estimates, Trial, fit_blend
from ._mixture import Design, Mixture, Triple

_NUDGE = 0.06  # sigmas of simulated noise; tuned, like the next, on simulated specimens
_FOCUS = 0.7  # examples are drawn as this power of what an error costs
_WINDOW = 64
_LEFTOVER = 1e-3  # in noise variances: detail this faint may be noise, which must not make an image count as sharp
Cost = Callable[[np.ndarray], np.ndarray]
_Inputs = list[np.ndarray]
"""A noisy volume and its nudge; above the coarsest scale also the results from below, without and with the nudge."""


@dataclass(frozen=True)
class Rung:
    """What is done at one scale."""

    mixture: Design
    steps: Triple
    """Between the mixture's patches."""


class Ladder:
    """Rungs, finest first, fitted to sample volumes. `trial` is how many pixels the finest blend is fitted on."""

    def __init__(
        self, samples: list[np.ndarray], noise: Spectrum, rungs: Sequence[Rung], trial: int, cost: Cost | None
    ) -> None:
        self._rungs, self.noises, self._cost = rungs, [noise], cost
        levels = [samples]
        for _ in rungs[1:]:
            # With a margin, the covariance counts as coloured and the filter's exact effect on it is kept.
            exact = replace(self.noises[-1], covariance=np.pad(self.noises[-1].covariance, 1))
            self.noises.append(exact.filtered(TAPS, 2))
            levels.append([halve(sample) for sample in levels[-1]])
        interest = [self._importance(smooth(sample, 1)) ** _FOCUS for sample in levels[-1]]

        def mixture(scale: int) -> Mixture:
            return Mixture(levels[scale], interest, self.noises[scale], rungs[scale].mixture, cost is not None)

        self._mixtures = parallel.each(mixture, range(len(rungs)))
        self._blends: dict[int, Blend] = {}
        some = _trimmed(samples, 6 * trial)
        if len(some[0]) == 1:  # side by side, small planes take far fewer calls
            some = [np.concatenate(some, axis=2)]
        finest, fine = self._fit_blends(some, trial)
        self.sharpness = float(finest / fine)
        """The share of the denoised detail that is as fine as a pixel: at most about 0.1 behind optics."""

    def climb(self, volume: np.ndarray, strengths: Sequence[float]) -> list[tuple[np.ndarray, np.ndarray]]:
        """The noisy and the denoised volume at each scale, finest first."""
        noisy = [volume]
        for _ in self._rungs[1:]:
            noisy.append(halve(noisy[-1]))
        scales = range(len(noisy))
        denoised = parallel.each(
            lambda scale: self._mixtures[scale].denoise(noisy[scale], self._rungs[scale].steps, strengths[scale]),
            scales,
        )
        for scale in reversed(scales):
            coarse = double(denoised[scale + 1], noisy[scale].shape) if scale + 1 in scales else None
            noise = self.noises[scale].scaled(strengths[scale])
            denoised[scale] = self._blends[scale](Estimates(denoised[scale], coarse), noise)
        return list(zip(noisy, denoised, strict=True))

    def _importance(self, level: np.ndarray) -> np.ndarray:
        return self._cost(level) + np.float32(1e-3) if self._cost else np.ones_like(level)

    def _fit_blends(self, samples: list[np.ndarray], trial: int) -> Any:
        """Settle every scale's blend, from the coarsest up, and return the result's `_detail`."""
        rng = np.random.default_rng(0)
        levels = [[[sample, _simulated(self.noises[0].scaled(_NUDGE), sample.shape, rng)] for sample in samples]]
        for _ in self._rungs[1:]:
            levels.append([[halve(part) for part in inputs] for inputs in levels[-1]])
        for scale in reversed(range(1, len(levels))):
            trials, noise = self._fit_blend(scale, levels[scale], np.s_[...]), self.noises[scale]
            jobs = [
                (finer[0].shape, estimates)
                for finer, done in zip(levels[scale - 1], trials, strict=True)
                for estimates in (done.estimates, done.nudged)
            ]
            results = parallel.each(partial(_enlarged, self._blends[scale], noise), jobs)
            for index, finer in enumerate(levels[scale - 1]):
                finer += results[2 * index : 2 * index + 2]
        windows, inside = _windows(levels[0], trial, self._importance)
        trials = self._fit_blend(0, windows, inside)
        return sum(_detail(self._blends[0](done.estimates, self.noises[0]), done, inside) for done in trials)

    def _fit_blend(self, scale: int, inputs: list[_Inputs], inside: Any) -> list[Trial]:
        depth, *plane = self._rungs[scale].steps
        steps = depth, max(plane[0], 2), max(plane[1], 2)

        def trial(parts: _Inputs) -> Trial:
            noisy, nudge, *below = parts
            fine = parallel.each(lambda image: self._mixtures[scale].denoise(image, steps), [noisy, noisy + nudge])
            plain, nudged = (Estimates(image, below[index] if below else None) for index, image in enumerate(fine))
            return Trial(noisy, plain, nudge, nudged, self._importance(smooth(plain.fine, 8)))

        trials = parallel.each(trial, inputs)
        self._blends[scale] = fit_blend(trials, self.noises[scale], _NUDGE, inside)
        return trials


def _detail(result: np.ndarray, trial: Trial, inside: Any) -> np.ndarray:
    """The energy of the very finest detail, and of all fine detail. Strong edges count no more than the noise."""
    fine = result - smooth(result, 1)
    energies = [smooth(np.square(part), 2)[inside] for part in (fine - smooth(fine, 1), fine)]
    energies[1] += _LEFTOVER
    return np.array([np.sum(energy * trial.importance[inside] / (1 + energies[1])) for energy in energies])


def _enlarged(blend: Blend, noise: Spectrum, job: tuple[tuple[int, ...], Estimates]) -> np.ndarray:
    return double(blend(job[1], noise), job[0])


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


def _windows(trials: list[_Inputs], pixels: int, importance: Cost) -> tuple[list[_Inputs], Any]:
    """About `pixels` of the trials, as one strip of windows, and the part of it that is clear of their seams.

    The windows range from the quietest to the busiest, and favour the busy.
    """
    depth, height, width = trials[0][0].shape
    if len(trials) * depth * height * width <= 1.3 * pixels or min(height, width) < _WINDOW:
        return trials, np.s_[...]
    rows, columns = (range(side % _WINDOW // 2, side - _WINDOW + 1, _WINDOW) for side in (height, width))
    windows = [
        [part[:, y : y + _WINDOW, x : x + _WINDOW] for part in trial] for trial in trials for y in rows for x in columns
    ]

    def activity(window: _Inputs) -> float:
        level = window[2][:, ::4, ::4]
        return float(np.sum(np.abs(np.diff(level)) * importance(level[..., 1:])))

    windows.sort(key=activity)
    count = max(pixels // (depth * _WINDOW**2), 2)
    chosen = np.unique((len(windows) * ((np.arange(count) + 0.5) / count) ** 0.7).astype(int))
    strip = [np.concatenate([windows[i][part] for i in chosen], axis=2) for part in range(4)]
    across = np.arange(strip[0].shape[2]) % _WINDOW
    return [strip], np.s_[:, 3:-3, (across >= 4) & (across < _WINDOW - 4)]
