"""A noise model as docked plots and as a table."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph
from qtpy.QtCore import Qt

from ...methods.noise_clinic.curves import NoiseCurve
from ...noise.model import NoiseModel
from ...noise.plot import curves
from ..explain.noise_chart import COLOURS, Series
from .charts import INK, PAPER, titled

_FREQUENCIES = np.linspace(0, 0.5, 33)
_STROKES = {"high": Qt.PenStyle.SolidLine, "low": Qt.PenStyle.DashLine}
_MARKS = {"high": "●", "low": "○"}


def spectra(model: NoiseModel, channel: int) -> dict[str, np.ndarray]:
    """The power at each frequency along X and along Y. White noise has 1 throughout."""
    around = np.arange(64) / 64
    spectrum = model.channels[channel].spectrum()
    return {
        "X": spectrum.power(around, _FREQUENCIES).mean(axis=0),
        "Y": spectrum.power(_FREQUENCIES, around).mean(axis=1),
    }


def as_csv(model: NoiseModel, measured: Sequence[NoiseCurve]) -> str:
    """Every channel's curves, spectra and measured points, a point on each row."""
    text = io.StringIO()
    columns = ["channel", "scale", "band", "intensity", "sigma", "axis", "frequency", "power", "kind"]
    table = csv.writer(text)
    table.writerow(columns)
    for channel in range(len(model.channels)):
        for curve in curves(model, channel):
            for point in zip(curve.intensities.tolist(), curve.sigmas.tolist(), strict=True):
                table.writerow([channel, curve.scale, curve.band or "all", *point, "", "", "", "model"])
        for axis, power in spectra(model, channel).items():
            for point in zip(_FREQUENCIES.tolist(), power.tolist(), strict=True):
                table.writerow([channel, 0, "", "", "", axis, *point, "model"])
    for one in measured:
        for point in zip(one.intensities.tolist(), one.sigmas.tolist(), strict=True):
            table.writerow([one.channel, one.scale, one.band, *point, "", "", "", "measured"])
    return text.getvalue()


def _dots(band: str, colour: str) -> dict[str, Any]:
    return {"symbol": "o", "symbolSize": 6, "symbolPen": colour, "symbolBrush": colour if band == "high" else None}


class NoisePlots(pyqtgraph.GraphicsLayoutWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setBackground(PAPER)
        self.setMinimumHeight(330)
        self.curves = titled(self.addPlot(0, 0, enableMenu=False), "intensity", "sigma")
        self.spectrum = titled(self.addPlot(1, 0, enableMenu=False), "frequency (cycles per pixel)", "power")
        self.ci.layout.setRowStretchFactor(0, 5)
        self.ci.layout.setRowStretchFactor(1, 3)

    def display(self, model: NoiseModel | None, channel: int = 0, found: Sequence[Series] = ()) -> None:
        self.curves.clear()
        self.spectrum.clear()
        if model is None:
            return
        for one in found:
            colour = COLOURS[one.scale]
            if one.measured:
                style = {"pen": None, **_dots(one.band, colour)}
            else:
                style = {"pen": pyqtgraph.mkPen(colour, width=1.5, style=_STROKES[one.band])}
            name = one.label if one.band == "high" and not one.measured else None
            self.curves.plot(one.intensities, one.sigmas, name=name, antialias=True, **style)
        for band, stroke in _STROKES.items():
            self.curves.plot([], [], pen=pyqtgraph.mkPen(INK, style=stroke), name=f"{_MARKS[band]} {band} freq.")
        powers = spectra(model, channel)
        for (axis, power), stroke in zip(powers.items(), _STROKES.values(), strict=False):
            pen = pyqtgraph.mkPen(INK, width=2, style=stroke)
            self.spectrum.plot(_FREQUENCIES, power, pen=pen, name=f"along {axis}", antialias=True)
        # The headroom is for the legends.
        self.curves.setYRange(0, 1.4 * max((one.sigmas.max() for one in found), default=0) or 1, padding=0)
        self.spectrum.setYRange(0, 1.7 * max(power.max() for power in powers.values()) or 1, padding=0)
