"""An image as a plain stack of a camera's frames."""

from typing import Any

from .arrays import view
from .image import Image


def frames_of(image: Image) -> Any:
    """Shaped (frames, Y, X), and as lazy as the image. Files name the axis of repeated exposures as they please."""
    shape, axes = image.data.shape, image.axes
    along = [axis for axis, name in enumerate(axes) if name not in "YX" and shape[axis] > 1]
    if len(along) != 1 or axes[along[0]] == "S":
        found = f"{image.name} has axes {axes} and shape {tuple(shape)}"
        raise ValueError(f"a calibration needs a stack of two or more frames of one channel; {found}")
    kept = [*along, axes.index("Y"), axes.index("X")]
    return view(image.data, kept, {axis: 0 for axis in range(len(axes)) if axis not in kept})
