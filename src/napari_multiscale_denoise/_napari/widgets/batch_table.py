"""A batch's outcomes: one line for each image, and all that there is to say about the selected one."""

from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QPlainTextEdit, QTableWidget, QTableWidgetItem, QVBoxLayout, QWidget

from ...run.errors import explain
from ...run.summary import Outcome
from ..text import duration, inert

_HEADINGS = ("Image", "Verdict", "Notes", "Time")
_ROW_HEIGHT, _NAME_WIDTH, _DETAILS_HEIGHT = 22, 220, 104
_ALARM, _FAILURE = "#e3b617", "#f2727f"
_CONTROLS = {
    "--overwrite": "“Replace earlier results”",
    "--axes": "“Take all axes as”",
    "--recursive": "“Subfolders too”",
}
"""What errors name, and this dialog's way to do the same."""


class Outcomes(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.table, self.details = QTableWidget(0, len(_HEADINGS)), QPlainTextEdit()
        self._stories: list[str] = []
        self.table.setHorizontalHeaderLabels(_HEADINGS)
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.table.setWordWrap(False)
        self.table.currentCellChanged.connect(lambda row, *_: self._tell(row))
        side, top = self.table.verticalHeader(), self.table.horizontalHeader()
        if side is not None and top is not None:
            side.hide()
            side.setDefaultSectionSize(_ROW_HEIGHT)
            top.resizeSection(0, _NAME_WIDTH)
            top.setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
            for column in (2, 3):
                top.setSectionResizeMode(column, QHeaderView.ResizeMode.ResizeToContents)
        self.details.setReadOnly(True)
        self.details.setPlaceholderText("Select an image to read its whole verdict and its notes.")
        self.details.setFixedHeight(_DETAILS_HEIGHT)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.table, stretch=1)
        layout.addWidget(self.details)

    def clear(self) -> None:
        self.table.setRowCount(0)
        self._stories = []
        self.details.clear()

    def add(self, outcome: Outcome) -> None:
        verdict, colour = _verdict(outcome)
        notes = [note for note in outcome.cautions("viewer") if note != verdict]
        series = "" if outcome.series is None else f", series {outcome.series}"
        written = [f"Written to {outcome.written.path}, as {outcome.axes}."] if outcome.written else []
        self._stories.append("\n".join([verdict, *notes, *written]))
        seconds = duration(outcome.seconds) if outcome.written else ""
        cells = [outcome.source.name + series, verdict, str(len(notes) or ""), seconds]
        items, place = list(map(QTableWidgetItem, cells)), self.table.rowCount()
        items[0].setToolTip(inert(str(outcome.source)))
        items[2].setToolTip(inert("\n".join(notes)))
        if colour:
            items[1].setForeground(QColor(colour))
        self.table.insertRow(place)
        for column, item in enumerate(items):
            self.table.setItem(place, column, item)
        self.table.scrollToBottom()

    def _tell(self, row: int) -> None:
        self.details.setPlainText(self._stories[row] if 0 <= row < len(self._stories) else "")


def _with_controls(message: str) -> str:
    for flag, control in _CONTROLS.items():
        message = message.replace(f" {flag}", f" {control}")
    return message


def _verdict(outcome: Outcome) -> tuple[str, str | None]:
    """The words, and their colour if they need attention."""
    if outcome.error:
        return f"Failed: {_with_controls(explain(outcome.error))}", _FAILURE
    if outcome.skipped:
        return f"Skipped: {_with_controls(outcome.skipped)}", None
    if outcome.review is None:
        return "Written.", None
    return outcome.review.verdict, _ALARM if outcome.review.lost_structure else None
