"""Importing a panel while the window goes on working. The first takes most of a second, with SciPy and the methods."""

from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

from qtpy.QtCore import QCoreApplication, QEventLoop

from .. import workarounds
from ..worker import Post, Worker


def make_panel(module: str, kind: str, *arguments: Any) -> Any:
    panel = getattr(_load(module), kind)(*arguments)
    QCoreApplication.processEvents()  # building it and docking it are too long for one turn
    return panel


@cache
def _load(name: str) -> ModuleType:
    """A module of this package. Importing it must make no Qt object, which would belong to the wrong thread."""

    def work(_: Post) -> None:
        workarounds.freeze()
        import_module(f".{name}", __package__)
        import_module("...core.registry", __package__).names()

    loop, worker = QEventLoop(), Worker()
    worker.start(work, lambda _: loop.quit(), lambda _: loop.quit())
    loop.exec()
    return import_module(f".{name}", __package__)
