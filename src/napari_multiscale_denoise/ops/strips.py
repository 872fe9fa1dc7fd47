"""Filtering a plane in small pieces, each with a mirrored margin and laid out for whole vectors."""

import itertools
from collections.abc import Callable

import numpy as np

from ..core import parallel

LANES = 16


def by_pieces(
    image: np.ndarray, margin: int, size: tuple[int, int], work: Callable[[np.ndarray, np.ndarray], None]
) -> np.ndarray:
    """Assemble a plane from `work(source, out)`. `out` is a whole number of vectors wide; `source` adds the margin."""
    padded = np.pad(image, [(margin, margin), (margin, margin + LANES)], mode="symmetric")
    result = np.empty_like(image)

    def one(piece: tuple[tuple[int, int], ...]) -> None:
        (y0, y1), (x0, x1) = piece
        out = np.empty((y1 - y0, -(-(x1 - x0) // LANES) * LANES), np.float32)
        work(padded[y0 : y1 + 2 * margin, x0 : x0 + out.shape[1] + 2 * margin].copy(), out)
        result[y0:y1, x0:x1] = out[:, : x1 - x0]

    parallel.each(one, itertools.product(*map(parallel.bands, image.shape, size)))
    return result
