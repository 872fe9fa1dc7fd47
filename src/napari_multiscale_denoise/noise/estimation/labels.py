"""Telling labels and masks, which have no noise, from a few photons, which are as constant between them."""

import numpy as np

_CONSTANT = 0.6  # the least share of neighbours that are equal; noise of two values has a half
_LONE = 0.02  # of the changes along a row: photons make a lone pixel at one in ten or more, regions almost never
_FEWEST_GAPS, _REGULAR = 16, 0.9  # an enlarged image changes at so many rows, and this share of them evenly spaced
_MOST_PLANES = 64  # that are searched for lone pixels
_GLANCE = 4096  # pixels that suffice to rule out an ordinary image


def are_labels(planes: np.ndarray) -> bool:
    """Whether the planes consist of regions of constant value."""
    some = planes[:, :: planes[0].size // _GLANCE + 1]
    if some.shape[2] > 1 and np.mean(some[..., 1:] == some[..., :-1]) < _CONSTANT:
        return False
    changes = lone = np.intp(0)
    for plane in map(_unrepeated, planes[:: len(planes) // _MOST_PLANES + 1]):
        padded = np.pad(plane.astype(float), 1, constant_values=np.nan)
        height, width = plane.shape
        around = (padded[y : y + height, x : x + width] for y, x in np.ndindex(3, 3) if (y, x) != (1, 1))
        known = np.isfinite(plane)
        lone += np.count_nonzero(known & ~np.logical_or.reduce([plane == other for other in around]))
        lines, there = (plane, known) if width >= height else (plane.T, known.T)
        changes += np.count_nonzero((lines[:, 1:] != lines[:, :-1]) & there[:, 1:] & there[:, :-1])
    return bool(lone <= _LONE * changes)


def _unrepeated(plane: np.ndarray) -> np.ndarray:
    """The plane as it was before it was enlarged by repeating its pixels, which would make regions of its noise."""
    for _ in range(2):
        starts = np.flatnonzero((plane[1:] != plane[:-1]).any(axis=1)) + 1
        gaps = np.diff(starts)
        if len(gaps) >= _FEWEST_GAPS and np.median(gaps) > 1 and np.quantile(gaps, _REGULAR) <= gaps.min() + 1:
            plane = plane[np.append(0, starts)]
        plane = plane.T
    return plane
