"""BM3D's two stages as parts: find groups in one image, then filter any image along them."""

from dataclasses import dataclass

import numpy as np

from ...core import parallel
from ...core.spectrum import Spectrum
from ..padded_plane import Cell, PaddedPlane, scratch
from ..transforms import dct_matrix, spline_matrix
from ._matching import LARGEST_GROUP, STEP, match
from ._ridge import MEMBERS, WORK, ridge_groups
from ._shrinkage import APART, threshold_groups, wiener_groups

_CELL = (16, 32)  # references to a task
_DCT, _SPLINE = dct_matrix(8), spline_matrix()
_TAPER = np.kaiser(8, 2.0)
MARGIN = 48
"""The margin that the widest search needs."""


@dataclass(frozen=True)
class Search:
    """How groups are formed. Distances are mean squares per pixel, in noise variances."""

    radius: int
    """Rows up and down. Columns go as far, rounded to a multiple of 8."""
    members: int
    limit: float
    """The distance at which a block no longer joins."""
    shift: int = 4
    """How far above and left of the image the grid of references starts."""
    sparse: bool = False
    """Use only every other reference, like the black squares of a chessboard."""
    overlap: float = 1.0
    """The share of the noise that two nearby blocks have in common to count against them."""
    crowding: float = 0.0
    """Added to the distance of a block for lying on the reference: the pixels they share are averaged in vain."""


def first_search(radius: int, members: int, shift: int = 4, sparse: bool = False) -> Search:
    """For a noisy image. Tuned, like the next, on the tuning photographs."""
    return Search(radius, members, limit=8.0, shift=shift, sparse=sparse, crowding=0.2)


def second_search(radius: int, members: int, shift: int = 2, sparse: bool = False) -> Search:
    """For a first estimate."""
    return Search(radius, members, limit=1.5, shift=shift, sparse=sparse, overlap=0.0, crowding=0.05)


class Groups:
    """The blocks that are alike in `guide`, which lies on `plane` as do the images to filter."""

    def __init__(self, plane: PaddedPlane, guide: np.ndarray, noise: Spectrum, search: Search) -> None:
        self.plane, self.corner = plane, plane.index(-search.shift, -search.shift)
        strips = max(round(search.radius / 8), 1)
        strip, row, lane = np.indices((strips, 2 * search.radius + 1, 16))
        dy, dx = row - search.radius, 16 * strip + lane - 8 * strips
        self.offsets = (dy * plane.width + dx).ravel()

        # Blocks that share correlated noise look more alike than they are (Mäkinen, Azzari and Foi 2020).
        variance = noise.sigma**2
        penalty = 2 * search.overlap * np.maximum(noise.at(dy, dx), 0)
        penalty += variance * (1e-4 + search.crowding * np.prod(np.maximum(1 - np.abs([dy, dx]) / 8, 0), axis=0))
        penalty[(dy == 0) & (dx == 0)] = 1e-6 * variance  # the reference comes first
        penalty = (64 * penalty).astype(np.float32)

        grid = tuple((side + search.shift - 3) // STEP + 1 for side in plane.shape)
        self.members, self.sizes = np.empty((*grid, search.members), np.uint16), np.empty(grid, np.uint8)
        limit = 64 * search.limit * variance
        settings = (guide, plane.width, self.corner, penalty, limit, search.members)
        cells = [(*r, *c) for r in parallel.bands(grid[0], 44) for c in parallel.bands(grid[1], 44)]

        def find(cell: Cell) -> None:
            work = scratch(penalty.size, (cell[3] - cell[2] + 1) * penalty.size, LARGEST_GROUP)
            match(*settings, cell, self.members, self.sizes, *work, work[-1].view(np.uint32))

        parallel.each(find, cells)
        if search.sparse:
            self.sizes[1:-1:2, 2:-1:2] = self.sizes[2:-1:2, 1:-1:2] = 0

    def threshold(self, noisy: np.ndarray, noise: Spectrum, sigmas: float) -> np.ndarray:
        """The first stage: hard thresholding."""
        variances = coefficient_variances(noise, _SPLINE)

        def add(cell: Cell, *target: np.ndarray) -> None:
            threshold_groups(noisy, *self._geometry, cell, variances, sigmas, *scratch(APART), *target)

        return self.plane.average(add, self.sizes.shape, _CELL, _TAPER)

    def wiener(self, noisy: np.ndarray, pilot: np.ndarray, noise: Spectrum) -> np.ndarray:
        """The second stage: Wiener shrinkage, steered by a first estimate."""
        variances = coefficient_variances(noise, _DCT)

        def add(cell: Cell, *target: np.ndarray) -> None:
            wiener_groups(noisy, *self._geometry, cell, variances, pilot, *scratch(2 * APART), *target)

        return self.plane.average(add, self.sizes.shape, _CELL, _TAPER)

    def ridge(self, noisy: np.ndarray, pilot: np.ndarray, noise: Spectrum) -> np.ndarray:
        """In place of `wiener`, for searches of 32 members: slower, and closer."""
        variances, identity = coefficient_variances(noise, _DCT), np.eye(MEMBERS, dtype=np.float32)

        def add(cell: Cell, *target: np.ndarray) -> None:
            ridge_groups(noisy, *self._geometry, cell, variances, pilot, identity, *scratch(WORK), *target)

        return self.plane.average(add, self.sizes.shape, _CELL, _TAPER)

    @property
    def _geometry(self) -> tuple[int, int, np.ndarray, np.ndarray, np.ndarray]:
        return self.plane.width, self.corner, self.offsets, self.members, self.sizes


def coefficient_variances(noise: Spectrum, matrix: np.ndarray) -> np.ndarray:
    """The noise in each coefficient of a block, in the kernels' order, and never quite zero."""
    return np.maximum(noise.variances(matrix).T, 1e-4 * noise.sigma**2).astype(np.float32).ravel()
