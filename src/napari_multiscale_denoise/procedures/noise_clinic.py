"""The Noise Clinic (Lebrun, Colom and Morel 2014): estimate the noise and run NL-Bayes, from coarse to fine."""

import math
from typing import Self

import numpy as np
from scipy import ndimage

from .. import parallel
from ..denoisers._bayes import PatchNoise, denoise, reach, stride
from ..method import Explanation, Method, Scene, parameter, scale_names
from ..noise.spectrum import Spectrum
from ._clinic_estimate import measure
from ._clinic_noise import expected, patch_noise
from ._phases import join, pyramid

_COARSE_STRENGTH = 0.7  # no finer scale can bring back what a coarse one has smoothed away


class NoiseClinic(Method):
    """Measures the noise by intensity and frequency at every scale, then removes it. Suits JPEG and scans too."""

    scales: int = parameter(3, "How many sizes, each half the last: more removes coarser noise.", ge=1, le=5)
    patch_size: int = parameter(6, "The side of a patch, in pixels.", ge=3, le=8, advanced=True)

    _noises: tuple[PatchNoise, ...] = ()
    """At each scale, finest first, for an image whose noise has sigma 1. Empty unless they were measured."""

    @property
    def reach(self) -> int:
        return reach(self.patch_size) * 2 ** (self.scales - 1)

    @property
    def alignment(self) -> int:
        return math.lcm(stride(self.patch_size), self.patch_size * 2 ** (self.scales - 1))

    @property
    def smallest(self) -> int:
        return 8

    def fit(self, scene: Scene) -> Self:
        if not scene.noise.measured:
            return self
        key = (self.name, self.scales, self.patch_size)
        if key not in scene.memo:
            scene.memo[key] = self._measured(scene)
        return self.holding(_noises=scene.memo[key])

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        return self._descend(image, noise)[0][1]

    def apply_guided(self, image: np.ndarray, noise: Spectrum, guide: np.ndarray) -> np.ndarray:
        return self._descend(image, noise, guide)[0][1]

    def apply_explained(self, image: np.ndarray, noise: Spectrum) -> Explanation:
        y, x = np.ix_(*map(np.arange, image.shape))
        levels = np.array([[one[y >> s, x >> s] for one in pair] for s, pair in enumerate(self._descend(image, noise))])
        return Explanation(levels[0, 1], scale_names(self.scales), levels[:, 0], levels[:, 1])

    def _descend(
        self, image: np.ndarray, noise: Spectrum, guide: np.ndarray | None = None
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """The first sub-image of each scale, finest first, before and after it was denoised."""
        levels = pyramid([image], self.scales)
        guides = None if guide is None else pyramid([guide], self.scales)
        shown, noisy = [], levels[-1]
        for scale in reversed(range(self.scales)):
            if self._noises:
                known = self._noises[scale].scaled(noise.sigma)
            else:
                known = PatchNoise.of(expected(noise, scale, scale == self.scales - 1), self.patch_size)
            denoised = _denoised(noisy, known, scale, guides[scale] if guides else None)
            shown.append((noisy[0], denoised[0]))
            if scale:
                noisy = _with_details(denoised, levels.pop(), levels[-1])
        return shown[::-1]

    def _measured(self, scene: Scene) -> tuple[PatchNoise, ...]:
        """The same descent on the samples, estimating at each scale what the coarser ones have left."""
        noise = scene.noise.scaled(1 / self.strength)
        levels = pyramid(scene.samples, self.scales)
        gaps = pyramid([_gaps(sample) for sample in scene.samples], self.scales)
        found, noisy = [], levels[-1]
        for scale in reversed(range(self.scales)):
            curves = measure([a + b for a, b in zip(noisy, gaps[scale], strict=True)], binned=scene.cost is not None)
            known = patch_noise(curves, expected(noise, scale, scale == self.scales - 1), self.patch_size)
            found.append(known.scaled(1 / noise.sigma))
            if scale:
                noisy = _with_details(_denoised(noisy, known, scale), levels.pop(), levels[-1])
        return tuple(found[::-1])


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
