"""The Compare methods widget."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, PushButton
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from ...core.registry import names
from ...core.stack import as_array
from ...recipe import Recipe
from ...run.labelling import recipe_for
from ..explain import comparing
from ..explain.pictures import Picture
from ..explain.temporary import TemporaryLayers
from ..layers import regions
from ..layers.meaning import image_of
from ..text import duration, report
from ..worker import Post
from .controls import guarded, main_button, row
from .panel import LayerChoice, Panel
from .parameters import summary

_AT_FIRST = ("auto", "bm3d", "nl-means")
_HEADINGS = ("Method", "Time", "PSNR", "SSIM")


class ComparePanel(Panel):
    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.reference = LayerChoice(none="none")
        self.reference.offer(viewer.layers, None)
        self.form.add("Reference", self.reference, "A clean image of the same shape and units, for PSNR and SSIM.")
        self.methods = {name: CheckBox(value=name in _AT_FIRST, text=name, tooltip=summary(name)) for name in names()}
        boxes = QWidget()
        grid = QGridLayout(boxes)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(2)
        rows = -(-len(self.methods) // 2)
        for index, box in enumerate(self.methods.values()):
            grid.addWidget(box.native, index % rows, index // rows)
        self.run_button = main_button("Compare", "Run the ticked methods on what is in view.", self.run)
        self.close_button = PushButton(text="Close", tooltip="Stop, remove the layers and go back to one image.")
        self.close_button.native.setStyleSheet("min-height: 28px;")
        self.close_button.clicked.connect(guarded(self.withdraw))
        self.table = QTableWidget(0, len(_HEADINGS))
        self.table.setHorizontalHeaderLabels(_HEADINGS)
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        side, top = self.table.verticalHeader(), self.table.horizontalHeader()
        if side is not None and top is not None:
            side.hide()
            side.setDefaultSectionSize(22)
            top.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            top.setMinimumSectionSize(40)
            top.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.add(boxes, row(self.run_button, self.close_button), self.status, self.notes)
        self.column.addWidget(self.table, stretch=1)
        self.begin()

    def run(self) -> None:
        source, layer = self.source(), self.chosen()
        as_array(source.image.data)
        recipes = [recipe_for(source.image, Recipe(method=name)) for name, box in self.methods.items() if box.value]
        if not recipes:
            raise ValueError("Tick at least one method to compare.")
        reference = None if self.reference.layer is None else image_of(self.reference.layer).data
        if reference is not None and reference.shape != source.image.data.shape:
            raise ValueError(f"The reference has shape {reference.shape}, and the image {source.image.data.shape}.")
        TemporaryLayers.close_in(self.viewer)
        if (seen := regions.visible(self.viewer, layer)) is None:
            raise ValueError(f"No part of {layer.name} is in view.")
        region = regions.middle(seen)

        def work(post: Post) -> list[comparing.Entry]:
            noisy = np.asarray(source.image.data[region])
            entries = [
                comparing.Entry("noisy", noisy, None, *comparing.scores(noisy, reference, region, source.image.axes))
            ]
            for number, recipe in enumerate(recipes, 1):
                post(self._tabulate, entries[-1])
                post(self.say, f"Running {recipe.method.name} ({number} of {len(recipes)})…")
                entries.append(comparing.run(source, recipe, region, reference))
            post(self._tabulate, entries[-1])
            return entries

        def show(entries: list[comparing.Entry]) -> None:
            pictures = [Picture(_caption(entry), entry.pixels).as_layer(layer, region) for entry in entries]
            TemporaryLayers(self.viewer, pictures, side_by_side=True)
            deep = " and ".join(entry.name for entry in entries if entry.volumes)
            self.say(
                "Each method ran with its defaults." + f" The time of {deep} includes neighbouring slices." * bool(deep)
            )

        self.table.setRowCount(0)
        for column in (2, 3):
            self.table.setColumnHidden(column, reference is None)
        self.worker.start(work, show, lambda error: self.say(report(error)))

    def withdraw(self) -> None:
        self.worker.cancel()
        TemporaryLayers.close_in(self.viewer)
        self.say("")

    def layers_changed(self) -> None:
        super().layers_changed()
        self.reference.offer(self.viewer.layers, self.reference.layer)

    def source_changed(self) -> None:
        self.worker.cancel()
        self.run_button.enabled = self.layer is not None

    def _tabulate(self, entry: comparing.Entry) -> None:
        place = self.table.rowCount()
        self.table.insertRow(place)
        for column, text in enumerate(_cells(entry)):
            item = QTableWidgetItem(text)
            if column:
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            self.table.setItem(place, column, item)


def _cells(entry: comparing.Entry) -> list[str]:
    return [
        entry.name,
        "" if entry.seconds is None else duration(entry.seconds),
        "" if entry.psnr is None else f"{entry.psnr:.1f} dB",
        "" if entry.ssim is None else f"{entry.ssim:.3f}",
    ]


def _caption(entry: comparing.Entry) -> str:
    return ", ".join(filter(None, _cells(entry)[:3]))
