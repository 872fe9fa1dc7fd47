"""All that the plugin changes in its host. Each change is undone when the work ends.

`benchmarks/plumbing.py` measures the pause that the collector would cause.
"""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_SWITCH_SECONDS = 2e-4  # less lets the window draw sooner, and costs a worker more switching
_YOUNG_COLLECTIONS_PER_FULL = 100_000  # Python's own is 10


class _Shared:
    lock = threading.Lock()
    workers = 0
    undo = ExitStack()


@contextmanager
def sharing_the_interpreter() -> Iterator[None]:
    """Keep the window moving while a worker runs Python, as compiling and importing do for seconds on end.

    One redraw gives up the GIL hundreds of times, and waits a switch interval for it each time. And compiling makes
    so many objects that it sets off full garbage collections, which hold the GIL while they walk all of napari's.
    """
    with _Shared.lock:
        if not _Shared.workers:
            interval, thresholds = sys.getswitchinterval(), gc.get_threshold()
            _Shared.undo.callback(sys.setswitchinterval, interval)
            _Shared.undo.callback(_resume_collections, thresholds)
            sys.setswitchinterval(min(interval, _SWITCH_SECONDS))
            gc.set_threshold(*thresholds[:2], _YOUNG_COLLECTIONS_PER_FULL)
        _Shared.workers += 1
    try:
        yield
    finally:
        with _Shared.lock:
            _Shared.workers -= 1
            if not _Shared.workers:
                _Shared.undo.close()


def _resume_collections(thresholds: tuple[int, ...]) -> None:
    """A full collection that was put off would now stop the window for 0.25 s, just as the result is shown."""
    if gc.get_count()[2] >= thresholds[2] and not gc.get_freeze_count():
        gc.freeze()  # only this restarts the count without collecting
        gc.unfreeze()
    gc.set_threshold(*thresholds)


def canvas_of(viewer: Any) -> Any:
    """The Qt widget that napari draws on, or None for a viewer without a window."""
    if not hasattr(viewer, "window"):
        return None
    from napari.qt import QtViewer
    from qtpy.QtWidgets import QApplication, QMainWindow

    model = getattr(viewer, "__wrapped__", viewer)  # plugins get a proxy
    views = (top.findChild(QtViewer) for top in QApplication.topLevelWidgets() if isinstance(top, QMainWindow))
    return next((view.canvas.native for view in views if view is not None and view.viewer is model), None)


def prepare_removal(viewer: Any) -> None:
    """Call this before a layer is removed.

    napari 0.9 deletes the layer's OpenGL objects in whichever context is current. After a repaint that can be Qt's
    own, whose objects are then deleted instead, and the next repaint crashes.
    """
    with suppress(AttributeError, RuntimeError):
        canvas_of(viewer).makeCurrent()


def remove_layer(viewer: Any, layer: Any) -> None:
    if layer in viewer.layers:
        prepare_removal(viewer)
        viewer.layers.remove(layer)


@contextmanager
def keeping_selection(layers: Any) -> Iterator[None]:
    """The active layer stays so, whatever is added meanwhile."""
    active = layers.selection.active
    try:
        yield
    finally:
        if active is not None and layers.selection.active is not active:
            layers.selection.active = active
