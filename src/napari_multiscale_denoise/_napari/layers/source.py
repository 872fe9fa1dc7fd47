"""What has been found out about a layer, shared by all widgets until its pixels change."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from napari.layers import Image as ImageLayer

from ...api import estimate_noise
from ...assess.checking import as_judge
from ...assess.recovery import Recovery
from ...assess.views import removes_stripes
from ...core import parallel
from ...core.stack import Layout, Region, as_array
from ...io import Image
from ...noise.model import NoiseModel
from ...preprocess.stripes.survey import stripes_note
from ...recipe import Recipe
from ...run.aligning import aligned
from ...run.job import Job
from ...run.limits import require_tiles_fit
from ...run.planning import FitCache, FitProgress, layout_for, motion_of, plan
from ...run.tracking import Track
from . import regions
from .meaning import image_of

_FITS_REMEMBERED = 256  # the preview fits a few more for each setting, as drafts


@dataclass(eq=False)
class Findings:
    """Safe to use from any thread."""

    pace: dict[tuple[str, str], float] = field(default_factory=dict)
    """Seconds per pixel of effort, by method and depth axis."""
    stripes_note: str | None = None
    """A suggestion, if stripes showed when the noise was measured."""
    chosen: deque[tuple[Recipe, dict[str, Any]]] = field(default_factory=lambda: deque(maxlen=_FITS_REMEMBERED))
    """The latest recipes that were fitted, each with the values that it left to the method."""
    results: WeakKeyDictionary[ImageLayer, tuple[Recipe, Region | None]] = field(default_factory=WeakKeyDictionary)
    """The layers that the widgets have made of it, each with what was asked for."""
    recoveries: list[tuple[Recipe, Recovery]] = field(default_factory=list)
    _noise: dict[str, NoiseModel] = field(default_factory=dict)
    _fits: FitCache = field(default_factory=FitCache)
    _measuring: threading.Lock = field(default_factory=threading.Lock)
    _fitting: dict[str, threading.Lock] = field(default_factory=dict)
    """By depth, as the fits are: a plane's draft must not wait for the fit to a whole movie."""

    def noise(self, image: Image) -> NoiseModel:
        """The measurement is short and every later request needs it, so cancelling does not interrupt it."""
        with self._measuring, parallel.session(cancel=threading.Event()):
            if image.axes not in self._noise:
                self._noise[image.axes] = estimate_noise(image.data, axes=image.axes)
                self.stripes_note = stripes_note(image.data, Recipe(axes=image.axes))
            return self._noise[image.axes]

    def known_noise(self, image: Image) -> NoiseModel | None:
        return self._noise.get(image.axes)

    def motion(self, image: Image, recipe: Recipe) -> Track:
        """`recipe` says what is to be removed first."""
        noise = self.noise(image) if recipe.remove_stripes is False else None
        with self._fitting.setdefault("motion", threading.Lock()):
            return motion_of(image.data, recipe.model_copy(update={"axes": image.axes, "noise": noise}), self._fits)

    def plan(self, image: Image, recipe: Recipe, progress: FitProgress | None) -> Job:
        asked = recipe
        # With stripes to remove, the noise is measured on what is left.
        if recipe.sigma is None and recipe.noise is None and recipe.remove_stripes is False:
            recipe = recipe.model_copy(update={"noise": self.noise(image)})
        with self._fitting.setdefault(layout_for(image.data.shape, recipe).depth, threading.Lock()):
            parallel.checkpoint()
            job = plan(image.data, recipe, self._fits, progress)
        require_tiles_fit(job)
        if job.recipe.record and job.recipe.method.strength:
            self.chosen.append((asked, job.recipe.record.chosen[0]))
        return job


def _at_strength_one(recipe: Recipe) -> Recipe:
    return recipe.model_copy(update={"method": recipe.method.model_copy(update={"strength": 1.0})})


def _pace_key(job: Job) -> tuple[str, str]:
    return repr(_at_strength_one(job.recipe).method), job.layout.depth


