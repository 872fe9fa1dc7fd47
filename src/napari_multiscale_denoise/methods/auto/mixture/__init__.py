"""The patch mixture as a candidate: at one level, with patches in a plane or along one axis of the stack too."""

import math
from dataclasses import dataclass

import numpy as np

from ....core import parallel
from ..candidate import Candidate, Inputs
from .lattice import Triple
from .model import Mixture

_PLANE_PIXELS = 1 << 15  # small planes go to a task together, up to so many pixels


@dataclass(frozen=True, eq=False)
class Patches(Candidate):
    mixture: Mixture
    steps: Triple
    """Between its patches."""
    axis: int | None = None
    """Of the inputs, along which patches have their depth."""
    of_changes: bool = False
    """Whether the mixture is of what a movie's frames show besides its still image."""

    prior = (0.4, 0.5, 0.55, 0.7, 1.0, 1.0, 1.0)
    opening = (0.5, 0.8, 1.0, 1.05, 1.03, 1.0, 1.0)
    most = 1.2  # a posterior mean that was learnt from noisy patches is a little too timid

    @property
    def family(self) -> object:
        return self.axis, self.of_changes

    @property
    def cost(self) -> float:
        return math.prod(self.mixture.patch) / math.prod(self.steps) / 4**self.bands.start / 4

    def estimate(self, inputs: Inputs) -> np.ndarray:
        level = self.bands.start
        noisy = inputs.at(level) - inputs.at(level, usual=True) if self.of_changes else inputs.at(level)
        out = np.empty_like(noisy)
        tables = self.mixture.tables_for(inputs.strengths[level])

        def denoise(pair: tuple[np.ndarray, np.ndarray]) -> None:
            pair[1][:] = self.mixture.denoise(pair[0], self.steps, tables)

        parallel.each(denoise, zip(*(volumes(one, self.axis, _PLANE_PIXELS) for one in (noisy, out)), strict=True))
        return np.add(out, inputs.at(level, usual=True), out=out) if self.of_changes else out


def volumes(stack: np.ndarray, axis: int | None, pixels: int | None = None) -> list[np.ndarray]:
    """Views of a stack with three axes each: this one, Y and X. Without one, runs of planes of so many pixels."""
    if axis is None:
        planes = stack.reshape(-1, *stack.shape[-2:])
        return [
            planes[slice(*run)] for run in parallel.bands(len(planes), -(-(pixels or planes.size) // planes[0].size))
        ]
    moved = np.moveaxis(stack, axis, -3)
    return [moved[index] for index in np.ndindex(moved.shape[:-3])]
