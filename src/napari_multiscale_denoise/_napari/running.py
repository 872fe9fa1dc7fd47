"""A full run: from layers to new layers, in memory or through a Zarr store."""

import shutil
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any

from napari.layers import Image as ImageLayer

from ..core.stack import Region
from ..io import open_image
from ..recipe import Recipe, as_json
from ..run.job import Job
from ..run.to_file import denoise_to_file
from .files.reader import viewable
from .layers import regions
from .layers.meaning import KEY, about, add_above, is_input, look, placement
from .layers.source import Source
from .text import duration, file_name

_COVERING = ("translucent", "translucent_no_depth", "opaque")
_PROBE_SIDE, _PROBE_SHARE = 160, 0.1


@dataclass(frozen=True)
class Task:
    """One layer's share of a run. A `region` of None is everything; with a `store`, the result goes there."""

    layer: ImageLayer
    source: Source
    recipe: Recipe
    region: Region | None
    store: Path | None = None


@dataclass(frozen=True)
class Result:
    task: Task
    recipe: Recipe
    data: Any
    multiscale: bool = False


class Progress:
    """How far a run is. A tile can take many seconds, so between tiles the clock and the last known pace tell."""

    def __init__(self) -> None:
        self.started = monotonic()
        self._stage: tuple[float, float | None] = (self.started, None)
        self._shown = 0.0

    def begin(self, expected: float | None) -> None:
        """Planning is over, and the tiles should take this many seconds."""
        self._stage = monotonic(), expected

    def reach(self, fraction: float) -> None:
        if fraction > 0:
            start = self._stage[0]
            self._stage = start, (monotonic() - start) / fraction

    def read(self) -> tuple[float | None, str]:
        """The fraction done, if it can be told, and words for it."""
        start, expected = self._stage
        elapsed = monotonic() - start
        if expected is None:
            return None, f"Denoising for {duration(max(round(monotonic() - self.started), 1))}…"
        self._shown = max(self._shown, min(elapsed / max(expected, 1e-9), 0.99))
        left = expected - elapsed
        words = f"about {duration(max(round(left), 1))} left" if left > 0 else "nearly done"
        return self._shown, f"Denoising: {words}."


def compute(tasks: Sequence[Task], progress: Progress) -> list[Result]:
    """For a worker thread. If it fails or is cancelled, it leaves no store behind."""
    jobs = [task.source.plan(task.recipe) for task in tasks]
    efforts = [regions.effort(job, task.region) for job, task in zip(jobs, tasks, strict=True)]
    paces = [pace for job, task in zip(jobs, tasks, strict=True) if (pace := task.source.pace(job))]
    pace = min(paces) if paces else _probe(tasks[0], jobs[0])
    progress.begin(pace and pace * sum(efforts))
    results: list[Result] = []

    def report(done: int, total: int) -> None:
        progress.reach((len(results) + done / total) / len(tasks))

    try:
        for task, job in zip(tasks, jobs, strict=True):
            image = task.source.image
            if task.store is None:
                results.append(Result(task, job.recipe, job.run(image.data, region=task.region, progress=report)))
            else:
                denoise_to_file(image, job.recipe, task.store, progress=report)
                results.append(Result(task, job.recipe, *viewable(open_image(task.store).transposed(image.axes))))
    except BaseException:
        discard(results)
        raise
    return results


def _probe(task: Task, job: Job) -> float | None:
    """The pace, from one corner, where waiting for the first tile would take much longer."""
    tile = job.tiles(task.region)[0].target
    sides = [_PROBE_SIDE if axis in "YXS" else 1 for axis in job.layout.axes]
    speck = tuple(slice(part.start, min(part.start + side, part.stop)) for part, side in zip(tile, sides, strict=True))
    if regions.effort(job, speck) > _PROBE_SHARE * regions.effort(job, tile):
        return None
    task.source.run(job, speck)
    return task.source.pace(job)


def discard(results: Sequence[Result]) -> None:
    for result in results:
        if result.task.store is not None:
            shutil.rmtree(result.task.store, ignore_errors=True)


def free_stores(folder: Path, names: Sequence[str]) -> list[Path]:
    """A new store in the folder for each layer's result."""
    stores: list[Path] = []
    for name in map(file_name, names):
        store, number = folder / f"{name} denoised.ome.zarr", 1
        while store.exists() or store in stores:
            number += 1
            store = folder / f"{name} denoised {number}.ome.zarr"
        stores.append(store)
    return stores


def add_layers(viewer: Any, results: Sequence[Result]) -> list[ImageLayer]:
    """Put each result over its source. A layer that would shine through it is hidden."""
    group, added = uuid.uuid4().hex, []
    for result in results:
        task, source = result.task, result.task.layer
        ours = {name: value for name, value in about(source).items() if name in ("channel", "channel_name")}
        ours |= {
            "recipe": as_json(result.recipe),
            "measured": task.recipe.noise is None,
            "from": str(source.unique_id),
            "sources": [str(path) for path in task.source.image.sources],
        }
        if len(results) > 1:
            ours["group"] = group
        # A part of one channel cannot stand in for all of it, so it covers what lies below.
        alone = task.region is not None and result is results[0]
        layer = ImageLayer(
            result.data,
            name=f"{source.name} denoised",
            rgb=source.rgb,
            multiscale=result.multiscale,
            blending="translucent_no_depth" if alone else source.blending,
            opacity=source.opacity,
            metadata={KEY: ours},
            **placement(source, task.region),
            **look(source),
        )
        layer.contrast_limits_range = source.contrast_limits_range
        earlier = [source, *(other for other in viewer.layers if about(other).get("from") == ours["from"])]
        add_above(viewer, layer, earlier if task.region is None else filter(is_input, viewer.layers))
        if task.region is None and (layer.blending not in _COVERING or layer.opacity < 1):
            for other in earlier:
                other.visible = False
        added.append(layer)
    return added
