"""One channel's path from camera units to a method and back."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..core import parallel
from ..core.block import Block, Footprint, Reach, planar, widest
from ..core.explanation import Explanation
from ..core.method import Fitted, Method
from ..core.recording import Recording
from ..core.spectrum import Spectrum
from ..core.stack import Region, is_blank
from ..noise._tables import CELL
from ..noise.mask import Mask
from ..noise.model import ChannelNoise
from ..noise.noisy_pixels import SPREAD_DEPTH, spread_out, spread_through
from ..noise.rescaling import Rescaling
from ..noise.stabilise import OPPONENT, Linear, Stabiliser, stabiliser
from .corrections import Correction
from .repair import HOT_PIXEL_REACH, fill_missing, hot_pixels, lone

_UNRESOLVED = 3e6
"""At this many sigmas from the rest, float32 cannot hold a pixel's noise. Such pixels pass through, like NaN."""


class Raw(NamedTuple):
    """Pixels in the camera's units, and their place in the image."""

    values: np.ndarray
    """Shaped (samples, depth, Y, X), or for TZYX (samples, T, Z, Y, X). A plane has depth 1."""
    corner: Mapping[str, int]
    """The index of the first pixel along each named axis of the image, whether or not the block spans it."""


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
        return tuple(map(stabiliser, colours)), tuple(Spectrum(np.array(grid), measured=True) for grid in grids)

    @property
    def noiseless(self) -> bool:
        return not any(one.unit for one in self.stabilisers) or not self.methods[0].method.strength

    @property
    def rescaling(self) -> Rescaling | None:
        first = self.corrections[0] if self.corrections else None
        return first.rescaling if first and self.stabilisers[0].response else None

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

    def recordings(self, crops: Callable[[], list[Raw]], aspect: float | None) -> list[Recording]:
        """What each of the methods is to be fitted to. The crops are read when first needed, and once."""
        samples = cache(lambda: parallel.each(lambda crop: _Stabilised(self, crop).components, crops()))
        grey = self.stabilisers[0] if len(self.stabilisers) == 1 else Linear(1.0)

        def recording(index: int) -> Recording:
            noise = replace(self.spectra[index], unit=self.stabilisers[0].unit or 1.0)
            own = Recording(noise, lambda: [sample[index] for sample in samples()], self.axes, aspect)
            if self.rescaling and grey.error_weight:
                return replace(own, error_weight=partial(self.rescaling.error_weight, grey.error_weight))
            return replace(own, error_weight=grey.error_weight, response=grey.response)

        return [recording(index) for index in range(len(self.spectra))]

    def stabilised(self, raw: Raw, component: int) -> np.ndarray:
        """The pixels as one of the methods sees them, but NaN in blank planes."""
        pixels = _Stabilised(self, raw).components[component]
        for index in np.ndindex(pixels.shape[:-2]):
            if is_blank(raw.values[(slice(None), *index)]):
                pixels[index] = np.nan
        return pixels

    def denoise(self, raw: Raw, wanted: Region, dtype: np.dtype) -> np.ndarray:
        """Denoise a block, and return the `wanted` part of it."""
        if self.noiseless or is_blank(raw.values):
            return raw.values[wanted].astype(dtype)
        data = _Stabilised(self, raw)
        luminance = self.methods[0].run(data.block(0, wanted))
        return data.restore([luminance, *self._chrominances(data, wanted, luminance)], wanted, dtype)

    def explain(self, raw: Raw, wanted: Region, dtype: np.dtype) -> Explanation:
        """Like `denoise`, with the method's levels and maps. In RGB the levels differ in luminance only."""
        untouched = raw.values[wanted].astype(dtype)
        if self.noiseless or is_blank(raw.values):
            return Explanation(untouched)
        data = _Stabilised(self, raw)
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

    def _chrominances(self, data: "_Stabilised", wanted: Region, luminance: np.ndarray) -> list[np.ndarray]:
        blocks = (replace(data.block(index, wanted), guide=luminance) for index in range(1, len(self.methods)))
        return [method.run(block) for method, block in zip(self.methods[1:], blocks, strict=True)]


