"""The last step of `auto`: groups of similar blocks, found in its estimate, add what small patches cannot see."""

from dataclasses import dataclass

import numpy as np

from .. import parallel
from .._kernels.canvas import Canvas
from .._kernels.smooth import binomial, smooth, smooth_depth
from ..denoisers._collaborative import MARGIN, Groups, Search
from ..noise.spectrum import Spectrum

DEPTH_REACH = 3


@dataclass(frozen=True)
class _Trust:
    """How far the groups are followed."""

    threshold: float
    """In sigmas, for the guide."""
    guide: float
    """The share of hard-thresholded groups in the guide; the rest is the estimate."""
    sigma: float
    """The share of the noise that the regression is told of."""
    small_steps: float
    large_steps: float
    """The share of the way to the groups' result that is taken, where it is near and where it is far."""
    coarse_steps: float
    """The same, on top, for a step's low frequencies."""


# Tuned on simulated specimens, and on the tuning photographs. Between the two they are interpolated.
_SMOOTH = (2.8, 0.3, 1.0, 0.55, 0.55, 0.3)
_SHARP = (2.5, 0.6, 0.72, 0.5, 1.1, 0.7)
_SHARPNESS = (0.025, 0.06)
_VOLUME = _Trust(0.0, 0.0, 0.85, 0.8, 0.8, 0.2)


@dataclass(frozen=True)
class Regrouping:
    guide: Search | None
    searches: tuple[Search, ...]

    def plane(self, noisy: np.ndarray, estimate: np.ndarray, noise: Spectrum, sharpness: float) -> np.ndarray:
        share = np.interp(sharpness, _SHARPNESS, (0, 1))
        trust = _Trust(*(np.multiply(_SMOOTH, 1 - share) + np.multiply(_SHARP, share)).tolist())
        return estimate + self._step(noisy, estimate, noise, trust)

    def volume(self, noisy: np.ndarray, estimate: np.ndarray, noise: Spectrum) -> np.ndarray:
        """Works on planes smoothed along the depth, which hold most of the signal and little of the noise."""
        noisy, slow = smooth_depth(noisy, DEPTH_REACH), smooth_depth(estimate, DEPTH_REACH)
        noise = noise.scaled(float(np.linalg.norm(binomial(DEPTH_REACH))))
        return estimate + parallel.each(lambda z: self._step(noisy[z], slow[z], noise, _VOLUME), range(len(noisy)))

    def _step(self, noisy: np.ndarray, estimate: np.ndarray, noise: Spectrum, trust: _Trust) -> np.ndarray:
        canvas = Canvas(noisy.shape, MARGIN)
        image, guide = canvas.mirrored(noisy), estimate
        if self.guide:
            sparse = Groups(canvas, image, noise, self.guide).threshold(image, noise, trust.threshold)
            guide = estimate + trust.guide * (sparse - estimate)
        guide, told = canvas.mirrored(guide), noise.scaled(trust.sigma)
        found = [Groups(canvas, guide, noise, search).ridge(image, guide, told) for search in self.searches]
        step = sum(found[1:], found[0]) / len(found) - estimate
        step -= (1 - trust.coarse_steps) * smooth(step, 8)
        energy = smooth(step * step, 8)
        large = energy / (energy + 0.02 * noise.sigma**2)
        return step * (trust.small_steps + (trust.large_steps - trust.small_steps) * large)


def guide_search(radius: int, sparse: bool) -> Search:
    return Search(radius, 16, limit=8.0, crowding=0.2, sparse=sparse)


def search(radius: int, shift: int, sparse: bool) -> Search:
    return Search(radius, 32, limit=1.5, shift=shift, sparse=sparse, overlap=0.0, crowding=0.05)
