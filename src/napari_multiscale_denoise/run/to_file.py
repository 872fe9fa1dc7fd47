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
from ..io.arrays import UnreadableError
from ..io.axes import settle_axes
from ..io.formats import PathLike, output_format
from ..io.image import Image
from ..io.opening import open_image
from ..io.watching import InputChangedError, Watch, stamps_of
from ..io.writing.output import Sink, Written, check_output, check_space, convert, storable
from ..io.writing.ownership import check_is_result
from ..io.writing.staging import Staging, writing
from ..noise.sensor import without_maps
from ..recipe import Recipe, as_json
from .job import Job, Progress
from .journal import Journal, Signature, digest, signature
from .labelling import labelled, recipe_for
from .limits import require_tiles_fit, whole_planes_note
from .planning import Planner, plan
from .progress import Overall
from .stripe_survey import stripes_note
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
    resumable: bool = False,
    resume: bool = False,
    planner: Planner = plan,
) -> Written:
    """Denoise into a .tif, .ome.tif, .ome.zarr or .mrc that holds the image's calibration and the recipe.

    `spacing` corrects the image's own, as in `recipe_for`. A `resumable` run that meets an accident leaves its finished
    tiles in `NAME.partial`, as a killed one does, and `resume` goes on from them. Another `planner` writes
    something else than the result.
    """
    path = Path(path)
    image = labelled(replace(image, data=as_array(image.data)), recipe)
    image = settle_axes(image, image.axes)
    recipe = recipe_for(image, recipe, spacing)
    dtype = storable(image.data.dtype if same_dtype else result_dtype(image.data.dtype), path)
    is_store = output_format(path) == "ome.zarr"
    stamps = stamps_of(image.sources)
    run = signature(image, recipe, dtype, stamps) | {"kind of output": planner.__name__}
    watch = Watch(image.sources, stamps)
    staging = Staging(path, digest(run)[:8])
    if resume and path.exists() and not staging.draft.exists():
        with parallel.session(threads, cancel):
            if _is_finished_store(path, run) if is_store else _is_finished_file(path, image, recipe, dtype, planner):
                return Written(path, notes=("It was already complete.",), recipe=open_image(path).recipe)
    check_output(image, path, overwrite=overwrite)
    check_is_result(path)

    staging.claim()
    journal = Journal(staging.folder)
    earlier, done = journal.read()
    if earlier == run and not staging.draft.exists():
        done = {}  # killed between publishing and tidying up
    resumed = resume and bool(done)
    try:
        notes = _take_over(path, run, earlier, done, resume=resume)
        if not resumed:
            done = {}
            staging.clear()
            check_space(path, math.prod(image.data.shape), dtype)
        with parallel.session(threads, cancel), _blaming_changes(watch):
            overall = Overall(progress, math.prod(image.data.shape))
            job = planner(image.data, recipe, progress=overall.fitting)
            if cluster is None:
                require_tiles_fit(job)
            notes += filter(None, [whole_planes_note(job, divided=cluster is not None)])
            notes += filter(None, [stripes_note(image.data, recipe, "--remove-stripes")])
            tiles, stored = job.tiles(), as_json(job.recipe)
            sink = Sink(staging, replace(image, recipe=stored), dtype, _grid(image, tiles), run)
            if not resumed:
                with writing(path):
                    journal.start(run)
            _Filling(path, sink, tiles, done, journal, watch, overall.running).run(job, image, cluster)
            watch.check()
            sink.finish(parallel.checkpoint)
        staging.publish(overwrite=overwrite)
    except BaseException as error:
        # Who stops a run into one file has usually given it up, unless they asked for --resume.
        stopped = not isinstance(error, ValueError | OSError | MemoryError) and (is_store or resume)
        can_go_on = (stopped or _may_pass(error)) and bool(done) and staging.draft.exists()
        if (resumed and not isinstance(error, InputChangedError)) or (resumable and can_go_on):
            staging.release()
            if can_go_on:
                error.add_note(f"The finished tiles are in {staging.folder}; --resume goes on from them.")
        else:
            staging.discard()
        raise
    clipped = sum(done.values())
    if same_dtype and dtype.kind != "f":
        notes.append(f"Rounded to {dtype}; {clipped:,} of {math.prod(job.shape):,} pixels were clipped to its range.")
    return Written(path, clipped, (*notes, *sink.notes), stored)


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


def _is_finished_file(path: Path, image: Image, recipe: Recipe, dtype: np.dtype, planner: Planner) -> bool:
    """Whether this run wrote the file, going by its recipe and one tile computed again.

    A file holds no signature, which would make its bytes depend on when its input was copied.
    """
    try:
        found = open_image(path).transposed(image.axes + "TZCYXS")
    except ValueError:
        return False
    if found.recipe is None or (found.data.shape, found.data.dtype) != (image.data.shape, dtype):
        return False
    job = planner(image.data, recipe)
    tiles = job.tiles()
    tile = tiles[len(tiles) // 2]
    again = convert(job.compute(image.data[tile.source], tile), dtype)[0]
    same_recipe = found.recipe == without_maps(as_json(job.recipe))
    return same_recipe and np.array_equal(again, found.data[tile.target], equal_nan=True)


def _is_finished_store(path: Path, run: Signature) -> bool:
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
        journal: Journal,
        watch: Watch,
        progress: Progress | None,
    ) -> None:
        self._path, self._sink, self._done, self._journal, self._progress = path, sink, done, journal, progress
        self._watch = watch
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
        self._watch.check_if_due()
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
