"""A channel's colours and contrast, between a file and a layer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, ensure_colormap

from ...io.display import ENTRIES, Display

_GLIMPSE_SIDE = 2048
_GLIMPSES = (0.2, 0.5, 0.8)  # where along the stack
_NAMED = ("gray", "red", "green", "blue", "cyan", "magenta", "yellow")


def colormap(display: Display) -> str | Colormap:
    """napari's own where it is the same, so that its menu does not fill up with copies."""
    if name := next((name for name in _NAMED if _table(name) == display.table), None):
        return name
    return Colormap(np.array(display.table) / 255, name=f"#{bytes(display.colour or ()).hex()}")


def display_of(meta: Mapping[str, Any]) -> Display:
    """How a layer is shown, from the keywords that napari hands to writers."""
    return Display.of(_table(meta["colormap"]) if "colormap" in meta else None, meta.get("contrast_limits"))


def _table(colours: Any) -> tuple[tuple[int, int, int], ...]:
    return Display.of(255 * ensure_colormap(colours).map(np.linspace(0, 1, ENTRIES))[:, :3]).table


def glimpse(data: Any, axes: str) -> np.ndarray:
    """The middle of a few planes."""
    planes = []
    for share in _GLIMPSES:
        key = [
            slice(max(side - _GLIMPSE_SIDE, 0) // 2, (side + _GLIMPSE_SIDE) // 2)
            if axis in "YXS"
            else int(side * share)
            for axis, side in zip(axes, data.shape, strict=True)
        ]
        planes.append(np.asarray(data[tuple(key)]))
    return np.stack(planes)


def limits(data: Any, axes: str, percentiles: tuple[float, float]) -> tuple[float, float] | None:
    """From a glimpse, or None if that is blank."""
    values = glimpse(data, axes)
    values = values[np.isfinite(values)].astype(float)
    if not values.size:
        return None
    low, high = np.percentile(values, percentiles)
    return (float(low), float(high)) if low < high else None
