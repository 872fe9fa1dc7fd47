"""A block made fit for a method, and the way back: finite, float32, with uniform noise, and decorrelated if RGB."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core import parallel
from ..core.block import Block, Reach
from ..core.stack import Region, blank_planes
from ..noise.noisy_pixels import spread_out
from ..noise.stabilise import OPPONENT
from ..preprocess.repair import fill_missing, hot_pixels, lone

if TYPE_CHECKING:
    from .channel import Channel

_UNRESOLVED = 3e6
"""At this many sigmas from the rest, float32 cannot hold a pixel's noise. Such pixels pass through, like NaN."""
_BATCH_PIXELS = 1 << 17  # small planes are taken together up to this, or their bookkeeping would outweigh them


class Raw(NamedTuple):
    """Pixels in the camera's units, and their place in the image."""

    values: np.ndarray
    """Shaped (samples, depth, Y, X), or for TZYX (samples, T, Z, Y, X). A plane has depth 1."""
    corner: Mapping[str, int]
    """The index of the first pixel along each named axis of the image, whether or not the block spans it."""


@dataclass
class _Batch:
    """Planes of one colour that follow each other along the first axis, and what preparing them did."""

    index: tuple[Any, ...]
    """The colour, a slice of the first axis, and the place along any further one."""
    blank: np.ndarray
    evened: np.ndarray
    """The planes whose local means are to be kept."""
    replaced: np.ndarray | None = None
    kept: np.ndarray | None = None
    """The pixels that have stand-ins, and those among them that come back unchanged."""
    specks: np.ndarray | None = None


