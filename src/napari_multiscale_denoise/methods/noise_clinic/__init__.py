"""The Noise Clinic (Lebrun, Colom and Morel 2014): estimate the noise and run NL-Bayes, from coarse to fine."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core import parallel
from ...core.block import Block, Footprint, planar
from ...core.explanation import Explanation, scale_names
from ...core.method import Fitted, Method, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum
from ..nl_bayes.groups import PUBLISHED, TUNED, PatchNoise, Steps, denoise, reach, stride
from .covariance import as_measured, completed, expected
from .estimator import SIDE, Binning, gaps, measure
from .phases import pyramid, with_details

_PATCH_SIZE = 6  # larger patches tell coarser noise from detail, and take much longer
_COARSE_STRENGTH = 0.7  # no finer scale can bring back what a coarse one has smoothed away

Images = list[np.ndarray]


class Scale(NamedTuple):
    """The first sub-image of a scale, before and after NL-Bayes."""

    noisy: np.ndarray
    denoised: np.ndarray


def coarse_to_fine(images: Images, scales: int, clean: Callable[[Images, int], Images]) -> list[Scale]:
    """The paper's algorithm 1, finest scale first. `clean(sub_images, scale)` finds their noise, and removes it."""
    levels = pyramid(images, scales)
    noisy, shown = levels[-1], []
    for scale in reversed(range(scales)):
        denoised = clean(noisy, scale)
        shown.append(Scale(noisy[0], denoised[0]))
        if scale:
            noisy = with_details(denoised, levels.pop(), levels[-1])
    return shown[::-1]


class NoiseClinic(Method):
    """Measures the noise by intensity and frequency at every scale, then removes it. Suits JPEG and scans too."""

    explains = True
    smallest = 8
    fit_ignores = ("strength",)

    scales: int = parameter(3, "How many sizes, each half the last: more removes coarser noise.", ge=1, le=5)
    patch_size: int | None = parameter(
        None, "The side of a patch, in pixels: 6, or 4 as published.", ge=3, le=8, advanced=True
    )
    as_published: bool = parameter(False, "Follow the paper: its own estimator alone, with no stabilisation first.")

    @property
    def stabilised(self) -> bool:
        return not self.as_published

    def stabilises(self, photons: bool) -> bool:
        """Any other curve is less sure than the Clinic's own, which it measures at every scale."""
        return self.stabilised and photons

    def fit(self, recording: Recording) -> "FittedClinic":
        """The noise at each scale is what the coarser ones have left, so the samples are denoised to measure it."""
        fitted = FittedClinic(self, self.patch_size or (SIDE if self.as_published else _PATCH_SIZE), {})
        if not recording.noise.measured:
            return fitted
        binning: Binning = "paper" if self.as_published else "equal"
        photons = recording.error_weight is not None  # any other noise is not stabilised
        covariance = as_measured if self.as_published else partial(completed, photons=photons)
        left_out, noises = pyramid(list(map(gaps, recording.samples)), self.scales), {}

        def clean(images: Images, scale: int) -> Images:
            curves = measure(list(map(np.add, images, left_out[scale])), binning)
            noise = covariance(curves, fitted.expected(recording.noise, scale), fitted.patch_size)
            noises[scale] = noise.scaled(1 / recording.noise.sigma)
            return fitted.nl_bayes(images, noise, scale) if scale else images

        coarse_to_fine(recording.samples, self.scales, clean)
        return replace(fitted, noises=noises)


@dataclass(frozen=True, eq=False)
class FittedClinic(Fitted[NoiseClinic]):
    patch_size: int
    noises: dict[int, PatchNoise]
    """By scale, for an image whose noise has sigma 1. Empty unless they were measured."""

    @property
    def footprint(self) -> Footprint:
        size, scales = self.patch_size, range(self.method.scales)
        grids = (stride(size, self._steps(scale)) * 2**scale for scale in scales)
        return planar(reach(size) * 2 ** scales[-1], math.lcm(*grids))

    def apply(self, block: Block) -> np.ndarray:
        return self._scales(block)[0].denoised

    def apply_explained(self, block: Block) -> Explanation:
        y, x = np.ix_(*map(np.arange, block.pixels.shape))
        levels = np.array([[one[y >> s, x >> s] for one in pair] for s, pair in enumerate(self._scales(block))])
        return Explanation(levels[0, 1], scale_names(self.method.scales), levels[:, 0], levels[:, 1])

    def expected(self, noise: Spectrum, scale: int) -> Spectrum:
        return expected(noise, scale, coarsest=scale == self.method.scales - 1)

    def nl_bayes(self, images: Images, noise: PatchNoise, scale: int, guides: Images | None = None) -> Images:
        noise, steps = (
            noise.scaled(_COARSE_STRENGTH if scale and not self.method.as_published else 1),
            self._steps(scale),
        )
        return parallel.each(
            lambda i: denoise(images[i], noise, guides[i] if guides else None, steps), range(len(images))
        )

    def _scales(self, block: Block) -> list[Scale]:
        guides = None if block.guide is None else pyramid([block.guide], self.method.scales)

        def clean(images: Images, scale: int) -> Images:
            if self.noises:
                noise = self.noises[scale].scaled(block.noise.sigma)
            else:
                noise = PatchNoise.of(self.expected(block.noise, scale), self.patch_size)
            return self.nl_bayes(images, noise, scale, guides[scale] if guides else None)

        return coarse_to_fine([block.pixels], self.method.scales, clean)

    def _steps(self, scale: int) -> Steps:
        if self.method.as_published:
            return PUBLISHED
        # A coarse scale's phases are averaged, so each can do with references that do not overlap.
        return replace(TUNED, stride=self.patch_size) if scale else TUNED
