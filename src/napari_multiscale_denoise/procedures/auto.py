"""The default method: patch mixtures fitted to the image at three scales, blended by estimated risk."""

import math
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import PrivateAttr

from .._kernels.resample import double
from .._kernels.smooth import smooth
from ..method import Explanation, Method, Quality, Scene, parameter, scale_names
from ..noise.sharing import planes_share_noise
from ..noise.spectrum import Spectrum
from ._efforts import PLANES, VOLUMES, Effort
from ._ladder import Ladder
from ._regroup import crispness
from ._spots import keep_spots


def _scale_strength(what: str) -> float:
    return parameter(1.0, f"Strength for {what}, on top of the overall one.", ge=0, le=4, slider=(0, 2), advanced=True)


class Auto(Method):
    """The best result that we can give without training or tuning."""

    quality: Quality = parameter("balanced", "Trade time for a closer result.")
    fine_strength: float = _scale_strength("grain of a pixel or two")
    medium_strength: float = _scale_strength("mottle of a few pixels")
    coarse_strength: float = _scale_strength("larger blotches")

    _ladder: Ladder = PrivateAttr()
    _sigma: float = PrivateAttr(1.0)
    _effort: Effort = PrivateAttr(default_factory=lambda: PLANES["balanced"])
    _crisp: float = PrivateAttr(0.0)
    _temporal: bool = PrivateAttr(False)
    _volumes: bool = PrivateAttr(True)

    @property
    def volumes(self) -> bool:
        return self._volumes

    @property
    def reach(self) -> int:
        return 128 if self._crisp > 0.5 else 48  # a faint change far away can alter which blocks match

    @property
    def alignment(self) -> int:
        return math.lcm(
            8, *(math.lcm(2 * r.steps[1], r.steps[2]) << scale for scale, r in enumerate(self._effort.rungs))
        )

    @property
    def depth_reach(self) -> int:
        return self._effort.rungs[0].mixture.patch[0] + 1 if self._volumes else 0

    @property
    def depth_alignment(self) -> int:
        return 4

    @property
    def smallest(self) -> int:
        return 8

    def fit(self, scene: Scene) -> Self:
        """The fit is for the noise as it is, so that it holds for every strength."""
        if not self.strength:
            return self
        covariance = (scene.noise.covariance / self.strength**2).astype(np.float32)  # rounded, to serve as a key
        noise = replace(scene.noise, covariance=covariance.astype(float))
        key = (self.name, self.quality, covariance.tobytes())
        if key not in scene.memo:
            deep = scene.volume and not (noise.measured and planes_share_noise(scene.samples, noise))
            samples = [one.reshape(-1, *one.shape[-2:]) for one in (scene if deep else scene.in_planes()).samples]
            effort = (VOLUMES if deep else PLANES)[self.quality]
            scene.memo[key] = deep, effort, Ladder(samples, _cautious(noise), effort.rungs, effort.trial, scene.cost)
        deep, effort, ladder = scene.memo[key]
        crisp = 0.0 if deep else crispness(ladder.sharpness, noise)
        found = {"_ladder": ladder, "_effort": effort, "_crisp": crisp, "_volumes": deep}
        return self.holding(**found, _sigma=noise.sigma, _temporal=scene.temporal)

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        return self._levels(image, noise)[0][1].reshape(image.shape)

    def apply_explained(self, image: np.ndarray, noise: Spectrum) -> Explanation:
        if image.ndim == 3 and not self._volumes:
            planes = [self.apply_explained(plane, noise) for plane in image]
            noisy, denoised = (np.stack([getattr(one, name) for one in planes], 1) for name in ("noisy", "denoised"))
            return Explanation(denoised[0], planes[0].levels, noisy, denoised)
        levels = self._levels(image, noise)
        stacks = []
        for images in zip(*levels, strict=True):
            stack = list(images)
            for scale in range(len(stack)):
                for finer in reversed(range(scale)):
                    stack[scale] = double(stack[scale], images[finer].shape)
            stacks.append(np.reshape(stack, (-1, *image.shape)))
        return Explanation(stacks[1][0], scale_names(len(levels)), stacks[0], stacks[1])

    def _levels(self, image: np.ndarray, noise: Spectrum) -> list[tuple[np.ndarray, np.ndarray]]:
        volume, true = image.reshape(-1, *image.shape[-2:]), self._ladder.noises[0]
        strengths = np.array([self.fine_strength, self.medium_strength, self.coarse_strength])
        strengths *= noise.sigma / self._sigma
        levels = self._ladder.climb(volume, np.maximum(strengths, 1).tolist())
        result = levels[0][1]
        effort, noise = self._effort, true.scaled(max(float(strengths[0]), 1))
        if image.ndim == 2:
            if regrouping := effort.crisp_regrouping if self._crisp > 0.5 else effort.regrouping:
                result = regrouping.plane(image, result[0], noise, self._crisp)[None]
        elif effort.regrouping and not self._temporal:
            result = effort.regrouping.volume(volume, result, noise)
        result = keep_spots(volume, result, noise)
        return [(volume, _weakened(volume, result, strengths)), *levels[1:]]


def _cautious(noise: Spectrum) -> Spectrum:
    """Measured noise, raised a little: noise that is missed would be taken for detail, which costs far more."""
    if not noise.measured:
        return noise
    covariance = noise.covariance.copy()
    coloured = max(map(abs, noise.at(np.array([0, 1]), np.array([1, 0])))) / noise.sigma**2
    covariance *= 1 + 0.25 * coloured
    covariance[noise.radius, noise.radius] += 0.3 * coloured * noise.sigma**2
    return replace(noise, covariance=covariance)


def _weakened(noisy: np.ndarray, result: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Below a strength of 1, give back that share of what was removed at the scale."""
    fine, medium, coarse = np.maximum(1 - strengths, 0).astype(np.float32)
    if max(fine, medium, coarse) < 1e-6:
        return result
    removed = noisy - result
    blurred = smooth(removed, 1)
    return result + fine * removed + (medium - fine) * blurred + (coarse - medium) * smooth(blurred, 4)
