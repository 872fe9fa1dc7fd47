"""What the combiner chooses among: estimates of the clean image, each at some level of a pyramid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...ops.resample import halve
from .bands import LEVELS, bands_of

T, Z = 1, 2
"""Axes of the arrays, which are shaped (crops, T, Z, Y, X)."""
Weights = tuple[float, ...]
"""One for each of the combiner's knots, from where two estimates agree to where they differ by far more than noise."""


def as_stack(pixels: np.ndarray, axes: str) -> np.ndarray:
    return pixels.reshape([1, *(pixels.shape[axes.index(axis)] if axis in axes else 1 for axis in "TZYX")])


@dataclass(frozen=True)
class Inputs:
    """What candidates are made from."""

    noisy: np.ndarray
    strengths: Sequence[float] = (1.0,) * LEVELS
    """For each of the combiner's levels, how many times as strong the noise is taken to be."""
    usual: np.ndarray | None = None
    """What a movie's frames would show if nothing happened in them."""
    low_rank: np.ndarray | None = None
    """The same with their activity."""
    _estimates: dict["Candidate", np.ndarray] = field(default_factory=dict, init=False)
    _bands: dict["Candidate", dict[int, np.ndarray]] = field(default_factory=dict, init=False)
    _smaller: dict[tuple[int, bool], np.ndarray] = field(default_factory=dict, init=False)

    def moved(self, move: Callable[[np.ndarray], np.ndarray]) -> "Inputs":
        usual, low_rank = (None if one is None else move(one) for one in (self.usual, self.low_rank))
        return Inputs(move(self.noisy), self.strengths, usual, low_rank)

    def at(self, level: int, *, usual: bool = False) -> np.ndarray:
        """The noisy image, or what is usual in it, halved so many times."""
        if not level:
            return self.usual if usual and self.usual is not None else self.noisy
        if (level, usual) not in self._smaller:
            self._smaller[level, usual] = halve(self.at(level - 1, usual=usual))
        return self._smaller[level, usual]

    def estimate(self, candidate: "Candidate") -> np.ndarray:
        """It is made once, since one candidate may guide another."""
        if candidate not in self._estimates:
            self._estimates[candidate] = candidate.estimate(self)
        return self._estimates[candidate]

    def bands(self, candidate: "Candidate") -> dict[int, np.ndarray]:
        """Those of its estimate, by level."""
        if candidate not in self._bands:
            self._bands[candidate] = bands_of(self.estimate(candidate), candidate.bands, len(self.strengths))
        return self._bands[candidate]


@dataclass(frozen=True, eq=False)
class Candidate:
    """Candidates stand in order, from those that average most to the most faithful one."""

    bands: range
    """The levels whose bands it serves. Its estimate has the size of the first."""

    prior: ClassVar[Weights]
    """Its weights against the candidates before it, where the image says nothing. Weights of 1 are fixed."""
    opening: ClassVar[Weights]
    """The same in a band that no candidate before it serves."""
    most: ClassVar[float] = 1.0
    """The greatest weight."""
    judged: ClassVar[bool] = True
    """Whether its weights are fitted to the image at all."""
    linear: ClassVar[bool] = False
    """Whether it passes all that the noise model misses. It is then judged with some doubt of the model, and its
    weights only rise: one that could fall would fit the probe's slope at lone photons, which all look alike."""

    @property
    def family(self) -> object:
        """The same for candidates that differ in their level alone, and otherwise None."""
        return None

    @property
    def cost(self) -> float:
        """A rank by time. A candidate that costs anything is dropped if it adds too little."""
        return 0

    def estimate(self, inputs: Inputs) -> np.ndarray:
        raise NotImplementedError
