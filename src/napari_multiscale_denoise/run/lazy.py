"""A job as a dask graph, with one task and one chunk for each tile."""

import itertools
import operator
import uuid
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from ..core import parallel
from ..core.stack import Region
from .job import Job
from .limits import whole_planes_note
from .tiles import Tile, relative, shape_of


def denoise_lazily(image: Any, job: Job) -> Any:
    """The result for a dask array. Its chunks are the job's tiles, so the input's chunks cannot change a value."""
    divided = any(image.numblocks[axis] > 1 for axis in job.layout.inner[-2:])
    if note := whole_planes_note(job, divided=divided):
        warnings.warn(note, stacklevel=3)
    tiles = job.tiles()
    starts = [sorted({tile.target[axis].start for tile in tiles}) for axis in range(image.ndim)]
    chunks = tuple(tuple(np.diff([*along, side]).tolist()) for along, side in zip(starts, job.shape, strict=True))
    edges = [list(itertools.accumulate(lengths, initial=0)) for lengths in image.chunks]
    threads = max(parallel.cores() // len(tiles), 1)  # dask runs the tiles side by side

    # Built by hand, because slicing the array for every tile takes time in proportion to tiles × chunks.
    token = uuid.uuid4().hex
    name, job_key = f"denoise-{token}", f"denoise-job-{token}"
    graph: dict[Any, Any] = {job_key: (partial(_same, job),)}
    for index, tile in zip(np.ndindex(*map(len, chunks)), tiles, strict=True):
        keys, places = [], []
        for number, (block, inside, place) in enumerate(_pieces(tile.source, edges)):
            keys.append((f"denoise-read-{token}", *index, number))
            graph[keys[-1]] = (operator.getitem, (image.name, *block), inside)
            places.append(place)
        graph[(name, *index)] = (partial(_compute, tile, places, threads), job_key, keys)
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[image])
    return dask.array.Array(layers, name, chunks, meta=np.empty((0,) * image.ndim, job.dtype))


def _pieces(source: Region, edges: Sequence[Sequence[int]]) -> Iterator[tuple[tuple[int, ...], Region, Region]]:
    """Each chunk that `source` touches: its index, the part of it that is needed, and where that part goes."""
    touched = (range(bisect_right(e, s.start) - 1, bisect_left(e, s.stop)) for s, e in zip(source, edges, strict=True))
    for block in itertools.product(*touched):
        chunk = tuple(slice(along[i], along[i + 1]) for i, along in zip(block, edges, strict=True))
        shared = tuple(slice(max(c.start, s.start), min(c.stop, s.stop)) for c, s in zip(chunk, source, strict=True))
        yield block, relative(shared, chunk), relative(shared, source)


def _same(job: Job) -> Job:
    return job


def _compute(tile: Tile, places: list[Region], threads: int, job: Job, pieces: list[Any]) -> np.ndarray:
    masked = any(isinstance(piece, np.ma.MaskedArray) for piece in pieces)
    block = np.empty(shape_of(tile.source), job.dtype if masked else pieces[0].dtype)
    for place, piece in zip(places, pieces, strict=True):
        block[place] = np.ma.filled(piece.astype(job.dtype), np.nan) if masked else piece
    with parallel.session(threads):
        return job.compute(block, tile)
