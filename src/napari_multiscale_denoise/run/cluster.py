"""Computing a job's tiles on `dask.distributed`."""

import itertools
import logging
import math
import pickle
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any

import numpy as np

from ..core import parallel
from ..core.stack import Region
from .job import Job
from .tiles import Tile, shape_of

MAX_WORKERS = 256
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.2
_TASK_PIXELS = 1 << 20  # small tiles travel together, because a task costs the scheduler milliseconds
_TASKS_PER_THREAD = 2  # enough to keep the workers busy, and few enough that finished tiles do not pile up

Store = Callable[[Region, np.ndarray], Any]


class ClusterError(ConnectionError):
    """The cluster cannot be reached, or lost the work."""


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise ValueError('A cluster needs an extra: pip install "napari-multiscale-denoise[cluster]"') from None
    return distributed


@dataclass(frozen=True)
class Cluster:
    """A connected client, and the threads that each of its tasks may use."""

    client: Any
    threads: int

    def run(self, job: Job, image: Any, tiles: Sequence[Tile], store: Store | None) -> Iterator[tuple[Tile, Any]]:
        """Yield each tile as it is done, with what `store` returned on the worker, or else with its pixels.

        The workers read `image` themselves. Whatever a dead worker held is computed again.
        """
        distributed, client = _distributed(), self.client
        shared = client.submit(pickle.loads, pickle.dumps((job, image, store)), pure=False)
        count = max(_TASK_PIXELS // max((math.prod(shape_of(tile.source)) for tile in tiles), default=1), 1)
        count = min(count, max(len(tiles) // self._window(), 1))
        batches = (tiles[start : start + count] for start in range(0, len(tiles), count))
        running: dict[Any, Sequence[Tile]] = {}
        try:
            while True:
                for batch in itertools.islice(batches, max(self._window() - len(running), 0)):
                    running[client.submit(_work, shared, pickle.dumps(batch), self.threads, pure=False)] = batch
                if not running:
                    return
                for future in self._finished(list(running)):
                    yield from zip(running.pop(future), future.result(), strict=True)
        except distributed.KilledWorker as error:
            raise ClusterError("Several workers died on the same tile; they may need more memory.") from error
        except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
            raise ClusterError("The connection to the cluster was lost.") from error
        finally:
            if client.status == "running":
                client.cancel([*running, shared])

    def _window(self) -> int:
        return _TASKS_PER_THREAD * max(sum(self.client.nthreads().values()), 1)

    def _finished(self, futures: list[Any]) -> set[Any]:
        while True:
            parallel.checkpoint()
            if self.client.status != "running":
                raise ClusterError("The connection to the cluster was lost.")
            try:
                with self.client.as_current():
                    return _distributed().wait(futures, _POLL_SECONDS, return_when="FIRST_COMPLETED").done
            except TimeoutError:
                continue


def _work(shared: tuple[Job, Any, Store | None], batch: bytes, threads: int) -> list[Any]:
    job, image, store = shared
    done = []
    with parallel.session(threads):
        for tile in pickle.loads(batch):
            result = job.compute(image[tile.source], tile)
            done.append(store(tile.target, result) if store else result)
    return done


@contextmanager
def joined(address: str, threads: int | None = None) -> Iterator[Cluster]:
    """Join a running scheduler. Its workers need this package, and the same files under the same paths."""
    distributed = _distributed()
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ClusterError(f"Cannot reach a scheduler at {address}: {error}") from error
    with client:
        yield Cluster(client, threads or 1)


@contextmanager
def local(workers: int, threads: int | None = None) -> Iterator[Cluster]:
    """Start worker processes that only this machine can reach."""
    if not 1 <= workers <= MAX_WORKERS:
        raise ValueError(f"--workers must be from 1 to {MAX_WORKERS}; got {workers}")
    distributed = _distributed()
    with ExitStack() as stack:
        with _deaf_to_ctrl_c():
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Without a dashboard the scheduler still serves its health pages, by default on every interface.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=None,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        yield Cluster(client, threads or max(parallel.cores() // workers, 1))


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started here never hear the terminal's Ctrl-C, so that we close them and they print no traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
