"""The core of `auto`: a patch mixture at every scale of a pyramid, blended from the coarsest up."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core import parallel
from ...core.spectrum import Spectrum
from ...noise.simulation import coloured
from ...ops.resample import TAPS, double, halve
from ...ops.smooth import smooth
from .blend import Blend, Estimates, RiskSample, fit_blend
from .lattice import Triple
from .mixture import Mixture, MixtureSize, fit_mixture

PROBE_SIZE = 0.1  # in sigmas: less magnifies rounding and jumps, more bends the estimate
FOCUS = 0.7  # examples are drawn as this power of an error's weight: more favours bright places over dark ones
_BUSY_FOCUS = 0.7  # windows are taken at this power of their rank: less favours busy places over quiet ones
_COARSE_PIXELS = 6  # times the finest blend's pixels, for the coarse blends, which see a quarter of them or fewer
_SPARE_PIXELS = 1.4  # samples up to this many times what is wanted are not worth cutting
_WINDOW, _PROBE_PERIOD = 64, 256
_LEAST_WEIGHT = 1e-3  # of an error, so that no place counts for nothing
_LEFTOVER = 1e-3  # in noise variances: detail this faint may be noise, which must not make an image count as sharp

ErrorWeight = Callable[[np.ndarray], np.ndarray]
_Inputs = list[np.ndarray]
"""A noisy volume and its probe; above the coarsest scale also the results from below, without and with the probe."""


@dataclass(frozen=True)
class ScaleSettings:
    mixture: MixtureSize
    steps: Triple
    """Between the mixture's patches."""


@dataclass(frozen=True)
class MultiscaleModel:
    """Everything is by scale, finest first."""

    scales: Sequence[ScaleSettings]
    noises: Sequence[Spectrum]
    mixtures: Sequence[Mixture]
    blends: Sequence[Blend]
    sharpness: float
    """The share of the denoised detail that is as fine as a pixel: at most about 0.1 behind optics."""

    def denoise(self, volume: np.ndarray, strengths: Sequence[float]) -> list[tuple[np.ndarray, np.ndarray]]:
        """The noisy and the denoised volume at each scale."""
        noisy = [volume]
        for _ in self.scales[1:]:
            noisy.append(halve(noisy[-1]))
        scales = range(len(noisy))
        denoised = parallel.each(
            lambda scale: self.mixtures[scale].denoise(noisy[scale], self.scales[scale].steps, strengths[scale]), scales
        )
        for scale in reversed(scales):
            coarse = partial(_doubled, denoised[scale + 1], noisy[scale].shape) if scale + 1 in scales else None
            self.blends[scale].correct(denoised[scale], coarse, self.noises[scale].scaled(strengths[scale]))
        return list(zip(noisy, denoised, strict=True))


def fit_multiscale(
    samples: list[np.ndarray],
    noise: Spectrum,
    scales: Sequence[ScaleSettings],
    risk_pixels: int,
    error_weight: ErrorWeight | None,
) -> MultiscaleModel:
    """Fit to sample volumes. `risk_pixels` is how many pixels the finest blend is fitted on."""
    fit = _Fit(scales, halved_noises(noise, len(scales)), error_weight)
    levels = [samples]
    for _ in scales[1:]:
        levels.append([halve(sample) for sample in levels[-1]])
    interest = [fit.weight(smooth(sample, 1)) ** FOCUS for sample in levels[-1]]

    def mixture(scale: int) -> Mixture:
        return fit_mixture(levels[scale], interest, fit.noises[scale], scales[scale].mixture, error_weight is not None)

    def coarse_scales() -> tuple[list[Mixture], list[Blend], list[_Inputs]]:
        mixtures = parallel.each(mixture, range(1, len(scales)))
        return mixtures, *fit.coarse_blends(mixtures, samples, _COARSE_PIXELS * risk_pixels)

    coarse, finest = parallel.together(coarse_scales, partial(mixture, 0))
    mixtures, blends, inputs = coarse
    blend, sharpness = fit.finest_blend(finest, inputs, risk_pixels)
    return MultiscaleModel(scales, fit.noises, [finest, *mixtures], [blend, *blends], sharpness)


def halved_noises(noise: Spectrum, count: int) -> list[Spectrum]:
    """The noise at each of `count` scales."""
    noises = [noise]
    while len(noises) < count:
        # With a margin, the covariance counts as coloured and the filter's exact effect on it is kept.
        noises.append(replace(noises[-1], covariance=np.pad(noises[-1].covariance, 1)).filtered(TAPS, 2))
    return noises


