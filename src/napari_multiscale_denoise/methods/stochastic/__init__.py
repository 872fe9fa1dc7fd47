"""Stochastic denoising (Estrada, Fleet and Jepson 2009).

The paper samples a few random walks from each pixel. Here their expected visits are computed exactly, which is faster
and adds no noise of its own. For that, walks have a fixed length and all their steps count alike. They may also stay
where they are, so that a lone bright pixel survives.
"""

from dataclasses import dataclass

import numpy as np

from ...core.block import Block, Footprint, planar
from ...core.method import Fitted, Method, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum as Spectrum
from ...ops.contrast import ByNoisiness, noisiness
from ._kernel import radius_of, walk

# Both are tuned for PSNR. Longer walks average more noise away, at a time that grows with their square.
_STEPS = ByNoisiness(sigma_10=5, sigma_25=8, sigma_50=14, sigma_100=28, sigma_200=44)
# In sigmas: more lets walks pass the noise's outliers, and weaker edges too.
_TOLERANCE = ByNoisiness(sigma_10=2.3, sigma_25=2.7, sigma_50=3.5, sigma_100=7.0, sigma_200=15.0)


class Stochastic(Method):
    """Averages along random walks that avoid crossing edges."""

    steps: int | None = parameter(None, "The length of the walks, in pixels.", ge=1, le=64, slider=(1, 40))
    tolerance: float | None = parameter(
        None, "Walks seldom cross differences well above this many sigmas.", ge=0.1, le=100, slider=(0.5, 10)
    )

    def fit(self, recording: Recording) -> "FittedStochastic":
        level = noisiness(recording)
        steps = self.steps or round(_STEPS.at(level))
        return FittedStochastic(self, steps, self.tolerance or _TOLERANCE.at(level))


@dataclass(frozen=True, eq=False)
class FittedStochastic(Fitted[Stochastic]):
    steps: int
    tolerance: float

    @property
    def footprint(self) -> Footprint:
        return planar(radius_of(self.steps))

    def apply(self, block: Block) -> np.ndarray:
        return walk(block.pixels, self.steps, self.tolerance * block.noise.sigma)
