"""Batch: the panel's settings over files and folders, as `msdenoise run` does it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, PushButton
from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QAbstractItemView, QDialog, QListWidget, QSizePolicy, QVBoxLayout

from ...assess.batches import describe_results
from ...assess.files import review
from ...recipe import Recipe, of_channel, settings_in_words
from ...run.batch import FORMATS, Batch, Status
from ...run.summary import Summary
from ..text import report
from ..worker import Post, Worker
from . import controls
from .batch_table import Outcomes
from .controls import Form, Note, ProgressRow, guarded, main_button, native, row

_SIZE = (860, 640)
_LIST_HEIGHT = 64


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
        self.same_dtype = CheckBox(text="In the input's type", tooltip="Round and clip, instead of writing floats.")
        self.overwrite = CheckBox(text="Replace earlier results", tooltip="An input is never replaced.")
        self.force_axes, self.force_spacing = CheckBox(), CheckBox()
        self.run_button = main_button("Start", "Denoise each image into the output folder.", self.run)
        self.progress_row = ProgressRow(self.run_button, self.cancel)
        self.outcomes, self.report_button = Outcomes(), _button("Open the report", self._open_report)
        self.report_button.tooltip = "Pictures before and after, the verdicts and the methods text, in a browser."
        self.report_button.enabled = False
        self.report_button.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.table = self.outcomes.table
        self._report: Path | None = None
        self._lay_out()

    def _lay_out(self) -> None:
        self._form = form = Form()
        form.add("Input", self.inputs, "Each file, and each image in each folder, is denoised by itself.")
        form.add("", row(self.files_button, self.folder_button, _button("Remove", self._remove), self.recursive))
        form.add("Output folder", row(self.output, self.output_button), "It also gets a report and a table.")
        form.add("Format", row(self.format, self.same_dtype, self.overwrite))
        form.add("Settings", self.settings, "Those of the Denoise widget. Each image has its own noise measured.")
        form.add("Overrule files", row(self.force_axes, self.force_spacing), "Otherwise what a file states stands.")
        column = QVBoxLayout(self)
        for control in (form, self.run_button, self.progress_row):
            column.addWidget(native(control))
        column.addWidget(self.outcomes, stretch=1)
        column.addWidget(row(self.status, self.report_button))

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
            describe=describe_results,
            interface="viewer",
            same_dtype=self.same_dtype.value,
            recursive=self.recursive.value,
            format=self.format.value or None,
            overwrite=self.overwrite.value,
        )

        def work(post: Post) -> Summary:
            return replace(
                batch,
                progress=lambda status: post(self._advance, status),
                finished=lambda outcome: post(self.outcomes.add, outcome),
            ).run(sources, folder)

        self.outcomes.clear()
        self.report_button.enabled = False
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

    def _finished(self, summary: Summary) -> None:
        written = len(summary.results)
        failed = f", and {summary.failures} failed" * bool(summary.failures)
        self._report = summary.report if summary.report.exists() else None
        self.report_button.enabled = self._report is not None
        saved = f" The folder has {summary.report.name} and {summary.path.name}." * self.report_button.enabled
        self._end(f"Wrote {written} of {written + summary.failures} images{failed}.{saved}")

    def _open_report(self) -> None:
        if self._report and not QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._report.resolve()))):
            raise ValueError(f"No browser could be started. The report is {self._report}.")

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


def _button(text: str, action: Callable[[], None]) -> PushButton:
    button = PushButton(text=text)
    button.native.setAutoDefault(False)
    button.clicked.connect(guarded(action))
    return button
