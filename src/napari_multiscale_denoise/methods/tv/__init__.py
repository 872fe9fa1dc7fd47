"""Total-variation denoising (Rudin, Osher and Fatemi 1992)."""

from dataclasses import dataclass

import numpy as np

from ...core.block import Block, Footprint, planar
from ...core.method import Fitted, Method, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum as Spectrum
from ...ops.contrast import ByNoisiness, noisiness
from ._kernel import tv

# In sigmas, tuned for PSNR: more flattens more noise, and more texture with it.
_WEIGHT = ByNoisiness(sigma_10=0.53, sigma_25=0.71, sigma_50=0.86, sigma_100=1.0, sigma_200=1.16)


class TotalVariation(Method):
    """Flattens the image into smooth regions with sharp edges."""

    weight: float | None = parameter(
        None, "How much flatness counts against fidelity, in sigmas.", ge=0.01, le=20, slider=(0.1, 3)
    )
    iterations: int = parameter(
        50, "Steps of the solver; a large weight needs more.", ge=1, le=500, slider=(10, 200), advanced=True
    )

    def fit(self, recording: Recording) -> "FittedTotalVariation":
        return FittedTotalVariation(self, self.weight or _WEIGHT.at(noisiness(recording)))


@dataclass(frozen=True, eq=False)
class FittedTotalVariation(Fitted[TotalVariation]):
    weight: float

    @property
    def footprint(self) -> Footprint:
        return planar(self.method.iterations)

    def apply(self, block: Block) -> np.ndarray:
        return tv(block.pixels, self.weight * block.noise.sigma, self.method.iterations)
