"""An image's motion: one shift for each frame, from the channel that shows it most clearly."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.method import Fitted, Method
from ..core.recording import Recording
from ..core.stack import UNNAMED, Layout, Region
from ..io.arrays import LazyArray
from ..recipe import Recipe
from ..registration.reading import Movie
from ..registration.register import SMALLEST, Track, rigid_track
from .job import Job
from .mosaic import Mosaic

_BINS = "EH"
_DECIMALS = 3
_TOKEN_NOISE = 0.01  # of its range, the sigma that a movie without any noise is taken to have


def require_movie(layout: Layout) -> None:
    if "T" not in layout.axes:
        raise ValueError("motion is between frames, so it needs a T in the axes, as in axes='TYX'")
    if any(axis == UNNAMED and side > 1 for axis, side in zip(layout.axes, layout.shape, strict=True)):
        raise ValueError(f"the axes {layout.axes!r} hold several movies, each with its own motion; take one at a time")
    if min(height := layout.size("Y"), width := layout.size("X")) < SMALLEST:
        raise ValueError(f"frames of {height}×{width} are too narrow to tell their motion; it takes {SMALLEST} pixels")


def track(image: Any, recipe: Recipe, plan: Callable[[Any, Recipe], Job]) -> Track:
    """How far each frame's content lies from its median place, along those of Z, Y and X that the image has.

    The recipe gives the axes, and what is to be known or removed first. Its method plays no part.
    """
    require_movie(layout := Layout.of(image.shape, recipe.axes))
    columns = 2 + ("Z" in layout.axes)
    known = {name: getattr(recipe, name) for name in ("noise", "remove_hot_pixels", "remove_stripes")}
    if layout.size(_BINS) > 1:
        image, known = _Summed(image, layout), known | {"noise": None}
    own = Recipe(method=_Tracking(), axes=layout.axes, **known)
    found = _tracks(job := plan(image, own))
    if not found and all(channel.noiseless for channel in job.channels):
        middle = np.asarray(image[layout.whole([layout.axes.index("T")], layout.size("T") // 2)], float)
        sigma = _TOKEN_NOISE * float(np.ptp(finite)) if (finite := middle[np.isfinite(middle)]).size else 0
        found = _tracks(plan(image, own.model_copy(update={"noise": None, "sigma": sigma or 1.0})))
    best = min(found, key=lambda one: one.variance, default=Track(np.zeros((layout.size("T"), 3)), math.inf))
    return Track(best.shifts[:, -columns:].round(_DECIMALS) + 0.0, best.variance)


def _tracks(job: Job) -> list[Track]:
    """Of each channel in which a shift could be told. A mosaic moves by whole cells, so that its colours stay."""
    found = []
    for channel in job.channels:
        if isinstance(fit := channel.methods[0], _Tracked) and fit.track and math.isfinite(fit.track.variance):
            shifts = np.median(fit.track.shifts, axis=0) - fit.track.shifts
            if isinstance(channel, Mosaic):
                shifts[:, 1:] = 2 * shifts[:, 1:].round()
            found.append(Track(shifts, fit.track.variance))
    return found


class _Tracking(Method):
    """Only has a fit, so that it meets the frames as a denoiser does: masked, corrected and stabilised."""

    @property
    def name(self) -> str:
        return "tracking"

    def stack_axes(self, offered: str) -> str:
        return "".join(axis for axis in offered if axis in "TZ")

    def fit(self, recording: Recording) -> Fitted[Any]:
        return _Tracked(self, rigid_track(Movie(recording.frames), recording.noise) if recording.frames else None)


@dataclass(frozen=True, eq=False)
class _Tracked(Fitted[_Tracking]):
    track: Track | None

    @property
    def footprint(self) -> dict[str, Any]:
        return {}


class _Summed(LazyArray):
    """An image with each pixel's spectrum or histogram as one bin."""

    def __init__(self, image: Any, layout: Layout) -> None:
        self._image, self._axes = image, tuple(index for index, axis in enumerate(layout.axes) if axis in _BINS)
        super().__init__(Path(), [1 if axis in self._axes else n for axis, n in enumerate(layout.shape)], np.float64)

    def read(self, region: Region) -> np.ndarray:
        total = np.zeros([len(range(n)[part]) for n, part in zip(self.shape, region, strict=True)])
        for bins in np.ndindex(*(self._image.shape[axis] for axis in self._axes)):
            own = {axis: slice(index, index + 1) for axis, index in zip(self._axes, bins, strict=True)}
            total += np.asarray(self._image[tuple(own.get(axis, part) for axis, part in enumerate(region))])
        return total
