"""Keeping the window moving while a worker runs Python, as compiling does for seconds on end.

One redraw gives up the GIL hundreds of times, and waits a switch interval for it each time. And compiling makes so
many objects that it sets off full garbage collections, which hold the GIL while they walk all of napari's objects,
unless those are frozen. Both settings are put back when the last worker ends.
"""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakSet

from numba.core import event

_SWITCH_SECONDS = 2e-4


class _State:
    lock = threading.RLock()
    workers = compilations = 0
    interval = sys.getswitchinterval()
    may_freeze = frozen = removing = False


@contextmanager
def sharing() -> Iterator[None]:
    """For the time that a worker runs."""
    with _State.lock:
        if not _State.workers:
            _State.interval, _State.may_freeze = sys.getswitchinterval(), not gc.get_freeze_count()
            sys.setswitchinterval(min(_State.interval, _SWITCH_SECONDS))
        _State.workers += 1
    try:
        yield
    finally:
        with _State.lock:
            _State.workers -= 1
            if not _State.workers:
                sys.setswitchinterval(_State.interval)
                _thaw()


def freeze() -> None:
    """A worker is about to make many objects."""
    with _State.lock:
        if _State.workers and _State.may_freeze and not _State.removing:
            gc.freeze()
            _State.frozen = True


def before_removal() -> None:
    """napari collects a removed layer's OpenGL objects at once. Frozen, they would linger."""
    with _State.lock:
        _State.removing = True
        _thaw()


def after_removal() -> None:
    _State.removing = False


def _thaw() -> None:
    if _State.frozen:
        gc.unfreeze()
    _State.frozen = False


def compiling() -> bool:
    return _State.compilations > 0


class _Compilations(event.Listener):
    def on_start(self, _: object) -> None:
        _State.compilations += 1

    def on_end(self, _: object) -> None:
        _State.compilations -= 1


class _Freezer(event.Listener):
    """Numba takes its lock to compile, and to load what it compiled before."""

    def on_start(self, _: object) -> None:
        freeze()

    def on_end(self, _: object) -> None:
        pass


_guarded: WeakSet[Any] = WeakSet()


def guard(viewer: Any) -> None:
    """For the rest of the viewer's life: a closed widget's thread may still be compiling."""
    if viewer in _guarded:
        return
    _guarded.add(viewer)

    def prepare() -> None:
        before_removal()
        # napari 0.9 deletes the layer's OpenGL objects in whichever context is current. After a repaint that can be
        # Qt's own, whose objects are then deleted instead, and the next repaint crashes.
        with suppress(AttributeError, RuntimeError):
            viewer.window._qt_viewer.canvas.native.makeCurrent()

    viewer.layers.events.removing.connect(prepare)
    viewer.layers.events.removed.connect(after_removal, position="last")


event.register("numba:compile", _Compilations())
event.register("numba:compiler_lock", _Freezer())
