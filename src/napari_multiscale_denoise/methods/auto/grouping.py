"""A stage of `auto`: groups of similar blocks, found in its estimate, add what small patches cannot see."""

from dataclasses import astuple, dataclass
from functools import partial

import numpy as np

from ...core import parallel
from ...core.spectrum import Spectrum
from ...ops.collaborative import MARGIN, Groups, Search
from ...ops.collaborative._ridge import MEMBERS
from ...ops.padded_plane import PaddedPlane
from ...ops.smooth import add_smoothed_in_depth, binomial, smooth
from ...ops.strips import in_strips

_DEPTH_ORDER, _COARSE_ORDER, _ENERGY_ORDER = 3, 8, 20  # of binomial filters
_LARGE_STEP = 0.015  # a mean square, in noise variances
_BLURRED, _CRISP = 0.12, 0.18  # sharpness: microscopes stay below the first, and photographs above the second
_CALMING = 0.3  # the estimate's share in the image that the guide's blocks are matched in: more hides what it missed
_CALMED_NOISE = 0.8  # the share of the noise's sigma that is then left


@dataclass(frozen=True)
class GroupWeights:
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
    detail_damping: float
    """A step is halved where the estimate's fine detail has an energy of one over this, in noise variances."""


# Tuned on simulated specimens, and on the tuning photographs and simulated weaves. In between they are interpolated.
SMOOTH = GroupWeights(
    threshold=2.8, guide=0.3, sigma=0.85, small_steps=0.7, large_steps=0.7, coarse_steps=0.0, detail_damping=30.0
)
SHARP = GroupWeights(
    threshold=2.55, guide=0.75, sigma=0.8, small_steps=0.25, large_steps=1.22, coarse_steps=0.45, detail_damping=0.0
)
VOLUME = GroupWeights(
    threshold=0.0, guide=0.0, sigma=0.7, small_steps=0.5, large_steps=0.5, coarse_steps=0.0, detail_damping=0.0
)


def crispness(sharpness: float, noise: Spectrum) -> float:
    """From 0 for an image that optics have blurred to 1 for a sharp one. Coloured noise can pass for sharpness."""
    return float(np.interp(sharpness, (_BLURRED, _CRISP), (0, noise.white)))


@dataclass(frozen=True)
class Grouping:
    guide: Search | None
    searches: tuple[Search, ...]
    """Their results are averaged. Full-sized groups are filtered by regression, smaller ones by Wiener gains."""

    def plane(self, noisy: np.ndarray, estimate: np.ndarray, noise: Spectrum, crisp: float) -> np.ndarray:
        weights = GroupWeights(*(np.multiply(astuple(SMOOTH), 1 - crisp) + np.multiply(astuple(SHARP), crisp)).tolist())
        return estimate + self._step(noisy, estimate, noise, weights)

    def volume(self, noisy: np.ndarray, estimate: np.ndarray, noise: Spectrum, wanted: slice) -> np.ndarray:
        """Works on planes smoothed along the depth, which hold most of the signal and little of the noise.

        So smooth a step needs working out only in every other plane. The estimate is changed, in the wanted planes.
        """
        noise, depth = noise.scaled(float(np.linalg.norm(binomial(_DEPTH_ORDER)))), len(noisy)
        start, stop, _ = wanted.indices(depth)

        def step(z: int) -> np.ndarray:
            planes = np.zeros((2, 1, *noisy.shape[1:]), np.float32)
            for volume, plane in zip((noisy, estimate), planes, strict=True):
                add_smoothed_in_depth(volume, _DEPTH_ORDER, plane, z)
            return self._step(planes[0, 0], planes[1, 0], noise, VOLUME)

        even = range(start // 2 * 2, min(stop + 1, depth), 2)
        steps = dict(zip(even, parallel.each(step, even), strict=True))

        def take(z: int) -> None:
            estimate[z] += steps[z] if z in steps else (steps[z - 1] + steps.get(z + 1, steps[z - 1])) / 2

        parallel.each(take, range(start, stop))
        return estimate

    def _step(self, noisy: np.ndarray, estimate: np.ndarray, noise: Spectrum, weights: GroupWeights) -> np.ndarray:
        plane = PaddedPlane(noisy.shape, MARGIN)
        image, guide = plane.mirrored(noisy), estimate
        if self.guide:
            calmer = Groups(
                plane, plane.mirrored(noisy + _CALMING * (estimate - noisy)), noise.scaled(_CALMED_NOISE), self.guide
            )
            guide = estimate + weights.guide * (calmer.threshold(image, noise, weights.threshold) - estimate)
        guide, told = plane.mirrored(guide), noise.scaled(weights.sigma)
        filtered = []
        for search in self.searches:
            apply = Groups.ridge if search.members == MEMBERS else Groups.wiener
            filtered.append(apply(Groups(plane, guide, noise, search), image, guide, told))
        return in_strips(partial(_toward, weights, noise.sigma**2), _COARSE_ORDER + _ENERGY_ORDER, estimate, *filtered)


def _toward(weights: GroupWeights, variance: float, estimate: np.ndarray, *filtered: np.ndarray) -> np.ndarray:
    """The step that is taken from the estimate to the groups' results."""
    step = sum(filtered[1:], filtered[0]) / len(filtered) - estimate
    step -= (1 - weights.coarse_steps) * smooth(step, _COARSE_ORDER)
    energy = smooth(step * step, _ENERGY_ORDER) / variance
    share = weights.small_steps + (weights.large_steps - weights.small_steps) * energy / (energy + _LARGE_STEP)
    if weights.detail_damping:
        share /= 1 + weights.detail_damping / variance * smooth(
            np.square(estimate - smooth(estimate, 1)), _ENERGY_ORDER
        )
    # A step larger than the noise is the regression's rounding, at an edge of many thousand sigmas.
    return step * share / (1 + np.square(np.minimum(energy, 1e9)))
