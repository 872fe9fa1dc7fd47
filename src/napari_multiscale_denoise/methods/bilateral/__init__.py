"""The bilateral filter (Tomasi and Manduchi 1998)."""

from dataclasses import dataclass

import numpy as np

from ...core.block import Block, Footprint, planar
from ...core.method import Fitted, Method, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum as Spectrum
from ...ops.contrast import between, noisiness
from ._kernel import bilateral, radius_of

# Tuned for PSNR on the tuning photographs, by noisiness.
_WIDTH = (1.2, 1.3, 1.75, 2.7, 4.8)
_TOLERANCE = (2.2, 2.75, 3.5, 6.0, 10.0)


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
        return FittedBilateral(self, self.width or between(_WIDTH, level), self.tolerance or between(_TOLERANCE, level))


@dataclass(frozen=True, eq=False)
class FittedBilateral(Fitted[Bilateral]):
    width: float
    tolerance: float

    @property
    def footprint(self) -> Footprint:
        return planar(radius_of(self.width))

    def apply(self, block: Block) -> np.ndarray:
        return bilateral(block.pixels, self.width, self.tolerance * block.noise.sigma)
