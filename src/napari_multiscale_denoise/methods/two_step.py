"""Two-step denoising (Aravind and Suresh): NeighShrinkSURE, then non-local means, on stationary wavelet bands."""

from dataclasses import dataclass

import numpy as np

from ..core import parallel
from ..core.block import Block, Footprint, planar
from ..core.explanation import Explanation
from ..core.method import Fitted, Method, parameter
from ..core.recording import Recording
from ..core.spectrum import Spectrum
from ..ops.nl_means import nl_means
from ..ops.wavelets import Band, Transform, WaveletName
from .wavelets.neigh_shrink_sure import WINDOWS, NeighShrinkSure, Rule, least_risk

_MEDIAN = 0.6745  # of the size of Gaussian noise, in sigmas
_FINE_LEVELS = 2


@dataclass(frozen=True)
class _Form:
    """What differs between our form and the paper's. It gives no softness, so both were tuned, on the same images."""

    threshold: float
    """Of SURE's: less leaves more detail, and more noise for the second step to find."""
    block_size: int
    """Of the blocks that NL-means averages: larger ones have steadier weights."""
    fine_softness: float
    """Of its weights on the `_FINE_LEVELS`, in the band's variances: more removes more ripples, and more detail."""
    coarse_softness: float


_TUNED = _Form(threshold=0.85, block_size=3, fine_softness=0.22, coarse_softness=0.35)
_PUBLISHED = _Form(threshold=1.0, block_size=1, fine_softness=0.35, coarse_softness=0.35)


class TwoStep(Method):
    """Shrinks the bands of a wavelet transform, then cleans each with non-local means."""

    explains = True

    wavelet: WaveletName = parameter("sym4", "The wavelet, by its name in PyWavelets.")
    levels: int = parameter(4, "How many times the transform halves the scale.", ge=1, le=5)
    patch_size: int = parameter(5, "The side of the patches that the second step compares.", ge=3, le=15)
    search_size: int = parameter(
        9, "The side of the window that the second step searches; an even one is rounded up.", ge=3, le=31
    )
    as_published: bool = parameter(False, "Follow the paper: its median estimator, full threshold and pixelwise means.")

    @property
    def stabilised(self) -> bool:
        return not self.as_published

    @property
    def transform(self) -> Transform:
        return Transform(self.wavelet, self.levels, stationary=True)

    def fit(self, recording: Recording) -> "FittedTwoStep":
        if not self.as_published:
            first = NeighShrinkSure(wavelet=self.wavelet, levels=self.levels, spinning="cycle")
            return FittedTwoStep(self, _TUNED, first.fit(recording).rules, None)
        noise, rules = self._by_median(recording) if recording.noise.measured else recording.noise, {}
        for found in zip(*map(self.transform.stationary_details, recording.samples), strict=True):
            parallel.checkpoint()
            rules[found[0][0]] = least_risk([values / noise.sigma for _, values in found])
        return FittedTwoStep(self, _PUBLISHED, rules, noise if recording.noise.measured else None)

    def _by_median(self, recording: Recording) -> Spectrum:
        """Equation 3: white noise, from the finest diagonal band."""
        finest, diagonal = Transform(self.wavelet, 1, stationary=True), Band(0, high_y=True, high_x=True)
        sizes = [np.abs(dict(finest.stationary_details(sample))[diagonal]).ravel() for sample in recording.samples]
        noise = self.assumed(Spectrum.of_white(np.median(np.concatenate(sizes)) / _MEDIAN))
        return max(noise, Spectrum.of_white(1e-3 * recording.noise.sigma), key=lambda one: one.sigma)  # never 0


@dataclass(frozen=True, eq=False)
class FittedTwoStep(Fitted[TwoStep]):
    form: _Form
    rules: dict[Band, Rule]
    noise: Spectrum | None
    """The paper's own estimate, which then stands in for the block's."""

    @property
    def footprint(self) -> Footprint:
        method, transform = self.method, self.method.transform
        second = method.search_size // 2 + method.patch_size // 2 + self.form.block_size // 2
        return planar(transform.span + max(WINDOWS) // 2 * transform.period + second)

    def apply(self, block: Block) -> np.ndarray:
        def both_steps(values: np.ndarray, band: Band) -> np.ndarray:
            return self._averaged(self._shrunk(values, band, block), band, block)

        return self.method.transform.changed(block.pixels, both_steps)

    def apply_explained(self, block: Block) -> Explanation:
        first = self.method.transform.changed(block.pixels, lambda values, band: self._shrunk(values, band, block))
        result = self.apply(block)
        steps = np.stack([block.pixels, first]), np.stack([first, result])
        return Explanation(result, ("shrinkage", "non-local means"), *steps)

    def _shrunk(self, values: np.ndarray, band: Band, block: Block) -> np.ndarray:
        if not band.detail:
            return values
        # The paper's window holds adjacent coefficients. Ours holds those whose noise is independent, as SURE assumes.
        spacing = 1 if self.method.as_published else self.method.transform.spacing(band)
        return self.rules[band].shrunk(values, self.form.threshold * self._sigma(band, block), spacing)

    def _averaged(self, values: np.ndarray, band: Band, block: Block) -> np.ndarray:
        softness = self.form.fine_softness if band.level < _FINE_LEVELS else self.form.coarse_softness
        patch, search = (1, self.method.patch_size), (0, self.method.search_size // 2)
        return nl_means(values, patch, search, self.form.block_size, 0, softness * self._sigma(band, block) ** 2)

    def _sigma(self, band: Band, block: Block) -> float:
        return self.method.transform.sigma(band, self.noise or block.noise)
