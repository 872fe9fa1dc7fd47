"""Total-variation denoising (Rudin, Osher and Fatemi 1992)."""

from dataclasses import dataclass

import numpy as np

from ...core.block import Block, Footprint, planar
from ...core.method import Fitted, Method, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum as Spectrum
from ...ops.contrast import between, noisiness
from ._kernel import tv

_WEIGHT = (0.53, 0.71, 0.86, 1.0, 1.16)  # tuned for PSNR on the tuning photographs, by noisiness


class TotalVariation(Method):
    """Flattens the image into smooth regions with sharp edges."""

    weight: float | None = parameter(
        None, "How much flatness counts against fidelity, in sigmas.", ge=0.01, le=20, slider=(0.1, 3)
    )
    iterations: int = parameter(
        50, "Steps of the solver; a large weight needs more.", ge=1, le=500, slider=(10, 200), advanced=True
    )

    def fit(self, recording: Recording) -> "FittedTotalVariation":
        return FittedTotalVariation(self, self.weight or between(_WEIGHT, noisiness(recording)))


@dataclass(frozen=True, eq=False)
class FittedTotalVariation(Fitted[TotalVariation]):
    weight: float

    @property
    def footprint(self) -> Footprint:
        return planar(self.method.iterations)

    def apply(self, block: Block) -> np.ndarray:
        return tv(block.pixels, self.weight * block.noise.sigma, self.method.iterations)
