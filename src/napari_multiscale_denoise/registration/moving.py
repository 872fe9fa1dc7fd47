"""Moving each frame of an array by its own shift, whatever the array's other axes and precision."""

from collections.abc import Sequence

import numpy as np
import scipy

from ..core import parallel
from ..core.stack import Region
from ._warp import REACH, lanczos


def read_for(region: Region, shape: Sequence[int], axes: str, shifts: np.ndarray) -> Region:
    """What `moved` needs of an array to give a region. `shifts` has a column for each of Z, Y and X in the axes."""
    needed = list(region)
    for axis, own in zip(spatial(axes), shifts[region[axes.index("T")]].T, strict=True):
        if own.any() and region[axis] != slice(0, shape[axis]):
            start = int(np.clip(region[axis].start + np.floor(own.min()) - REACH, 0, shape[axis] - 1))
            stop = int(np.clip(region[axis].stop + np.ceil(own.max()) + REACH, start + 1, shape[axis]))
            needed[axis] = slice(start, stop)
    return tuple(needed)


def spatial(axes: str) -> list[int]:
    """Where Z, Y and X are among the axes, in that order."""
    return [axes.index(axis) for axis in "ZYX" if axis in axes]


def moved(block: np.ndarray, source: Region, region: Region, axes: str, shifts: np.ndarray) -> np.ndarray:
    """A region with each frame's shift taken out, from floats at `source = read_for(region, ...)`.

    It is NaN where a frame does not reach.
    """
    out, time = np.empty([part.stop - part.start for part in region], block.dtype), axes.index("T")

    def move(index: int) -> None:
        place = (*[slice(None)] * time, slice(index, index + 1))
        frame = block[place]
        for axis, shift in zip(spatial(axes), shifts[region[time].start + index], strict=True):
            frame = _along(frame, axis, region[axis].start - source[axis].start, shift, out.shape[axis])
        out[place] = frame

    parallel.each(move, range(out.shape[time]))
    return out


def _along(values: np.ndarray, axis: int, first: int, shift: float, count: int) -> np.ndarray:
    """So many values from `first + shift` on, by Lanczos-3. Beside NaN and infinity, it takes the nearest pixel."""
    whole = int(np.floor(shift + 0.5))
    if shift != whole:
        taps = lanczos(np.arange(-REACH, REACH + 1) - (shift - whole))
        between = scipy.ndimage.correlate1d(values, taps, axis, mode="nearest")
        values = np.where(np.isfinite(between), between, values)
    places = first + whole + np.arange(count)
    out = values.take(places, axis, mode="clip")
    np.moveaxis(out, axis, 0)[(places < 0) | (places >= values.shape[axis])] = np.nan
    return out
