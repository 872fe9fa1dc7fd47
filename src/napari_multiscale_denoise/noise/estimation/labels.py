"""Telling labels and masks, which have no noise, from a few photons, which are as constant between them."""

import numpy as np

_CONSTANT = 0.6  # the least share of neighbours that are equal; noise of two values has a half
_LONE = 0.02  # of the changes along a row: photons make a lone pixel at one in ten or more, regions almost never
_FEWEST_GAPS, _REGULAR = 16, 0.9  # an enlarged image changes at so many rows, and this share of them evenly spaced
_FEWEST_INSIDE = 48  # squares of 5×5 pixels that lie wholly inside objects
_GRAINY = 0.7  # their fourth differences over their second: 1 for noise, and far less for shading
_LEAST_GRAIN = 0.003  # of the objects' height; less is rounding
_GLANCE = 4096  # pixels that suffice to rule out an ordinary image


def are_labels(planes: list[np.ndarray]) -> bool:
    """Whether the planes consist of regions of constant value."""
    glances = [plane[:: plane.size // _GLANCE + 1] for plane in planes]
    if np.mean([np.mean(some[:, 1:] == some[:, :-1]) for some in glances if some.shape[1] > 1] or 1) < _CONSTANT:
        return False
    changes = lone = np.intp(0)
    for plane in map(_unrepeated, planes):
        padded = np.pad(plane.astype(float), 1, constant_values=np.nan)
        height, width = plane.shape
        around = (padded[y : y + height, x : x + width] for y, x in np.ndindex(3, 3) if (y, x) != (1, 1))
        known = np.isfinite(plane)
        lone += np.count_nonzero(known & ~np.logical_or.reduce([plane == other for other in around]))
        lines, there = (plane, known) if width >= height else (plane.T, known.T)
        changes += np.count_nonzero((lines[:, 1:] != lines[:, :-1]) & there[:, 1:] & there[:, :-1])
    return bool(lone <= _LONE * changes)


def grain_inside(stacks: list[np.ndarray]) -> float:
    """The noise's variance inside objects whose background was set to one value; 0 if they are drawn."""
    floor = min(np.nanmin(stack, initial=np.inf) for stack in stacks)
    inside = np.concatenate([np.where(stack > floor, stack - floor, np.nan) for stack in stacks])
    second = np.diff(np.diff(inside, 2, axis=1), 2, axis=2) / 6
    fourth = np.diff(np.diff(second, 2, axis=1), 2, axis=2) * (6 / 70)
    if np.count_nonzero(known := np.isfinite(fourth)) < _FEWEST_INSIDE:
        return 0.0
    coarser, sigma = (float(np.median(np.abs(one[known]))) / 0.6745 for one in (second[:, 1:-1, 1:-1], fourth))
    return sigma**2 if sigma > max(_GRAINY * coarser, _LEAST_GRAIN * np.nanmedian(inside)) else 0.0


def _unrepeated(plane: np.ndarray) -> np.ndarray:
    """The plane as it was before it was enlarged by repeating its pixels, which would make regions of its noise."""
    for _ in range(2):
        starts = np.flatnonzero((plane[1:] != plane[:-1]).any(axis=1)) + 1
        gaps = np.diff(starts)
        if len(gaps) >= _FEWEST_GAPS and np.median(gaps) > 1 and np.quantile(gaps, _REGULAR) <= gaps.min() + 1:
            plane = plane[np.append(0, starts)]
        plane = plane.T
    return plane
