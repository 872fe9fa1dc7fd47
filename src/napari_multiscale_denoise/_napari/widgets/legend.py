"""Colour bars in the panel. On the canvas they would cover the data."""

from collections.abc import Sequence

import numpy as np
from napari.layers import Image as ImageLayer
from qtpy.QtWidgets import QLabel, QSizePolicy

from .controls import Form, row

_STOPS = np.linspace(0, 1, 9)
_BAR_HEIGHT = 12


class Legend(Form):
    """A row for each layer: its name, and its colours between its contrast limits."""

    def __init__(self) -> None:
        super().__init__()
        self.ends: dict[ImageLayer, tuple[QLabel, QLabel]] = {}
        self.hide()

    def display(self, layers: Sequence[ImageLayer]) -> None:
        if list(layers) != list(self.ends):
            for layer in self.ends:
                layer.events.contrast_limits.disconnect(self._label)
            self.clear()
            self.ends = {layer: (QLabel(), QLabel()) for layer in layers}
            for layer, (low, high) in self.ends.items():
                self.add(layer.name, row(low, _bar(layer), high))
                layer.events.contrast_limits.connect(self._label)
        self._label()
        self.setVisible(bool(layers))

    def _label(self) -> None:
        for layer, labels in self.ends.items():
            for label, limit in zip(labels, layer.contrast_limits, strict=True):
                label.setText(np.format_float_positional(limit, 3, fractional=False, trim="-"))


def _bar(layer: ImageLayer) -> QLabel:
    colours = np.round(255 * layer.colormap.map(_STOPS)[:, :3]).astype(int).tolist()
    stops = ", ".join(f"stop:{at} rgb{tuple(colour)}" for at, colour in zip(_STOPS, colours, strict=True))
    bar = QLabel()
    bar.setStyleSheet(f"background: qlineargradient(x1:0, y1:0, x2:1, y2:0, {stops});")
    bar.setFixedHeight(_BAR_HEIGHT)
    bar.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return bar
