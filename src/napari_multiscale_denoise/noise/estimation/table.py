"""The table that everything is fitted to: for each block of the sample, its place, its level and its spectrum.

Blocks overlap and are tapered, so that a bright specimen does not leak into the fine frequencies. A block's
level is its mean under the same taper. Its energy is then linear in its level at any count, even at one photon or none.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SIDE = 16
"""Of a block, where the image has room. Frequencies are counted in half cycles over this side: 16 is Nyquist."""
_STEPS, _AMPLE = (7, 11), 1 << 18
"""Between blocks, and the pixels from which the wider leaves 2,000. They are primes, so that blocks meet the grid of an
enlarged or compressed image in all its phases."""
_FEWEST_BLOCKS = 12  # with fewer that are free of masked pixels, smaller blocks are tried
_EDGES = (18.5, 15, 12, 9, 6, 4)  # of the bands, from the corner of the spectrum inward
_QUIET = 0.01  # of the noise's mean power; a band with less holds mostly the specimen's edges
_ACROSS_PLANES = {1: [1.0], 2: [0.5**0.5, -(0.5**0.5)], 3: [6**-0.5, -2 * 6**-0.5, 6**-0.5]}


@cache
def filters(side: int) -> np.ndarray:
    """A DCT under a Hann taper, as rows of norm 1. All but the first sum to 0."""
    places = (np.arange(side) + 0.5) / side
    taper = np.sin(np.pi * places) ** 2 if side > 4 else np.ones(side)
    rows = taper * np.cos(np.pi * np.arange(side)[:, None] * places)
    rows[1:] -= rows[1:].sum(axis=1, keepdims=True) * taper / taper.sum()
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@cache
def _frequencies(sides: tuple[int, int]) -> np.ndarray:
    """Each coefficient's distance from 0, or -1 in the first row and column, where edges and line noise gather."""
    along = [grid.ravel() * SIDE / side for grid, side in zip(np.indices(sides), sides, strict=True) if side > 2]
    radius = np.sqrt(2 * np.mean(np.square(along), axis=0)) + SIDE / 2 / max(sides) * (max(sides) < SIDE)
    return np.where(np.min(along, axis=0) > 0, radius, -1)


