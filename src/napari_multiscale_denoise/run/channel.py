"""One channel's path from camera units to a method and back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .. import parallel
from ..method import Explanation, Method, Scene
from ..noise.model import ChannelNoise
from ..noise.spectrum import Spectrum
from ..noise.stabilise import OPPONENT, Linear, Stabiliser, stabiliser
from ..stack import is_blank
from .repair import fill_missing, hot_pixels

_UNRESOLVED = 3e6
"""At this many sigmas from the rest, float32 cannot hold a pixel's noise. Such pixels pass through, like NaN."""


@dataclass(frozen=True)
class Channel:
    """Denoises blocks shaped (samples, depth, Y, X), with a stabiliser and a spectrum for each colour."""

    methods: tuple[Method, ...]
    """Fitted to the grey values, or to the luminance and the two chrominances."""
    stabilisers: tuple[Stabiliser, ...]
    spectra: tuple[Spectrum, ...]
    volume: bool
    remove_hot_pixels: bool

    @staticmethod
    def noise_of(
        sigma: float | None, colours: list[ChannelNoise]
    ) -> tuple[tuple[Stabiliser, ...], tuple[Spectrum, ...]]:
        """The stabilisers and spectra for white noise of a known sigma, or else for the colours' models."""
        if sigma is not None:
            return (Linear(sigma),) * len(colours), (Spectrum.of_white(),) * len(colours)
        grids = [noise.opponent if len(colours) > 1 and noise.opponent else noise.correlation for noise in colours]
        return tuple(map(stabiliser, colours)), tuple(Spectrum(np.array(grid), measured=True) for grid in grids)

    @property
    def noiseless(self) -> bool:
        return not any(one.unit for one in self.stabilisers) or not self.methods[0].strength

    def scenes(self, crops: Callable[[], list[np.ndarray]], temporal: bool, aspect: float | None) -> list[Scene]:
        """What each of the methods is to be fitted to. The crops are read when first needed, and once."""
        samples = cache(lambda: parallel.each(lambda crop: _Stabilised(self, crop).components, crops()))
        cost = self.stabilisers[0].cost if len(self.stabilisers) == 1 else None

        def scene(index: int) -> Scene:
            noise = replace(self.spectra[index], unit=self.stabilisers[0].unit or 1.0)
            return Scene(noise, lambda: [sample[index] for sample in samples()], self.volume, temporal, aspect, cost)

        return [scene(index) for index in range(len(self.spectra))]

    def denoise(self, block: np.ndarray, wanted: tuple[slice, ...], dtype: np.dtype) -> np.ndarray:
        """Denoise a block, and return the `wanted` part of it."""
        if self.noiseless or is_blank(block):
            return block[wanted].astype(dtype)
        data = _Stabilised(self, block)
        luminance = self.methods[0].run(data.components[0], data.spectra[0])
        return data.restore([luminance, *self._chrominances(data, luminance)], wanted, dtype)

    def explain(self, block: np.ndarray, wanted: tuple[slice, ...], dtype: np.dtype) -> Explanation:
        """Like `denoise`, with the method's levels and maps. In RGB the levels differ in luminance only."""
        if self.noiseless or is_blank(block):
            return Explanation(block[wanted].astype(dtype))
        data = _Stabilised(self, block)
        found = self.methods[0].explain(data.components[0], data.spectra[0])
        colour = self._chrominances(data, found.result)
        result = data.restore([found.result, *colour], wanted, dtype)
        maps = {name: image.reshape(1, *block.shape[1:])[wanted] for name, image in found.maps.items()}
        maps = {name: np.broadcast_to(image, result.shape) for name, image in maps.items()}
        if not found.levels:
            return Explanation(result, maps=maps)
        # The unbiased inverse is for denoised values; the input itself needs no inverse at all.
        untouched = block[wanted].astype(dtype)
        noisy = [
            untouched if np.array_equal(level, data.components[0]) else data.restore([level, *colour], wanted, dtype)
            for level in found.noisy
        ]
        denoised = [data.restore([level, *colour], wanted, dtype) for level in found.denoised]
        return Explanation(result, found.levels, np.stack(noisy), np.stack(denoised), maps)

    def _chrominances(self, data: "_Stabilised", luminance: np.ndarray) -> list[np.ndarray]:
        parts = zip(self.methods[1:], data.components[1:], data.spectra[1:], strict=True)
        return [method.run(component, noise, luminance) for method, component, noise in parts]


class _Stabilised:
    """A block made fit for a method: finite, float32, with uniform noise, and decorrelated if RGB."""

    def __init__(self, channel: Channel, block: np.ndarray) -> None:
        self._block = block
        colours = block[: len(channel.stabilisers)]
        self._silent = [not one.unit for one in channel.stabilisers]
        pairs = zip(channel.stabilisers, colours, strict=True)
        self._stabilisers = [one.centred_on(values) for one, values in pairs]
        stabilised = np.zeros(colours.shape, np.float32)
        self._kept: dict[tuple[int, ...], np.ndarray] = {}
        self._replaced: dict[tuple[int, ...], np.ndarray] = {}

        def stabilise(index: tuple[int, ...]) -> None:
            if self._silent[index[0]]:
                return
            plane, forward = stabilised[index], self._stabilisers[index[0]].forward
            parallel.each(lambda y: np.copyto(plane[y], forward(colours[index][y])), parallel.strips(plane.shape))
            if not (plane.min() > -_UNRESOLVED and plane.max() < _UNRESOLVED):
                self._kept[index] = self._replaced[index] = ~(np.abs(plane) < _UNRESOLVED)
                fill_missing(plane, self._kept[index])
            if channel.remove_hot_pixels and (hot := hot_pixels(plane)).any():
                self._replaced[index] = hot | self._kept.get(index, False)
                fill_missing(plane, hot)

        parallel.each(stabilise, np.ndindex(colours.shape[:2]))
        if len(colours) > 1:
            stabilised = _mix(OPPONENT, stabilised)
        self.components = list(stabilised if channel.volume else stabilised[:, 0])
        first = self._stabilisers[0]
        self.spectra = [replace(noise, unit=first.unit or 1.0, origin=first.origin) for noise in channel.spectra]

    def restore(self, components: list[np.ndarray], wanted: tuple[slice, ...], dtype: np.dtype) -> np.ndarray:
        """The wanted part of denoised components, in the camera's units, with what must not change put back."""
        denoised = components[0][None] if len(components) == 1 else _mix(OPPONENT.T, np.stack(components))
        denoised = denoised.reshape(len(components), *self._block.shape[1:])
        result = self._block[wanted].astype(dtype)
        depths = range(self._block.shape[1])[wanted[1]]

        def invert(place: tuple[int, ...]) -> None:
            index = (place[0], depths[place[1]])
            if self._silent[index[0]] or is_blank(self._block[index]):
                return
            noisy = self._block[index]
            if index in self._replaced:
                noisy = np.where(self._replaced[index], np.nan, noisy)
            plane = self._stabilisers[index[0]].inverse(denoised[index], noisy)[wanted[2:]]
            np.copyto(result[place], plane, where=~self._kept[index][wanted[2:]] if index in self._kept else True)

        parallel.each(invert, np.ndindex(len(components), len(depths)))
        return result


def _mix(matrix: np.ndarray, components: np.ndarray) -> np.ndarray:
    """A 3×3 matrix applied along the first axis, in an order of sums that no tiling changes."""
    return np.stack([sum(np.float32(w) * part for w, part in zip(row, components, strict=True)) for row in matrix])
