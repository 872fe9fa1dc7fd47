"""The last step of `auto`: groups of similar blocks, found in its estimate, add what small patches cannot see."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import parallel
from .._kernels.canvas import Canvas
from .._kernels.pieces import in_strips
from .._kernels.ridge import MEMBERS
from .._kernels.smooth import binomial, smooth, smooth_depth
from ..denoisers._collaborative import MARGIN, Groups, Search
from ..noise.spectrum import Spectrum

_DEPTH_ORDER, _COARSE_ORDER, _ENERGY_ORDER = 3, 8, 20  # of binomial filters
_LARGE_STEP = 0.015  # a mean square, in noise variances


@dataclass(frozen=True)
class _Trust:
    """How far the groups are followed."""

    threshold: float
    """In sigmas, for the guide."""
    guide: float
    """The share of hard-thresholded groups in the guide; the rest is the estimate."""
    sigma: float
    """The share of the noise that the filter is told of."""
    small_steps: float
    large_steps: float
    """The share of the way to the groups' result that is taken, where it is near and where it is far."""
    coarse_steps: float
    """The same, on top, for a step's low frequencies."""
    shyness: float
    """A step is halved where the estimate's fine detail has an energy of one over this, in noise variances."""


# Tuned on simulated specimens, and on the tuning photographs and simulated weaves. In between they are interpolated.
_SMOOTH = (2.8, 0.3, 0.85, 0.7, 0.7, 0.0, 30.0)
_SHARP = (2.55, 0.75, 0.8, 0.25, 1.22, 0.45, 0.0)
_VOLUME = _Trust(0.0, 0.0, 0.85, 0.5, 0.5, 0.0, 0.0)


def crispness(sharpness: float, noise: Spectrum) -> float:
    """From 0 for an image that optics have blurred to 1 for a sharp one. Coloured noise can pass for sharpness."""
    return float(np.interp(sharpness, (0.12, 0.18), (0, noise.white)))


@dataclass(frozen=True)
class Regrouping:
    guide: Search | None
    searches: tuple[Search, ...]
    """Their results are averaged. Full-sized groups are filtered by regression, smaller ones by Wiener gains."""

    def plane(self, noisy: np.ndarray, estimate: np.ndarray, noise: Spectrum, crisp: float) -> np.ndarray:
        trust = _Trust(*(np.multiply(_SMOOTH, 1 - crisp) + np.multiply(_SHARP, crisp)).tolist())
        return estimate + self._step(noisy, estimate, noise, trust)

    def volume(self, noisy: np.ndarray, estimate: np.ndarray, noise: Spectrum) -> np.ndarray:
        """Works on planes smoothed along the depth, which hold most of the signal and little of the noise."""
        noisy, slow = smooth_depth(noisy, _DEPTH_ORDER), smooth_depth(estimate, _DEPTH_ORDER)
        noise = noise.scaled(float(np.linalg.norm(binomial(_DEPTH_ORDER))))

        def work(z: int) -> None:
            np.add(estimate[z], self._step(noisy[z], slow[z], noise, _VOLUME), out=slow[z])

        parallel.each(work, range(len(noisy)))
        return slow

    def _step(self, noisy: np.ndarray, estimate: np.ndarray, noise: Spectrum, trust: _Trust) -> np.ndarray:
        canvas = Canvas(noisy.shape, MARGIN)
        image, guide = canvas.mirrored(noisy), estimate
        if self.guide:
            calmer = Groups(canvas, canvas.mirrored(noisy + 0.3 * (estimate - noisy)), noise.scaled(0.8), self.guide)
            guide = estimate + trust.guide * (calmer.threshold(image, noise, trust.threshold) - estimate)
        guide, told = canvas.mirrored(guide), noise.scaled(trust.sigma)
        filtered = []
        for search in self.searches:
            apply = Groups.ridge if search.members == MEMBERS else Groups.wiener
            filtered.append(apply(Groups(canvas, guide, noise, search), image, guide, told))
        return in_strips(partial(_toward, trust, noise.sigma**2), _COARSE_ORDER + _ENERGY_ORDER, estimate, *filtered)


def _toward(trust: _Trust, variance: float, estimate: np.ndarray, *filtered: np.ndarray) -> np.ndarray:
    """The step that is taken from the estimate to the groups' results."""
    step = sum(filtered[1:], filtered[0]) / len(filtered) - estimate
    step -= (1 - trust.coarse_steps) * smooth(step, _COARSE_ORDER)
    energy = smooth(step * step, _ENERGY_ORDER) / variance
    share = trust.small_steps + (trust.large_steps - trust.small_steps) * energy / (energy + _LARGE_STEP)
    if trust.shyness:
        share /= 1 + trust.shyness / variance * smooth(np.square(estimate - smooth(estimate, 1)), _ENERGY_ORDER)
    # A step larger than the noise is the regression's rounding, at an edge of many thousand sigmas.
    return step * share / (1 + np.square(np.minimum(energy, 1e9)))
