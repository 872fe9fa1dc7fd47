"""Raw and denoised curves, with a cursor at the viewer's slider."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph
from qtpy.QtCore import Qt, Signal

from ..explain.measuring import Chart
from .charts import INK, PAPER, titled

MOST_DRAWN = 12
_RAW_OPACITY = 110  # of 255
_MOST_NAMED = 6  # in the legend's one row; more are told by their colours
_HEADROOM = 0.18  # of the curves' range, for the legend


class TraceView(pyqtgraph.PlotWidget):
    dragged = Signal(int)
    """The step that the cursor was dragged to."""

    def __init__(self) -> None:
        super().__init__(background=PAPER, enableMenu=False)
        self.curves = titled(self.getPlotItem(), "", "intensity", _MOST_NAMED)
        self.curves.setDownsampling(auto=True, mode="peak")
        self.marker = pyqtgraph.InfiniteLine(movable=True, pen=pyqtgraph.mkPen(INK, style=Qt.PenStyle.DashLine))
        self.marker.sigDragged.connect(self._on_drag)
        self._positions = np.empty(0)

    def display(self, chart: Chart | None, colours: Sequence[Any] = ()) -> None:
        """A lone raw curve is grey. Among several, each is a faint copy of its denoised one's colour."""
        self.curves.clear()
        self._positions = chart.curves[0].positions if chart else np.empty(0)
        if chart is None:
            return
        self.curves.setLabel("bottom", chart.across, color=INK)
        self.curves.setLabel("left", chart.up or "intensity", color=INK)
        alone, drawn = len(chart.curves) == 1, chart.curves[:MOST_DRAWN]
        self.curves.legend.setVisible(len(drawn) <= _MOST_NAMED)
        for curve, colour in zip(drawn, colours, strict=False):
            faint = pyqtgraph.mkColor(INK if alone else colour)
            faint.setAlpha(_RAW_OPACITY if np.isfinite(curve.denoised).any() else 255)
            self._draw(curve.positions, curve.raw, "raw" * alone, faint, 1)
            self._draw(curve.positions, curve.denoised, "denoised" if alone else curve.name, colour, 2)
        values = np.concatenate([one for curve in drawn for one in (curve.raw, curve.denoised)])
        if (known := values[np.isfinite(values)]).size:
            self.curves.setYRange(known.min(), known.max() + _HEADROOM * np.ptp(known))

    def point_at(self, step: int | None) -> None:
        """Put the cursor on a step, or take it away."""
        if step is None or step not in range(len(self._positions)):
            self.curves.removeItem(self.marker)
            return
        if self.marker not in self.curves.items:
            self.curves.addItem(self.marker, ignoreBounds=True)
        self.marker.setValue(self._positions[step])

    def _draw(self, positions: np.ndarray, values: np.ndarray, name: str, colour: Any, width: int) -> None:
        pen = pyqtgraph.mkPen(colour, width=width)
        self.curves.plot(positions, values, name=html.escape(name) or None, pen=pen, connect="finite")

    def _on_drag(self) -> None:
        self.dragged.emit(int(np.abs(self._positions - self.marker.value()).argmin()))
