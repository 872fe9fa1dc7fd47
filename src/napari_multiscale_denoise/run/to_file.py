"""Denoising into a file, tile by tile, in bounded memory."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..core import parallel
from ..core.stack import Region, as_array, result_dtype
from ..io.arrays import LazyArray, UnreadableError
from ..io.axes import settle_axes
from ..io.formats import PathLike, output_format
from ..io.image import Image
from ..io.opening import open_image
from ..io.watching import Watch, stamps_of
from ..io.writing.output import Sink, Written, check_output, check_space, rounding_note, storable
from ..io.writing.staging import Staging, writing
from ..noise.sensor import without_maps
from ..preprocess.stripes.survey import stripes_note
from ..recipe import Recipe, as_json
from .job import Job, Progress
from .journal import Journal, Signature, digest, signature, unfinished_in
from .labelling import labelled, recipe_for
from .limits import require_tiles_fit, whole_planes_note
from .planning import Planner, plan
from .progress import Overall
from .shift_table import check_table, with_table
from .tiles import Tile, shape_of

if TYPE_CHECKING:
    from .cluster import Cluster

__all__ = ["denoise_to_file", "recipe_for"]


def denoise_to_file(
    image: Image,
    recipe: Recipe,
    path: PathLike,
    *,
    spacing: Mapping[str, float] | None = None,
    same_dtype: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    threads: int | None = None,
    cluster: Cluster | None = None,
    resume: bool = False,
    planner: Planner = plan,
) -> Written:
    """Denoise into a .tif, .ome.tif, .ome.zarr or .mrc that holds the image's calibration and the recipe.

    `spacing` corrects the image's own, as in `recipe_for`. Another `planner` writes something else than the result.

    If the pixels come from files, a run that is stopped leaves its finished tiles in `NAME.partial`, and the same run
    goes on from them. With `resume`, a finished output of the same run is kept, and another run's tiles are spared.
    """
    path = Path(path)
    image = labelled(replace(image, data=as_array(image.data)), recipe)
    image = settle_axes(image, image.axes)
    recipe = recipe_for(image, recipe, spacing)
    dtype = storable(image.data.dtype if same_dtype else result_dtype(image.data.dtype), path)
    pixels, stamps = math.prod(image.data.shape), stamps_of(image.sources)
    watch, run = Watch(image.sources, stamps), Signature()
    check_output(image, path, overwrite=overwrite or resume)
    if recipe.align:
        check_table(path, image.axes, image.sources, overwrite=overwrite or resume)
    with parallel.session(threads, cancel), _blaming_changes(watch):
        if stamps and isinstance(image.data, LazyArray):
            run = signature(image, recipe, dtype, stamps) | {"kind of output": planner.__name__}
        if resume and path.exists():
            if finished := _if_finished(path, image, recipe, run, planner):
                return with_table(finished, overwrite=True)
            if not overwrite:
                raise FileExistsError(f"{path} was made from another input or recipe. Replace it with --overwrite.")
        staging = Staging(path)
        staging.claim()
        with _keeping_tiles(staging, resumable=bool(run)):
            done, notes = _take_over(staging, run, resume=resume)
            if not done:
                check_space(path, pixels, dtype)
            overall = Overall(progress, pixels)
            job = planner(image.data, recipe, progress=overall.fitting)
            if cluster is None:
                require_tiles_fit(job)
            notes += filter(None, [whole_planes_note(job, divided=cluster is not None)])
            notes += filter(None, [stripes_note(image.data, recipe)])
            tiles, stored = job.tiles(), as_json(job.recipe)
            extras = {**image.extras, "input": _provenance(path, run) if run else None}
            sink = Sink(staging, replace(image, recipe=stored, extras=extras), dtype, _grid(image, tiles))
            journal = Journal(staging.draft, run, done, sink.sync)
            try:
                _Filling(path, sink, tiles, journal, watch, overall.running).run(job, image, cluster)
                watch.check()
                sink.finish(parallel.checkpoint)
                staging.publish("result", overwrite=overwrite)
            except BaseException:
                with suppress(OSError):
                    watch.check()
                    journal.commit()
                raise
    clipped = sum(journal.done.values())
    notes += [rounding_note(dtype, clipped, pixels)] * (same_dtype and dtype.kind != "f")
    return with_table(Written(path, clipped, (*notes, *sink.notes), stored), overwrite=overwrite or resume)


class _OtherRunError(ValueError):
    """The unfinished run is not the one that was asked for."""


@contextmanager
def _keeping_tiles(staging: Staging, *, resumable: bool) -> Iterator[None]:
    """After a stop or an accident, leave what is worth going on from. Leave nothing of a run that cannot succeed."""
    try:
        yield
    except BaseException as error:
        stopped = isinstance(error, parallel.Cancelled | KeyboardInterrupt | SystemExit)
        if isinstance(error, _OtherRunError):
            staging.release()
        elif resumable and (stopped or _may_pass(error)) and unfinished_in(staging.folder):
            staging.release()
            error.add_note(f"The finished tiles are in {staging.folder}; the same run goes on from them.")
        else:
            staging.discard()
        raise


def _may_pass(error: BaseException) -> bool:
    """Whether the fault lies with the disk, the network or the memory, and not with what the file holds."""
    cause = error.__cause__ if isinstance(error, UnreadableError) else error
    return isinstance(cause, OSError | MemoryError)


@contextmanager
def _blaming_changes(watch: Watch) -> Iterator[None]:
    """A file that is being replaced looks damaged. Name the real cause."""
    try:
        yield
    except (UnreadableError, OSError):
        with suppress(OSError):
            watch.check()
        raise


def _provenance(path: Path, run: Signature) -> str:
    """What a result keeps of its run.

    A file keeps only its input, so that a recipe gives the same bytes with its noise model and without. A store, which
    may take a cluster to fit again, keeps the whole signature.
    """
    return digest(run) if output_format(path) == "ome.zarr" else run["input"]


def _if_finished(path: Path, image: Image, recipe: Recipe, run: Signature, planner: Planner) -> Written | None:
    """The output, if this run made it."""
    try:
        found = open_image(path)
    except ValueError:
        return None
    if not run or (found.extras.get("input"), found.data.dtype.name) != (_provenance(path, run), run["output type"]):
        return None
    if output_format(path) != "ome.zarr" and found.recipe != without_maps(as_json(planner(image.data, recipe).recipe)):
        return None
    return Written(path, notes=("It was already complete.",), recipe=found.recipe)


def _take_over(staging: Staging, run: Signature, *, resume: bool) -> tuple[dict[int, int], list[str]]:
    """The tiles that this run has finished before, and what to say of them. Those of another run are cleared."""
    earlier = unfinished_in(staging.folder)
    if earlier and run and earlier.run == run:
        staging.draft = earlier.draft
        return earlier.done, [f"Resumed after {len(earlier.done):,} finished tiles."]
    changed = " and ".join(name for name in run if earlier and earlier.run.get(name) != run[name]) or "input"
    if earlier and resume:
        raise _OtherRunError(
            f"Cannot resume {staging.path}: the unfinished run had another {changed}. "
            "Repeat its command, or leave out --resume to start again."
        )
    staging.clear()
    return {}, [f"An unfinished run with another {changed} was discarded."] * bool(earlier)


def _grid(image: Image, tiles: Sequence[Tile]) -> dict[str, int]:
    """The step of the tiles along each axis that they cut."""
    steps = zip(image.axes, shape_of(tiles[0].target), image.data.shape, strict=True)
    return {axis: step for axis, step, side in steps if step < side}


class _Filling:
    """Puts the tiles that a journal lacks into a sink, and adds each to the journal."""

    def __init__(
        self,
        path: Path,
        sink: Sink,
        tiles: Sequence[Tile],
        journal: Journal,
        watch: Watch,
        progress: Progress | None,
    ) -> None:
        self._path, self._sink, self._journal, self._progress = path, sink, journal, progress
        self._watch = watch
        self._todo = [tile for number, tile in enumerate(tiles) if number not in journal.done]
        self._numbers = {_corner(tile.target): number for number, tile in enumerate(tiles)}
        self._total = sum(_pixels(tile.target) for tile in tiles)
        self._pixels = self._total - sum(_pixels(tile.target) for tile in self._todo)

    def run(self, job: Job, image: Image, cluster: Cluster | None) -> None:
        self._report()
        if cluster is None:
            job.run(image.data, self, tiles=self._todo)
        elif self._sink.writer.shared:
            for tile, clipped in cluster.run(job, image.data, self._todo, self._sink.put_safely):
                self._record(tile.target, clipped)
        else:
            for tile, block in cluster.run(job, image.data, self._todo, None):
                self[tile.target] = block

    def __setitem__(self, region: Region, block: np.ndarray) -> None:
        self._record(region, self._sink.put(region, block))

    def _record(self, region: Region, clipped: int) -> None:
        number = self._numbers[_corner(region)]
        self._watch.check_if_due()
        with writing(self._path):
            self._journal.add(number, clipped)
        self._pixels += _pixels(region)
        self._report()

    def _report(self) -> None:
        if self._progress:
            self._progress(self._pixels, self._total)


def _corner(region: Region) -> tuple[int, ...]:
    return tuple(part.start for part in region)


def _pixels(region: Region) -> int:
    return math.prod(shape_of(region))
