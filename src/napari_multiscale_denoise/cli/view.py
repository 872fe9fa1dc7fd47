"""`msdenoise view`."""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..io import SeveralSeriesError, open_image
from .console import Parser


def main(parser: Parser, words: list[str]) -> int:
    parser.add_argument("inputs", nargs="*", type=Path, metavar="IN", help="Files, Zarr stores or folders of frames.")
    paths = parser.parse_args(words).inputs
    for path in paths:
        with suppress(SeveralSeriesError):
            open_image(path)  # a bad file gets its one line before any window opens
    if obstacle := why_no_viewer():
        raise OSError(f"Cannot open napari: {obstacle}.")
    show(paths)
    return 0


def why_no_viewer() -> str | None:
    """Qt aborts the process when it finds no display, so look first."""
    if sys.platform not in ("win32", "darwin") and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display"
    try:
        import qtpy.QtWidgets  # noqa: F401
    except ImportError as error:
        return f'Qt is missing ({error}); `pip install "napari-multiscale-denoise[qt]"` adds it'
    return None


def show(paths: Sequence[Path]) -> None:
    from .._napari.launch import view

    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # Python's handlers do not run while Qt waits for events
    view(list(paths))
