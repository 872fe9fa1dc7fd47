"""One channel's path from camera units to a method and back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..core import parallel
from ..core.block import Footprint, planar, widest
from ..core.explanation import Explanation
from ..core.method import Fitted, Method
from ..core.recording import Recording
from ..core.spectrum import Spectrum
from ..core.stack import Region, blank_planes, is_blank
from ..noise._tables import CELL
from ..noise.mask import Mask
from ..noise.model import ChannelNoise
from ..noise.stabilise import Linear, Stabiliser, stabiliser
from ..preprocess.corrections import Correction
from ..preprocess.repair import HOT_PIXEL_REACH
from .stabilised import Raw as Raw
from .stabilised import Stabilised

_MAP_ERROR = 0.15  # of sigma, toward the edges of a field


@dataclass(frozen=True)
class Channel:
    """Denoises raw blocks, with a stabiliser and a spectrum for each colour."""

    methods: tuple[Fitted[Method], ...]
    """Fitted to the grey values, or to the luminance and the two chrominances."""
    stabilisers: tuple[Stabiliser, ...]
    spectra: tuple[Spectrum, ...]
    axes: str
    """Those that a method sees: YX, ZYX, TYX or TZYX."""
    remove_hot_pixels: bool
    corrections: tuple[Correction | None, ...] = ()
    """For each colour, if its noise depends on more than the intensity."""
    masks: tuple[Mask, ...] = (Mask(),) * 3

    @staticmethod
    def noise_of(
        sigma: float | None, colours: list[ChannelNoise]
    ) -> tuple[tuple[Stabiliser, ...], tuple[Spectrum, ...]]:
        """The stabilisers and spectra for white noise of a known sigma, or else for the colours' models."""
        if sigma is not None:
            return (Linear(sigma),) * len(colours), (Spectrum.of_white(),) * len(colours)
        grids = [noise.opponent if len(colours) > 1 and noise.opponent else noise.correlation for noise in colours]
        uneven = _MAP_ERROR * any(noise.changes and noise.changes.field for noise in colours)
        return tuple(map(stabiliser, colours)), tuple(Spectrum(np.array(one), True, uneven=uneven) for one in grids)

    @property
    def noiseless(self) -> bool:
        return not any(one.unit for one in self.stabilisers) or not self.methods[0].method.strength

    @property
    def footprint(self) -> Footprint:
        """The methods', widened by what stabilising and repairing need."""
        needs = widest(*(method.footprint for method in self.methods))
        cell, (margin, alignment) = max(one.cell for one in self.stabilisers), needs["X"]
        if reach := max((one.reach for one in self.corrections if one), default=0):
            cell = CELL
        if margin is not None:
            margin = max(margin + cell // 2, 2 * cell - 2) + HOT_PIXEL_REACH * 2 * self.remove_hot_pixels + reach
            margin += max(mask.reach for mask in self.masks)
        return needs | planar(margin, math.lcm(cell, alignment))

    @property
    def joined(self) -> str:
        """The axes along which pixels are denoised together."""
        return "".join(self.methods[0].footprint)

    def along(self, depth: str) -> "Channel":
        """The channel for blocks with these axes before Y and X. Methods take the planes of a new one apart."""
        return self if self.axes == depth + "YX" else replace(self, axes=depth + "YX")

    def recordings(self, crops: Callable[[], list[Raw]], aspect: float | None) -> list[Recording]:
        """What each of the methods is to be fitted to. The crops are read when first needed, and once."""
        samples = cache(lambda: parallel.each(lambda crop: Stabilised(self, crop).components, crops()))
        grey = self.stabilisers[0] if len(self.stabilisers) == 1 else Linear(1.0)

        def recording(index: int) -> Recording:
            noise = replace(self.spectra[index], unit=self.stabilisers[0].unit or 1.0)
            own = Recording(noise, lambda: [sample[index] for sample in samples()], self.axes, aspect)
            return replace(own, error_weight=grey.error_weight, response=grey.response)

        return [recording(index) for index in range(len(self.spectra))]

    def stabilised(self, raw: Raw, component: int) -> np.ndarray:
        """The pixels as one of the methods sees them, but NaN where they measure nothing and in blank planes."""
        data = Stabilised(self, raw)
        pixels = data.components[component]
        if data.missing is not None:
            pixels[data.missing] = np.nan
        pixels[blank_planes(raw.values).all(axis=0).reshape(pixels.shape[:-2])] = np.nan
        return pixels

    def denoise(self, raw: Raw, wanted: Region, dtype: np.dtype) -> np.ndarray:
        """Denoise a block, and return the `wanted` part of it."""
        if self.noiseless or is_blank(raw.values):
            return raw.values[wanted].astype(dtype)
        data = Stabilised(self, raw)
        luminance = self.methods[0].run(data.block(0, wanted))
        return data.restore([luminance, *self._chrominances(data, wanted, luminance)], wanted, dtype)

    def explain(self, raw: Raw, wanted: Region, dtype: np.dtype) -> Explanation:
        """Like `denoise`, with the method's levels and maps. In RGB the levels differ in luminance only."""
        untouched = raw.values[wanted].astype(dtype)
        if self.noiseless or is_blank(raw.values):
            return Explanation(untouched)
        data = Stabilised(self, raw)
        found = self.methods[0].explain(data.block(0, wanted))
        colour = self._chrominances(data, wanted, found.result)
        result = data.restore([found.result, *colour], wanted, dtype)
        maps = {name: image.reshape(1, *raw.values.shape[1:])[wanted] for name, image in found.maps.items()}
        maps = {name: np.broadcast_to(image, result.shape) for name, image in maps.items()}
        if not found.levels:
            return Explanation(result, maps=maps)
        # The unbiased inverse is for denoised values; the input itself needs no inverse at all.
        noisy = [
            untouched if np.array_equal(level, data.components[0]) else data.restore([level, *colour], wanted, dtype)
            for level in found.noisy
        ]
        denoised = [data.restore([level, *colour], wanted, dtype) for level in found.denoised]
        return Explanation(result, found.levels, np.stack(noisy), np.stack(denoised), maps)

    def _chrominances(self, data: Stabilised, wanted: Region, luminance: np.ndarray) -> list[np.ndarray]:
        blocks = (replace(data.block(index, wanted), guide=luminance) for index in range(1, len(self.methods)))
        return [method.run(block) for method, block in zip(self.methods[1:], blocks, strict=True)]
