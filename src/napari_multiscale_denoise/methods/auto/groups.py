"""Groups of similar blocks as a candidate. They see what small patches cannot.

Blocks are matched in a guide, and each group is filtered by ridge regression (Herbreteau and Kervrann 2022). The guide
is a patch mixture's estimate. In a picture as sharp as its pixels it is first refined as in BM3D (Dabov et al. 2007).
"""

from dataclasses import dataclass

import numpy as np

from ...core import parallel
from ...core.spectrum import Spectrum
from ...ops.collaborative import MARGIN, Groups, Search
from ...ops.padded_plane import PaddedPlane
from .candidate import Candidate, Inputs

RIDGE_SIGMA = 0.75  # the share of the noise that the regression is told of
PILOT_IN_SEARCH = 0.3  # the pilot's share in the image that blocks are first matched in: more hides what it missed
THRESHOLD = 2.5  # sigmas
PILOT_IN_GUIDE = 0.25  # the rest is the thresholded groups


@dataclass(frozen=True, eq=False)
class SimilarBlocks(Candidate):
    """For an image that optics have blurred. There the mixture is the better wherever the two differ much."""

    pilot: Candidate
    noise: Spectrum
    searches: tuple[Search, ...]
    """Their results are averaged."""

    prior = opening = (0.6, 0.6, 0.5, 0.4, 0.2, 0.0, 0.0)
    judged = False  # which blocks match jumps with the probe, so the risk estimate says little

    def estimate(self, inputs: Inputs) -> np.ndarray:
        noisy, noise = inputs.at(self.bands.start), self.noise.scaled(inputs.strengths[self.bands.start])
        planes = zip(*(one.reshape(-1, *noisy.shape[-2:]) for one in (noisy, inputs.estimate(self.pilot))), strict=True)
        return np.reshape(parallel.each(lambda both: self._filtered(both[0], both[1], noise), planes), noisy.shape)

    def _filtered(self, noisy: np.ndarray, pilot: np.ndarray, noise: Spectrum) -> np.ndarray:
        plane = PaddedPlane(noisy.shape, MARGIN)
        image, guide = plane.mirrored(noisy), plane.mirrored(self._guide(plane, noisy, pilot, noise))
        groups = (Groups(plane, guide, noise, search) for search in self.searches)
        first, *others = (one.ridge(image, guide, noise.scaled(RIDGE_SIGMA)) for one in groups)
        step = sum(others, first) / len(self.searches) - pilot
        # A step far larger than the noise is the regression's rounding, at an edge of many thousand sigmas.
        return pilot + step * (np.abs(step) < 3 * noise.sigma)

    def _guide(self, plane: PaddedPlane, noisy: np.ndarray, pilot: np.ndarray, noise: Spectrum) -> np.ndarray:
        return pilot


@dataclass(frozen=True, eq=False)
class SharpBlocks(SimilarBlocks):
    """For a photograph, whose textures and edges repeat."""

    first_search: Search

    prior = opening = (0.5, 0.7, 1.0, 1.2, 1.2, 1.2, 1.0)

    def _guide(self, plane: PaddedPlane, noisy: np.ndarray, pilot: np.ndarray, noise: Spectrum) -> np.ndarray:
        calmer = plane.mirrored(noisy + PILOT_IN_SEARCH * (pilot - noisy))
        groups = Groups(plane, calmer, noise.scaled(RIDGE_SIGMA), self.first_search)
        guide = groups.threshold(plane.mirrored(noisy), noise, THRESHOLD)
        return guide + PILOT_IN_GUIDE * (pilot - guide)
