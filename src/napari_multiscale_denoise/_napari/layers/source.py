"""What has been found out about a layer, shared by all widgets until its pixels change."""

import threading
import time
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image as ImageLayer

from ...api import estimate_noise
from ...core import parallel
from ...core.stack import Layout, Region
from ...io import Image
from ...noise.model import NoiseModel
from ...recipe import Recipe
from ...run.job import Job
from ...run.limits import require_tiles_fit
from ...run.planning import FitCache, plan
from . import regions
from .meaning import image_of


@dataclass(eq=False)
class Findings:
    """Safe to use from any thread."""

    pace: dict[tuple[str, str], float] = field(default_factory=dict)
    """Seconds per pixel of effort, by method and depth axis."""
    _noise: dict[str, NoiseModel] = field(default_factory=dict)
    _fits: FitCache = field(default_factory=FitCache)
    _lock: threading.RLock = field(default_factory=threading.RLock)

    def noise(self, image: Image) -> NoiseModel:
        """The measurement is short and every later request needs it, so cancelling does not interrupt it."""
        with self._lock, parallel.session(cancel=threading.Event()):
            if image.axes not in self._noise:
                self._noise[image.axes] = estimate_noise(image.data, axes=image.axes)
            return self._noise[image.axes]

    def plan(self, image: Image, recipe: Recipe) -> Job:
        with self._lock:
            if recipe.sigma is None and recipe.noise is None:
                recipe = recipe.model_copy(update={"noise": self.noise(image)})
            parallel.checkpoint()
            job = plan(image.data, recipe, self._fits)
        require_tiles_fit(job)
        return job


def _pace_key(job: Job) -> tuple[str, str]:
    return job.recipe.method.model_dump_json(exclude={"strength"}) + job.recipe.method.name, job.layout.depth


@dataclass(frozen=True)
class Source:
    """A layer as a worker thread may see it."""

    image: Image
    findings: Findings

    def noise(self) -> NoiseModel:
        return self.findings.noise(self.image)

    def plan(self, recipe: Recipe) -> Job:
        return self.findings.plan(self.image, recipe)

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

    def forget(self) -> None:
        self.findings = Findings()


_records: WeakKeyDictionary[ImageLayer, _Record] = WeakKeyDictionary()


def _record(layer: ImageLayer) -> _Record:
    if layer not in _records:
        _records[layer] = _Record()
        layer.events.data.connect(_records[layer].forget, position="first")
    return _records[layer]


def source_of(layer: ImageLayer, axes: str | None = None) -> Source:
    """The layer with these axes, or else those that the user gave it, or else those that it suggests."""
    record = _record(layer)
    if record.axes is not None and len(record.axes) != len(layer.data.shape):
        record.axes = None
    return Source(image_of(layer, axes or record.axes), record.findings)


def set_axes(layer: ImageLayer, axes: str) -> None:
    """Remember the user's axes for a layer, or say why they do not fit."""
    axes = Layout.of(layer.data.shape, axes).axes
    if "S" in axes and not (layer.rgb and axes.endswith("S")):
        raise ValueError(f"axes {axes!r}: S stands for the colours of an RGB layer, which come last; try C")
    _record(layer).axes = axes
