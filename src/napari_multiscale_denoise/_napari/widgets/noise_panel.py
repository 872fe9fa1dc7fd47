"""The Estimate noise widget."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import PushButton
from qtpy.QtCore import QBuffer
from qtpy.QtWidgets import QComboBox, QMenu, QPushButton

from ...core.stack import Layout
from ...core.stored import write_text
from ...io.writing.staging import write_whole
from ...noise.model import NoiseModel
from ..explain import pictures
from ..explain.temporary import TemporaryLayers
from ..layers import regions
from . import controls, noise_views
from .controls import guarded, row
from .panel import Panel

_COLOURS = ("red", "green", "blue")


class NoisePanel(Panel):
    """Measures the chosen layer by itself, whenever it is on the screen."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.model: NoiseModel | None = None
        self._temporary: TemporaryLayers | None = None
        self.plots, self.channel = noise_views.NoisePlots(), QComboBox()
        self.channel.currentIndexChanged.connect(guarded(self._plot))
        self.overlay_button = self._toggle("Overlay", "Lay the curves over the image, as a layer.", self.show_curves)
        self.map_button = self._toggle("Sigma map", "Show each pixel's sigma in this slice.", self.show_map)
        self.export_menu, export = QMenu(self.native), QPushButton("Export")
        self.export_menu.addAction("Curves and spectrum (CSV)…", guarded(self.export_csv))
        self.export_menu.addAction("Plot (PNG)…", guarded(self.export_png))
        self.export_menu.addAction("Noise model (JSON)…", guarded(self.export_model))
        export.setMenu(self.export_menu)
        self._buttons = row(self.overlay_button, self.map_button, export)
        self.add(self.channel)
        self.column.addWidget(self.plots, stretch=1)
        self.add(self._buttons, self.status, self.notes)
        self.begin()

    def _toggle(self, text: str, tooltip: str, show: Callable[[], None]) -> PushButton:
        button = PushButton(text=text, tooltip=f"{tooltip} Press again to remove it.")
        button.native.setCheckable(True)
        button.native.clicked.connect(guarded(lambda: show() if button.native.isChecked() else self._withdraw()))
        return button

    def source_changed(self) -> None:
        self.worker.cancel()
        self._measured(None)
        self.shown_changed()

    def shown_changed(self) -> None:
        if self.on_screen and self.layer is not None and self.model is None:
            source = self.source()
            self.worker.start(lambda _: source.noise(), self._measured, self.say)
            self.say("Measuring the noise…")

    def _measured(self, model: NoiseModel | None) -> None:
        self.model = None
        self.channel.clear()
        count = len(model.channels) if model else 0
        rgb = count == len(_COLOURS) and self.layer is not None and self.layer.rgb
        self.channel.addItems(_COLOURS if rgb else [f"channel {index}" for index in range(count)])
        self.channel.setVisible(count > 1)
        self._buttons.setEnabled(model is not None)
        self.model = model
        self._plot()

    def _plot(self) -> None:
        self.plots.display(self.model, self.channel.currentIndex())
        if self.model is None:
            return
        noise = self.model.channels[self.channel.currentIndex()]
        low, high = (f"{sigma:.3g}" for sigma in (min(noise.sigmas), max(noise.sigmas)))
        size = f"sigma {low}" if low == high else f"sigma from {low} to {high}"
        gain = f" The gain is about {noise.gain:.3g} per photon." if noise.gain else ""
        self.say(f"{'Correlated' if noise.correlated else 'White'} noise, {size}.{gain}")
        self.warn(NoiseModel(channels=(noise,)))

    def show_curves(self) -> None:
        model, layer, name = self._model(), self.chosen(), self.source().image.name
        region, shown = self._in_view(), regions.displayed_axes(self.viewer, layer)[-2:]
        draw = partial(noise_views.chart, model, self.channel.currentIndex(), name)
        self._show(self.overlay_button, draw, lambda picture: noise_views.overlay(picture, layer, region, shown))

    def show_map(self) -> None:
        model, layer, image = self._model(), self.chosen(), self.source().image
        region, layout = regions.whole_or_middle(self.viewer, layer), Layout.of(image.data.shape, image.axes)
        compute = partial(pictures.local_sigma, model, layout, image.data, region, layer.rgb)
        self._show(self.map_button, compute, lambda picture: picture.as_layer(layer, region))

    def _in_view(self) -> Any:
        return regions.visible(self.viewer, self.chosen()) or regions.whole(self.chosen())

    def _show(self, button: PushButton, compute: Callable[[], Any], as_layer: Callable[[Any], Any]) -> None:
        def show(result: Any) -> None:
            self._temporary = TemporaryLayers(self.viewer, [as_layer(result)])
            self._temporary.ended.connect(self._release)
            self._release()
            button.native.setChecked(True)

        self.worker.start(lambda _: compute(), show, lambda _: self._release())

    def _release(self) -> None:
        if self.alive:
            for button in (self.overlay_button, self.map_button):
                button.native.setChecked(False)

    def _withdraw(self) -> None:
        self.worker.cancel()
        if self._temporary is not None:
            self._temporary.close()

    def export_csv(self) -> None:
        if path := controls.ask_to_save(self.native, "Save the curves and the spectrum", "noise.csv", "Table"):
            write_text(path, noise_views.as_csv(self._model()).replace("\r\n", "\n"))

    def export_png(self) -> None:
        if path := controls.ask_to_save(self.native, "Save the plot", "noise.png", "Picture"):
            drawn = QBuffer()
            self.plots.grab().save(drawn, "PNG")
            write_whole(path, drawn.data().data(), overwrite=True)

    def export_model(self) -> None:
        if path := controls.ask_to_save(self.native, "Save the noise model", "noise.json", "Noise model"):
            self._model().save(path)

    def _model(self) -> NoiseModel:
        if self.model is None:
            raise ValueError("The noise has not been measured yet.")
        return self.model
