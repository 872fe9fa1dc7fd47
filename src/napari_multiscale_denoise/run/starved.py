"""Reading a movie's mean, where its light is too dim for the curve alone to stabilise its noise."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import parallel
from ..core.stack import Layout, Region, is_blank
from ..noise.model import ChannelNoise
from ..noise.rescaling import Rescaling, fit_rescaling, mean_and_variance
from ..noise.stabilise import stabiliser
from ..ops.smooth import smooth
from .repair import fill_missing

_FEWEST_FRAMES, _MOST_FRAMES = 8, 64  # fewer leave the mean too noisy, and more add little
_MOST_PIXELS = 1 << 25  # read for it; a large movie gets fewer frames
_STARVED, _DIM_SHARE = 0.85, 0.25  # it is worth reading if the noise is below this sigma in this share of a frame
_LEVEL_ORDER = 16  # of the smoothing that tells a single frame's light
_THINNEST = 8


def rescaling_for(
    image: Any, layout: Layout, whole: Region, noise: ChannelNoise, corrected: Callable[..., np.ndarray]
) -> Rescaling | None:
    """If the recording is a grey movie that needs one. `corrected(plane, corner)` is what gets stabilised."""
    length = layout.size("T")
    small = length < _FEWEST_FRAMES or min(layout.size("Y"), layout.size("X")) < _THINNEST
    if "T" not in layout.depth or layout.colours > 1 or small or not (response := stabiliser(noise).response):
        return None
    slices = layout.size("Z") if "Z" in layout.depth else 1

    def read(frame: int, index: int) -> np.ndarray:
        parallel.checkpoint()
        places = {"T": frame, "Z": index} if "Z" in layout.depth else {"T": frame}
        parts = zip(layout.axes, whole, strict=True)
        region = tuple(slice(places[axis], places[axis] + 1) if axis in places else part for axis, part in parts)
        raw = replace(layout, depth="").gather(np.asarray(image[region]))[0, 0]
        if is_blank(raw):
            return np.full(raw.shape, np.nan, np.float32)
        plane = response.forward(corrected(raw, layout.corner(region)))
        if (missing := ~np.isfinite(plane)).any():
            fill_missing(plane, missing)
        return plane

    count = int(np.clip(_MOST_PIXELS // (slices * layout.size("YX")), _FEWEST_FRAMES, _MOST_FRAMES))
    frames = np.unique(np.linspace(0, length - 1, count).astype(int)).tolist()
    glimpses = np.stack([smooth(read(frame, slices // 2), _LEVEL_ORDER)[::4, ::4] for frame in frames[1 :: count // 3]])
    if np.mean(response.spread(glimpses) < _STARVED) < _DIM_SHARE:
        return None
    found = []
    for index in range(slices):
        planes = [plane for frame in frames if not np.isnan((plane := read(frame, index))[0, 0])]
        if len(planes) < 2:
            return None
        found.append(mean_and_variance(np.stack(planes), noise.spectrum()))
    return fit_rescaling(found)
