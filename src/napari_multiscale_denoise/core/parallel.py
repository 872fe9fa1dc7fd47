"""The one thread pool, and cancelling.

`each` may be nested: an inner call borrows whichever of the session's threads are idle, so a single plane uses every
core and a long stack does not oversubscribe them. Work is always divided the same way, whatever the thread count.
"""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

MAX_THREADS = 1024
_WORTH_A_THREAD = 1 << 16  # pixels


class Cancelled(Exception):
    """The run's cancel event was set."""


@dataclass(frozen=True)
class _Session:
    idle: threading.Semaphore
    cancel: threading.Event | None


@cache
def _blas(scipy_is_loaded: bool) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so look again only once SciPy has brought its own."""
    return ThreadpoolController()


@contextmanager
def _in_charge() -> Iterator[ThreadpoolController]:
    """threadpoolctl 3.8 silently lets only the first thread that asked limit OpenBLAS. Sessions start on any thread."""
    blas = _blas("scipy.linalg" in sys.modules)
    exclusive = [library for library in blas.lib_controllers if hasattr(library, "clear_controlling_thread")]
    for library in exclusive:
        library.clear_controlling_thread(force=True)
    yield blas
    for library in exclusive:
        library.clear_controlling_thread()


class _Process:
    """What all sessions share: the pool, and the limit of one BLAS thread while any of them runs."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.pool = ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="msdenoise")
        self._lock = threading.Lock()
        self._sessions = 0
        self._limit: Any = None

    @contextmanager
    def serial_blas(self) -> Iterator[None]:
        with self._lock:
            if not self._sessions:
                with _in_charge() as blas:
                    self._limit = blas.limit(limits=1, user_api="blas")
            self._sessions += 1
        try:
            yield
        finally:
            with self._lock:
                self._sessions -= 1
                if not self._sessions:
                    with _in_charge():
                        self._limit.restore_original_limits()


_process = _Process()
_current: ContextVar[_Session | None] = ContextVar("session", default=None)
if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool's bookkeeping but none of its threads.
    os.register_at_fork(after_in_child=_process.reset)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def session(threads: int | None = None, cancel: threading.Event | None = None) -> Iterator[None]:
    """Run the block on `threads` threads until `cancel` is set. What is left unset comes from the enclosing session."""
    if threads is not None and not (isinstance(threads, Integral) and 1 <= threads <= MAX_THREADS):
        raise ValueError(f"threads must be a whole number from 1 to {MAX_THREADS}, or None for all; got {threads!r}")
    outer = _current.get()
    idle = outer.idle if outer and threads is None else threading.Semaphore((threads or cores()) - 1)
    token = _current.set(_Session(idle, cancel or (outer.cancel if outer else None)))
    try:
        with _process.serial_blas():
            yield
    finally:
        _current.reset(token)


def checkpoint() -> None:
    """Raise `Cancelled` if the session was cancelled. Long loops call this a few times a second."""
    current = _current.get()
    if current and current.cancel and current.cancel.is_set():
        raise Cancelled("the run was cancelled")


def each(function: Callable[[T], R], items: Iterable[T], *, at_once: int = MAX_THREADS) -> list[R]:
    """Return `[function(item) for item in items]`, computed by the caller and the session's idle threads."""
    current = _current.get()
    if current is None:
        with session():
            return each(function, items, at_once=at_once)
    todo = list(enumerate(items))[::-1]
    if min(len(todo), at_once) < 2:
        return [_unless_cancelled(function, item) for _, item in reversed(todo)]
    results: list[Any] = [None] * len(todo)
    helpers: list[Future[None]] = []
    abandon = threading.Event()

    # `assist` comes as an argument: in a cycle, the two would keep every array until the next garbage collection.
    def work(recruit: Callable[[], None] | None) -> None:
        while True:
            try:
                index, item = todo.pop()
            except IndexError:
                return
            while recruit and len(helpers) < min(len(todo), at_once - 1) and current.idle.acquire(blocking=False):
                helpers.append(_process.pool.submit(copy_context().run, recruit))
            checkpoint()
            results[index] = function(item)

    def assist() -> None:
        _current.set(_Session(current.idle, _Either(abandon, current.cancel)))
        try:
            work(recruit=None)
        except BaseException:
            todo.clear()
            raise
        finally:
            current.idle.release()

    try:
        work(recruit=assist)
        if helpers:
            current.idle.release()  # while this thread waits, the helpers' own inner loops may have its core
            try:
                wait(helpers)
            finally:
                current.idle.acquire()
    except BaseException:
        todo.clear()
        abandon.set()
        wait(helpers)  # nothing may still be writing once the caller starts to clean up
        raise
    for helper in helpers:
        helper.result()
    return results


def _unless_cancelled(function: Callable[[T], R], item: T) -> R:
    checkpoint()
    return function(item)


def threads_for(pixels: int) -> int:
    """The `at_once` for light passes over so many pixels each. Threads that share tiny ones only wait for the GIL."""
    return MAX_THREADS if pixels >= _WORTH_A_THREAD else 1


def together(first: Callable[[], T], second: Callable[[], R]) -> tuple[T, R]:
    """Make two calls, at the same time if a thread is idle."""
    results: list[Any] = each(lambda call: call(), [first, second])
    return results[0], results[1]


class _Either(threading.Event):
    """Set when either of two events is."""

    def __init__(self, first: threading.Event, second: threading.Event | None) -> None:
        self._first, self._second = first, second

    def is_set(self) -> bool:
        return self._first.is_set() or (self._second is not None and self._second.is_set())


def bands(length: int, size: int) -> list[tuple[int, int]]:
    """Cut `range(length)` into (start, stop) pieces of `size`, to hand to `each`."""
    return [(start, min(start + size, length)) for start in range(0, length, size)]


def strips(shape: tuple[int, ...], pixels: int = 1 << 17, multiple: int = 1) -> list[slice]:
    """Cut Y, the last axis but one, into strips of about `pixels`, whose copies stay in the cache."""
    rows = max(pixels * shape[-2] // (math.prod(shape) * multiple), 1) * multiple
    return [slice(*band) for band in bands(shape[-2], rows)]
