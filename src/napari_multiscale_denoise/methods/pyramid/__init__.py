"""The multi-scale meta-procedure of Burger and Harmeling (2011).

Their equations 4 and 5 print the next level's denoised image; its recombined one is meant, and used here.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.block import Block, Footprint, planar, widest
from ...core.explanation import Explanation, scale_names
from ...core.method import Denoiser, Fitted, Function, Method, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum as Spectrum
from ...ops import resample
from .levels import Level as Level
from .levels import Recombine, Settings, denoise_levels, fitted, recombined
from .tuning import MOST_SCALES, PLAIN, estimated_error, published, published_denoiser, search, tabulated

# A coarse level has less noise to change, so the far part of its denoiser's reach no longer counts. Both figures leave
# room over what the denoisers here were measured to need.
_FADING = 1.5  # what each level divides the reach by: more gives smaller margins, and tiles that agree less
_NEAR = 16  # pixels of a level that always count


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
    recombine: Recombine | None = parameter(
        None, "Join the sizes gently (blend), as in the paper (swap) or by gradient (multi-pass).", advanced=True
    )
    overlap: float | None = parameter(
        None, "In a blend, more leaves more to the finer of two sizes.", ge=0, le=2, advanced=True
    )
    edges: float | None = parameter(
        None, "In a blend, more spares more faint detail beside edges.", ge=0, le=10, slider=(0, 2), advanced=True
    )
    as_published: bool = parameter(False, "Follow the paper: swap the bands, with settings from its kind of table.")

    @property
    def way(self) -> Recombine:
        return self.recombine or ("swap" if self.as_published else "blend")

    def stack_axes(self, offered: str) -> str:
        return self.denoiser.stack_axes(offered[:1])

    def fit(self, recording: Recording) -> Fitted["Pyramid"]:
        return _TunedOnEachPlane(self) if isinstance(self.denoiser, Function) else self.tuned(recording)

    def tuned(self, recording: Recording) -> "FittedPyramid":
        """With every setting chosen, and the denoiser fitted to every level."""
        denoiser = published_denoiser(self.denoiser) if self.as_published else self.denoiser
        given = self._given()
        if known := self._known(denoiser, recording, given):
            least = 2 if self.threshold else 1  # the denoiser alone would ignore it
            settings = known._replace(scales=max(known.scales, least))._replace(**given)
            return FittedPyramid(self, settings, fitted(denoiser, recording, settings.scales, self.as_published))

        denoisers = fitted(denoiser, recording, given.get("scales", MOST_SCALES), self.as_published)
        settings = search(estimated_error(denoiser, denoisers, recording, self.way, self.as_published), given)
        return FittedPyramid(self, settings, denoisers[: settings.scales])

    def _given(self) -> dict[str, Any]:
        """The settings that the user has fixed, and those that follow from them."""
        given = {name: getattr(self, name) for name in Settings._fields if getattr(self, name) is not None}
        if self.way != "blend":
            given.update(overlap=0.0, edges=0.0)
        if "threshold" in given:
            given.setdefault("edges", 0.0)
        if self.way == "multi-pass":
            given.setdefault("scales", 2)
        return given

    def _known(self, denoiser: Method, recording: Recording, given: dict[str, Any]) -> Settings | None:
        """The other settings, if they need no trial on the image."""
        if given.get("scales") == 1 or len(given) == len(PLAIN):
            return PLAIN
        if self.as_published:
            return published(denoiser, recording) if self.way == "swap" else None
        return tabulated(denoiser, recording) if self.way == "blend" else None


@dataclass(frozen=True, eq=False)
class FittedPyramid(Fitted[Pyramid]):
    settings: Settings
    denoisers: tuple[Fitted[Method], ...]
    """One for each level."""

    @property
    def settled(self) -> dict[str, Any]:
        return {**self.settings._asdict(), "recombine": self.method.way, "denoiser": self.denoisers[0].chosen}

    @property
    def footprint(self) -> Footprint:
        return widest(*(_at_full_size(one.footprint, level) for level, one in enumerate(self.denoisers)))

    def apply(self, block: Block) -> np.ndarray:
        levels = denoise_levels(self.denoisers, block, self.method.as_published)
        return recombined(levels, self.settings, self.method.way)

    def apply_explained(self, block: Block) -> Explanation:
        levels, shape = denoise_levels(self.denoisers, block, self.method.as_published), block.pixels.shape
        noisy = [_enlarged(level.noisy, 2**index, shape) for index, level in enumerate(levels)]
        denoised = [_enlarged(level.denoised, 2**index, shape) for index, level in enumerate(levels)]
        result = recombined(levels, self.settings, self.method.way)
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
