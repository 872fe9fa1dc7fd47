"""The pixels that measure nothing: NaN, flags, padding and saturation.

They are told by their values, which are found once from a sample, so that every tile marks the same pixels.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from ..core.stack import blank_planes

_SIDE = 5  # of a constant patch. Noise that saturates here and there makes none
_ISLAND_RIM = 30  # pixels of a patch's border to each island in it; photons have less, and cut-out objects more
_RAGGED = 0.25  # of the pixels just outside a patch have its value too, if that is merely the commonest count
_FAR = 10  # times the gap between the 1st and the 5th percentile: about 7 sigma below the darkest pixels
_DOMINANT = 0.8  # of the patches have one value, if that pads the image and is not its lowest
_FEWEST = 5  # pixels with one value; fewer may be chance


@dataclass(frozen=True)
class Mask:
    """For one colour of one channel."""

    flags: tuple[float, ...] = ()
    """Values that measure nothing wherever they stand."""
    padding: tuple[float, ...] = ()
    """Values that measure nothing where they fill a patch: padding, and saturation that was seen."""
    ceiling: float = np.inf
    """Likewise every value from this one up."""

    @classmethod
    def of(cls, planes: np.ndarray, dtype: np.dtype) -> Self:
        """From a sample of an image of this type, shaped (planes, Y, X)."""
        planes = planes[~blank_planes(planes)]
        values = planes[np.isfinite(planes)] if planes.dtype.kind == "f" else planes.ravel()
        if not len(values):
            return cls()
        flags = _high_flags(values, dtype)
        values = values[values < min(flags)] if flags else values
        low, high = float(values.min()), float(values.max())
        patches = _patches(planes)
        filled, counts = np.unique(planes[patches & (planes < high)], return_counts=True)
        candidates = [
            float(one) for one in filled[(filled == low) | (filled == 0) | (counts > _DOMINANT * counts.sum())]
        ]
        padding = [one for one in candidates if not _is_count(planes == one, patches & (planes == one))]
        # Counting detectors flag their gaps and their dead pixels with -1 or -2.
        flags += [one for one in padding if one == low and one in (-1, -2) and dtype.kind == "i"]
        if (low in padding or low not in candidates) and _lies_apart(values, low):
            flags.append(low)
        padding += [high] * bool(np.any(patches & (planes == high)))
        return cls(tuple(flags), tuple(one for one in padding if one not in flags), high)

    @property
    def reach(self) -> int:
        """The margin that a tile needs, to recognise a patch and to find stand-ins for its pixels."""
        return 2 * _SIDE * bool(self.padding)

    def __call__(self, planes: np.ndarray) -> np.ndarray | None:
        """Mark the pixels of these planes that measure nothing, if there are any."""
        low, high = planes.min(), planes.max()
        marked = None if np.isfinite(low) and np.isfinite(high) else ~np.isfinite(planes)
        found = [planes == flag for flag in self.flags if not (flag < low or flag > high)]
        if self.padding or not high < self.ceiling:
            constant = np.logical_or.reduce([planes >= self.ceiling, *(planes == one for one in self.padding)])
            found += [_patches(planes) & constant] if np.count_nonzero(constant) >= _SIDE**2 else []
        for one in found:
            marked = one if marked is None else marked | one
        return marked if marked is not None and marked.any() else None

    def blanked(self, planes: np.ndarray) -> np.ndarray:
        """The planes, with NaN where they measure nothing."""
        marked = self(planes)
        return planes if marked is None else np.where(marked, np.nan, planes)


def _high_flags(values: np.ndarray, dtype: np.dtype) -> list[float]:
    """The type's largest value, if all else stays under half of it."""
    if dtype.kind == "f":
        return []
    top = float(np.iinfo(dtype).max)
    rest = values[values < top - 1] if values.max() >= top - 1 else values
    return [top - 1, top] if len(rest) and rest.min() < rest.max() < top / 2 else []


def _lies_apart(values: np.ndarray, low: float) -> bool:
    """Whether the lowest value is piled up far below the rest, as a row of zeros is beside a camera's offset."""
    count = np.count_nonzero(values == low)
    if count < _FEWEST:
        return False
    rest = np.sort(values[values > low][:: len(values) // 8192 | 1]).astype(float)
    if not len(rest):
        return False
    first, fifth = rest[len(rest) // 100], rest[len(rest) // 20]
    above = rest[rest > first + 1e-5 * (first - low)]  # the next value, of which there may be few
    far = len(above) and first - low > _FAR * (max(fifth, above[0]) - first)
    return bool(far and np.count_nonzero(values < low + (first - low) / _FAR) < 1.5 * count)


def _is_count(equal: np.ndarray, patches: np.ndarray) -> bool:
    """Whether patches of one value merely caught no photon: they then hold islands, or have ragged borders."""
    rim = _dilated(patches) & ~patches
    within_planes = np.zeros((3, 3, 3), bool)
    within_planes[1] = True
    islands = scipy.ndimage.label(~patches, within_planes)[1] - len(patches)
    outside = _dilated(rim) & ~patches
    return bool(_ISLAND_RIM * islands > np.count_nonzero(rim) or equal[outside].mean() > _RAGGED)


def _patches(planes: np.ndarray) -> np.ndarray:
    """Mark the pixels that lie in a constant square, or in as many pixels of a thinner image."""
    thin = min(*planes.shape[-2:], _SIDE)
    sides = (thin, _SIDE**2 // thin)[:: 1 if planes.shape[-2] <= planes.shape[-1] else -1]
    rows, columns = (max(length - side + 1, 0) for length, side in zip(planes.shape[-2:], sides, strict=True))
    marked = np.zeros(planes.shape, bool)
    runs = np.ones((*planes.shape[:-1], columns), bool)
    equal = planes[..., 1:] == planes[..., :-1]
    for x in range(sides[1] - 1):
        runs &= equal[..., x : x + columns]
    if not runs.any():
        return marked
    corners = runs[..., :rows, :].copy()
    for y in range(1, sides[0]):
        corners &= runs[..., y : y + rows, :] & (planes[..., y : y + rows, :columns] == planes[..., :rows, :columns])
    runs[:] = False
    for y in range(sides[0]):
        runs[..., y : y + rows, :] |= corners
    for x in range(sides[1]):
        marked[..., x : x + columns] |= runs
    return marked


def _dilated(marked: np.ndarray) -> np.ndarray:
    return np.asarray(scipy.ndimage.maximum_filter(marked, (1, 3, 3)))
