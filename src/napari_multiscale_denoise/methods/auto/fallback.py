"""How much of `auto`'s result comes from patches, and how much from the safe path.

Patches win where there is detail and the noise is nearly Gaussian. They fail where a pixel has far less than a photon,
where the best filter would average many hundreds of pixels, and where the image is thinner than a patch.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.block import Block, Footprint, Reach, planar, widest
from ...core.explanation import Explanation, scale_names
from ...core.method import Fitted
from ...core.recording import Recording
from ...ops.smooth import smooth
from .faint import DEPTH_MARGIN, MARGIN, FaintModel, fit_faint
from .strengths import scale_strengths

THINNEST = 12  # pixels; in a thinner image, mirrored patches repeat their noise, which then passes for signal
# Between each pair of values, the patches' share goes from 0 to 1. Found with benchmarks/sweep.py.
SPREADS = (0.35, 0.8)  # the stabilised noise's sigma, which is 0.5 at a quarter of a photon
PASSED = (0.0015, 0.006)  # the share of the noise that the best linear filter lets through: blurs of 7 and 3.5 pixels
_NEGLIGIBLE_SHARE = 0.15  # not worth the time of a second path
_BIN = 4  # pixels
_DETAILED = 4.0  # the power between neighbouring bins, over the noise's, above which `PASSED` need not be looked at
_DAZZLING = 1000.0  # the same power, from which the patches' own error may exceed the noise; lower wastes time
_SURELY_PASSED = 0.005  # by an ideal filter of the bins, which passes less than the safe path's: likewise
_SHELLS_PER_OCTAVE = 2  # of frequency, each with its own gain in that filter; more follow chance
MOST_REMOVED = 1.15  # local energy, in the noise's; less gives back noise too, and more trusts the noise model
_REMOVED_ORDER = 2  # of the smoothing that makes it local
_LEVEL_ORDERS = (0, 2, 8)  # of the smoothing that stands for each scale in an explanation


def guarded(method: Any, recording: Recording, fit_patches: Callable[[Recording], Fitted[Any]]) -> Fitted[Any]:
    """The patches' fit, or as much of the safe path as the recording needs."""
    samples = [one.reshape(-1, *one.shape[-2:]) for one in recording.samples]
    share = 0.0
    if min(samples[0].shape[1:]) >= THINNEST:
        bins = np.stack([_binned(sample) for sample in samples])
        share = _ramp(_spread(bins, recording), SPREADS)
        detail = _detail(bins, recording)
        if share > 1 - _NEGLIGIBLE_SHARE and (detail > _DETAILED or _passed(bins, recording) > _SURELY_PASSED):
            return FittedLimited(method, fit_patches(recording)) if detail > _DAZZLING else fit_patches(recording)
    model = fit_faint(samples, recording.noise, recording.response)
    share *= _ramp(math.log(max(model.risk.passed, 1e-30)), (math.log(PASSED[0]), math.log(PASSED[1])))
    if share > 1 - _NEGLIGIBLE_SHARE:
        return fit_patches(recording)
    patches = fit_patches(recording) if share > _NEGLIGIBLE_SHARE else None
    return FittedFaint(method, recording.axes[:-2], model, patches, share)


@dataclass(frozen=True, eq=False)
class FittedFaint(Fitted[Any]):
    along: str
    model: FaintModel
    patches: Fitted[Any] | None
    share: float
    """That of the patches."""

    @property
    def keeps_means(self) -> bool:
        return True

    @property
    def footprint(self) -> Footprint:
        own = planar(MARGIN) | dict.fromkeys(self.along, Reach(DEPTH_MARGIN if self.model.depth_ratio else 0))
        return widest(own, self.patches.footprint) if self.patches else own

    def apply(self, block: Block) -> np.ndarray:
        noisy, strengths = block.pixels.reshape(-1, *block.pixels.shape[-2:]), scale_strengths(self.method, block)
        other = replace(self.patches, method=self.method).apply(block).reshape(noisy.shape) if self.patches else None
        return self.model.denoise(noisy, block.true_noise, strengths, other, self.share).reshape(block.pixels.shape)

    def apply_explained(self, block: Block) -> Explanation:
        result = self.apply(block)
        noisy, denoised = (np.stack([smooth(one, order) for order in _LEVEL_ORDERS]) for one in (block.pixels, result))
        return Explanation(result, scale_names(len(_LEVEL_ORDERS)), noisy, denoised)


