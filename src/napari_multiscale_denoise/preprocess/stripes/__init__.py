"""Stripes: a camera's row and column offsets, rolling bands, a light sheet's shadows, and FIB-SEM curtains.

`find` settles the directions once for a channel. How strong the stripes are, and where, is measured in each plane.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .bars import moving_bars
from .detection import AXES, evidence, likely_angles
from .direction import SMALLEST, Direction, Plane
from .glance import may_have_stripes
from .wide import wide_offsets

_TOLD = 0.7  # the evidence that is enough at an angle that the user gave; a specimen alone gives about 0.3
_MOST_TESTED = 12  # planes in which an angle is tested; it is found from all


def find(crops: Sequence[np.ndarray], angle: float | None = None) -> Iterator[Direction]:
    """The directions in which the crops have stripes, in the order in which they are to be removed."""
    if not (planes := [plane for plane in map(Plane.of, crops) if plane]):
        return
    if (bars := moving_bars(planes, angle)) is not None:
        yield bars
        planes = [one._replace(values=bars.removed(one.values, bars.measured(one))) for one in planes]
    candidates = likely_angles(planes) if angle is None else [angle % 180]
    planes = planes[:_MOST_TESTED]
    for candidate in candidates:
        if evidence(planes, candidate) > (1 if angle is None else _TOLD):
            yield (direction := Direction.fitted(candidate, planes))
            planes = [one._replace(values=direction.removed(one.values, direction.measured(one))) for one in planes]


def first_angle(crops: Sequence[np.ndarray]) -> float | None:
    """The angle that `find` would give first, at a fraction of its cost. The faintest stripes are missed."""
    if not crops or min(crops[0].shape) < SMALLEST or not may_have_stripes(list(crops)):
        return None
    planes = [plane for plane in map(Plane.of, crops) if plane]
    return next((angle for angle in likely_angles(planes) if evidence(planes, angle) > 1), None) if planes else None


def fixed_offsets(mean: np.ndarray, some: np.ndarray) -> np.ndarray | None:
    """Each column's offset, from the mean of many planes and some of those. None if they show none, or shadows."""
    if not (plane := Plane.of(mean)) or evidence([plane], AXES[0]) <= 1:
        return None
    direction = Direction.fitted(AXES[0], [plane])
    if direction.dark is not None:
        return None
    offsets = direction.measured(plane).mean(axis=0)
    return offsets + wide_offsets(some, offsets)


def measure(pixels: np.ndarray, directions: Sequence[Direction]) -> list[np.ndarray]:
    """A plane's stripes in each direction, in a compact form for `remove`."""
    found: list[np.ndarray] = []
    if directions and (plane := Plane.of(pixels)):
        for index, direction in enumerate(directions):
            if index:
                plane = plane._replace(values=directions[index - 1].removed(plane.values, found[-1]))
            found.append(direction.measured(plane))
    return found


def remove(pixels: np.ndarray, directions: Sequence[Direction], measured: Sequence[np.ndarray]) -> np.ndarray:
    for direction, stripes in zip(directions, measured, strict=False):
        pixels = direction.removed(pixels, stripes)
    return pixels
