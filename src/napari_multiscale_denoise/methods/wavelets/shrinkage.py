"""What the wavelet denoisers share: a rule for each band, settled on the whole image, and spinning."""

from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from ...core.block import Block, Footprint, planar
from ...core.method import Fitted, Method, parameter
from ...core.recording import Recording
from ...ops.wavelets import Band, Transform, WaveletName


class Shrinkage(Method):
    wavelet: WaveletName = parameter("sym4", "The wavelet, by its name in PyWavelets.")
    levels: int = parameter(4, "How many times the transform halves the scale.", ge=1, le=5)
    spinning: Literal["none", "cycle", "multi"] = parameter(
        "cycle", "Average over no shifts of the image, over all of them (cycle), or over random ones (multi)."
    )
    spins: int = parameter(8, "How many random shifts multispinning averages.", ge=1, le=64, advanced=True)

    @property
    def transform(self) -> Transform:
        return Transform(self.wavelet, self.levels, stationary=self.spinning == "cycle")

    def shifts(self) -> list[tuple[int, int]]:
        if self.spinning != "multi":
            return [(0, 0)]
        period = self.transform.period
        # RandomState, because its stream is the same in every release of NumPy.
        return [divmod(int(shift), period) for shift in np.random.RandomState(0).permutation(period**2)[: self.spins]]

    def sampled_bands(self, recording: Recording) -> dict[Band, list[np.ndarray]]:
        """Each detail band of each of the recording's samples, in sigmas."""
        transform = self.transform
        samples = [transform.details(sample) for sample in recording.samples]
        sigmas = {band: transform.sigma(band, recording.noise) for band in samples[0]}
        return {band: [sample[band] / sigma for sample in samples] for band, sigma in sigmas.items()}


S = TypeVar("S", bound=Shrinkage)


@dataclass(frozen=True, eq=False)
class FittedShrinkage(Fitted[S]):
    @property
    def footprint(self) -> Footprint:
        transform = self.method.transform
        return planar(transform.span, 1 if transform.stationary else transform.period)

    def shrink(self, values: np.ndarray, band: Band, sigma: float) -> np.ndarray:
        """Shrink a detail band whose noise has this sigma."""
        raise NotImplementedError

    def apply(self, block: Block) -> np.ndarray:
        image, noise = block.pixels, block.noise
        transform = self.method.transform

        def change(values: np.ndarray, band: Band) -> np.ndarray:
            return self.shrink(values, band, transform.sigma(band, noise)) if band.detail else values

        shifts, total = self.method.shifts(), np.zeros_like(image)
        for shift in shifts:
            total += transform.changed(image, change, shift)
        return total / np.float32(len(shifts))
