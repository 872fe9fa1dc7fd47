"""Telling a segmentation from an image."""

import numpy as np

from ...io import Image
from ...io.display import Display
from ...io.formats.palette import indices_of, is_smooth
from .look import glimpse

_LABEL_TYPES = ("bool", "int32", "uint32", "int64", "uint64")  # those that napari itself opens as labels
_FLAT = 0.75  # of an object's pixels equal the next one along X, which noise does not allow


def as_labels(image: Image) -> Image | None:
    """The numbers of the objects, if that is what the file holds. Most formats do not say, so the pixels decide."""
    numbers = indices_of(image)
    if image.is_labels or image.data.dtype == bool:
        return numbers
    is_plain = numbers.sizes.get("C", 1) == 1 and "S" not in numbers.axes and numbers.recipe is None
    if not is_plain or numbers.data.dtype.kind == "f" or any(map(_is_tinted, numbers.displays)):
        return None
    return numbers if numbers.data.dtype.name in _LABEL_TYPES or _is_flat(glimpse(numbers.data, numbers.axes)) else None


def _is_tinted(shown: Display) -> bool:
    """A ramp of colour is a way to show intensities. Masks come in grey, and labels in unrelated colours."""
    return len(set(shown.colour or ())) > 1 and is_smooth(np.array(shown.table))


def _is_flat(planes: np.ndarray) -> bool:
    """Whether objects of one value each lie on a background of 0."""
    inside = planes[..., :-1] != 0
    return bool(inside.any() and planes.min() == 0 and (np.diff(planes) == 0)[inside].mean() >= _FLAT)