@dataclass(frozen=True, eq=False)
class FittedLimited(Fitted[Any]):
    """The patches' result, but wherever they removed more than noise can be, the excess is given back."""

    patches: Fitted[Any]

    @property
    def footprint(self) -> Footprint:
        return self.patches.footprint

    def apply(self, block: Block) -> np.ndarray:
        return self._limited(block, replace(self.patches, method=self.method).apply(block))

    def apply_explained(self, block: Block) -> Explanation:
        found = replace(self.patches, method=self.method).apply_explained(block)
        result = self._limited(block, found.result)
        return replace(found, result=result, denoised=np.concatenate([result[None], found.denoised[1:]]))

    def _limited(self, block: Block, result: np.ndarray) -> np.ndarray:
        sigma = block.true_noise.sigma * max(scale_strengths(self.method, block).max(), 1)
        removed, most = block.pixels - result, np.float32(MOST_REMOVED * sigma**2)
        energy = np.maximum(smooth(np.square(removed), _REMOVED_ORDER), most)
        return result + (1 - most / energy) * removed


def _binned(volume: np.ndarray) -> np.ndarray:
    depth, height, width = (volume.shape[0], *(side // _BIN for side in volume.shape[1:]))
    rows = volume[:, : height * _BIN, : width * _BIN].reshape(depth, height, _BIN, -1).sum(axis=2)
    return rows.reshape(depth, height, width, _BIN) @ np.full(_BIN, _BIN**-2, np.float32)


def _spread(bins: np.ndarray, recording: Recording) -> float:
    """The stabilised noise's sigma, where errors count."""
    if not (recording.response and recording.error_weight):
        return 1.0
    levels = smooth(bins, 1)[..., ::2, ::2]
    weights = recording.error_weight(levels) + 1e-30
    return float(np.sqrt(np.average(recording.response.spread(levels) ** 2, weights=weights)))


def _detail(bins: np.ndarray, recording: Recording) -> float:
    mean = np.full(_BIN, 1 / _BIN)
    noise = recording.noise.variances(mean, np.concatenate([mean, -mean]))[0, 0]
    return float(np.mean(np.diff(bins) ** 2) / max(noise, 1e-30))


def _passed(bins: np.ndarray, recording: Recording) -> float:
    """The share of the noise that Wiener's filter would pass, at the frequencies that the bins hold."""
    squares = np.square(_cosines(bins)).mean(axis=0)
    frequencies = [np.arange(side) / (2 * side * _BIN) for side in squares.shape[1:]]
    noise = np.broadcast_to(recording.noise.power(*frequencies) / _BIN**2, squares.shape).ravel()
    z, y, x = ((_SHELLS_PER_OCTAVE * np.log2(1 + np.arange(side))).astype(int) for side in squares.shape)
    across = np.maximum.outer(y, x)
    shells = (z[:, None, None] * (across.max() + 1) + across).ravel()
    measured, expected, counts = (np.bincount(shells, values) for values in (squares.ravel(), noise, None))
    chance = 1 + np.sqrt(2 / np.maximum(counts * len(bins), 1))
    gains = np.maximum(1 - chance * expected / np.maximum(measured, 1e-30), 0)
    return float(gains**2 @ expected / max(squares.size * recording.noise.sigma**2, 1e-30))


def _cosines(volumes: np.ndarray) -> np.ndarray:
    """The DCT of each. Importing SciPy's would take longer than denoising a plane."""
    for _ in range(3):
        side = volumes.shape[-1]
        turns = np.exp(-0.5j * np.pi * np.arange(side) / side) * np.sqrt((2 - (np.arange(side) == 0)) / side)
        volumes = np.moveaxis((np.fft.rfft(volumes, 2 * side)[..., :side] * turns).real if side > 1 else volumes, -1, 1)
    return volumes


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(value, ends, (0, 1)))