@dataclass(frozen=True)
class _Fit:
    """The steps of fitting the blends."""

    scales: Sequence[ScaleSettings]
    noises: Sequence[Spectrum]
    error_weight: ErrorWeight | None

    def weight(self, level: np.ndarray) -> np.ndarray:
        return self.error_weight(level) + np.float32(_LEAST_WEIGHT) if self.error_weight else np.ones_like(level)

    def coarse_blends(
        self, mixtures: Sequence[Mixture], samples: list[np.ndarray], pixels: int
    ) -> tuple[list[Blend], list[_Inputs]]:
        """The blends of all scales but the finest, and what the finest is to be fitted on."""
        side = 2 * _WINDOW if pixels >= 8 * len(samples[0]) * (2 * _WINDOW) ** 2 else _WINDOW
        if windows := _windows([[sample] for sample in samples], pixels, side, self._activity):
            samples = [sample for (sample,) in windows]
        if len(samples[0]) == 1:  # side by side, small planes take far fewer calls
            samples = [np.concatenate(samples, axis=2)]
        rng = np.random.default_rng(0)
        levels = [[[sample, _probe(self.noises[0], sample.shape, rng)] for sample in samples]]
        for _ in mixtures:
            levels.append([[halve(part) for part in inputs] for inputs in levels[-1]])
        blends: list[Blend] = []
        for scale in reversed(range(1, len(levels))):
            blend, tried = self._blend(scale, mixtures[scale - 1], levels[scale], np.s_[...])
            jobs = [
                (finer[0].shape, estimates)
                for finer, one in zip(levels[scale - 1], tried, strict=True)
                for estimates in (one.estimates, one.probed)
            ]
            results = parallel.each(partial(_enlarged, blend, self.noises[scale]), jobs)
            for index, finer in enumerate(levels[scale - 1]):
                finer += results[2 * index : 2 * index + 2]
            blends.insert(0, blend)
        return blends, levels[0]

    def finest_blend(self, mixture: Mixture, inputs: list[_Inputs], pixels: int) -> tuple[Blend, float]:
        """The blend, and the sharpness of its result."""
        inside: Any = np.s_[...]
        if windows := _windows(inputs, pixels, _WINDOW, self._activity):
            inputs = [[np.concatenate(parts, axis=2) for parts in zip(*windows, strict=True)]]
            across = np.arange(len(windows) * _WINDOW) % _WINDOW
            inside = np.s_[:, 3:-3, (across >= 4) & (across < _WINDOW - 4)]  # clear of the seams
        blend, tried = self._blend(0, mixture, inputs, inside)
        finest, fine = np.sum(
            [_detail(_blended(blend, self.noises[0], one.estimates), one, inside) for one in tried], 0
        )
        return blend, float(finest / fine)

    def _blend(
        self, scale: int, mixture: Mixture, inputs: list[_Inputs], inside: Any
    ) -> tuple[Blend, list[RiskSample]]:
        depth, *plane = self.scales[scale].steps
        steps = depth, max(plane[0], 2), max(plane[1], 2)

        def sample(parts: _Inputs) -> RiskSample:
            noisy, probe, *below = parts
            fine = parallel.each(lambda image: mixture.denoise(image, steps), [noisy, noisy + probe])
            plain, probed = (Estimates(image, below[index] if below else None) for index, image in enumerate(fine))
            return RiskSample(noisy, plain, probe, probed, self.weight(smooth(plain.fine, 8)))

        tried = parallel.each(sample, inputs)
        return fit_blend(tried, self.noises[scale], PROBE_SIZE, inside), tried

    def _activity(self, inputs: _Inputs) -> np.ndarray:
        """How much there is to lose, at every fourth pixel."""
        level = (inputs[2] if len(inputs) > 2 else smooth(inputs[0], 6))[:, ::4, ::4]
        return np.abs(np.diff(level, append=level[..., -1:])) * self.weight(level)


def _detail(result: np.ndarray, sample: RiskSample, inside: Any) -> np.ndarray:
    """The energy of the very finest detail, and of all fine detail. Strong edges count no more than the noise."""
    fine = result - smooth(result, 1)
    energies = [smooth(np.square(part), 2)[inside] for part in (fine - smooth(fine, 1), fine)]
    energies[1] += _LEFTOVER
    return np.array([np.sum(energy * sample.importance[inside] / (1 + energies[1])) for energy in energies])


def _enlarged(blend: Blend, noise: Spectrum, job: tuple[tuple[int, ...], Estimates]) -> np.ndarray:
    return double(_blended(blend, noise, job[1]), job[0])


def _blended(blend: Blend, noise: Spectrum, estimates: Estimates) -> np.ndarray:
    return blend.correct(estimates.fine, None if estimates.coarse is None else estimates.coarse.__getitem__, noise)


def _doubled(volume: np.ndarray, shape: tuple[int, ...], z: slice) -> np.ndarray:
    return double(volume[z], (len(volume[z]), *shape[1:]))


def _probe(noise: Spectrum, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    signs = rng.integers(0, 2, shape, np.int8) * np.float32(2) - np.float32(1)
    return coloured(signs, noise.scaled(PROBE_SIZE), _PROBE_PERIOD)


def _windows(
    samples: list[_Inputs], pixels: int, side: int, activity: Callable[[_Inputs], np.ndarray]
) -> list[_Inputs]:
    """About `pixels` of the samples as square windows, from the quietest to the busiest and favouring the busy.

    There are none if the samples are small enough as they are.
    """
    depth, height, width = samples[0][0].shape
    if len(samples) * depth * height * width <= _SPARE_PIXELS * pixels or min(height, width) < side:
        return []
    rows, columns = (range(length % side // 2, length - side + 1, side) for length in (height, width))
    windows, scores = [], []
    for sample, busy in zip(samples, map(activity, samples), strict=True):
        for y, x in itertools.product(rows, columns):
            windows.append([part[:, y : y + side, x : x + side] for part in sample])
            scores.append(busy[:, y // 4 : (y + side) // 4, x // 4 : (x + side) // 4].sum())
    count = max(pixels // (depth * side**2), 2)
    ranks = (len(windows) * ((np.arange(count) + 0.5) / count) ** _BUSY_FOCUS).astype(int)
    ranks[-1] = len(windows) - 1  # it may hold the only object
    return [windows[index] for index in np.argsort(scores, kind="stable")[np.unique(ranks)]]
