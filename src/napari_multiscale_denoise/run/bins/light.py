"""A spectrum's or a decay's planes as light: linear, finite, float32, and a few bins at a time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...core import parallel
from ...core.stack import is_blank
from ...methods.auto.spectral.basis import Basis
from ...noise.mask import Mask
from ...noise.stabilise import Stabiliser
from ...preprocess.corrections import Correction
from ...preprocess.repair import fill_missing, hot_pixels, lone

_UNRESOLVED = 3e6  # sigmas, at which float32 cannot hold a pixel's noise
_CHUNK_PIXELS, _FEWEST_BINS = 1 << 20, 8


@dataclass(frozen=True)
class Light:
    """Its units are the stabiliser's. A `stack` is the bins of one plane, in the camera's units: (bins, Y, X)."""

    stabiliser: Stabiliser
    mask: Mask
    correction: Correction | None
    remove_hot_pixels: bool

    def chunks(self, stack: np.ndarray, corner: Mapping[str, int]) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Some bins, their light, and the pixels in them that measure nothing and come back unchanged."""
        # Zeros fill whole patches of a dim bin. They are padding only where no other bin has light either.
        padding = self.mask(stack.max(axis=0, keepdims=True)) if self.mask.padding else None
        if padding is not None:
            padding &= stack.min(axis=0) == stack.max(axis=0)
        for start, stop in parallel.bands(len(stack), max(_CHUNK_PIXELS // math.prod(stack.shape[1:]), _FEWEST_BINS)):
            parallel.checkpoint()
            yield slice(start, stop), *self._prepared(np.ascontiguousarray(stack[start:stop]), corner, padding)

    def _prepared(
        self, raw: np.ndarray, corner: Mapping[str, int], padding: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        missing = np.zeros(raw.shape, bool)
        for marked in (replace(self.mask, padding=())(raw), padding):
            if marked is not None:
                missing |= marked
        values = raw
        if self.correction:
            values = np.stack([self.correction.evened(plane, corner) for plane in np.where(missing, np.nan, raw)])
        with np.errstate(over="ignore", invalid="ignore"):
            centred = np.subtract(values, self.stabiliser.origin, dtype=np.promote_types(values.dtype, np.float32))
            light = np.divide(centred, self.stabiliser.unit, out=np.empty(raw.shape, np.float32))
        if not (light.min() > -_UNRESOLVED and light.max() < _UNRESOLVED):
            missing |= ~(np.abs(light) < _UNRESOLVED)
        for index in np.flatnonzero(missing.any(axis=(1, 2))).tolist():
            fill_missing(light[index], missing[index])
        for index in range(len(raw) * self.remove_hot_pixels):
            missing[index] &= ~(lone(missing[index]) & np.isfinite(raw[index]))  # the hottest reach a flag's value
            level = self.stabiliser.forward(self.stabiliser.origin + self.stabiliser.unit * light[index].astype(float))
            if (hot := hot_pixels(level)).any():
                fill_missing(light[index], hot)
        return light, missing

    def sums(self, stack: np.ndarray, corner: Mapping[str, int], basis: Basis) -> tuple[np.ndarray, np.ndarray]:
        """The basis's sums over all bins, and the pixels that measure nothing in any."""
        sums = np.zeros((2, len(basis.filters), *stack.shape[1:]), np.float32)
        nowhere = np.full(stack.shape[1:], True)
        for bins, light, missing in self.chunks(stack, corner):
            sums += basis.sums(light, bins)
            nowhere &= missing.all(axis=0)
        return sums, nowhere | is_blank(stack)

    def recorded(self, light: np.ndarray, corner: Mapping[str, int]) -> np.ndarray:
        """Back to the camera's units."""
        values = self.stabiliser.origin + np.multiply(light, self.stabiliser.unit, dtype=float)
        if self.correction and self.correction.gain:
            return np.stack([self.correction.gain.restored(plane, corner) for plane in values])
        return np.asarray(values)