class _Stabilised:
    """A block made fit for a method: finite, float32, with uniform noise, and decorrelated if RGB."""

    def __init__(self, channel: Channel, raw: Raw) -> None:
        self._block, self._axes, self._place = raw.values, channel.axes, raw.corner
        self._rescaling = channel.rescaling
        self._corrections = channel.corrections or (None,) * len(channel.stabilisers)
        self._masks = channel.masks
        self._corner = tuple(raw.corner.get(axis, 0) for axis in channel.axes)
        colours = raw.values[: len(channel.stabilisers)]
        self._means_kept = len(channel.methods) == 1 and channel.methods[0].keeps_means and not channel.rescaling
        # A method that averages many frames leaves so little noise that restoring each frame's means would add to it.
        self._run = channel.methods[0].footprint.get("T", Reach(0)).alignment if channel.methods else 1
        self._silent = [not one.unit for one in channel.stabilisers]
        pairs = zip(channel.stabilisers, colours, strict=True)
        self._stabilisers = [one.centred_on(values) for one, values in pairs]
        stabilised = np.zeros(colours.shape, np.float32)
        self._kept: dict[tuple[int, ...], np.ndarray] = {}
        self._replaced: dict[tuple[int, ...], np.ndarray] = {}
        self._evened: dict[tuple[int, ...], np.ndarray] = {}
        self._specks: dict[tuple[int, ...], np.ndarray] = {}

        def stabilise(index: tuple[int, ...]) -> None:
            if self._silent[index[0]]:
                return
            plane, values, forward = stabilised[index], self._corrected(index), self._stabilisers[index[0]].forward
            parallel.each(lambda y: np.copyto(plane[y], forward(values[y])), parallel.strips(plane.shape))
            if not (plane.min() > -_UNRESOLVED and plane.max() < _UNRESOLVED):
                self._kept[index] = self._replaced[index] = ~(np.abs(plane) < _UNRESOLVED)
                fill_missing(plane, self._kept[index])
                if channel.remove_hot_pixels:  # the hottest reach the value of a flag
                    self._kept[index] = self._kept[index] & ~(lone(self._kept[index]) & np.isfinite(self._block[index]))
            if channel.remove_hot_pixels and (hot := hot_pixels(plane)).any():
                self._replaced[index] = hot | self._replaced.get(index, False)
                fill_missing(plane, hot)
            if self._rescaling:
                plane *= self._rescaling.scale[where := self._within_maps(index)]
                plane += self._rescaling.shift[where]

        parallel.each(
            stabilise, np.ndindex(colours.shape[:-2]), at_once=parallel.threads_for(math.prod(colours.shape[-2:]))
        )
        if self._specks and self._means_kept and len(channel.axes) == 3:
            depth = channel.methods[0].footprint.get(channel.axes[0], Reach(0)).margin
            if depth is None or depth >= SPREAD_DEPTH:
                order = sorted(self._specks)
                self._specks = dict(zip(order, spread_through([self._specks[one] for one in order]), strict=True))
        if len(colours) > 1:
            stabilised = _mix(OPPONENT, stabilised)
        self.components = list(stabilised[:, 0] if channel.axes == "YX" else stabilised)
        self.missing = np.zeros(colours.shape[1:], bool) if self._kept else None
        if self.missing is not None:
            for index, kept in self._kept.items():
                self.missing[index[1:]] |= kept
            self.missing = self.missing.reshape(self.components[0].shape)
        first = self._stabilisers[0]
        self._spectra = [replace(noise, unit=first.unit or 1.0, origin=first.origin) for noise in channel.spectra]

    def _corrected(self, index: tuple[int, ...]) -> np.ndarray:
        """A plane for which the channel's curve holds at every pixel."""
        if is_blank(self._block[index]):
            return self._block[index]
        plane = self._masks[index[0]].blanked(self._block[index])
        if not (correction := self._corrections[index[0]]):
            return plane
        evened = self._evened[index] = correction.evened(plane, self._corner_of(index))
        cleaned = correction.without_specks(evened, self._corner_of(index))
        if cleaned is not evened and (self._means_kept or not self._stabilisers[index[0]].response):
            self._specks[index] = np.subtract(evened, cleaned, np.zeros(evened.shape), where=np.isfinite(evened))
        return cleaned

    def _corner_of(self, index: tuple[int, ...]) -> dict[str, int]:
        steps = dict(zip(self._axes[:-2], index[1:], strict=False))
        return {axis: start + steps.get(axis, 0) for axis, start in self._place.items()}

    def _within_maps(self, index: tuple[int, ...]) -> tuple[int, slice, slice]:
        """Where a plane lies in a map of (Z, Y, X)."""
        corner, (height, width) = self._corner_of(index), self._block.shape[-2:]
        y, x = corner["Y"], corner["X"]
        return corner["Z"] if "Z" in self._axes else 0, slice(y, y + height), slice(x, x + width)

    def _unscaled(self, index: tuple[int, ...], plane: np.ndarray) -> np.ndarray:
        if not self._rescaling:
            return plane
        where = self._within_maps(index)
        return (plane - self._rescaling.shift[where]) / self._rescaling.scale[where]

    def _inverse(self, indices: list[tuple[int, ...]], denoised: np.ndarray) -> Iterator[np.ndarray]:
        """Denoised planes of one colour, in the camera's units. Their local means are restored together."""
        stabiliser, correction = self._stabilisers[indices[0][0]], self._corrections[indices[0][0]]
        noisy = None if self._means_kept else np.stack([self._measured(index) for index in indices])
        levels = np.stack([self._unscaled(index, denoised[index]) for index in indices])
        for index, plane in zip(indices, stabiliser.inverse(levels, noisy), strict=True):
            if index in self._specks:  # some of them were photons
                plane += spread_out(self._specks[index])
            yield correction.gain.restored(plane, self._corner_of(index)) if correction and correction.gain else plane

    def _measured(self, index: tuple[int, ...]) -> np.ndarray:
        """A noisy plane, with NaN where a pixel was replaced."""
        noisy = self._evened.get(index, self._block[index])
        return np.where(self._replaced[index], np.nan, noisy) if index in self._replaced else noisy

    def block(self, index: int, wanted: Region) -> Block:
        """One component, as its method wants it."""
        depth = None if self._axes == "YX" else wanted[1]
        return Block(
            self.components[index], self._spectra[index], self._axes, self._corner, depth, missing=self.missing
        )

    def restore(self, components: list[np.ndarray], wanted: Region, dtype: np.dtype) -> np.ndarray:
        """The wanted part of denoised components, in the camera's units, with what must not change put back."""
        denoised = components[0][None] if len(components) == 1 else _mix(OPPONENT.T, np.stack(components))
        denoised = denoised.reshape(len(components), *self._block.shape[1:])
        result = self._block[wanted].astype(dtype)
        planes = [range(side)[part] for side, part in zip(self._block.shape[1:-2], wanted[1:-2], strict=True)]

        def invert(first: tuple[int, ...]) -> None:
            run = ((first[0], frame, *first[2:]) for frame in range(self._block.shape[1])[first[1] :][: self._run])
            indices = [index for index in run if not (self._silent[index[0]] or is_blank(self._block[index]))]
            for index, plane in zip(indices, self._inverse(indices, denoised) if indices else (), strict=True):
                if index[1] in planes[0]:
                    place = (index[0], *(i - along.start for along, i in zip(planes, index[1:], strict=True)))
                    changed = ~self._kept[index][wanted[-2:]] if index in self._kept else True
                    np.copyto(result[place], plane[wanted[-2:]], where=changed)

        runs = range(planes[0].start // self._run * self._run, planes[0].stop, self._run)
        parallel.each(invert, itertools.product(range(len(components)), runs, *planes[1:]))
        return result


def _mix(matrix: np.ndarray, components: np.ndarray) -> np.ndarray:
    """A 3×3 matrix applied along the first axis, in an order of sums that no tiling changes."""
    return np.stack([sum(np.float32(w) * part for w, part in zip(row, components, strict=True)) for row in matrix])
