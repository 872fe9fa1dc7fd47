"""What the pixels of a channel are, whatever their noise: which measure nothing, and whether they form a mosaic."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.stack import Layout
from .mask import Mask

_PIXELS, _SIDE = 1 << 18, 160  # of the sample, and of the part in which a mosaic is looked for
_CERTAIN = 8.0  # standard errors between the means of a mosaic's sites
_VISIBLE = 0.4  # the same in sigmas of their noise; less may be a grey sensor's fixed pattern
_SAME_GREEN = 0.25  # of that difference, within which the two green sites agree. Odd and even lines do not


@dataclass(frozen=True)
class Readout:
    masks: tuple[Mask, ...]
    """For each colour."""
    mosaic: bool = False
    """Whether it is a colour camera's raw frame, in which each pixel of a 2×2 square is behind another filter."""

    @classmethod
    def of(cls, image: Any, layout: Layout, channel: int) -> Self:
        found = Layout(layout.axes, layout.shape).sample(image, channel, _PIXELS, 1, counts=True)
        crops = np.stack([crop for _, crop in found])
        masks = tuple(Mask.of(crops[:, colour, 0], image.dtype) for colour in range(layout.colours))
        return cls(masks, layout.colours == 1 and _is_mosaic(masks[0].blanked(crops[0, 0])[0]))


def sites(planes: np.ndarray) -> np.ndarray:
    """The four sites of a mosaic, along a new first axis."""
    height, width = (side // 2 * 2 for side in planes.shape[-2:])
    return np.stack([planes[..., y:height:2, x:width:2] for y, x in np.ndindex(2, 2)])


def _is_mosaic(plane: np.ndarray) -> bool:
    """Whether the sites differ in their means, but for two on a diagonal."""
    if min(plane.shape) < 16:
        return False
    middle = tuple(slice(start := max(side - _SIDE, 0) // 4 * 2, start + _SIDE) for side in plane.shape)
    with np.errstate(all="ignore"):
        # Second differences along both axes keep what alternates, and lose the specimen's slopes.
        own = plane[middle] / np.fmax.reduce(np.abs(plane[middle]), axis=None)
        rows = own[:-2] + 2 * own[1:-1] + own[2:]
        detail = sites(own[1:-1, 1:-1] - (rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]) / 16).reshape(4, -1)
    detail = detail[:, np.isfinite(detail).all(axis=0)]
    if not detail.size:
        return False
    means, scatter = detail.mean(axis=1), detail.std(axis=1).mean()
    differ = np.ptp(means) > max(_VISIBLE, _CERTAIN / detail.shape[1] ** 0.5) * scatter
    return bool(differ and min(abs(means[0] - means[3]), abs(means[1] - means[2])) < _SAME_GREEN * np.ptp(means))
