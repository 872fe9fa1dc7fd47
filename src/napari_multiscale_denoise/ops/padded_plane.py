"""Overlap-add of blocks: a mirrored plane to read them from, and the weighted mean of what is added back."""

import itertools
from collections.abc import Callable

import numpy as np

from .._simd.jit import bare_kernel
from .._simd.vector import load16, splat16, store
from ..core import parallel

Cell = tuple[int, int, int, int]
"""Rows [0]:[1] and columns [2]:[3] of a grid of blocks."""

_BAND = 128  # rows to a task, in the passes that only stream through memory


def scratch(*lengths: int) -> tuple[np.ndarray, ...]:
    """Zeroed work spaces for a kernel. Each starts a cache line, if the lengths are whole vectors."""
    work = np.zeros(sum(lengths) + 16, np.float32)
    starts = itertools.accumulate(lengths, initial=-work.ctypes.data // 4 % 16)
    return tuple(work[start:stop] for start, stop in itertools.pairwise(starts))


@bare_kernel
def _divide(
    sums: np.ndarray, weights: np.ndarray, width: int, first: int, taper: np.ndarray, line: np.ndarray, out: np.ndarray
) -> None:
    """Spread the weights from the blocks' corners over the window, and divide by them, in whole vectors."""
    size = len(taper)
    for y in range(len(out)):
        start = first + y * width
        for x in range(0, out.shape[1] + size, 16):
            weight = splat16(0.0)
            for i in range(size):
                weight += load16(weights, start + x - size - i * width) * taper[i]
            store(line, x, weight)
        for x in range(0, out.shape[1], 16):
            weight = splat16(0.0)
            for i in range(size):
                weight += load16(line, x + size - i) * taper[i]
            store(out, y * out.shape[1] + x, load16(sums, start + x) / weight)


class PaddedPlane:
    """The geometry of a plane with a mirrored margin, as kernels address it: flat."""

    def __init__(self, shape: tuple[int, ...], margin: int) -> None:
        self.shape, self.margin = shape, -(-margin // 16) * 16
        self.height = shape[0] + 2 * self.margin
        # An odd number of cache lines, so that the rows of a block do not compete for the same cache sets.
        self.width = 16 * (-(-(shape[1] + 2 * self.margin) // 16) | 1)

    def index(self, y: int, x: int) -> int:
        return (y + self.margin) * self.width + x + self.margin

    def mirrored(self, image: np.ndarray) -> np.ndarray:
        after = self.width - self.margin - self.shape[1]
        return np.pad(np.asarray(image, np.float32), [(self.margin,) * 2, (self.margin, after)], "symmetric").ravel()

    def average(
        self,
        add: Callable[[Cell, np.ndarray, np.ndarray, np.ndarray], None],
        grid: tuple[int, ...],
        cell: tuple[int, int],
        taper: np.ndarray,
    ) -> np.ndarray:
        """The weighted mean of the blocks that `add(cell, window, sums, weights)` adds, over all cells of a grid.

        A cell must be larger than what its blocks overhang on both sides together. Cells that touch never run at the
        same time, so they share the sums without a lock and always add in the same order.
        """
        taper = taper.astype(np.float32)
        window = np.outer(taper, taper)
        # Apart, each stays under the 32 MB above which glibc hands out fresh pages, which are slow to touch.
        sums, weights = (np.zeros(self.height * self.width, np.float32) for _ in range(2))
        rows, columns = parallel.bands(grid[0], cell[0]), parallel.bands(grid[1], cell[1])
        for down, across in np.ndindex(2, 2):
            cells = [(*r, *c) for r in rows[down::2] for c in columns[across::2]]
            parallel.each(lambda one: add(one, window, sums, weights), cells)
        out = np.empty((self.shape[0], -(-self.shape[1] // 16) * 16), np.float32)

        def divide(band: tuple[int, int]) -> None:
            _divide(
                sums, weights, self.width, self.index(band[0], 0), taper, *scratch(out.shape[1] + 64), out[slice(*band)]
            )

        parallel.each(divide, parallel.bands(len(out), _BAND))
        return np.ascontiguousarray(out[:, : self.shape[1]])
