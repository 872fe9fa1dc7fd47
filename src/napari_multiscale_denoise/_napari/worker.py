"""Work off the main thread. A new request cancels the one before, whose results are then dropped."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeVar

from qtpy.QtCore import QCoreApplication, QObject, Qt, Signal

from ..core import parallel
from .text import report
from .workarounds import sharing

T = TypeVar("T")
Post = Callable[..., None]
"""`post(function, *arguments)` has the main thread make that call, unless the request is stale by then."""


class _Mailbox(QObject):
    """Lives on the main thread for as long as the application does."""

    _letter = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._letter.connect(self._open, Qt.ConnectionType.QueuedConnection)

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
    """Runs one request at a time. All its methods are for the main thread, where its callbacks run too."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="msdenoise-viewer")
        self._mailbox = _mailbox()
        self._request: threading.Event | None = None
        application: Any = QCoreApplication.instance()
        if application is not None:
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
                with sharing(), parallel.session(cancel=request):
                    parallel.checkpoint()
                    result = work(post)
            except Exception as error:
                post(fail, error)
            else:
                self._mailbox.send(partial(finish, result))

        self._thread.submit(run)
