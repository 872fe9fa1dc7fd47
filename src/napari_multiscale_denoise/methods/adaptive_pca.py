"""Adaptive principal components (Muresan and Parks 2003).

The patches in each cell of a grid are shrunk in the principal components of the patches around that cell.
"""

import itertools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core import parallel
from ..core.block import Block, Footprint, planar
from ..core.method import Filter, parameter
from ..ops.whitening import whitening

# The noise's variance as each of the two Wiener filters takes it, tuned on the tuning photographs.
_NOISE = 1.35  # a sample spreads the noise's eigenvalues above 1
_SECOND_NOISE = 0.8  # the first filter has shrunk the signal too; more clears flat areas, and faint texture
_WHITE = 0.01  # of the variance, added so that very smooth noise can be whitened
_VALUES = 1 << 20  # in a task's training patches


class AdaptivePCA(Filter):
    """Learns the main patterns in each neighbourhood's patches, and keeps those that stand above the noise."""

    patch_size: int = parameter(6, "The side of the patches, in pixels.", ge=2, le=16)
    shrinkage: Literal["wiener", "soft"] | None = parameter(
        None, "Shrink the coefficients by two Wiener filters, or by soft thresholding.", advanced=True
    )

    @property
    def footprint(self) -> Footprint:
        return planar(self.cell + 2 * self.patch_size, self.cell)

    @property
    def cell(self) -> int:
        """The side of a cell."""
        return max(2 * self.patch_size, 12)

    @property
    def settled(self) -> dict[str, Any]:
        return {"shrinkage": "wiener"}

    def apply(self, block: Block) -> np.ndarray:
        image, noise = block.pixels, block.noise
        size, cell = self.patch_size, self.cell
        rows, columns = (-(-(side + size - 1) // cell) for side in image.shape)
        padded = np.pad(image, (2 * size - 1, cell + 2 * size), mode="symmetric")
        patches = sliding_window_view(padded, (size, size))
        training = sliding_window_view(patches, (cell + 2 * size,) * 2, axis=(0, 1))[::cell, ::cell]
        colour = whitening(noise.patch_covariance(size), least=_WHITE * noise.sigma**2)
        shrink = _soft if self.shrinkage == "soft" else _wiener

        def denoise(task: tuple[int, tuple[int, int]]) -> np.ndarray:
            return _overlapped(_filtered(training[task[0], slice(*task[1])], colour, shrink))

        tasks = list(itertools.product(range(rows), parallel.bands(columns, max(_VALUES // training[0, 0].size, 1))))
        sums = np.zeros(padded.shape, np.float32)
        for (row, (column, _)), part in zip(tasks, parallel.each(denoise, tasks), strict=True):
            sums[row * cell :, column * cell :][: part.shape[0], : part.shape[1]] += part
        return sums[size - 1 :, size - 1 :][: image.shape[0], : image.shape[1]] / np.float32(size**2)


def _wiener(coefficients: np.ndarray, variances: np.ndarray) -> np.ndarray:
    gains = 1 - _NOISE / np.maximum(variances, _NOISE)
    # A component's variance is the whole region's. Judging each coefficient again also clears the flat side of an edge.
    energies = np.square(gains * coefficients)
    return coefficients * (energies / (energies + _SECOND_NOISE))


def _soft(coefficients: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """At the threshold that gives the likeliest value, if a component's signal is Laplacian."""
    limits = np.sqrt(2 / np.maximum(variances - 1, 1e-12))
    return coefficients - np.clip(coefficients, -limits, limits)


def _filtered(
    training: np.ndarray, colour: tuple[np.ndarray, np.ndarray], shrink: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """From training patches shaped (cell, pixel y, pixel x, place y, place x), the denoised ones inside each cell."""
    cells, size, _, side, _ = training.shape
    whiten, unwhiten = colour
    # In float32, a bright edge's covariance would drown the noise's.
    vectors = training.astype(np.float64, order="C").reshape(cells, size**2, side**2)
    mean = vectors.mean(axis=2, keepdims=True)
    vectors -= mean
    variances, components = np.linalg.eigh(whiten @ (vectors @ vectors.mT / side**2) @ whiten.T)
    useful = max(int(np.count_nonzero(variances > (_NOISE if shrink is _wiener else 1), axis=1).max()), 1)
    variances, components = variances[:, -useful:, None], components[..., -useful:]
    inside = vectors.reshape(training.shape)[..., size:-size, size:-size]
    coefficients = shrink(components.mT @ whiten @ inside.reshape(cells, size**2, -1), variances)
    return (unwhiten @ components @ coefficients + mean).reshape(inside.shape)


def _overlapped(patches: np.ndarray) -> np.ndarray:
    """The sum of the patches of a row of cells, each in its place."""
    cells, size, _, cell, _ = patches.shape
    rows = np.zeros((cells, size, cell + size - 1, cell))
    for y in range(size):
        rows[:, :, y : y + cell] += patches[:, y]
    sums = np.zeros((cell + size - 1, cells * cell + size - 1))
    for x in range(size):
        sums[:, x : x + cells * cell] += rows[:, x].swapaxes(0, 1).reshape(len(sums), -1)
    return sums.astype(np.float32)
