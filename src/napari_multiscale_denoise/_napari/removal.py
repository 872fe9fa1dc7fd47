"""Making it safe to remove a layer, which the preview does all the time."""

from contextlib import suppress
from typing import Any
from weakref import WeakSet

from . import interpreter

_guarded: WeakSet[Any] = WeakSet()


def guard(viewer: Any) -> None:
    """For the rest of the viewer's life: a closed widget's thread may still be compiling."""
    if viewer in _guarded:
        return
    _guarded.add(viewer)

    def prepare() -> None:
        interpreter.before_removal()
        # napari 0.9 deletes the layer's OpenGL objects in whichever context is current. After a repaint that can be
        # Qt's own, whose objects are then deleted instead, and the next repaint crashes.
        with suppress(AttributeError, RuntimeError):
            viewer.window._qt_viewer.canvas.native.makeCurrent()

    viewer.layers.events.removing.connect(prepare)
    viewer.layers.events.removed.connect(interpreter.after_removal, position="last")
