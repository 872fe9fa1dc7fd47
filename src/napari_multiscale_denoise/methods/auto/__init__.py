"""The default method: patch mixtures fitted to the image at three scales, blended by estimated risk."""

from dataclasses import dataclass

import numpy as np

from ...core.block import Block, Footprint, Reach, planar
from ...core.explanation import Explanation, scale_names
from ...core.method import Fitted, Method, Quality, parameter
from ...core.recording import Recording
from ...core.spectrum import Spectrum
from ...noise.sharing import planes_share_noise
from ...ops.resample import double
from .fallback import guarded
from .grouping import crispness
from .movie import fit_movie, follows
from .multiscale import MultiscaleModel, fit_multiscale
from .presets import PLANES, VOLUMES, QualityPreset
from .spots import keep_spots
from .strengths import scale_strengths, weakened

_MARGIN, _CRISP_MARGIN = 48, 128  # in a sharp image, a faint change far away can alter which blocks match
_DEPTH_ALIGNMENT = 4  # two layers of patches, of which the second is shifted


def _scale_strength(what: str) -> float:
    return parameter(1.0, f"Strength for {what}, on top of the overall one.", ge=0, le=4, slider=(0, 2), advanced=True)


class Auto(Method):
    """The best result that we can give without training or tuning."""

    explains = True
    fit_ignores = ("strength", "fine_strength", "medium_strength", "coarse_strength")

    quality: Quality = parameter("balanced", "Trade time for a closer result.")
    fine_strength: float = _scale_strength("grain of a pixel or two")
    medium_strength: float = _scale_strength("mottle of a few pixels")
    coarse_strength: float = _scale_strength("larger blotches")

    def stack_axes(self, offered: str) -> str:
        return offered

    def fit(self, recording: Recording) -> Fitted["Auto"]:
        if recording.frames and follows(recording.frames):
            return fit_movie(self, recording, recording.frames)
        return guarded(self, _independent(recording), self._fit_patches)

    def fit_patches(self, recording: Recording) -> "FittedAuto":
        """The patch mixtures alone, whether or not the safe path would do better on the samples."""
        return self._fit_patches(_independent(recording))

    def _fit_patches(self, recording: Recording) -> "FittedAuto":
        along, noise = recording.axes[:-2], recording.noise
        samples = [one.reshape(-1, *one.shape[-2:]) for one in recording.samples]
        preset = (VOLUMES if along else PLANES)[self.quality].no_deeper(len(samples[0]))
        model = fit_multiscale(samples, noise.cautious(), preset.scales, preset.risk_pixels, recording.error_weight)
        return FittedAuto(self, along, preset, model, 0.0 if along else crispness(model.sharpness, noise))


@dataclass(frozen=True, eq=False)
class FittedAuto(Fitted[Auto]):
    along: str
    """T or Z, if planes are denoised together."""
    preset: QualityPreset
    model: MultiscaleModel
    crispness: float

    @property
    def footprint(self) -> Footprint:
        depth = Reach(self.preset.scales[0].mixture.patch[0] + 1, _DEPTH_ALIGNMENT)
        plane = planar(_CRISP_MARGIN if self.crispness > 0.5 else _MARGIN, self.preset.alignment)
        return plane | dict.fromkeys(self.along, depth)

    def apply(self, block: Block) -> np.ndarray:
        return self._stages(block)[0][1].reshape(block.pixels.shape)

    def apply_explained(self, block: Block) -> Explanation:
        levels, stacks = self._stages(block), []
        for images in zip(*levels, strict=True):
            stack = list(images)
            for scale in range(len(stack)):
                for finer in reversed(range(scale)):
                    stack[scale] = double(stack[scale], images[finer].shape)
            stacks.append(np.reshape(stack, (-1, *block.pixels.shape)))
        return Explanation(stacks[1][0], scale_names(len(levels)), stacks[0], stacks[1])

    def _stages(self, block: Block) -> list[tuple[np.ndarray, np.ndarray]]:
        """The noisy and the denoised volume at each scale, finest first. A plane has depth 1."""
        noisy, strengths = block.pixels.reshape(-1, *block.pixels.shape[-2:]), scale_strengths(self.method, block)
        noise = self.model.noises[0].scaled(max(float(strengths[0]), 1))

        (_, result), *coarser = self.model.denoise(noisy, np.maximum(strengths, 1).tolist())
        result = self._grouped(noisy, result, noise, block.wanted or slice(None))
        result = keep_spots(noisy, result, noise)
        result = weakened(noisy, result, strengths)
        return [(noisy, result), *coarser]

    def _grouped(self, noisy: np.ndarray, estimate: np.ndarray, noise: Spectrum, wanted: slice) -> np.ndarray:
        grouping = self.preset.crisp_grouping if self.crispness > 0.5 else self.preset.grouping
        if not grouping or self.along == "T":
            return estimate
        if self.along:
            start, stop, _ = wanted.indices(len(noisy))
            return grouping.volume(noisy, estimate, noise, slice(max(start - 2, 0), stop + 2))  # for the spots
        return grouping.plane(noisy[0], estimate[0], noise, self.crispness)[None]


def _independent(recording: Recording) -> Recording:
    """The recording along one axis of its stack, or along none if its planes share their noise."""
    recording, noise = recording.along(recording.axes[-3:-2]), recording.noise
    if recording.axes != "YX" and noise.measured and planes_share_noise(recording.samples, noise):
        return recording.along("")
    return recording
