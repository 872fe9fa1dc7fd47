"""The few spatial patterns that carry each place's activity, and the denoised movie of them.

The canvas is covered by patches that overlap by half. Patch (0, 0) starts half a patch outside its corner.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ....core import parallel
from ....ops.smooth import smooth
from ....ops.transforms import dct_matrix
from ....registration.canvas import Box, Motion
from . import _patches
from ._patches import SIDE, STEP, WAVES
from .traces import HOP, TraceModel

_BUSY, _FEW = 0.1, 0.02  # the share of a trace's noise that its events have spared, and a share of the patches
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
    freedom: np.ndarray
    """By slice, row, column and band, the share of a frame's noise that has gone into a patch's patterns."""
    whole: bool
    """Whether all of the canvas was learnt."""

    @property
    def spiking(self) -> bool:
        """Whether events are frequent in more than a few patches."""
        traces = [row.traces for plane in self.rows for row in plane.values()]
        busy = sum(len(np.unique(one.columns[one.spared > _BUSY])) for one in traces)
        return busy > _FEW * sum(len(one.starts) - 1 for one in traces)

    def freedom_in(self, slices: slice, corner: np.ndarray, shape: tuple[int, ...], level: int) -> np.ndarray:
        """That of a band, at the pixels of a box of the canvas at this level."""
        rows, columns = (
            np.clip(np.rint((start + (np.arange(length) + 0.5) * 2**level) / STEP).astype(int), 0, count - 1)
            for start, length, count in zip(corner, shape, self.freedom.shape[1:3], strict=True)
        )
        return self.freedom[slices, rows[:, None], columns, level]

    def residual(
        self, changes: np.ndarray, motion: Motion, start: int, first_slice: int, box: Box, strength: float
    ) -> np.ndarray:
        """What a box of a run of frames shows besides the still image, less the denoised activity."""
        rows, columns = patches_over(motion.covered(slice(start, start + len(changes)), box), motion.canvas)
        area, sigmas = box_of(rows, columns), self.sigmas * np.float32(strength)
        out = np.empty(changes.shape, np.float32)

        def place(index: int, row: PatternRow) -> tuple[int, np.ndarray]:
            return STEP * (index - rows.start), STEP * (row.columns - columns.start)

        def one_slice(z: int) -> None:
            own = {
                index: row.only(slice(*np.searchsorted(row.columns, [columns.start, columns.stop])))
                for index, row in self.rows[first_slice + z].items()
                if index in rows
            }
            if not (busy := [index for index, row in own.items() if len(row.columns)]):
                out[:, z] = changes[:, z]
                return
            steady = on_canvas(changes[:, z : z + 1], motion, start, box, area)[0]

            def denoised_traces(index: int) -> np.ndarray:
                row, found = own[index], np.empty((len(own[index].columns), len(steady)), np.float32)
                patterns = row.patterns / (row.sigmas[:, None] * sigmas)
                _patches.project(steady, *place(index, row), patterns @ _pixels(tapered=False), found)
                return row.traces.denoise(found, strength)

            def drawn(index: int) -> np.ndarray:
                return (own[index].patterns * own[index].sigmas[:, None] * sigmas) @ _pixels(self.tapered)

            def take_out(run: tuple[int, int]) -> None:
                sums = steady[slice(*run)]
                sums.fill(0)
                _patches.add_patterns(sums, tops, lefts, patterns, traces, run[0])
                if not self.tapered:  # this hides the patches' edges; a full smoothing would dim small cells
                    sums += smooth(sums, 1)
                    sums /= 2
                for t, plane in enumerate(sums, run[0]):
                    np.subtract(changes[t, z], motion.to_frame(start + t, plane[None], area, box, 0)[0], out=out[t, z])

            traces, patterns = (np.concatenate(parallel.each(make, busy)) for make in (denoised_traces, drawn))
            tops, lefts = np.hstack([np.broadcast_arrays(*place(index, own[index])) for index in busy])
            parallel.each(take_out, parallel.bands(len(out), HOP))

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
        lambda t: np.copyto(out[:, t], motion.to_canvas(start + t, changes[t], box, area, outside)),
        range(len(changes)),
        at_once=parallel.threads_for(changes[0].size),
    )
    return out


@cache
def _pixels(tapered: bool) -> np.ndarray:
    """The matrix from cosine coefficients to a patch's pixels. Tapered patches that overlap by half sum to 1."""
    taper = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) ** 2 if tapered else 1
    return np.kron(COSINES.T * taper, COSINES.T * taper).astype(np.float32)
