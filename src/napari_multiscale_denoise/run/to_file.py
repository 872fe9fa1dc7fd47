"""Denoising into a file, tile by tile, in bounded memory."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..core import parallel
from ..core.stack import Region, as_array, result_dtype
from ..io.axes import fit_axes, settle_axes
from ..io.formats import PathLike, output_format
from ..io.image import Image
from ..io.writing.output import Sink, Written, check_output, check_space, storable
from ..io.writing.staging import Staging, writing
from ..recipe import Recipe, as_json
from .job import Job, Progress
from .journal import Journal, Signature, digest, signature
from .limits import require_tiles_fit, whole_planes_note
from .planning import plan
from .progress import Overall
from .tiles import Tile, shape_of

if TYPE_CHECKING:
    from .cluster import Cluster


def recipe_for(image: Image, recipe: Recipe) -> Recipe:
    """The recipe with the image's axes and spacing, where it has none of its own."""
    spacing: dict[str, float] = dict((recipe.spacing or {}).items())
    if not spacing.keys() & {"Y", "X"}:
        spacing = image.lengths() | spacing
    axes = image.axes if recipe.axes is None else fit_axes(recipe.axes, image)
    return recipe.model_copy(update={"axes": axes, "spacing": spacing or None})


def denoise_to_file(
    image: Image,
    recipe: Recipe,
    path: PathLike,
    *,
    same_dtype: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    cluster: Cluster | None = None,
    resumable: bool = False,
    resume: bool = False,
) -> Written:
    """Denoise into a .tif, .ome.tif or .ome.zarr that holds the image's calibration and the recipe.

    A `resumable` Zarr run that is interrupted leaves its finished tiles in `NAME.partial`, as a killed one does, and
    `resume` goes on from them.
    """
    path = Path(path)
    recipe = recipe_for(image, recipe)
    image = settle_axes(replace(image, data=as_array(image.data)), recipe.axes)
    dtype = storable(image.data.dtype) if same_dtype else result_dtype(image.data.dtype)
    is_store = output_format(path) == "ome.zarr"
    if resume and not is_store:
        raise ValueError(f"Only a run into a Zarr store can be resumed, and {path} is none.")
    run = signature(image, recipe, dtype) if is_store else {}
    if resume and _is_finished(path, run):
        return Written(path, notes=("It was already complete.",))
    check_output(image, path, overwrite=overwrite)

    staging = Staging(path, digest(run)[:8])
    staging.claim()
    journal = Journal(staging.folder)
    earlier, done = journal.read()
    if earlier == run and not staging.draft.exists():
        done = {}  # killed between publishing and tidying up
    keep = resume and bool(done)
    try:
        notes = _take_over(path, run, earlier, done, resume=resume)
        done = done if keep else {}
        if not keep:
            staging.clear()
            check_space(path, math.prod(image.data.shape), dtype)
        with parallel.session(threads, cancel):
            overall = Overall(progress, math.prod(image.data.shape))
            job = plan(image.data, recipe, progress=overall.fitting)
            if cluster is None:
                require_tiles_fit(job)
            notes += filter(None, [whole_planes_note(job, divided=cluster is not None)])
            tiles = job.tiles()
            sink = Sink(staging, replace(image, recipe=as_json(job.recipe)), dtype, _grid(image, tiles), run)
            if is_store and not keep:
                with writing(path):
                    journal.start(run)
            _Filling(path, sink, tiles, done, journal if is_store else None, overall.running).run(job, image, cluster)
            sink.finish(parallel.checkpoint)
        staging.publish(overwrite=overwrite)
    except BaseException as error:
        interrupted = isinstance(error, ConnectionError) or not isinstance(error, ValueError | OSError | MemoryError)
        if keep or (resumable and is_store and interrupted and done):
            staging.release()
            if interrupted:
                error.add_note(f"The finished tiles are in {staging.folder}; --resume goes on from them.")
        else:
            staging.discard()
        raise
    clipped = sum(done.values())
    if same_dtype and dtype.kind != "f":
        notes.append(f"Rounded to {dtype}; {clipped:,} of {math.prod(job.shape):,} pixels were clipped to its range.")
    return Written(path, clipped, (*notes, *sink.writer.notes))


def _is_finished(path: Path, run: Signature) -> bool:
    from ..io.writing.ome_zarr import stored_signature

    return (path / "zarr.json").is_file() and stored_signature(path) == run


def _take_over(
    path: Path, run: Signature, earlier: Signature | None, done: dict[int, int], *, resume: bool
) -> list[str]:
    """Check that an unfinished run can be continued, and say what becomes of it."""
    if not (earlier and done):
        return ["There was no unfinished run to resume, so this one started at the beginning."] * resume
    if not resume:
        return ["An unfinished run was discarded; --resume would have continued it."]
    if changed := [name for name in run if earlier.get(name) != run[name]]:
        raise ValueError(
            f"Cannot resume {path}: the unfinished run had another {' and '.join(changed)}. "
            "Repeat its command, or leave out --resume to start again."
        )
    return [f"Resumed after {len(done):,} finished tiles."]


def _grid(image: Image, tiles: Sequence[Tile]) -> dict[str, int]:
    """The step of the tiles along each axis that they cut."""
    steps = zip(image.axes, shape_of(tiles[0].target), image.data.shape, strict=True)
    return {axis: step for axis, step, side in steps if step < side}


class _Filling:
    """Puts the tiles that are not `done` into a sink, and adds each to `done` with its count of clipped pixels."""

    def __init__(
        self,
        path: Path,
        sink: Sink,
        tiles: Sequence[Tile],
        done: dict[int, int],
        journal: Journal | None,
        progress: Progress | None,
    ) -> None:
        self._path, self._sink, self._done, self._journal, self._progress = path, sink, done, journal, progress
        self._todo = [tile for number, tile in enumerate(tiles) if number not in done]
        self._numbers = {_corner(tile.target): number for number, tile in enumerate(tiles)}
        self._total = sum(_pixels(tile.target) for tile in tiles)
        self._pixels = self._total - sum(_pixels(tile.target) for tile in self._todo)

    def run(self, job: Job, image: Image, cluster: Cluster | None) -> None:
        self._report()
        if cluster is None:
            job.run(image.data, self, tiles=self._todo)
        elif self._sink.writer.shared:
            for tile, clipped in cluster.run(job, image.data, self._todo, self._sink.put):
                self._record(tile.target, clipped)
        else:
            for tile, block in cluster.run(job, image.data, self._todo, None):
                self[tile.target] = block

    def __setitem__(self, region: Region, block: np.ndarray) -> None:
        self._record(region, self._sink.put(region, block))

    def _record(self, region: Region, clipped: int) -> None:
        number = self._numbers[_corner(region)]
        if self._journal:
            with writing(self._path):
                self._journal.add(number, clipped)
        self._done[number] = clipped
        self._pixels += _pixels(region)
        self._report()

    def _report(self) -> None:
        if self._progress:
            self._progress(self._pixels, self._total)


def _corner(region: Region) -> tuple[int, ...]:
    return tuple(part.start for part in region)


def _pixels(region: Region) -> int:
    return math.prod(shape_of(region))
