"""The core of `auto`: denoisers at every scale of a pyramid, joined from the coarsest up."""

import itertools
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
_WINDOW, _PERIOD = 64, 256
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

        self._mixtures: dict[int, Mixture] = {}
        self._blends: dict[int, Blend] = {}

        def fit_mixture(scale: int) -> None:
            design, by_level = rungs[scale].mixture, cost is not None
            self._mixtures[scale] = Mixture(levels[scale], interest, self.noises[scale], design, by_level)

        def fit_coarse_scales() -> list[_Inputs]:
            parallel.each(fit_mixture, range(1, len(rungs)))
            return self._fit_coarse_blends(samples, 6 * trial)

        inputs, _ = parallel.together(fit_coarse_scales, partial(fit_mixture, 0))
        inside: Any = np.s_[...]
        if windows := _windows(inputs, trial, _WINDOW, self._activity):
            inputs = [[np.concatenate(parts, axis=2) for parts in zip(*windows, strict=True)]]
            across = np.arange(len(windows) * _WINDOW) % _WINDOW
            inside = np.s_[:, 3:-3, (across >= 4) & (across < _WINDOW - 4)]  # clear of the seams
        trials = self._fit_blend(0, inputs, inside)
        finest, fine = np.sum([_detail(self._blends[0](done.estimates, noise), done, inside) for done in trials], 0)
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

    def _activity(self, inputs: _Inputs) -> np.ndarray:
        """How much there is to lose, at every fourth pixel."""
        level = (inputs[2] if len(inputs) > 2 else smooth(inputs[0], 6))[:, ::4, ::4]
        return np.abs(np.diff(level, append=level[..., -1:])) * self._importance(level)

    def _fit_coarse_blends(self, samples: list[np.ndarray], pixels: int) -> list[_Inputs]:
        """Settle the blends from the coarsest up, and return what the finest is to be fitted on."""
        side = 2 * _WINDOW if pixels >= 8 * len(samples[0]) * (2 * _WINDOW) ** 2 else _WINDOW
        if windows := _windows([[sample] for sample in samples], pixels, side, self._activity):
            samples = [sample for (sample,) in windows]
        if len(samples[0]) == 1:  # side by side, small planes take far fewer calls
            samples = [np.concatenate(samples, axis=2)]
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
        return levels[0]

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


def _simulated(noise: Spectrum, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    signs = rng.integers(0, 2, shape, np.int8) * np.float32(2) - np.float32(1)
    if noise.white:
        return signs * np.float32(noise.sigma)
    # The transform's noise is periodic, so a large plane can repeat a small one's.
    period = [min(side, _PERIOD) for side in shape[1:]]
    gains = np.sqrt(noise.power(np.fft.fftfreq(period[0]), np.fft.rfftfreq(period[1])), dtype=np.float32)
    piece = np.fft.irfft2(np.fft.rfft2(signs[:, : period[0], : period[1]]) * gains, period)
    return np.pad(piece, [(0, whole - part) for whole, part in zip(shape, piece.shape, strict=True)], "wrap")


def _windows(trials: list[_Inputs], pixels: int, side: int, activity: Callable[[_Inputs], np.ndarray]) -> list[_Inputs]:
    """About `pixels` of the trials as square windows, from the quietest to the busiest and favouring the busy.

    There are none if the trials are small enough as they are.
    """
    depth, height, width = trials[0][0].shape
    if len(trials) * depth * height * width <= 1.4 * pixels or min(height, width) < side:
        return []
    rows, columns = (range(length % side // 2, length - side + 1, side) for length in (height, width))
    windows, scores = [], []
    for trial, busy in zip(trials, map(activity, trials), strict=True):
        for y, x in itertools.product(rows, columns):
            windows.append([part[:, y : y + side, x : x + side] for part in trial])
            scores.append(busy[:, y // 4 : (y + side) // 4, x // 4 : (x + side) // 4].sum())
    count = max(pixels // (depth * side**2), 2)
    ranks = (len(windows) * ((np.arange(count) + 0.5) / count) ** 0.7).astype(int)
    ranks[-1] = len(windows) - 1  # it may hold the only object
    return [windows[index] for index in np.argsort(scores, kind="stable")[np.unique(ranks)]]
