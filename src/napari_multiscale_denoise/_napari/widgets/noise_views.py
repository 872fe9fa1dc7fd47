"""A noise model as docked plots, as a table, and as a layer over the image."""

import csv
import io
import itertools
from typing import Any

import numpy as np
import pyqtgraph
from napari.layers import Image as ImageLayer
from qtpy.QtCore import Qt

from ...core.stack import Region
from ...noise.model import NoiseModel
from ...noise.plot import curves, draw
from ..layers.meaning import KEY

_FREQUENCIES = np.linspace(0, 0.5, 33)
_COLOURS = ("#4c9fe0", "#ff9f43", "#4cc36a", "#ee6a6a")
_STROKES = {None: Qt.PenStyle.SolidLine, "low": Qt.PenStyle.DashLine, "high": Qt.PenStyle.DotLine}
_INK, _PAPER = "#d8dade", "#1b1d23"
_OVERLAY_SHARE = 0.7


def spectra(model: NoiseModel, channel: int) -> dict[str, np.ndarray]:
    """The power at each frequency along X and along Y. White noise has 1 throughout."""
    around = np.arange(64) / 64
    spectrum = model.channels[channel].spectrum()
    return {
        "X": spectrum.power(around, _FREQUENCIES).mean(axis=0),
        "Y": spectrum.power(_FREQUENCIES, around).mean(axis=1),
    }


def as_csv(model: NoiseModel) -> str:
    """Every channel's curves and spectra, a point on each row."""
    text = io.StringIO()
    columns = ["channel", "scale", "band", "intensity", "sigma", "axis", "frequency", "power"]
    table = csv.writer(text)
    table.writerow(columns)
    for channel in range(len(model.channels)):
        for curve in curves(model, channel):
            for point in zip(curve.intensities.tolist(), curve.sigmas.tolist(), strict=True):
                table.writerow([channel, curve.scale, curve.band or "all", *point, "", "", ""])
        for axis, power in spectra(model, channel).items():
            for point in zip(_FREQUENCIES.tolist(), power.tolist(), strict=True):
                table.writerow([channel, 0, "", "", "", axis, *point])
    return text.getvalue()


class NoisePlots(pyqtgraph.GraphicsLayoutWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setBackground(_PAPER)
        self.setMinimumHeight(330)
        self.curves = self._panel(0, "intensity", "sigma")
        self.spectrum = self._panel(1, "frequency (cycles per pixel)", "power")
        self.ci.layout.setRowStretchFactor(0, 5)
        self.ci.layout.setRowStretchFactor(1, 3)

    def _panel(self, place: int, across: str, up: str) -> Any:
        panel = self.addPlot(place, 0, enableMenu=False)
        for side, label in (("bottom", across), ("left", up)):
            axis = panel.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setTextPen(_INK)
            axis.setLabel(label, color=_INK)
        panel.setMouseEnabled(False, False)
        panel.hideButtons()
        panel.addLegend(offset=(4, 1), labelTextColor=_INK, labelTextSize="8pt", verticalSpacing=-8, colCount=2)
        return panel

    def display(self, model: NoiseModel | None, channel: int = 0) -> None:
        self.curves.clear()
        self.spectrum.clear()
        if model is None:
            return
        found = list(curves(model, channel))
        for curve in found:
            pen = pyqtgraph.mkPen(_COLOURS[curve.scale], width=1 if curve.band else 2, style=_STROKES[curve.band])
            dots = {} if curve.band else {"symbol": "o", "symbolSize": 4, "symbolPen": None, "symbolBrush": pen.color()}
            name = None if curve.band else curve.label
            self.curves.plot(curve.intensities, curve.sigmas, pen=pen, name=name, antialias=True, **dots)
        for band in ("low", "high"):
            self.curves.plot([], [], pen=pyqtgraph.mkPen(_INK, style=_STROKES[band]), name=f"{band} freq.")
        powers = spectra(model, channel)
        for (axis, power), stroke in zip(powers.items(), _STROKES.values(), strict=False):
            pen = pyqtgraph.mkPen(_INK, width=2, style=stroke)
            self.spectrum.plot(_FREQUENCIES, power, pen=pen, name=f"along {axis}", antialias=True)
        # The headroom is for the legends.
        self.curves.setYRange(0, 1.45 * max(curve.sigmas.max() for curve in found) or 1, padding=0)
        self.spectrum.setYRange(0, 1.7 * max(power.max() for power in powers.values()) or 1, padding=0)


def chart(model: NoiseModel, channel: int, name: str) -> np.ndarray:
    """The curves with labelled axes, as an RGBA picture. For a worker thread."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    canvas = FigureCanvasAgg(Figure((5.2, 3.9), dpi=130, layout=ConstrainedLayoutEngine(h_pad=0.12, w_pad=0.12)))
    draw(canvas.figure.add_subplot(), model, channel, name)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def overlay(picture: np.ndarray, source: ImageLayer, region: Region, shown: list[int]) -> ImageLayer:
    """The picture upright in the middle of a region, whose `shown` axes are on the screen."""
    ends = [(part.start, part.stop - 1) for part in region[: source.ndim]]
    corners = np.array([source.data_to_world(corner) for corner in itertools.product(*ends)])
    size, middle = np.array(picture.shape[:2]), corners.mean(axis=0)
    step = _OVERLAY_SHARE * np.min(np.maximum(np.ptp(corners, axis=0), np.abs(source.scale))[shown] / size)
    scale, translate = np.abs(source.scale), middle.copy()
    scale[shown], translate[shown] = step, middle[shown] - step * (size - 1) / 2
    # Without the leading axes it shows on every slice. With rolled axes it needs them, and lies in this slice.
    kept = slice(min(shown), None)
    data = picture.reshape(*picture.shape[:2], *[1] * (source.ndim - min(shown) - 2), -1)
    return ImageLayer(
        np.moveaxis(data, [0, 1], [axis - min(shown) for axis in shown]),
        name="noise curves",
        rgb=True,
        blending="translucent_no_depth",
        interpolation2d="linear",
        scale=scale[kept],
        translate=translate[kept],
        units=source.units[kept],
        axis_labels=source.axis_labels[kept],
        metadata={KEY: {"temporary": True}},
    )
