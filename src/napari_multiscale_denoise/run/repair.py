"""Stand-ins for pixels that a method must not see: missing ones, and on request hot ones."""

import numpy as np

_HOT = 6.0  # sigmas above every neighbour; Gaussian noise does this to about one pixel in a billion
HOT_PIXEL_REACH = 2
_SIDE = 5  # of the mean that stands in: wider has less noise, and follows the image less
_ANY = 0.5 / _SIDE**2  # half a pixel's share of it


def fill_missing(plane: np.ndarray, missing: np.ndarray) -> None:
    """Replace the missing pixels, in place, by the mean around the nearest pixel that is there."""
    from scipy import ndimage

    plane[missing] = 0
    if missing.all():
        return
    count = ndimage.uniform_filter((~missing).astype(float), _SIDE)
    means = ndimage.uniform_filter(plane.astype(float), _SIDE) / np.maximum(count, _ANY)
    rows, columns = ndimage.distance_transform_edt(count < _ANY, return_distances=False, return_indices=True)
    plane[missing] = means[rows[missing], columns[missing]]


def hot_pixels(plane: np.ndarray) -> np.ndarray:
    """Mark the lone pixels of a stabilised plane that are too sharp to have come through the optics."""
    from scipy import ndimage

    ring = np.ones((3, 3), bool)
    ring[1, 1] = False
    brightest = ndimage.maximum_filter(plane, footprint=ring, mode="mirror")
    background = ndimage.minimum_filter(plane, 2 * HOT_PIXEL_REACH + 1, mode="mirror")
    # A real spot lifts its neighbours too, by more than it then rises above them.
    return plane - brightest > np.maximum(_HOT, brightest - background)
