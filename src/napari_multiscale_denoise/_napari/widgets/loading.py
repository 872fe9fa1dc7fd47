"""Importing a panel while the window goes on working. The first takes most of a second, with SciPy and the methods."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from magicgui.widgets import Container
from qtpy.QtWidgets import QLabel, QSizePolicy

from ..text import report
from ..worker import Post, Worker, timer

WIDTH = 350


class Loading(Container):
    """Stands in the dock, and takes the panel in once its module is imported. It passes the panel's attributes on."""

    def __init__(self, module: str, make: Callable[[Any], Any]) -> None:
        """`make` builds the panel from the module. Importing that must make no Qt object: it is on another thread."""
        super().__init__(labels=False)
        self._module, self._make, self._panel = module, make, None
        self._docked = False
        self._note, self._worker = QLabel("Loading…"), Worker()
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(self._note)
        self.native.setMinimumWidth(WIDTH)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.native.destroyed.connect(self._worker.cancel)
        self._worker.start(self._import, self._imported, lambda error: self._note.setText(report(error)))

    @property
    def loaded(self) -> bool:
        return self._docked

    def panel(self) -> Any:
        """The panel. A script that asks for it early waits for the import."""
        panel = self._build()
        if not self._docked:
            self._docked = True
            self._note.hide()
            self.native.layout().addWidget(panel.native)
            panel.live_in(self.native, self._renew)
        return panel

    def _renew(self) -> None:
        self._panel, self._docked = None, False
        timer(self.panel, 0, self.native).start()

    def _imported(self, _: None) -> None:
        self._build()
        timer(self.panel, 0, self.native).start()  # building it and showing it are too long for one turn

    def _build(self) -> Any:
        if self._panel is None:
            self._panel = self._make(import_module(f".{self._module}", __package__))
        return self._panel

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "_worker" not in vars(self):
            raise AttributeError(name)
        return getattr(self.panel(), name)

    def _import(self, _: Post) -> None:
        import_module(f".{self._module}", __package__)
        import_module("...core.registry", __package__).names()
