"""Work off the main thread. A new request cancels the one before, whose results are then dropped."""

import gc
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, TypeVar

from numba.core import event
from qtpy.QtCore import QCoreApplication, QObject, Qt, Signal

from .. import parallel
from .text import report

T = TypeVar("T")
Post = Callable[..., None]
"""`post(function, *arguments)` has the main thread make that call, unless the request is stale by then."""

_SWITCH_SECONDS = 2e-4


class _Mailbox(QObject):
    """Lives on the main thread for as long as the application does."""

    _letter = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._letter.connect(self._open, Qt.ConnectionType.QueuedConnection)  # type: ignore[call-arg]

    def send(self, call: Callable[[], None]) -> None:
        with suppress(RuntimeError):  # Qt has shut down
            self._letter.emit(call)

    def _open(self, call: Callable[[], None]) -> None:
        try:
            call()
        except Exception as error:
            report(error)


_mailbox = cache(_Mailbox)


class _Compiler(event.Listener):
    depth = 0

    def on_start(self, _: object) -> None:
        self.depth += 1

    def on_end(self, _: object) -> None:
        self.depth -= 1


_compiler = _Compiler()
event.register("numba:compile", _compiler)


def compiling() -> bool:
    return _compiler.depth > 0


class _Courtesy:
    """Keeps the window moving while a worker runs Python, as compiling does for seconds on end.

    One redraw gives up the GIL hundreds of times and waits a switch interval for it each time. A full garbage
    collection holds it while it walks all of napari's objects, unless those are frozen.
    """

    def __init__(self) -> None:
        self._lock, self._workers = threading.Lock(), 0
        self._interval, self._thaw = sys.getswitchinterval(), False

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._workers:
                self._interval, self._thaw = sys.getswitchinterval(), not gc.get_freeze_count()
                sys.setswitchinterval(min(self._interval, _SWITCH_SECONDS))
                if self._thaw:
                    gc.freeze()
            self._workers += 1
        try:
            yield
        finally:
            with self._lock:
                self._workers -= 1
                if not self._workers:
                    sys.setswitchinterval(self._interval)
                    if self._thaw:
                        gc.unfreeze()


_courtesy = _Courtesy()


class Worker:
    """Runs one request at a time. All its methods are for the main thread, where its callbacks run too."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="msdenoise-viewer")
        self._mailbox = _mailbox()
        self._request: threading.Event | None = None
        if application := QCoreApplication.instance():
            application.aboutToQuit.connect(self.cancel)

    @property
    def busy(self) -> bool:
        return self._request is not None

    def cancel(self) -> None:
        """Returns at once. The thread stops at its next checkpoint."""
        if self._request is not None:
            self._request.set()
            self._request = None

    def start(
        self,
        work: Callable[[Post], T],
        done: Callable[[T], None],
        failed: Callable[[str], None],
        dropped: Callable[[T], None] = lambda _: None,
    ) -> None:
        """Run `work`. An error becomes a notification; a result that comes too late goes to `dropped`."""
        self.cancel()
        request = self._request = threading.Event()

        def deliver(function: Callable[..., None], *arguments: Any) -> None:
            if not request.is_set():
                function(*arguments)

        def post(function: Callable[..., None], *arguments: Any) -> None:
            self._mailbox.send(partial(deliver, function, *arguments))

        def finish(result: T) -> None:
            if request.is_set():
                dropped(result)
            else:
                self._request = None
                done(result)

        def fail(error: Exception) -> None:
            self._request = None
            failed(report(error))

        def run() -> None:
            try:
                with _courtesy(), parallel.session(cancel=request):
                    parallel.checkpoint()
                    result = work(post)
            except Exception as error:
                post(fail, error)
            else:
                self._mailbox.send(partial(finish, result))

        self._thread.submit(run)
