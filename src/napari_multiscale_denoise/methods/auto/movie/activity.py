"""The few spatial patterns that carry each place's activity, and the denoised movie of them.

The canvas is covered by patches that overlap by half. Patch (0, 0) starts half a patch outside its corner.
"""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy import ndimage

from ....core import parallel
from ....ops.transforms import dct_matrix
from . import _patches
from ._patches import SIDE, STEP, WAVES
from .motion import Box, Motion
from .traces import TraceModel

COSINES = np.ascontiguousarray(dct_matrix(SIDE)[:WAVES].T, np.float32)


@dataclass(frozen=True, eq=False)
class PatternRow:
    """The patterns of one row of patches."""

    patterns: np.ndarray
    """Orthonormal within a patch, as cosine coefficients whose noise has been made white."""
    sigmas: np.ndarray
    """Of the noise in the patch of each, as measured there."""
    traces: TraceModel

    @property
    def columns(self) -> np.ndarray:
        return self.traces.columns

    def only(self, chosen: np.ndarray | slice) -> "PatternRow":
        return PatternRow(self.patterns[chosen], self.sigmas[chosen], self.traces.only(chosen))


@dataclass(frozen=True, eq=False)
class Activity:
    rows: list[dict[int, PatternRow]]
    """By slice and row."""
    sigmas: np.ndarray
    """Of the noise in each cosine coefficient."""
    tapered: bool
    """Whether the patches overlap, or just touch."""

    def where(self, used: np.ndarray) -> "Activity":
        """Without the patterns that lie far from every patch that is used."""
        near = ndimage.maximum_filter(used, (1, 5, 5))
        rows = [{y: row.only(near[z, y, row.columns]) for y, row in plane.items()} for z, plane in enumerate(self.rows)]
        return replace(self, rows=rows)

    def denoised(
        self, changes: np.ndarray, motion: Motion, start: int, first_slice: int, box: Box, strength: float
    ) -> np.ndarray:
        """The activity in a box of a run of frames, from what they show besides the still image."""
        rows, columns = patches_over(motion.covered(slice(start, start + len(changes)), box), motion.canvas)
        area, sigmas = box_of(rows, columns), self.sigmas * np.float32(strength)
        out = np.zeros(changes.shape, np.float32)

        def add_row(steady: np.ndarray, sums: np.ndarray, z: int, index: int) -> None:
            row = self.rows[first_slice + z][index]
            row = row.only(slice(*np.searchsorted(row.columns, [columns.start, columns.stop])))
            if len(row.columns):
                place = STEP * (index - rows.start), STEP * (row.columns - columns.start)
                scales = row.sigmas[:, None] * sigmas
                found = np.empty((len(row.columns), len(steady)), np.float32)
                _patches.project(steady, *place, (row.patterns / scales) @ _pixels(tapered=False), found)
                found = row.traces.denoise(found, strength)
                _patches.add_patterns(sums, *place, (row.patterns * scales) @ _pixels(self.tapered), found)

        def one_slice(z: int) -> None:
            busy = [index for index, row in self.rows[first_slice + z].items() if index in rows and len(row.columns)]
            if not busy:
                return
            steady = on_canvas(changes[:, z : z + 1], motion, start, box, area)[0]
            sums = np.zeros(steady.shape, np.float32)
            for parity in (0, 1):  # neighbouring rows add to the same pixels
                parallel.each(partial(add_row, steady, sums, z), [index for index in busy if index % 2 == parity])
            parallel.each(
                lambda t: np.copyto(out[t, z], motion.to_frame(start + t, sums[t : t + 1], area, box, 0)[0]),
                range(len(out)),
            )

        parallel.each(one_slice, range(changes.shape[1]))
        return out


def patches_over(box: Box, canvas: Box) -> tuple[range, range]:
    """The rows and columns of the patches that touch a box of the canvas."""
    rows, columns = (
        range(max(start // STEP, 0), (min(start + length, side) - 1) // STEP + 2)
        for start, length, side in zip(box[:2], box[2:], canvas[2:], strict=True)
    )
    return rows, columns


def box_of(rows: range, columns: range) -> Box:
    return Box(STEP * (rows.start - 1), STEP * (columns.start - 1), STEP * (len(rows) + 1), STEP * (len(columns) + 1))


def on_canvas(changes: np.ndarray, motion: Motion, start: int, box: Box, area: Box, outside: float = 0) -> np.ndarray:
    """A box of a run of frames, laid on an area of the canvas and shaped (Z, T, Y, X)."""
    out = np.empty((changes.shape[1], len(changes), *area[2:]), np.float32)
    parallel.each(
        lambda t: np.copyto(out[:, t], motion.to_canvas(start + t, changes[t], box, area, outside)), range(len(changes))
    )
    return out


@cache
def _pixels(tapered: bool) -> np.ndarray:
    """The matrix from cosine coefficients to a patch's pixels. Tapered patches that overlap by half sum to 1."""
    taper = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) ** 2 if tapered else 1
    return np.kron(COSINES.T * taper, COSINES.T * taper).astype(np.float32)
