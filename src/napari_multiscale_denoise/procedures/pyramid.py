"""The multi-scale meta-procedure of Burger and Harmeling (2011).

Their equations 4 and 5 print the next level's denoised image; its recombined one is meant, and used here.
"""

import math
from typing import Self

import numpy as np

from .._kernels import resample
from ..method import Denoiser, Explanation, Function, Method, Scene, parameter, scale_names
from ..noise.spectrum import Spectrum
from ._levels import Level, Recombine, Settings, denoise_levels, fitted, recombined
from ._pyramid_tuning import MOST_SCALES, PLAIN, estimated_error, search, tabulated

# A coarse level has less noise to change, so the far part of its denoiser's reach no longer counts. Both figures leave
# room over what the denoisers here were measured to need.
_FADING, _NEAR = 1.5, 16


class Pyramid(Method):
    """Denoises the image at several sizes, so that any denoiser also removes coarse noise."""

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

    _settings: Settings = PLAIN
    _denoisers: tuple[Method, ...] = ()
    """One for each level. Empty until fitted."""

    @property
    def volumes(self) -> bool:
        return self.denoiser.volumes

    @property
    def reach(self) -> int | None:
        reaches = [denoiser.reach for denoiser in self._denoisers]
        if not reaches or None in reaches:
            return None
        return max(_reach(reach or 0, level) for level, reach in enumerate(reaches))

    @property
    def alignment(self) -> int:
        return math.lcm(*(denoiser.alignment * 2**level for level, denoiser in enumerate(self._denoisers)))

    @property
    def depth_reach(self) -> int:
        return max((denoiser.depth_reach for denoiser in self._denoisers), default=0)

    @property
    def depth_alignment(self) -> int:
        return math.lcm(*(denoiser.depth_alignment for denoiser in self._denoisers))

    def fit(self, scene: Scene) -> Self:
        # A user's function must be tried in the image's own units, and samples have lost their offset. As it only
        # ever gets whole planes, it can wait for them.
        return self if isinstance(self.denoiser, Function) else self._tuned(scene)

    def apply(self, image: np.ndarray, noise: Spectrum) -> np.ndarray:
        return self._run(image, noise)[0]

    def apply_guided(self, image: np.ndarray, noise: Spectrum, guide: np.ndarray) -> np.ndarray:
        return self._run(image, noise, guide)[0]

    def apply_explained(self, image: np.ndarray, noise: Spectrum) -> Explanation:
        result, levels = self._run(image, noise)
        names = scale_names(len(levels))
        noisy = [_enlarged(level.noisy, 2**index, image.shape) for index, level in enumerate(levels)]
        denoised = [_enlarged(level.denoised, 2**index, image.shape) for index, level in enumerate(levels)]
        return Explanation(result, names, np.stack(noisy), np.stack(denoised))

    def _run(
        self, image: np.ndarray, noise: Spectrum, guide: np.ndarray | None = None
    ) -> tuple[np.ndarray, list[Level]]:
        tuned = self if self._denoisers else self._tuned(Scene(noise, lambda: [image], image.ndim == 3))
        levels = denoise_levels(tuned._denoisers, image, noise, guide)
        return recombined(levels, tuned._settings, self.recombine), levels

    def _tuned(self, scene: Scene) -> Self:
        """A copy with every setting chosen, and the denoiser fitted to every level."""
        given = {name: getattr(self, name) for name in Settings._fields if getattr(self, name) is not None}
        if self.recombine != "blend":
            given.update(overlap=0.0, edges=0.0)
        if "threshold" in given:
            given.setdefault("edges", 0.0)
        if self.recombine == "multi-pass":
            given.setdefault("scales", 2)

        known = PLAIN if given.get("scales") == 1 or len(given) == len(PLAIN) else None
        if known is None and self.recombine == "blend":
            known = tabulated(self.denoiser, scene)
        if known is not None:
            least = 2 if self.threshold else 1  # the denoiser alone would ignore it
            settings = known._replace(scales=max(known.scales, least))._replace(**given)
            return self.holding(_settings=settings, _denoisers=fitted(self.denoiser, scene, settings.scales))

        denoisers = fitted(self.denoiser, scene, given.get("scales", MOST_SCALES))
        settings = search(estimated_error(self.denoiser, denoisers, scene, self.recombine), given)
        return self.holding(_settings=settings, _denoisers=denoisers[: settings.scales])


def _reach(reach: int, level: int) -> int:
    """The margin that a level needs at full size, given its denoiser's."""
    felt = min(reach, max(math.ceil(reach / _FADING**level), _NEAR))
    return (felt + resample.REACH) * 2**level if level else reach


def _enlarged(image: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """A level at full size, with its own pixels left visible."""
    return image[..., np.arange(shape[-2])[:, None] // factor, np.arange(shape[-1]) // factor]
