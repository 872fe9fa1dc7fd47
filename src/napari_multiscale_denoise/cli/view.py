"""`msdenoise view`."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..io import SeveralSeriesError, open_image
from .console import Parser

# Qt's message is passed on before Qt can abort, which would leave a core dump or a crash report.
_TRIAL = """
import os, sys
from qtpy import QtCore, QtWidgets

def tell(kind, context, text):
    print(text, file=sys.stderr, flush=True)
    if kind == QtCore.QtMsgType.QtFatalMsg:
        os._exit(1)

QtCore.qInstallMessageHandler(tell)
QtWidgets.QApplication([])
"""


def main(parser: Parser, words: list[str]) -> int:
    parser.add_argument("inputs", nargs="*", type=Path, metavar="IN", help="Files, Zarr stores or folders of frames.")
    paths = parser.parse_args(words).inputs
    for path in paths:
        with suppress(SeveralSeriesError):
            open_image(path, masks=True)  # a bad file gets its one line before any window opens
    if obstacle := why_no_viewer():
        raise OSError(f"Cannot open napari: {obstacle}.")
    show(paths)
    return 0


def why_no_viewer() -> str | None:
    """Qt aborts the process when it finds no display, so look first."""
    optional_display = sys.platform not in ("win32", "darwin")
    if optional_display and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display"
    try:
        import qtpy.QtWidgets  # noqa: F401
    except ImportError as error:
        return f'Qt is missing ({error}); `pip install "napari-multiscale-denoise[qt]"` adds it'
    return _why_qt_fails() if optional_display else None


def _why_qt_fails() -> str | None:
    """A display may be named but gone, and Qt's own X11 libraries are often missing. Let another process find out."""
    trial = subprocess.run([sys.executable, "-c", _TRIAL], capture_output=True, text=True, errors="replace")
    if not trial.returncode:
        return None
    cause = next(filter(None, trial.stderr.splitlines()), f"exit status {trial.returncode}")
    return f"Qt cannot start ({cause.rstrip('.')})"


def show(paths: Sequence[Path]) -> None:
    from .._napari.launch import view

    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # Python's handlers do not run while Qt waits for events
    view(list(paths))
