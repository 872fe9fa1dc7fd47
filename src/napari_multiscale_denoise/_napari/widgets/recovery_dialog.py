"""The recovery test's curves: the share of an object that is kept, against its brightness."""

import csv
import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyqtgraph
from magicgui.widgets import PushButton
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QDialog, QVBoxLayout

from ...assess.describing import recovery_sentence
from ...assess.numbers import plain
from ...assess.recovery import VISIBLE, Recovery, Row
from ...core.stored import write_text
from ...io import Image
from . import controls
from .charts import INK, PAPER, SERIES, titled
from .controls import Note, guarded, row

_SIZE = (680, 540)
_DOT, _VISIBLE_DOT = 5, 12
_HELP = "Large dots are objects that anyone can just see in the raw image. The methods text now adds:"


class RecoveryDialog(QDialog):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.resize(*_SIZE)
        self.channel, self.words = QComboBox(), Note()
        self.words.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.export_button = PushButton(text="Export CSV…", tooltip="Save every share, with its standard error.")
        self.export_button.clicked.connect(guarded(self.export))
        self.channel.currentIndexChanged.connect(guarded(self._draw))
        view = pyqtgraph.PlotWidget(background=PAPER, enableMenu=False)
        across = "height above the surroundings, in the image's units"
        self.plot = titled(view.getPlotItem(), across, "height kept (%)", columns=1)
        self.plot.legend.setOffset((-8, -8))
        self.plot.setLogMode(x=True)
        self.plot.showGrid(y=True, alpha=0.2)
        self._table: Recovery | None = None
        column = QVBoxLayout(self)
        column.addWidget(view, stretch=1)
        column.addWidget(self.words)
        column.addWidget(row(self.channel, self.export_button))

    def display(self, table: Recovery, image: Image, settings: str, names: Mapping[int, str], first: int) -> None:
        """`names` are the channels', and `first` is the one to show."""
        self._table = table
        self.setWindowTitle(f"What is kept of faint objects: {settings}")
        self.words.say(_HELP, recovery_sentence(table, image))
        self.channel.clear()
        for channel in table.channels:
            self.channel.addItem(names.get(channel, f"channel {channel}"), channel)
        self.channel.setCurrentIndex(max(self.channel.findData(first), 0))
        self.show()
        self.raise_()

    def export(self) -> None:
        if self._table and (path := controls.ask_to_save(self, "Export the recovery test", "recovery.csv", "CSV")):
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows([Row._fields, *self._table.rows])
            write_text(path, text.getvalue())

    def _draw(self) -> None:
        self.plot.clear()
        if self._table is None or not (curves := self._table.curves(self.channel.currentData())):
            return
        for (shape, rows), colour in zip(curves.items(), SERIES, strict=False):
            sizes = [_VISIBLE_DOT if one.clarity == VISIBLE else _DOT for one in rows]
            dots = {"symbol": "o", "symbolSize": sizes, "symbolBrush": colour, "symbolPen": INK}
            heights, kept = np.transpose([(one.height, 100 * one.kept) for one in rows])
            self.plot.plot(heights, kept, name=shape.name, pen=pyqtgraph.mkPen(colour, width=2), antialias=True, **dots)
        rows = [one for own in curves.values() for one in own]
        self.plot.setYRange(0, 100 * max(1, *(one.kept for one in rows)), padding=0.04)
        self.plot.getAxis("bottom").setTicks([_round_ticks([one.height for one in rows])])


def _round_ticks(values: list[float]) -> list[tuple[float, str]]:
    """1, 2, 5, 10 and so on, for a logarithmic axis. pyqtgraph's own have exponents."""
    powers = range(math.floor(math.log10(min(values))), math.ceil(math.log10(max(values))) + 1)
    return [(power + math.log10(digit), plain(digit * 10.0**power)) for power in powers for digit in (1, 2, 5)]
