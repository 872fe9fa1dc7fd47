"""Work off the main thread. A new request cancels the one before, whose results are then dropped.

napari's `thread_worker` shares Qt's pool, which has one thread for each core. On two cores, with a run and a batch
under way, a third worker did not start until one of them had ended: the preview would wait, and so would others.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, ClassVar, TypeVar
from weakref import WeakSet

from numba.core import event
from qtpy.QtCore import QCoreApplication, QObject, Qt, QTimer, Signal

from ..core import parallel
from .text import report
from .workarounds import sharing_the_interpreter

T = TypeVar("T")
Post = Callable[..., None]
"""`post(function, *arguments)` has the main thread make that call, unless the request is stale by then."""


class _Mailbox(QObject):
    """Lives on the main thread for as long as the application does."""

    _letter = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._letter.connect(self._open, Qt.ConnectionType.QueuedConnection)
        self.requests: WeakSet[threading.Event] = WeakSet()
        application: Any = QCoreApplication.instance()
        if application is not None:
            application.aboutToQuit.connect(self._cancel_all)

    def _cancel_all(self) -> None:
        for request in self.requests:
            request.set()

    def send(self, call: Callable[[], None]) -> None:
        with suppress(RuntimeError):  # Qt has shut down
            self._letter.emit(call)

    def _open(self, call: Callable[[], None]) -> None:
        try:
            call()
        except Exception as error:
            report(error)


_mailbox = cache(_Mailbox)


class Worker:
    """Runs one request at a time. All its methods are for the main thread, where its callbacks run too.

    It has a thread only while it has work.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._next: Callable[[], None] | None = None
        self._has_thread = False
        self._mailbox = _mailbox()
        self._request: threading.Event | None = None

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
        done: Callable[[T], object],
        failed: Callable[[Exception], object],
        dropped: Callable[[T], None] = lambda _: None,
        request: threading.Event | None = None,
    ) -> None:
        """Run `work`. A result that comes too late goes to `dropped`. Cancelling sets `request`."""
        self.cancel()
        request = self._request = request or threading.Event()
        self._mailbox.requests.add(request)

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
            failed(error)

        def run() -> None:
            try:
                with sharing_the_interpreter(), _watching_compilation(), parallel.session(cancel=request):
                    parallel.checkpoint()
                    result = work(post)
            except Exception as error:
                post(fail, error)
            else:
                self._mailbox.send(partial(finish, result))

        with self._lock:
            self._next, had_thread, self._has_thread = run, self._has_thread, True
        if not had_thread:
            threading.Thread(target=self._serve, name="msdenoise-viewer").start()

    def _serve(self) -> None:
        while True:
            with self._lock:
                run, self._next = self._next, None
                if run is None:
                    self._has_thread = False
                    return
            run()


def compiling() -> bool:
    """Whether Numba is compiling for a worker."""
    return any(listener.depth > 0 for listener in list(_Compilations.listening))


class _Compilations(event.Listener):
    listening: ClassVar[set["_Compilations"]] = set()
    depth = 0

    def on_start(self, _: object) -> None:
        self.depth += 1

    def on_end(self, _: object) -> None:
        self.depth = max(self.depth - 1, 0)  # another thread's may have started before this listened


@contextmanager
def _watching_compilation() -> Iterator[None]:
    _Compilations.listening.add(listener := _Compilations())
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        _Compilations.listening.discard(listener)


def timer(action: Callable[[], None], milliseconds: int, parent: Any = None) -> QTimer:
    """Acts once, this long after it was last started."""
    made = QTimer(parent)
    made.setSingleShot(True)
    made.setInterval(milliseconds)
    made.timeout.connect(action)
    return made