class Stabilised:
    """`components` are the grey values, or the luminance and the two chrominances."""

    def __init__(self, channel: "Channel", raw: Raw) -> None:
        self._channel, self._raw = channel, raw
        colours = raw.values[: len(channel.stabilisers)]
        self._stabilisers = [one.centred_on(values) for one, values in zip(channel.stabilisers, colours, strict=True)]
        self._corrections = channel.corrections or (None,) * len(colours)
        # A method that averages many planes leaves so little noise that restoring each one's means would add to it.
        along = channel.methods[0].footprint if channel.methods and channel.axes != "YX" else {}
        self._run = along.get(channel.axes[0], Reach(0)).alignment
        pixels = math.prod(colours.shape[-2:])
        size = self._run * max(_BATCH_PIXELS // (self._run * pixels), 1)
        noisy = [colour for colour, one in enumerate(self._stabilisers) if one.unit]
        runs = [slice(*ends) for ends in parallel.bands(colours.shape[1], size)]
        indices = itertools.product(noisy, runs, *map(range, colours.shape[2:-2]))
        stabilised = np.zeros(colours.shape, np.float32)
        self._batches = parallel.each(
            lambda index: self._stabilise(index, stabilised[index]),
            indices,
            at_once=parallel.threads_for(size * pixels),
        )
        mixed = _mix(OPPONENT, stabilised) if len(colours) > 1 else stabilised
        self.components = list(mixed[:, 0] if channel.axes == "YX" else mixed)
        self.missing = None
        if marked := [batch for batch in self._batches if batch.kept is not None]:
            missing = np.zeros(colours.shape[1:], bool)
            for batch in marked:
                missing[batch.index[1:]] |= batch.kept
            self.missing = missing.reshape(self.components[0].shape)

    def _stabilise(self, index: tuple[Any, ...], out: np.ndarray) -> _Batch:
        raw, forward = self._raw.values[index], self._stabilisers[index[0]].forward
        batch = _Batch(index, blank_planes(raw), raw)
        values = self._corrected(batch)
        strips = parallel.strips(out.shape[1:], _BATCH_PIXELS // len(out) + 1)
        parallel.each(lambda y: np.copyto(out[:, y], forward(values[:, y])), strips)
        if not (out.min() > -_UNRESOLVED and out.max() < _UNRESOLVED):
            batch.kept = batch.replaced = ~(np.abs(out) < _UNRESOLVED)
            for plane in np.flatnonzero(batch.kept.any(axis=(1, 2))):
                fill_missing(out[plane], batch.kept[plane])
            if self._channel.remove_hot_pixels:  # the hottest reach the value of a flag
                batch.kept = batch.kept & ~(np.array(list(map(lone, batch.kept))) & np.isfinite(raw))
        if self._channel.remove_hot_pixels and (hot := np.array(list(map(hot_pixels, out)))).any():
            batch.replaced = hot if batch.replaced is None else hot | batch.replaced
            for plane in np.flatnonzero(hot.any(axis=(1, 2))):
                fill_missing(out[plane], hot[plane])
        return batch

    def _corrected(self, batch: _Batch) -> np.ndarray:
        """Planes for which the channel's curve holds at every pixel, with NaN where one measures nothing."""
        colour, values = batch.index[0], batch.evened
        if (marked := self._channel.masks[colour](values)) is not None:
            values = np.where(marked & ~batch.blank[:, None, None], np.nan, values)
        if not (correction := self._corrections[colour]):
            return values
        batch.evened = values.astype(float)
        cleaned = batch.evened.copy() if correction.noise.noisy_pixels else batch.evened
        for plane, corner in self._corners(batch):
            batch.evened[plane] = correction.evened(values[plane], corner)
            cleaned[plane] = correction.without_specks(batch.evened[plane], corner)
        if cleaned is not batch.evened and not self._stabilisers[colour].response:
            batch.specks = np.subtract(batch.evened, cleaned, np.zeros(values.shape), where=np.isfinite(cleaned))
        return cleaned

    def _corners(self, batch: _Batch) -> Iterator[tuple[int, dict[str, int]]]:
        """The planes that are not blank, with their places in the image."""
        for plane in np.flatnonzero(~batch.blank).tolist():
            steps = dict(zip(self._channel.axes[:-2], (batch.index[1].start + plane, *batch.index[2:]), strict=False))
            yield plane, {axis: start + steps.get(axis, 0) for axis, start in self._raw.corner.items()}

    def block(self, index: int, wanted: Region) -> Block:
        """One component, as its method wants it."""
        axes, first = self._channel.axes, self._stabilisers[0]
        noise = replace(self._channel.spectra[index], unit=first.unit or 1.0, origin=first.origin)
        corner, depth = tuple(self._raw.corner.get(axis, 0) for axis in axes), None if axes == "YX" else wanted[1]
        return Block(self.components[index], noise, axes, corner, depth, missing=self.missing)

    def restore(self, components: list[np.ndarray], wanted: Region, dtype: np.dtype) -> np.ndarray:
        """The wanted part of denoised components, in the camera's units, with what must not change put back."""
        denoised = components[0][None] if len(components) == 1 else _mix(OPPONENT.T, np.stack(components))
        denoised = denoised.reshape(len(components), *self._raw.values.shape[1:])
        result = self._raw.values[wanted].astype(dtype)
        first, *further = (range(side)[part] for side, part in zip(denoised.shape[1:-2], wanted[1:-2], strict=True))

        def invert(batch: _Batch) -> None:
            colour, own, *places = batch.index
            start, stop = max(own.start, first.start), min(own.stop, first.stop)
            if start < stop and all(place in along for place, along in zip(places, further, strict=True)):
                part = (slice(start - own.start, stop - own.start), *wanted[-2:])
                changed = ~batch.blank[part[0], None, None] & (True if batch.kept is None else ~batch.kept[part])
                target = result[colour, start - first.start : stop - first.start]
                target = target[:, places[0] - further[0].start] if places else target
                np.copyto(target, self._inverse(batch, denoised[batch.index])[part], where=changed)

        parallel.each(invert, self._batches)
        return result

    def _inverse(self, batch: _Batch, denoised: np.ndarray) -> np.ndarray:
        noisy, correction = batch.evened, self._corrections[batch.index[0]]
        if batch.replaced is not None or batch.blank.any():
            noisy = np.where(
                batch.blank[:, None, None] | (False if batch.replaced is None else batch.replaced), np.nan, noisy
            )
        planes = self._stabilisers[batch.index[0]].inverse(denoised, noisy, self._run)
        for plane, corner in self._corners(batch) if correction else ():
            if batch.specks is not None:  # some of them were photons
                planes[plane] += spread_out(batch.specks[plane])
            if correction and correction.gain:
                planes[plane] = correction.gain.restored(planes[plane], corner)
        return planes


def _mix(matrix: np.ndarray, components: np.ndarray) -> np.ndarray:
    """A 3×3 matrix applied along the first axis, in an order of sums that no tiling changes."""
    return np.stack([sum(np.float32(w) * part for w, part in zip(row, components, strict=True)) for row in matrix])