@dataclass(frozen=True, eq=False)
class Table:
    """One row for each block that holds no masked pixel."""

    sides: tuple[int, int]
    step: int
    coefficients: np.ndarray
    """Shaped (blocks, frequencies). White noise gives each its own variance."""
    levels: np.ndarray
    places: np.ndarray
    """Shaped (blocks, 3): the stack that a block is from, and the row and column of its middle."""

    @classmethod
    def of(cls, stacks: np.ndarray, sides: tuple[int, int] | None = None) -> Self:
        """From float32 pixels shaped (stacks, planes, Y, X), with NaN where they are masked.

        The up to three planes of a stack are combined so that what they share cancels and the noise keeps its variance.
        """
        stacks = _bridged(stacks) if np.isnan(stacks.min()) else stacks
        weights = np.array(_ACROSS_PLANES[stacks.shape[1]], np.float32)
        detail, light = (
            (stacks[:, 0],) * 2 if len(weights) == 1 else np.einsum("kp,spyx->ksyx", [weights, weights**2], stacks)
        )
        step = _STEPS[detail.size >= _AMPLE and min(detail.shape[1:]) > 8 * SIDE]
        for tried in [sides] if sides else _block_shapes(*stacks.shape[2:]):
            along = [filters(side).astype(np.float32) for side in tried]
            steps = [max(round(step * side / SIDE), 1) for side in tried]
            top, left = (np.subtract(detail.shape[1:], tried) % steps) // 2
            levels = _filtered(light[:, top:, left:], along[0][:1] ** 2, along[1][:1] ** 2, steps)[..., 0]
            known = np.isfinite(levels)
            if np.count_nonzero(known) >= _FEWEST_BLOCKS:
                break
        coefficients = _filtered(detail[:, top:, left:], along[0], along[1], steps).reshape(known.size, -1)
        coefficients = coefficients if known.all() else coefficients[known.ravel()]
        coefficients[:, 0] = 0
        places = np.argwhere(known) * [1, *steps] + [0, top + tried[0] // 2, left + tried[1] // 2]
        return cls(tried, step, coefficients, levels[known].astype(float), places)

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return replace(self, coefficients=self.coefficients[rows], levels=self.levels[rows], places=self.places[rows])

    def __add__(self, other: Self) -> Self:
        rows = (np.concatenate([getattr(self, n), getattr(other, n)]) for n in ("coefficients", "levels", "places"))
        return type(self)(self.sides, self.step, *rows)

    @property
    def area(self) -> float:
        """How many pixels a block is worth under its taper."""
        return float(np.prod([1 / np.sum(filters(side)[0] ** 4) for side in self.sides]))

    @cached_property
    def power(self) -> np.ndarray:
        return np.square(self.coefficients)

    def bands(self, *edges: float) -> np.ndarray:
        """Mark the frequencies from the first edge up, from the second to the first, and so on."""
        radius, ends = _frequencies(self.sides), np.array([np.inf, *edges])[:, None]
        return np.asarray((radius >= ends[1:]) & (radius < ends[:-1]))

    def bands_of(self, spectrum: np.ndarray | float) -> np.ndarray:
        """Up to five bands, from the finest in which noise of this spectrum has any strength."""
        bands = self.bands(*_EDGES) & (np.asarray(spectrum) > 0)
        return np.asarray(bands[np.sum(bands * spectrum, axis=1) > _QUIET * np.mean(spectrum) * bands.sum(axis=1)][:5])

    def coarse(self, smeared: bool) -> np.ndarray:
        """The band that tells how busy a block is. In smeared noise it must lie lower."""
        radius, lowest = _frequencies(self.sides), 0 if smeared else _EDGES[-2]
        return np.asarray((radius > lowest) & (radius < max(lowest + 3, 6, np.min(radius[radius > 0]) + 1)))[None]

    def keys(self) -> np.ndarray:
        """A number for each block's place, by which to match tables."""
        return np.asarray(self.places @ [1 << 42, 1 << 21, 1])

    def energy(self, bands: np.ndarray, spectrum: np.ndarray | float = 1.0) -> np.ndarray:
        """Shaped (bands, blocks): the variance that noise of this spectrum would need to fill each band."""
        weights = bands / np.maximum(np.sum(bands * spectrum, axis=1, keepdims=True), 1e-9 * np.max(spectrum))
        return np.asarray(weights.astype(np.float32) @ self.power.T, float)

    def freedom(self, bands: np.ndarray) -> np.ndarray:
        """How many independent values each band of a block is worth."""
        return np.maximum(bands.sum(axis=1) / np.prod([_redundancy(side) for side in self.sides]), 1)


@cache
def _redundancy(side: int) -> float:
    return float(np.sum((filters(side) @ filters(side)[3 * side // 4]) ** 2))


def _bridged(planes: np.ndarray) -> np.ndarray:
    """With stand-ins for lone missing pixels, each of which would otherwise cost several blocks."""
    planes = planes.copy()
    for lines in (planes, planes.swapaxes(-1, -2)):
        np.copyto(lines[..., 1:-1], (lines[..., 2:] + lines[..., :-2]) / 2, where=np.isnan(lines[..., 1:-1]))
    return planes


def _block_shapes(height: int, width: int) -> list[tuple[int, int]]:
    """From the largest down. A thin image gets longer blocks."""
    longest = 2 * SIDE if min(height, width) < SIDE // 2 else SIDE
    shapes = [(min(side, height), min(side, width)) for side in (longest, SIDE, SIDE // 2, SIDE // 4)]
    return list(dict.fromkeys(shapes))


def _filtered(planes: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, steps: list[int]) -> np.ndarray:
    """Shaped (planes, rows, columns, filters): every separable filter's output, in blocks at these steps."""
    height, width = along_y.shape[1], along_x.shape[1]
    rows = along_y @ sliding_window_view(planes, height, axis=1)[:, :: steps[0]].swapaxes(2, 3)
    blocks = sliding_window_view(rows, width, axis=3)[..., :: steps[1], :].swapaxes(2, 3)
    return np.asarray(np.ascontiguousarray(blocks).reshape(-1, width) @ along_x.T).reshape(*blocks.shape[:3], -1)
