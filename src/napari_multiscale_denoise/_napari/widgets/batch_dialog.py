"""Batch: the panel's settings over files and folders, as `msdenoise run` does it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, PushButton
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractItemView,
    QDialog,
    QHeaderView,
    QListWidget,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
)

from ...assess.files import review
from ...recipe import Recipe, of_channel, settings_in_words
from ...run.batch import FORMATS, Batch, Status
from ...run.summary import COLUMNS, Outcome, Summary
from ..text import inert, report
from ..worker import Post, Worker
from . import controls
from .controls import Form, Note, ProgressRow, guarded, main_button, native, row

_SIZE = (860, 600)
_LIST_HEIGHT, _ROW_HEIGHT, _WIDEST_COLUMN = 84, 22, 170
_SENTENCES = ("outcome", "warnings")
_SHOWN_FIRST = ("file", "outcome")  # what went wrong must be seen without scrolling


class BatchDialog(QDialog):
    """It stays open beside the viewer. Closing it stops the batch."""

    def __init__(self, parent: Any, recipe: Callable[[], Recipe]) -> None:
        """`recipe` gives the present settings, with the chosen layer's axes and spacing."""
        super().__init__(parent)
        self.setWindowTitle("Batch (Multiscale Denoise)")
        self.resize(*_SIZE)
        self.worker, self._recipe = Worker(), recipe
        self.inputs, self.settings, self.status = QListWidget(), Note(), Note()
        self.inputs.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.inputs.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.inputs.setFixedHeight(_LIST_HEIGHT)
        self.files_button = _button("Add files…", self._add_files)
        self.folder_button = _button("Add a folder…", self._add_folder)
        self.output, self.output_button = LineEdit(), _button("Choose…", self._choose_output)
        self.format = ComboBox(choices=[("as the input, or ImageJ TIFF", ""), *((one, one) for one in FORMATS)])
        self.recursive = CheckBox(text="Subfolders too")
        self.overwrite = CheckBox(text="Replace earlier results", tooltip="An input is never replaced.")
        self.force_axes, self.force_spacing = CheckBox(), CheckBox()
        self.run_button = main_button("Start", "Denoise each image into the output folder.", self.run)
        self.progress_row = ProgressRow(self.run_button, self.cancel)
        self.table = _table()
        self._lay_out()

    def _lay_out(self) -> None:
        self._form = form = Form()
        form.add("Input", self.inputs, "Each file, and each image in each folder, is denoised by itself.")
        form.add("", row(self.files_button, self.folder_button, _button("Remove", self._remove), self.recursive))
        form.add("Output folder", row(self.output, self.output_button), "It also gets the table, as summary.csv.")
        form.add("Format", row(self.format, self.overwrite))
        form.add("Settings", self.settings, "Those of the Denoise widget. Each image has its own noise measured.")
        form.add("Overrule files", row(self.force_axes, self.force_spacing), "Otherwise what a file states stands.")
        column = QVBoxLayout(self)
        for control in (form, self.run_button, self.progress_row, self.status):
            column.addWidget(native(control))
        column.addWidget(self.table, stretch=1)

    def describe(self, axes_were_corrected: bool | None = None) -> None:
        """Show the present settings, unless a batch is under way with earlier ones."""
        if self.worker.busy:
            return
        recipe = self._recipe()
        own = [f"channel {i}: {settings_in_words(of_channel(recipe, i))}" for i in range(len(recipe.channels))]
        loaded = ", with the loaded noise model" * (recipe.noise is not None)
        self.settings.say(("; ".join(own) or settings_in_words(recipe)) + loaded)
        steps = ", ".join(f"{axis} {step:.4g}" for axis, step in (recipe.spacing or {}).items())
        self.force_axes.text, self.force_spacing.text = (
            f"Take all axes as {recipe.axes}",
            f"Take all spacings as {steps}",
        )
        self.force_spacing.visible = bool(steps)
        if axes_were_corrected is not None:
            self.force_axes.value = axes_were_corrected

    def run(self) -> None:
        items = (self.inputs.item(index) for index in range(self.inputs.count()))
        if not (sources := [Path(item.text()) for item in items if item]):
            raise ValueError("Add the files or folders to denoise.")
        if not self.output.value.strip():
            raise ValueError("Choose a folder for the results.")
        folder = Path(self.output.value.strip()).expanduser()
        self.describe()
        recipe = self._recipe()
        batch = Batch(
            recipe,
            axes=recipe.axes if self.force_axes.value else None,
            spacing=dict((recipe.spacing or {}).items()) if self.force_spacing.value else None,
            series="all",
            review=review,
            recursive=self.recursive.value,
            format=self.format.value or None,
            overwrite=self.overwrite.value,
        )

        def work(post: Post) -> Summary:
            return replace(
                batch,
                progress=lambda status: post(self._advance, status),
                finished=lambda outcome: post(self._tabulate, outcome),
            ).run(sources, folder)

        self.table.setRowCount(0)
        self.worker.start(work, self._finished, lambda error: self._end(report(error)), request=batch.cancel)
        self._show_working(True)
        self.progress_row.display(None)
        self.status.say("Starting…")

    def cancel(self) -> None:
        if self.worker.busy:
            self.worker.cancel()
            self._end("Cancelled. The results that were finished are kept.")

    def done(self, result: int) -> None:
        self.cancel()
        super().done(result)

    def _advance(self, status: Status) -> None:
        self.progress_row.display(status.share)
        self.status.say(f"Denoising {status.name}: {status.done / max(status.total, 1):.0%}.")

    def _tabulate(self, outcome: Outcome) -> None:
        cells, place = outcome.row(), self.table.rowCount()
        self.table.insertRow(place)
        for column, name in enumerate(_columns()):
            item = QTableWidgetItem(Path(cells[name]).name if name in ("file", "output") else cells[name])
            item.setToolTip(inert(cells[name]))
            self.table.setItem(place, column, item)
        self.table.resizeRowToContents(place)
        self.table.scrollToBottom()

    def _finished(self, summary: Summary) -> None:
        failed = f", and {summary.failures} failed" * bool(summary.failures)
        table = f" The table is saved as {summary.path}." * summary.path.exists()
        self._end(f"Wrote {len(summary.outcomes) - summary.failures} of {len(summary.outcomes)} images{failed}.{table}")

    def _end(self, message: str) -> None:
        self._show_working(False)
        self.status.say(message)

    def _show_working(self, working: bool) -> None:
        self._form.setEnabled(not working)
        self.progress_row.show_working(working)

    def _add(self, paths: Sequence[Path]) -> None:
        self.inputs.addItems(map(str, paths))
        if paths and not self.output.value:
            self.output.value = str(paths[0].parent / "denoised")

    def _add_files(self) -> None:
        self._add(controls.ask_for_files(self, "Add images"))

    def _add_folder(self) -> None:
        if folder := controls.ask_for_folder(self, "Add a folder of images, or a Zarr store", Path.cwd()):
            self._add([folder])

    def _remove(self) -> None:
        for item in self.inputs.selectedItems():
            self.inputs.takeItem(self.inputs.row(item))

    def _choose_output(self) -> None:
        if folder := controls.ask_for_folder(self, "Choose a folder for the results", Path(self.output.value).parent):
            self.output.value = str(folder)


def _columns() -> list[str]:
    return list(dict.fromkeys([*_SHOWN_FIRST, *COLUMNS]))


def _button(text: str, action: Callable[[], None]) -> PushButton:
    button = PushButton(text=text)
    button.native.setAutoDefault(False)
    button.clicked.connect(guarded(action))
    return button


def _table() -> QTableWidget:
    table = QTableWidget(0, len(COLUMNS))
    table.setHorizontalHeaderLabels(_columns())
    table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
    side, top = table.verticalHeader(), table.horizontalHeader()
    if side is not None and top is not None:
        side.hide()
        side.setDefaultSectionSize(_ROW_HEIGHT)
        top.setMaximumSectionSize(_WIDEST_COLUMN)
        top.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        for name in _SENTENCES:
            top.setSectionResizeMode(_columns().index(name), QHeaderView.ResizeMode.Stretch)
    return table
