"""The bilateral filter (Tomasi and Manduchi 1998)."""

from dataclasses import dataclass

import numpy as np

from ...core.block import Block, Footprint, planar
from ...core.method import Fitted, Method, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum as Spectrum
from ...ops.contrast import ByNoisiness, noisiness
from ._kernel import bilateral, radius_of

# Both are tuned for PSNR. In pixels: wider averages more noise away, and blurs faint detail.
_WIDTH = ByNoisiness(sigma_10=1.2, sigma_25=1.3, sigma_50=1.75, sigma_100=2.7, sigma_200=4.8)
# In sigmas: more also smooths the noise's outliers, and weaker edges with them.
_TOLERANCE = ByNoisiness(sigma_10=2.2, sigma_25=2.75, sigma_50=3.5, sigma_100=6.0, sigma_200=10.0)


class Bilateral(Method):
    """Averages the pixels nearby that have a similar intensity."""

    width: float | None = parameter(
        None, "The sigma of the Gaussian neighbourhood, in pixels.", ge=0.3, le=16, slider=(0.5, 6)
    )
    tolerance: float | None = parameter(
        None, "Differences well above this many sigmas are kept as edges.", ge=0.1, le=100, slider=(0.5, 10)
    )

    def fit(self, recording: Recording) -> "FittedBilateral":
        level = noisiness(recording)
        return FittedBilateral(self, self.width or _WIDTH.at(level), self.tolerance or _TOLERANCE.at(level))


@dataclass(frozen=True, eq=False)
class FittedBilateral(Fitted[Bilateral]):
    width: float
    tolerance: float

    @property
    def footprint(self) -> Footprint:
        return planar(radius_of(self.width))

    def apply(self, block: Block) -> np.ndarray:
        return bilateral(block.pixels, self.width, self.tolerance * block.noise.sigma)
