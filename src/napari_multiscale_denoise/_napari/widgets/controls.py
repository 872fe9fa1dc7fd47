"""The small parts that the panels are made of."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import Container, LineEdit, PushButton, Slider
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtGui import QIcon, QPainter, QPixmap
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QMenu,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QWidget,
)
from superqt import QCollapsible

from ...io.formats import output_format
from ..text import report

LABEL_WIDTH = 118
_NOTCHES = 100
_BAR_STEPS = 1000
_ARROW_SIDE = 12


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
        self.setVisible(bool(self.text()) and self.parentWidget() is not None)  # alone, it would be a window


class Form(QWidget):
    """Labelled rows that line up with those of every other form."""

    def __init__(self) -> None:
        super().__init__()
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(4)
        self._grid.setColumnStretch(1, 1)

    def add(self, label: str, control: Any, tooltip: str = "", indent: int = 0) -> QLabel:
        field, name, place = native(control), QLabel(label), self._grid.rowCount()
        name.setFixedWidth(LABEL_WIDTH)
        name.setWordWrap(True)
        name.setTextFormat(Qt.TextFormat.PlainText)
        name.setIndent(10 * indent)
        if isinstance(field, QComboBox):
            field.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        for column, widget in enumerate((name, field)):
            widget.setToolTip(tooltip)
            self._grid.addWidget(widget, place, column)
        return name

    def add_across(self, widget: QWidget) -> None:
        self._grid.addWidget(widget, self._grid.rowCount(), 0, 1, 2)

    def clear(self) -> None:
        while item := self._grid.takeAt(0):
            if (widget := item.widget()) is not None:
                widget.hide()
                widget.deleteLater()


def collapsible(title: str, *controls: QWidget) -> QCollapsible:
    made = QCollapsible(title, expandedIcon=_arrow("▼"), collapsedIcon=_arrow("▶"))
    made.setDuration(0)
    made.toggleButton().setStyleSheet("text-align: left; background: none; padding-left: 0;")
    for layout in (made.layout(), made.content().layout()):
        if layout is not None:
            layout.setContentsMargins(0, 0, 0, 0)
            layout.setSpacing(4)
    for control in controls:
        made.addWidget(control)
    return made


def _arrow(symbol: str) -> QIcon:
    """superqt paints its own before napari's theme applies, in black. Grey shows in every theme."""
    picture = QPixmap(_ARROW_SIDE, _ARROW_SIDE)
    picture.fill(Qt.GlobalColor.transparent)
    painter = QPainter(picture)
    painter.setPen(Qt.GlobalColor.gray)
    painter.drawText(picture.rect(), Qt.AlignmentFlag.AlignCenter, symbol)
    painter.end()
    return QIcon(picture)


def main_button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    """The one button that a newcomer should press."""
    button = PushButton(text=text, tooltip=tooltip)
    button.native.setStyleSheet(
        "QPushButton { font-weight: bold; min-height: 28px; }"
        "QPushButton:enabled { background-color: #0a6ccb; color: white; }"
        "QPushButton:enabled:hover { background-color: #2483df; }"
    )
    button.clicked.connect(guarded(action))
    return button


def menu_button(text: str, tooltip: str, menu: QMenu) -> QPushButton:
    button = QPushButton(text)
    button.setToolTip(tooltip)
    button.setMenu(menu)
    return button


class ProgressRow(QWidget):
    """A bar and Cancel, which take a button's place while its work goes on."""

    def __init__(self, button: PushButton, cancel: Callable[[], object]) -> None:
        super().__init__()
        self._button, self.bar, self.cancel_button = button, QProgressBar(), PushButton(text="Cancel")
        self.bar.setTextVisible(False)
        self.cancel_button.clicked.connect(guarded(cancel))
        _line_up(self, [self.bar, self.cancel_button])
        self.hide()

    def show_working(self, working: bool) -> None:
        if working:
            self.setFixedHeight(self._button.native.height())
        self._button.visible = not working
        self.setVisible(working)

    def display(self, fraction: float | None) -> None:
        """With None, the bar only shows that work goes on."""
        self.bar.setRange(0, 0 if fraction is None else _BAR_STEPS)
        self.bar.setValue(round((fraction or 0) * _BAR_STEPS))


def native(control: Any) -> QWidget:
    return getattr(control, "native", control)


def row(*controls: Any) -> QWidget:
    return _line_up(QWidget(), controls)


def _line_up(holder: QWidget, controls: Sequence[Any]) -> QWidget:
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
        self.stand_in(blank)
        self.box.native.editingFinished.connect(self._read)
        self.display(value)

    def display(self, value: Any) -> None:
        values = value if isinstance(value, list) else [value] * (value is not None)
        self._shown = self.box.value = ", ".join(f"{one:g}" if isinstance(one, float) else str(one) for one in values)
        self.box.native.setCursorPosition(0)

    def stand_in(self, text: str) -> None:
        """What an empty box shows, in grey."""
        self.box.native.setPlaceholderText(text)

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
    """A slider over the useful range, and a box for any other value. With `blank`, the first notch is None.

    superqt's labelled slider cannot hold None, and it clamps what is typed to the slider's range: a strength of 5
    became 3.
    """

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


def ask_to_save_as(parent: QWidget, title: str, suggested: Path, formats: str) -> Path | None:
    """The name's ending decides the format. A name without one gets that of the chosen format."""
    chosen, kind = QFileDialog.getSaveFileName(parent, title, str(suggested), formats)
    if not chosen or output_format(path := Path(chosen)):
        return Path(chosen) if chosen else None
    path = Path(chosen + (kind or formats).partition("*")[2].partition(")")[0])
    return ask_to_save_as(parent, title, path, formats) if path.exists() else path


def ask_to_open(parent: QWidget, title: str) -> Path | None:
    chosen, _ = QFileDialog.getOpenFileName(parent, title, "", "JSON (*.json);;All files (*)")
    return Path(chosen) if chosen else None


def ask_for_files(parent: QWidget, title: str) -> list[Path]:
    return list(map(Path, QFileDialog.getOpenFileNames(parent, title)[0]))


def ask_for_folder(parent: QWidget, title: str, start: Path) -> Path | None:
    chosen = QFileDialog.getExistingDirectory(parent, title, str(start))
    return Path(chosen) if chosen else None
