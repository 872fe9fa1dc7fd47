"""Stand-ins for pixels that a method must not see: missing ones, and on request hot ones."""

import numpy as np
import scipy

_HOT = 6.0  # sigmas above the neighbours' mean; Gaussian noise does this to one pixel in a hundred million
_LOWEST = 2.0  # sigmas by which the lowest pixel around lies below the background
HOT_PIXEL_REACH = 2
_SIDE = 5  # of the mean that stands in: wider has less noise, and follows the image less
_ANY = 0.5 / _SIDE**2  # half a pixel's share of it


def fill_missing(plane: np.ndarray, missing: np.ndarray) -> None:
    """Replace the missing pixels, in place, by the mean around the nearest pixel that is there."""
    plane[missing] = 0
    if missing.all():
        return
    count = scipy.ndimage.uniform_filter((~missing).astype(float), _SIDE)
    means = scipy.ndimage.uniform_filter(plane.astype(float), _SIDE) / np.maximum(count, _ANY)
    rows, columns = scipy.ndimage.distance_transform_edt(count < _ANY, return_distances=False, return_indices=True)
    plane[missing] = means[rows[missing], columns[missing]]


def hot_pixels(plane: np.ndarray) -> np.ndarray:
    """Mark the lone pixels of a stabilised plane that are too sharp to have come through the optics."""
    ring = np.ones((3, 3), bool)
    ring[1, 1] = False
    brightest = scipy.ndimage.maximum_filter(plane, footprint=ring, mode="mirror")
    background = scipy.ndimage.minimum_filter(plane, 2 * HOT_PIXEL_REACH + 1, mode="mirror")
    around = scipy.ndimage.correlate(plane, ring / 8, mode="mirror")
    # A real spot lifts its neighbours too, by more than it then rises above them.
    return np.asarray((plane - around > _HOT) & (plane - brightest > brightest - background - _LOWEST))


def lone(marked: np.ndarray) -> np.ndarray:
    """Those of the marked pixels that touch no other."""
    return np.asarray(marked & (scipy.ndimage.uniform_filter(9.0 * marked, 3, mode="constant") < 1.5))
