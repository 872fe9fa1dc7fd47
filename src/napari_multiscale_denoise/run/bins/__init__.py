"""Channels whose blocks span a whole spectrum or decay. `survey.py` makes them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import parallel
from ...core.block import Block, Footprint, Reach, planar
from ...core.explanation import Explanation
from ...core.stack import Region, is_blank, relative
from ...methods.auto.spectral.basis import VARIANCE_ORDER, Basis
from ...methods.auto.spectral.components import denoised_amounts
from ...methods.auto.spectral.restore import REACH, take_objects
from ...methods.auto.strengths import scale_strengths, weakened
from ..channel import Channel, Raw
from .light import Light

_ALIGNMENT = 16  # of the part that is tested, for the test's pyramid


@dataclass(frozen=True, kw_only=True)
class Binned(Channel):
    """A block has the axes `bins` before the channel's own. Here the bins have too little in common, and stay apart."""

    bins: str

    @property
    def footprint(self) -> Footprint:
        return {**super().footprint, **dict.fromkeys(self.bins, Reach(None))}

    def along(self, depth: str) -> Channel:
        return self

    def denoise(self, raw: Raw, wanted: Region, dtype: np.dtype) -> np.ndarray:
        result, count = raw.values[wanted].astype(dtype), len(self.bins)
        within, flat = (wanted[0], *[slice(None)] * (self.axes == "YX"), *wanted[1 + count :]), self.axes == "YX"
        for index in np.ndindex(result.shape[1 : 1 + count]):
            values = raw.values[(slice(None), *wanted[1 : 1 + count])][(slice(None), *index)]
            own = super().denoise(Raw(values[:, None] if flat else values, raw.corner), within, dtype)
            result[(slice(None), *index)] = own[:, 0] if flat else own
        return result

    def explain(self, raw: Raw, wanted: Region, dtype: np.dtype) -> Explanation:
        return Explanation(self.denoise(raw, wanted, dtype))


@dataclass(frozen=True, kw_only=True)
class Joint(Binned):
    """Denoises the bins' components, with one of the `methods` for each."""

    light: Light
    basis: Basis

    @property
    def joined(self) -> str:
        return self.bins + super().joined

    @property
    def footprint(self) -> Footprint:
        needs = super().footprint
        margin, alignment = needs["X"]
        return {**needs, **planar(None if margin is None else margin + VARIANCE_ORDER, alignment)}

    def denoise(self, raw: Raw, wanted: Region, dtype: np.dtype) -> np.ndarray:
        result, count = raw.values[wanted].astype(dtype), 1 + len(self.bins)
        if self.noiseless or is_blank(raw.values):
            return result
        sides = raw.values.shape[count:]
        target = tuple(slice(*part.indices(side)[:2]) for part, side in zip(wanted[count:], sides, strict=True))
        tested = tuple(slice(max(p.start - REACH, 0) // _ALIGNMENT * _ALIGNMENT, p.stop + REACH) for p in target[-2:])
        amounts, (rows, columns) = self._amounts(raw, target), relative(target[-2:], tested)
        numbers = np.arange(len(self.basis.dark)).reshape(raw.values.shape[:count])[wanted[:count]]
        around = Raw(raw.values[..., tested[0], tested[1]], _stepped(raw.corner, "YX", [part.start for part in tested]))

        def rebuild(index: Any) -> None:
            stack, corner = stack_at(around, self.axes, index)
            if is_blank(stack):
                return
            out = result[..., *(at - part.start for at, part in zip(index, target, strict=False)), :, :]
            for bins, values, missing in self._rebuilt(stack, corner, amounts[:, *index, *tested].copy()):
                own = (bins.start <= numbers) & (numbers < bins.stop)
                chosen = numbers[own] - bins.start, rows, columns
                out[own] = np.where(missing[chosen], out[own], values[chosen])

        parallel.each(rebuild, itertools.product(*(range(part.start, part.stop) for part in target[:-2])))
        return result

    def sums(self, raw: Raw) -> tuple[np.ndarray, np.ndarray]:
        """`Light.sums`, for a whole block."""
        sides = raw.values.shape[1 + len(self.bins) :]
        sums, missing = np.empty((2, len(self.basis.filters), *sides), np.float32), np.empty(sides, bool)

        def project(index: Any) -> None:
            sums[:, :, *index], missing[index] = self.light.sums(*stack_at(raw, self.axes, index), self.basis)

        parallel.each(project, np.ndindex(sides[:-2]))
        return sums, missing

    def _amounts(self, raw: Raw, target: Region) -> np.ndarray:
        """The denoised components."""
        sums, missing = self.sums(raw)
        evened, sigmas = self.basis.evened(sums)
        del sums
        corner, planes = tuple(raw.corner.get(axis, 0) for axis in self.axes), None if self.axes == "YX" else target[0]
        block = Block(evened, self.spectra[0], self.axes, corner, planes, missing=missing if missing.any() else None)
        return denoised_amounts(self.methods, block, sigmas)

    def _rebuilt(
        self, stack: np.ndarray, corner: Mapping[str, int], amounts: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """A plane's result in the camera's units, in chunks like `Light.chunks`."""
        method, response = self.methods[0].method, self.light.stabiliser.response
        residual = np.empty(stack.shape, np.float32)
        for bins, light, missing in self.light.chunks(stack, corner):
            residual[bins] = np.where(missing, 0, light - self.basis.light(amounts, bins))
        strengths = scale_strengths(method, Block(amounts[0], self.spectra[0], strength=method.strength))
        take_objects(
            residual, amounts, self.basis, self.spectra[0], response.tail if response else 0, max(strengths[0], 1)
        )
        held = np.tensordot(self.basis.filters, residual, 1) if strengths.min() < 1 else None
        for bins, light, missing in self.light.chunks(stack, corner):
            light -= residual[bins]
            if held is not None:  # the methods have weakened what they removed, and the rest follows here
                dropped = residual[bins] - np.tensordot(self.basis.spectra[bins], held, 1)
                light += weakened(dropped, np.zeros_like(dropped), strengths)
            yield bins, self.light.recorded(light, corner), missing


def stack_at(raw: Raw, axes: str, index: Any) -> tuple[np.ndarray, dict[str, int]]:
    """The bins of one plane, and its place in the image, from a block that has its bins before these axes."""
    stack = raw.values[..., *index, :, :]
    return stack.reshape(-1, *stack.shape[-2:]), _stepped(raw.corner, axes, index)


def _stepped(corner: Mapping[str, int], axes: str, steps: Sequence[int]) -> dict[str, int]:
    along = dict(zip(axes, steps, strict=False))
    return {axis: start + along.get(axis, 0) for axis, start in corner.items()}
