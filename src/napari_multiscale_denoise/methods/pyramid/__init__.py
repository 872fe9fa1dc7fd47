"""The multi-scale meta-procedure of Burger and Harmeling (2011).

Their equations 4 and 5 print the next level's denoised image; its recombined one is meant, and used here.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core.block import Block, Footprint, planar, widest
from ...core.explanation import Explanation, scale_names
from ...core.method import Denoiser, Fitted, Function, Method, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum as Spectrum
from ...ops import resample
from .levels import Level as Level
from .levels import Recombine, Settings, denoise_levels, fitted, recombined
from .tuning import MOST_SCALES, PLAIN, estimated_error, search, tabulated

# A coarse level has less noise to change, so the far part of its denoiser's reach no longer counts. Both figures leave
# room over what the denoisers here were measured to need.
_FADING, _NEAR = 1.5, 16


class Pyramid(Method):
    """Denoises the image at several sizes, so that any denoiser also removes coarse noise."""

    explains = True

    denoiser: Denoiser = parameter("bm3d", "The denoiser to run at every size.")
    scales: int | None = parameter(
        None, "How many sizes, each half the last; 1 is the denoiser alone.", ge=1, le=6, slider=(1, 4)
    )
    threshold: float | None = parameter(
        None, "Drop each size's detail that is fainter than this many sigmas.", ge=0, le=100, slider=(0, 3)
    )
    recombine: Recombine = parameter(
        "blend", "Join the sizes gently (blend), as in the paper (swap) or by gradient (multi-pass).", advanced=True
    )
    overlap: float | None = parameter(
        None, "In a blend, more leaves more to the finer of two sizes.", ge=0, le=2, advanced=True
    )
    edges: float | None = parameter(
        None, "In a blend, more spares more faint detail beside edges.", ge=0, le=10, slider=(0, 2), advanced=True
    )

    def stack_axes(self, offered: str) -> str:
        return self.denoiser.stack_axes(offered[:1])

    def fit(self, recording: Recording) -> Fitted["Pyramid"]:
        return _TunedOnEachPlane(self) if isinstance(self.denoiser, Function) else self.tuned(recording)

    def tuned(self, recording: Recording) -> "FittedPyramid":
        """With every setting chosen, and the denoiser fitted to every level."""
        given = {name: getattr(self, name) for name in Settings._fields if getattr(self, name) is not None}
        if self.recombine != "blend":
            given.update(overlap=0.0, edges=0.0)
        if "threshold" in given:
            given.setdefault("edges", 0.0)
        if self.recombine == "multi-pass":
            given.setdefault("scales", 2)

        known = PLAIN if given.get("scales") == 1 or len(given) == len(PLAIN) else None
        if known is None and self.recombine == "blend":
            known = tabulated(self.denoiser, recording)
        if known is not None:
            least = 2 if self.threshold else 1  # the denoiser alone would ignore it
            settings = known._replace(scales=max(known.scales, least))._replace(**given)
            return FittedPyramid(self, settings, fitted(self.denoiser, recording, settings.scales))

        denoisers = fitted(self.denoiser, recording, given.get("scales", MOST_SCALES))
        settings = search(estimated_error(self.denoiser, denoisers, recording, self.recombine), given)
        return FittedPyramid(self, settings, denoisers[: settings.scales])


@dataclass(frozen=True, eq=False)
class FittedPyramid(Fitted[Pyramid]):
    settings: Settings
    denoisers: tuple[Fitted[Method], ...]
    """One for each level."""

    @property
    def footprint(self) -> Footprint:
        return widest(*(_at_full_size(one.footprint, level) for level, one in enumerate(self.denoisers)))

    def apply(self, block: Block) -> np.ndarray:
        return recombined(denoise_levels(self.denoisers, block), self.settings, self.method.recombine)

    def apply_explained(self, block: Block) -> Explanation:
        levels, shape = denoise_levels(self.denoisers, block), block.pixels.shape
        noisy = [_enlarged(level.noisy, 2**index, shape) for index, level in enumerate(levels)]
        denoised = [_enlarged(level.denoised, 2**index, shape) for index, level in enumerate(levels)]
        result = recombined(levels, self.settings, self.method.recombine)
        return Explanation(result, scale_names(len(levels)), np.stack(noisy), np.stack(denoised))


class _TunedOnEachPlane(Fitted[Pyramid]):
    """A user's function must be tried in the image's own units, and samples have lost their offset. As it only ever
    gets whole planes, the tuning can wait for them."""

    @property
    def footprint(self) -> Footprint:
        return planar(None)

    def apply(self, block: Block) -> np.ndarray:
        return self._tuned(block).apply(block)

    def apply_explained(self, block: Block) -> Explanation:
        return self._tuned(block).apply_explained(block)

    def _tuned(self, block: Block) -> FittedPyramid:
        return self.method.tuned(Recording(block.noise, lambda: [block.pixels]))


def _at_full_size(footprint: Footprint, level: int) -> Footprint:
    """What a level needs at full size, given its denoiser's footprint."""
    margin, alignment = footprint["X"]
    if margin is None or not level:
        return footprint
    felt = min(margin, max(math.ceil(margin / _FADING**level), _NEAR))
    return {**footprint, **planar((felt + resample.REACH) * 2**level, alignment * 2**level)}


def _enlarged(image: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """A level at full size, with its own pixels left visible."""
    return image[..., np.arange(shape[-2])[:, None] // factor, np.arange(shape[-1]) // factor]