@dataclass(frozen=True)
class Source:
    """A layer as a worker thread may see it."""

    image: Image
    findings: Findings
    beside: tuple["Source", ...] = ()
    """The other channels of its image, which share its motion."""

    def noise(self) -> NoiseModel:
        return self.findings.noise(self.image)

    def known_noise(self) -> NoiseModel | None:
        """The noise, if it has been measured."""
        return self.findings.known_noise(self.image)

    def plan(self, recipe: Recipe, progress: FitProgress | None = None) -> Job:
        if not recipe.align:
            return self.findings.plan(self.image, recipe, progress)
        tracks = [one.findings.motion(one.image, recipe) for one in (self, *self.beside)]
        job = self.findings.plan(self.image, recipe.model_copy(update={"align": False}), progress)
        return aligned(job, min(tracks, key=lambda track: track.variance).shifts)

    def planner(self, _: Any, recipe: Recipe, progress: FitProgress | None = None) -> Job:
        """`plan`, as a `Planner` for this layer's pixels."""
        return self.plan(recipe, progress)

    def chosen(self, recipe: Recipe) -> dict[str, Any]:
        """The values that the method chose for itself; none until the recipe has been fitted at its own strength."""
        recipe = recipe.model_copy(update={"align": False})
        return next((values for fitted, values in reversed(list(self.findings.chosen)) if fitted == recipe), {})

    def judge(self, recipe: Recipe | None) -> Recipe:
        """What the check may know of the layer, for a result of this recipe. It may have to measure the noise."""
        known = as_judge(recipe or Recipe()).model_copy(update={"axes": self.image.axes})
        return known if known.noise or removes_stripes(known) else known.model_copy(update={"noise": self.noise()})

    def run(self, job: Job, region: Region) -> np.ndarray:
        """Compute a region, and note the pace."""
        start = time.perf_counter()
        values = job.run(self.image.data, region=region)
        self.findings.pace[_pace_key(job)] = (time.perf_counter() - start) / regions.effort(job, region)
        return values

    def pace(self, job: Job) -> float | None:
        return self.findings.pace.get(_pace_key(job))


@dataclass(eq=False)
class _Record:
    axes: str | None = None
    findings: Findings = field(default_factory=Findings)
    channels: WeakSet[ImageLayer] = field(default_factory=WeakSet)

    def forget(self) -> None:
        self.findings = Findings()


_records: WeakKeyDictionary[ImageLayer, _Record] = WeakKeyDictionary()


def _record(layer: ImageLayer) -> _Record:
    if layer not in _records:
        _records[layer] = _Record()
        layer.events.data.connect(_records[layer].forget, position="first")
    return _records[layer]


def note_channels(layers: Sequence[ImageLayer]) -> None:
    """These are the channels of one image."""
    for layer in layers:
        _record(layer).channels = WeakSet(layers)


def source_of(layer: ImageLayer, axes: str | None = None) -> Source:
    """The layer with these axes, or else those that the user gave it, or else those that it suggests."""
    own, others = _alone(layer, axes), [one for one in _record(layer).channels if one is not layer]
    alike = [one for one in others if one.data.shape == layer.data.shape]
    return replace(own, beside=tuple(_alone(one, own.image.axes) for one in alike))


def _alone(layer: ImageLayer, axes: str | None) -> Source:
    record = _record(layer)
    if record.axes is not None and len(record.axes) != len(layer.data.shape):
        record.axes = None
    return Source(image_of(layer, axes or record.axes), record.findings)


def checked_source(layer: Any, axes: str | None) -> Source:
    """`source_of`, for what a script passed."""
    if not isinstance(layer, ImageLayer):
        raise TypeError(f"the image must be a napari Image layer; got {type(layer).__name__}")
    source = source_of(layer, _checked_axes(layer, axes) if axes else None)
    as_array(source.image.data)
    return source


def set_axes(layer: ImageLayer, axes: str) -> None:
    """Remember the user's axes for a layer, or say why they do not fit."""
    _record(layer).axes = _checked_axes(layer, axes)


def _checked_axes(layer: ImageLayer, axes: str) -> str:
    axes = Layout.of(layer.data.shape, axes).axes
    if "S" in axes and not (layer.rgb and axes.endswith("S")):
        raise ValueError(f"axes {axes!r}: S stands for the colours of an RGB layer, which come last; try C")
    return axes
