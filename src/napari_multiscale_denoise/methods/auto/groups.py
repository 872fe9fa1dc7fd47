"""Groups of similar blocks as a candidate, for pictures as sharp as their pixels: they see what small patches cannot.

Blocks are grouped and hard-thresholded as in BM3D (Dabov et al. 2007). That guides a second grouping, which is filtered
by ridge regression (Herbreteau and Kervrann 2022).
"""

from dataclasses import dataclass

import numpy as np

from ...core import parallel
from ...core.spectrum import Spectrum
from ...ops.collaborative import MARGIN, Groups, Search
from ...ops.padded_plane import PaddedPlane
from .candidate import Candidate, Inputs

PILOT_IN_SEARCH = 0.3  # the pilot's share in the image that blocks are first matched in: more hides what it missed
THRESHOLD = 2.55  # sigmas
PILOT_IN_GUIDE = 0.25  # the rest is the thresholded groups
RIDGE_SIGMA = 0.8  # the share of the noise that the regression is told of


@dataclass(frozen=True, eq=False)
class SimilarBlocks(Candidate):
    pilot: Candidate
    noise: Spectrum
    searches: tuple[Search, ...]
    """The first is for the guide. The results of the others are averaged."""

    prior = opening = (0.3, 0.5, 0.8, 1.0, 1.0, 1.0, 1.0)
    most = 1.2

    @property
    def cost(self) -> float:
        return 10

    def estimate(self, inputs: Inputs) -> np.ndarray:
        noisy, noise = inputs.noisy, self.noise.scaled(inputs.strengths[0])
        planes = zip(*(one.reshape(-1, *noisy.shape[-2:]) for one in (noisy, inputs.estimate(self.pilot))), strict=True)
        return np.reshape(parallel.each(lambda both: self._filtered(both[0], both[1], noise), planes), noisy.shape)

    def _filtered(self, noisy: np.ndarray, pilot: np.ndarray, noise: Spectrum) -> np.ndarray:
        plane, (first, *others) = PaddedPlane(noisy.shape, MARGIN), self.searches
        image, calmer = plane.mirrored(noisy), plane.mirrored(noisy + PILOT_IN_SEARCH * (pilot - noisy))
        guide = Groups(plane, calmer, noise.scaled(RIDGE_SIGMA), first).threshold(image, noise, THRESHOLD)
        guide = plane.mirrored(guide + PILOT_IN_GUIDE * (pilot - guide))
        results = [Groups(plane, guide, noise, one).ridge(image, guide, noise.scaled(RIDGE_SIGMA)) for one in others]
        step = np.mean(results, axis=0) - pilot
        # A step far larger than the noise is the regression's rounding, at an edge of many thousand sigmas.
        return pilot + step * (np.abs(step) < 3 * noise.sigma)
