"""Stacks whose planes share their noise, as copies and running means do. Each plane counts for what it holds.

Planes that lie a few steps apart are independent again, and between them hold all that the stack does. So a movie is
denoised as that many movies, each of every so-many-th frame.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.block import Block, Footprint, Reach, widest
from ...core.explanation import Explanation
from ...core.method import Fitted, Method
from ...core.recording import Frames, Recording
from ...core.stack import Region


def fit_interleaved(method: Method, recording: Recording, step: int | None) -> Fitted[Any]:
    """`step` is that at which planes are independent along the first axis, if there is one."""
    frames = recording.frames
    if step is None or frames is None or frames.shape[0] < 2 * step:
        return method.fit(recording.along(recording.axes[1:-2]))

    def read(first: int, region: Region) -> np.ndarray:
        times = range(first, frames.shape[0], step)[region[0]]
        return frames.read((slice(times[0], times[-1] + 1), *region[1:]))[::step]

    def fit(first: int) -> Fitted[Any]:
        shape = (len(range(first, frames.shape[0], step)), *frames.shape[1:])
        own = Frames(shape, partial(read, first), lambda share: frames.report((first + share) / step))
        return method.fit(replace(recording, frames=own, read_samples=lambda: [s[::step] for s in recording.samples]))

    return _Interleaved(method, [fit(first) for first in range(step)])


@dataclass(frozen=True, eq=False)
class _Interleaved(Fitted[Any]):
    fits: list[Fitted[Any]]

    @property
    def footprint(self) -> Footprint:
        needs = widest({"T": Reach(0)}, *(fit.footprint for fit in self.fits))
        return needs | {"T": Reach((needs["T"].margin or 0) * len(self.fits), needs["T"].alignment * len(self.fits))}

    def apply(self, block: Block) -> np.ndarray:
        return _woven([fit.run(own) for fit, own in self._split(block)])

    def apply_explained(self, block: Block) -> Explanation:
        """Levels are only shown if all the movies were denoised in the same way."""
        parts = [fit.explain(own) for fit, own in self._split(block)]
        first, result = parts[0], _woven([part.result for part in parts])
        if not first.levels or any(part.levels != first.levels for part in parts):
            return Explanation(result)
        noisy, denoised = _woven([part.noisy for part in parts], 1), _woven([part.denoised for part in parts], 1)
        maps = {name: _woven([part.maps[name] for part in parts]) for name in first.maps}
        return Explanation(result, first.levels, noisy, denoised, maps)

    def _split(self, block: Block) -> Iterator[tuple[Fitted[Any], Block]]:
        step = len(self.fits)
        corner = (block.start("T") // step, *map(block.start, block.axes[1:]))
        for first, fit in enumerate(self.fits[: len(block.pixels)]):
            missing = None if block.missing is None else block.missing[first::step]
            own = Block(block.pixels[first::step], block.true_noise, block.axes, corner, missing=missing)
            yield replace(fit, method=self.method), own


def _woven(parts: list[np.ndarray], axis: int = 0) -> np.ndarray:
    """A frame of each in turn."""
    shape = list(parts[0].shape)
    shape[axis] = sum(part.shape[axis] for part in parts)
    out = np.empty(shape, parts[0].dtype)
    for first, part in enumerate(parts):
        out.swapaxes(0, axis)[first :: len(parts)] = part.swapaxes(0, axis)
    return out
