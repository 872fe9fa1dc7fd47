"""The Noise Clinic (Lebrun, Colom and Morel 2014): estimate the noise and run NL-Bayes, from coarse to fine."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...core import parallel
from ...core.block import Block, Footprint, planar
from ...core.explanation import Explanation, scale_names
from ...core.method import Fitted, Method, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum as Spectrum
from ..nl_bayes.groups import PatchNoise, denoise, reach, stride
from .covariance import expected, patch_noise
from .estimator import measure
from .phases import join, pyramid

_COARSE_STRENGTH = 0.7  # no finer scale can bring back what a coarse one has smoothed away


class NoiseClinic(Method):
    """Measures the noise by intensity and frequency at every scale, then removes it. Suits JPEG and scans too."""

    explains = True
    smallest = 8
    fit_ignores = ("strength",)

    scales: int = parameter(3, "How many sizes, each half the last: more removes coarser noise.", ge=1, le=5)
    patch_size: int = parameter(6, "The side of a patch, in pixels.", ge=3, le=8, advanced=True)

    def fit(self, recording: Recording) -> "FittedClinic":
        return FittedClinic(self, self._measured(recording) if recording.noise.measured else ())

    def _measured(self, recording: Recording) -> tuple[PatchNoise, ...]:
        """The same descent on the samples, estimating at each scale what the coarser ones have left."""
        noise = recording.noise
        levels = pyramid(recording.samples, self.scales)
        gaps = pyramid([_gaps(sample) for sample in recording.samples], self.scales)
        found, noisy = [], levels[-1]
        for scale in reversed(range(self.scales)):
            curves = measure(
                [a + b for a, b in zip(noisy, gaps[scale], strict=True)], binned=recording.error_weight is not None
            )
            known = patch_noise(curves, expected(noise, scale, scale == self.scales - 1), self.patch_size)
            found.append(known.scaled(1 / noise.sigma))
            if scale:
                noisy = _with_details(_denoised(noisy, known, scale), levels.pop(), levels[-1])
        return tuple(found[::-1])


@dataclass(frozen=True, eq=False)
class FittedClinic(Fitted[NoiseClinic]):
    noises: tuple[PatchNoise, ...]
    """At each scale, finest first, for an image whose noise has sigma 1. Empty unless they were measured."""

    @property
    def footprint(self) -> Footprint:
        size, coarsest = self.method.patch_size, 2 ** (self.method.scales - 1)
        return planar(reach(size) * coarsest, math.lcm(stride(size), size * coarsest))

    def apply(self, block: Block) -> np.ndarray:
        return self._descend(block)[0][1]

    def apply_explained(self, block: Block) -> Explanation:
        y, x = np.ix_(*map(np.arange, block.pixels.shape))
        levels = np.array([[one[y >> s, x >> s] for one in pair] for s, pair in enumerate(self._descend(block))])
        return Explanation(levels[0, 1], scale_names(self.method.scales), levels[:, 0], levels[:, 1])

    def _descend(self, block: Block) -> list[tuple[np.ndarray, np.ndarray]]:
        """The first sub-image of each scale, finest first, before and after it was denoised."""
        image, noise, guide, scales = block.pixels, block.noise, block.guide, self.method.scales
        levels = pyramid([image], scales)
        guides = None if guide is None else pyramid([guide], scales)
        shown, noisy = [], levels[-1]
        for scale in reversed(range(scales)):
            if self.noises:
                known = self.noises[scale].scaled(noise.sigma)
            else:
                known = PatchNoise.of(expected(noise, scale, scale == scales - 1), self.method.patch_size)
            denoised = _denoised(noisy, known, scale, guides[scale] if guides else None)
            shown.append((noisy[0], denoised[0]))
            if scale:
                noisy = _with_details(denoised, levels.pop(), levels[-1])
        return shown[::-1]


def _denoised(
    images: list[np.ndarray], noise: PatchNoise, scale: int, guides: list[np.ndarray] | None = None
) -> list[np.ndarray]:
    noise = noise.scaled(_COARSE_STRENGTH if scale else 1)
    rough = scale > 0  # the phases are averaged, so each can do with fewer references
    return parallel.each(lambda i: denoise(images[i], noise, guides[i] if guides else None, rough), range(len(images)))


def _with_details(denoised: list[np.ndarray], coarse: list[np.ndarray], fine: list[np.ndarray]) -> list[np.ndarray]:
    """The denoised sub-images enlarged, plus the details that `fine` has over `coarse`."""
    changes = join([after - before for after, before in zip(denoised, coarse, strict=True)])
    return [image + change for image, change in zip(fine, changes, strict=True)]


def _gaps(image: np.ndarray) -> np.ndarray:
    """NaN where the image is constant, as it is where padded, masked or saturated; elsewhere 0."""
    constant = ndimage.maximum_filter(image, 4) == ndimage.minimum_filter(image, 4)
    return np.where(constant, np.float32(np.nan), np.float32(0))
