"""What the user sees: one-line errors, notes, progress, and a clean end on Ctrl-C."""

import argparse
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from ..run.errors import explain

FAILED, USAGE = 1, 2
MISTAKES = (ValueError, OSError, MemoryError)
"""What the library raises for something that the user can put right."""


class UsageError(ValueError):
    """The command line itself is wrong."""


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line. It takes no abbreviations, which a new option could make ambiguous."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} --help`)")


def printable(text: object) -> str:
    """One line that cannot steer a terminal, whatever a file's name or header holds."""
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in str(text))


def emit(text: str, stream: Any = None) -> None:
    """Print to standard output, even where its encoding lacks a character."""
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say(text: object) -> None:
    """Print a remark to standard error, above any progress bar."""
    from tqdm import tqdm

    with tqdm.external_write_mode(sys.stderr, nolock=True):
        emit(printable(text), sys.stderr)


def complain(error: BaseException, subject: object = None) -> None:
    """Print an error as one line that names `subject`."""
    text = explain(error)
    if subject is not None and str(subject) not in text and not text.startswith("Cannot write"):
        text = f"{subject}: {text}"
    say(f"msdenoise: error: {text}".strip())


class Interruption:
    """Which signal asked the command to stop. `cancel` stops the work even if a library swallows the exception."""

    def __init__(self) -> None:
        self.signal = 0
        self.cancel = threading.Event()

    def handle(self, number: int, frame: object) -> None:
        first, self.signal = not self.signal, number
        self.cancel.set()
        if first:
            raise KeyboardInterrupt
        signal.signal(number, signal.SIG_DFL)  # let the clean-up finish, unless the user insists once more

    def report(self, error: BaseException) -> int:
        say(" ".join(["msdenoise: interrupted.", *getattr(error, "__notes__", ())]).strip())
        return 128 + (self.signal or signal.SIGINT)


current = Interruption()


@contextmanager
def interruptible() -> Iterator[Interruption]:
    """Treat a batch system's SIGTERM like Ctrl-C."""
    current.signal = 0
    current.cancel.clear()
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, current.handle) for number in numbers}
    try:
        yield current
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def working(quiet: bool = False) -> Iterator[None]:
    """Say so when Numba compiles, which it does only when its cache has nothing, and keep warnings to one line."""
    from numba.core import event

    class Notice(event.Listener):
        silent = quiet

        def on_start(self, event: object) -> None:
            if not self.silent:
                self.silent = True
                say("Compiling for this processor. This happens once; later runs start at once.")

        def on_end(self, event: object) -> None:
            pass

    with event.install_listener("numba:compile", Notice()), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        yield


@contextmanager
def progress_bar(name: str, quiet: bool = False, unit: str = "px") -> Iterator[Callable[[int, int], None]]:
    """A progress callback. In a log file the bar is drawn only twice a minute."""
    from tqdm import tqdm

    tqdm.set_lock(threading.RLock())  # its default lock would start a process to track it
    bars: list[Any] = []

    def show(done: int, total: int) -> None:
        if not bars:
            pace: dict[str, Any] = {} if sys.stderr.isatty() else {"delay": 5, "mininterval": 30, "maxinterval": 60}
            look: dict[str, Any] = {"desc": printable(name), "unit": unit, "unit_scale": unit == "px", "leave": False}
            bars.append(tqdm(total=total, initial=done, disable=quiet, **look, **pace))
        bars[0].update(done - bars[0].n)

    try:
        yield show
    finally:
        for bar in bars:
            bar.close()


@contextmanager
def counting(name: str) -> Iterator[Callable[[int, int], None]]:
    """`working`, with a bar for a few long steps."""
    with working(), progress_bar(name, unit="step") as show:
        yield show
