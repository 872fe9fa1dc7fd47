"""A full run: from layers to new layers, in memory or through a Zarr store."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any

from napari.layers import Image as ImageLayer
from napari.types import LayerDataTuple

from ..core.stack import Region
from ..recipe import Recipe
from ..run.job import Job
from ..run.shift_table import table_beside
from .layers import computing, regions
from .layers.source import Source
from .text import duration, file_name

_PROBE_SIDE, _PROBE_SHARE = 160, 0.1


@dataclass(frozen=True)
class Task:
    """One layer's share of a run. A `region` of None is everything; with a `store`, the result goes there."""

    layer: ImageLayer
    source: Source
    recipe: Recipe
    region: Region | None
    store: Path | None = None

    def done_already(self, layers: Any) -> ImageLayer | None:
        """The layer that holds just what this would make."""
        made = self.source.findings.results
        return next((layer for layer in reversed(layers) if made.get(layer) == (self.recipe, self.region)), None)

    def note_result(self, layer: ImageLayer) -> None:
        made = self.source.findings.results
        made[layer] = self.recipe, self.region
        layer.events.data.connect(lambda event: made.pop(event.source, None))


class Progress:
    """How far a run is. A tile can take many seconds, so between tiles the clock and the last known pace tell."""

    def __init__(self) -> None:
        self.started = monotonic()
        self._stage: tuple[float, float | None] = (self.started, None)
        self._shown = 0.0
        self._counted: tuple[float, str] | None = None

    def fitting(self, share: float) -> None:
        """A fit is passing over a whole movie."""
        self._counted = (share, "Learning the whole movie") if share < 1 else None

    def counter(self, words: str) -> Callable[[int, int], None]:
        """A callback for work that is no run, and counts its own steps."""

        def count(done: int, total: int) -> None:
            self._counted = done / max(total, 1), words

        count(0, 1)
        return count

    def begin(self, expected: float | None) -> None:
        """Planning is over, and the tiles should take this many seconds."""
        self._stage, self._counted = (monotonic(), expected), None

    def reach(self, fraction: float) -> None:
        if fraction > 0:
            start = self._stage[0]
            self._stage = start, (monotonic() - start) / fraction

    def read(self) -> tuple[float | None, str]:
        """The fraction done, if it can be told, and words for it."""
        start, expected = self._stage
        elapsed = monotonic() - start
        if (counted := self._counted) is not None:
            return counted[0], f"{counted[1]}: {counted[0]:.0%}."
        if expected is None:
            return None, f"Denoising for {duration(max(round(monotonic() - self.started), 1))}…"
        self._shown = max(self._shown, min(elapsed / max(expected, 1e-9), 0.99))
        left = expected - elapsed
        words = f"about {duration(max(round(left), 1))} left" if left > 0 else "nearly done"
        return self._shown, f"Denoising: {words}."


def compute(tasks: Sequence[Task], progress: Progress) -> list[LayerDataTuple]:
    """For a worker thread. If it fails or is cancelled, it leaves no store behind."""
    jobs: list[Job] = []
    for task in tasks:
        jobs.append(task.source.plan(task.recipe, lambda share: progress.fitting((len(jobs) + share) / len(tasks))))
    efforts = [regions.effort(job, task.region) for job, task in zip(jobs, tasks, strict=True)]
    paces = [task.source.pace(job) or _probe(task, job) for job, task in zip(jobs, tasks, strict=True)]
    known = [pace * effort for pace, effort in zip(paces, efforts, strict=True) if pace]
    progress.begin(sum(known) / len(known) * len(tasks) if known else None)
    results: list[LayerDataTuple] = []

    def report(done: int, total: int) -> None:
        progress.reach((len(results) + done / total) / len(tasks))

    try:
        for task in tasks:
            if task.store:
                results.append(computing.stored(task.layer, task.source, task.recipe, task.store, report))
            else:
                region = task.region or regions.whole(task.layer)
                results.append(computing.denoised(task.layer, task.source, task.recipe, region, report))
    except BaseException:
        discard(tasks[: len(results)])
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


def discard(tasks: Sequence[Task]) -> None:
    for task in tasks:
        if task.store is not None:
            shutil.rmtree(task.store, ignore_errors=True)
            table_beside(task.store).unlink(missing_ok=True)


def free_stores(folder: Path, names: Sequence[str]) -> list[Path]:
    """A new store in the folder for each layer's result."""
    stores: list[Path] = []
    for name in map(file_name, names):
        store, number = folder / f"{name} denoised.ome.zarr", 1
        while store.exists() or table_beside(store).exists() or store in stores:
            number += 1
            store = folder / f"{name} denoised {number}.ome.zarr"
        stores.append(store)
    return stores
