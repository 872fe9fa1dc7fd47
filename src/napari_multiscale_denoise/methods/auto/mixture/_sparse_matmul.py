"""Sparse matrices that multiply 16 vectors at once, one to a lane.

A matrix is cut into panels of a few rows. Each keeps only the columns that any of its rows uses.
"""

import numpy as np

from ...._simd.jit import routine
from ...._simd.vector import load16, splat16, store

_ROWS = 6  # to a panel: twelve of AVX2's sixteen registers
Panels = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Where each panel's columns start; their places in the input; their weights; the rows' places in the output."""


def panels(matrix: np.ndarray, groups: np.ndarray) -> Panels:
    """Rows share panels in the order of their `groups`, which should bring together those that use the same columns."""
    used, order = matrix != 0, np.argsort(groups, kind="stable")
    order = np.append(order, np.full(-len(order) % _ROWS, order[-1])).reshape(-1, _ROWS)  # a repeated row does no harm
    panel, column = np.nonzero(used[order].any(axis=1))
    starts = np.searchsorted(panel, np.arange(len(order) + 1))
    weights = matrix[order[panel], column[:, None]].astype(np.float32)
    return starts.astype(np.uint32), (16 * column).astype(np.uint32), weights, (16 * order).astype(np.uint32)


@routine
def multiply(matrix: Panels, vectors: np.ndarray, out: np.ndarray) -> None:
    starts, columns, weights, rows = matrix
    for panel in range(len(rows)):
        a = b = c = d = e = f = splat16(0.0)
        for n in range(starts[panel], starts[panel + 1]):
            value = load16(vectors, columns[n])
            a += value * weights[n, 0]
            b += value * weights[n, 1]
            c += value * weights[n, 2]
            d += value * weights[n, 3]
            e += value * weights[n, 4]
            f += value * weights[n, 5]
        for row, total in enumerate((a, b, c, d, e, f)):
            store(out, rows[panel, row], total)
