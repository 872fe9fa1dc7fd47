"""The Compare methods widget."""

import re
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, LineEdit, PushButton
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from ...assess.ranking import USUAL_METHODS, candidates
from ...core.registry import names
from ...core.stack import as_array
from ...recipe import Recipe, settings_in_words
from ...run.labelling import recipe_for
from .. import PLUGIN
from ..explain import comparing
from ..explain.pictures import Picture
from ..explain.temporary import TemporaryLayers
from ..layers import regions, results
from ..layers.meaning import image_of
from ..text import duration, report
from ..worker import Post
from .controls import guarded, main_button, row
from .denoise_panel import DenoisePanel
from .method_choice import groups, summary, title
from .panel import LayerChoice, Panel

_HEADINGS = ("Method", "Rank", "Time", "PSNR", "SSIM")


class ComparePanel(Panel):
    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.reference = LayerChoice(none="none")
        self.reference.offer(viewer.layers, None)
        self.form.add("Reference", self.reference, "A clean image of the same shape and units, for PSNR and SSIM.")
        self.strengths = LineEdit(value="1")
        self.form.add("Strengths", self.strengths, "Each ticked method runs at each of these, such as 0.7, 1, 1.5.")
        self.time = CheckBox(value=True, text="Time on and off", tooltip="Try both, for a method that can use time.")
        self.present = CheckBox(text="Denoise's settings", tooltip="Also try what the Denoise widget is set to.")
        self.form.add_across(row(self.time, self.present))
        ticked = (*USUAL_METHODS, *names("baselines"))
        self.methods = {
            name: CheckBox(value=name in ticked, text=title(name), tooltip=summary(name))
            for _, members in groups()
            for name in members
        }
        self._tried: dict[str, Recipe] = {}
        boxes = QWidget()
        grid = QGridLayout(boxes)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(0)
        rows = -(-len(self.methods) // 2)
        for index, box in enumerate(self.methods.values()):
            grid.addWidget(box.native, index % rows, index // rows)
        self.run_button = main_button("Compare", "Show the ticked methods on what is in view, and rank them.", self.run)
        self.close_button = PushButton(text="Close", tooltip="Stop, remove the layers and go back to one image.")
        self.close_button.native.setStyleSheet("min-height: 28px;")
        self.close_button.clicked.connect(guarded(self.withdraw))
        self.use_button = PushButton(
            text="Use this one", tooltip="Give the Denoise widget the selected row's settings."
        )
        self.use_button.native.setStyleSheet("min-height: 28px;")
        self.use_button.clicked.connect(guarded(self.use))
        self.use_button.enabled = False
        self.table = QTableWidget(0, len(_HEADINGS))
        self.table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.table.itemSelectionChanged.connect(self._offer_use)
        self.table.setHorizontalHeaderLabels(_HEADINGS)
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        side, top = self.table.verticalHeader(), self.table.horizontalHeader()
        if side is not None and top is not None:
            side.hide()
            side.setDefaultSectionSize(22)
            top.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
            top.setMinimumSectionSize(40)
            top.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.add(boxes, row(self.run_button, self.use_button, self.close_button), self.status, self.notes)
        self.column.addWidget(self.table, stretch=1)
        self.begin()

    def recipes(self) -> dict[str, Recipe]:
        """What is ticked, by name."""
        image, layer, strengths = self.source().image, self.chosen(), _strengths(self.strengths.value)
        ticked = [name for name, box in self.methods.items() if box.value]
        usual = candidates(ticked, strengths, try_time=self.time.enabled and self.time.value)
        found = {settings_in_words(one).removeprefix("1× "): one for one in map(partial(recipe_for, image), usual)}
        if self.present.value:
            if (panel := DenoisePanel.latest_in(self.viewer)) is None:
                raise ValueError("Open the Denoise widget, or untick its settings.")
            recipe = panel.settings.recipe(layer)
            found[f"yours: {settings_in_words(recipe)}"] = recipe
        if not found:
            raise ValueError("Tick at least one method to compare.")
        return found

    def run(self) -> None:
        source, layer = self.source(), self.chosen()
        as_array(source.image.data)
        recipes = self.recipes()
        reference = None if self.reference.layer is None else image_of(self.reference.layer).data
        if reference is not None and reference.shape != source.image.data.shape:
            raise ValueError(f"The reference has shape {reference.shape}, and the image {source.image.data.shape}.")
        TemporaryLayers.close_in(self.viewer)
        if (seen := regions.visible(self.viewer, layer)) is None:
            raise ValueError(f"No part of {layer.name} is in view.")
        region = regions.middle(seen)

        def work(post: Post) -> list[comparing.Entry]:
            pixels = np.asarray(source.image.data[region])
            noisy = comparing.Entry(
                "noisy", pixels, None, *comparing.scores(pixels, reference, region, source.image.axes)
            )
            entries: list[comparing.Entry] = []
            for number, (name, recipe) in enumerate(recipes.items(), 1):
                post(self._tabulate, [noisy, *entries])
                post(self.say, f"Running {name} ({number} of {len(recipes)})…")
                entries.append(comparing.run(source, name, recipe, region, reference))
            post(self._tabulate, [noisy, *entries])
            post(show, [noisy, *entries])
            if len(entries) > 1:
                entries = comparing.ranked(source, list(recipes.values()), entries, partial(post, self._ranking))
            return [noisy, *entries]

        def show(entries: list[comparing.Entry]) -> None:
            pictures = [Picture(_caption(entry), entry.pixels).as_layer(layer, region) for entry in entries]
            self._temporary = TemporaryLayers(self.viewer, pictures, side_by_side=True)
            results.link_contrast(self.viewer.layers, [layer, *pictures])

        self.table.setRowCount(0)
        self._tried = recipes
        for heading in ("PSNR", "SSIM"):
            self.table.setColumnHidden(_HEADINGS.index(heading), reference is None)
        self.worker.start(work, self._conclude, lambda error: self.say(report(error)))

    def use(self) -> None:
        """Hand the selected settings to the Denoise widget, for this layer."""
        if (recipe := self._selected()) is None:
            raise ValueError("Select a method in the table.")
        layer = self.chosen()
        self.withdraw()
        panel = DenoisePanel.latest_in(self.viewer) or self.viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")[1]
        panel.choose(layer)
        panel.settings.load(layer, recipe)
        panel.bring_forward()

    def withdraw(self) -> None:
        self.worker.cancel()
        TemporaryLayers.close_in(self.viewer)
        self.say("")

    def layers_changed(self) -> None:
        super().layers_changed()
        self.reference.offer(self.viewer.layers, self.reference.layer)

    def source_changed(self) -> None:
        self.worker.cancel()
        self.table.setRowCount(0)
        self.run_button.enabled = self.layer is not None
        self.time.enabled = self.layer is not None and self.source().image.sizes.get("T", 1) > 1

    def _selected(self) -> Recipe | None:
        names = (item.text() for item in self.table.selectedItems() if not item.column())
        return self._tried.get(next(names, ""))

    def _offer_use(self) -> None:
        self.use_button.enabled = self._selected() is not None

    def _ranking(self, done: int, total: int) -> None:
        self.say(f"Ranking on a sample of the whole image: {done} of {total}…")

    def _conclude(self, entries: list[comparing.Entry]) -> None:
        self._tabulate(entries)
        self.table.selectRow(1)
        self._offer_use()
        tied = [entry.name for entry in entries if entry.ranked and entry.ranked.tied]
        words = (
            [f"Least estimated error: {tied[0]}." + " Those with = are too close to call." * (len(tied) > 1)]
            if tied
            else []
        )
        words += ["A time includes the neighbouring planes that are used."] * any(entry.volumes for entry in entries)
        self.say(" ".join(words))

    def _tabulate(self, entries: list[comparing.Entry]) -> None:
        self.table.setRowCount(len(entries))
        for place, entry in enumerate(entries):
            for column, text in enumerate(_cells(entry).values()):
                item = QTableWidgetItem(text)
                item.setToolTip(f"{entry.name}: {entry.ranked.standing}" if entry.ranked else entry.name)
                if column:
                    item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                self.table.setItem(place, column, item)


def _strengths(text: str) -> list[float]:
    try:
        return [float(word) for word in re.split(r"[,;\s]+", text.strip()) if word] or [1.0]
    except ValueError:
        raise ValueError(f"Write the strengths as numbers, such as 0.7, 1, 1.5; got {text!r}.") from None


def _cells(entry: comparing.Entry) -> dict[str, str]:
    """By heading."""
    cells = (
        entry.name,
        "" if entry.ranked is None else "=" * (entry.ranked.tied and entry.place != 1) + str(entry.place),
        "" if entry.seconds is None else duration(entry.seconds),
        "" if entry.psnr is None else f"{entry.psnr:.1f} dB",
        "" if entry.ssim is None else f"{entry.ssim:.3f}",
    )
    return dict(zip(_HEADINGS, cells, strict=True))


def _caption(entry: comparing.Entry) -> str:
    return ", ".join(filter(None, map(_cells(entry).get, ("Method", "Time" if entry.psnr is None else "PSNR"))))
