"""The small parts that the panels are made of."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import Container, LineEdit, Slider
from psygnal import Signal
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from ..text import report

LABEL_WIDTH = 118
_NOTCHES = 100


class Note(QLabel):
    """Wrapped plain text, which takes no room while it is empty."""

    def __init__(self, warning: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setMinimumWidth(1)
        if warning:
            self.setStyleSheet("border-left: 3px solid #e3b617; padding-left: 4px;")
        self.hide()

    def say(self, *sentences: str) -> None:
        self.setText("\n".join(filter(None, sentences)))
        self.setVisible(bool(self.text()))


class Form(QWidget):
    """Labelled rows that line up with those of every other form."""

    def __init__(self) -> None:
        super().__init__()
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(4)
        self._grid.setColumnStretch(1, 1)

    def add(self, label: str, control: Any, tooltip: str = "", indent: int = 0) -> None:
        field, name, place = native(control), QLabel(label), self._grid.rowCount()
        name.setFixedWidth(LABEL_WIDTH)
        name.setWordWrap(True)
        name.setIndent(10 * indent)
        if isinstance(field, QComboBox):
            field.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        for column, widget in enumerate((name, field)):
            widget.setToolTip(tooltip)
            self._grid.addWidget(widget, place, column)

    def clear(self) -> None:
        while item := self._grid.takeAt(0):
            if (widget := item.widget()) is not None:
                widget.hide()
                widget.deleteLater()


class Fold(QWidget):
    """Controls behind a title that opens and closes."""

    def __init__(self, title: str, *controls: Any) -> None:
        super().__init__()
        self._title, self._controls = title, controls
        self.button = QPushButton()
        self.button.setCheckable(True)
        self.button.setStyleSheet("text-align: left; background: none; padding-left: 0;")
        self.button.toggled.connect(self._set_open)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        for widget in (self.button, *controls):
            layout.addWidget(widget)
        self._set_open(False)

    def _set_open(self, is_open: bool) -> None:
        self.button.setText(f"{'▾' if is_open else '▸'} {self._title}")
        for control in self._controls:
            control.setVisible(is_open)


def timer(action: Callable[[], None], milliseconds: int, parent: Any = None) -> QTimer:
    """Acts once, this long after it was last started."""
    made = QTimer(parent)
    made.setSingleShot(True)
    made.setInterval(milliseconds)
    made.timeout.connect(action)
    return made


def native(control: Any) -> QWidget:
    return getattr(control, "native", control)


def row(*controls: Any) -> QWidget:
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for control in controls:
        layout.addWidget(native(control))
    return holder


def guarded(action: Callable[[], object]) -> Callable[..., None]:
    """A slot that ignores its signal's arguments, and shows an error as a notification."""

    def slot(*_: object) -> None:
        try:
            action()
        except Exception as error:
            report(error)

    return slot


class Typed(Container):
    """A value that is typed. An empty box stands for None. What is typed is checked by whoever takes the value."""

    edited = Signal(object)

    def __init__(self, value: Any, blank: str = "") -> None:
        self.box = LineEdit()
        super().__init__(widgets=[self.box], layout="horizontal", labels=False)
        self.margins = (0, 0, 0, 0)
        self.box.native.setPlaceholderText(blank)
        self.box.native.editingFinished.connect(self._read)
        self.display(value)

    def display(self, value: Any) -> None:
        values = value if isinstance(value, list) else [value] * (value is not None)
        self._shown = self.box.value = ", ".join(f"{one:g}" if isinstance(one, float) else str(one) for one in values)
        self.box.native.setCursorPosition(0)

    def _read(self) -> None:
        if self.box.value != self._shown:
            self._choose(self._parse(self.box.value.strip()))

    def _parse(self, text: str) -> Any:
        try:
            return json.loads(f"[{text}]" if "," in text else text or "null")
        except ValueError:
            return text

    def _choose(self, value: Any) -> None:
        self.display(value)
        self.edited.emit(value)


class Number(Typed):
    """A slider over the useful range, and a box for any other value. With `blank`, the first notch is None."""

    def __init__(self, value: Any, low: float, high: float, *, whole: bool = False, blank: str = "") -> None:
        self.slider = Slider(readout=False)
        self._blank, self._whole = blank, whole
        self.set_range(low, high)
        super().__init__(value, blank)
        self.insert(0, self.slider)
        self.box.native.setFixedWidth(52)
        self.slider.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.slider.changed.connect(lambda notch: self._choose(self._stops[notch]))

    def set_range(self, low: float, high: float) -> None:
        step = _round_step((high - low) / _NOTCHES)
        step = max(step, 1) if self._whole else step
        inside = (float(f"{n * step:.6g}") for n in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1))
        stops = sorted({int(stop) if self._whole else float(stop) for stop in (low, *inside)})
        self._stops: list[Any] = [None, *stops] if self._blank else stops
        with self.slider.changed.blocked():
            self.slider.max = len(self._stops) - 1

    def display(self, value: Any) -> None:
        super().display(value)
        notches = [notch for notch, stop in enumerate(self._stops) if stop is not None]
        with self.slider.changed.blocked():
            if isinstance(value, int | float):
                self.slider.value = min(notches, key=lambda notch: abs(self._stops[notch] - value))
            elif value is None:
                self.slider.value = 0

    def _parse(self, text: str) -> Any:
        return None if text == self._blank else super()._parse(text.replace(",", "."))


def _round_step(rough: float) -> float:
    power = 10.0 ** math.floor(math.log10(rough))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * (1 - 1e-9))


def ask_to_save(parent: QWidget, title: str, name: str, kind: str) -> Path | None:
    chosen, _ = QFileDialog.getSaveFileName(parent, title, name, f"{kind} (*{Path(name).suffix})")
    return Path(chosen) if chosen else None


def ask_to_open(parent: QWidget, title: str) -> Path | None:
    chosen, _ = QFileDialog.getOpenFileName(parent, title, "", "JSON (*.json);;All files (*)")
    return Path(chosen) if chosen else None


def ask_for_folder(parent: QWidget, title: str, start: Path) -> Path | None:
    chosen = QFileDialog.getExistingDirectory(parent, title, str(start))
    return Path(chosen) if chosen else None
