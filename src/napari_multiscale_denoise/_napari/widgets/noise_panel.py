"""The Estimate noise widget."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, PushButton
from napari.layers import Layer
from qtpy.QtCore import QBuffer
from qtpy.QtWidgets import QComboBox, QMenu, QPushButton

from ...core.stack import Layout, Region
from ...core.stored import write_text
from ...io.writing.staging import write_whole
from ...methods.noise_clinic.curves import NoiseCurve
from ...noise.model import NoiseModel
from ..explain import noise_chart, pictures
from ..explain.temporary import TemporaryLayers
from ..layers import regions
from ..text import report
from . import controls, noise_views
from .controls import guarded, row
from .panel import Panel

_COLOURS = ("red", "green", "blue")


class NoisePanel(Panel):
    """Measures the chosen layer by itself, whenever it is on the screen."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.model: NoiseModel | None = None
        self.points: list[NoiseCurve] = []
        self.estimator = ComboBox(choices=[(words, name) for name, words in noise_chart.ESTIMATORS.items()])
        self.estimator.changed.connect(guarded(self._chart_changed))
        self.form.add("Curves", self.estimator, noise_chart.ESTIMATOR_HELP)
        self.plots, self.channel = noise_views.NoisePlots(), QComboBox()
        self.channel.currentIndexChanged.connect(guarded(self._chart_changed))
        self.overlay_button = self._toggle("Overlay", "Show the curves beside the image, as layers.", self.show_curves)
        self.map_button = self._toggle("Sigma map", "Show each pixel's sigma in this slice.", self.show_map)
        self.export_menu, export = QMenu(self.native), QPushButton("Export")
        self.export_menu.addAction("Curves and spectrum (CSV)…", guarded(self.export_csv))
        self.export_menu.addAction("Plot (PNG)…", guarded(self.export_png))
        self.export_menu.addAction("Noise model (JSON)…", guarded(self.export_model))
        export.setMenu(self.export_menu)
        self._buttons = row(self.overlay_button, self.map_button, export)
        self.add(self.channel)
        self.column.addWidget(self.plots, stretch=1)
        self.add(self._buttons, self.legend, self.status, self.notes)
        self.begin()

    def _toggle(self, text: str, tooltip: str, show: Callable[[], None]) -> PushButton:
        button = PushButton(text=text, tooltip=f"{tooltip} Press again to remove it.")
        button.native.setCheckable(True)
        button.native.clicked.connect(guarded(lambda: show() if button.native.isChecked() else self._withdraw()))
        return button

    def source_changed(self) -> None:
        self._withdraw()
        self._measured(None, [])
        self.shown_changed()

    def shown_changed(self) -> None:
        if self.on_screen and self.layer is not None and self.model is None:
            source = self.source()
            self.worker.start(
                lambda _: (source.noise(), noise_chart.measure(source.image)),
                lambda found: self._measured(*found),
                self._failed,
            )
            self.say("Measuring the noise…")

    def _measured(self, model: NoiseModel | None, points: list[NoiseCurve]) -> None:
        self.model, self.points = None, points
        self.channel.clear()
        count = len(model.channels) if model else 0
        rgb = count == len(_COLOURS) and self.layer is not None and self.layer.rgb
        self.channel.addItems(_COLOURS if rgb else [f"channel {index}" for index in range(count)])
        self.channel.setVisible(count > 1)
        self._buttons.setEnabled(model is not None)
        self.model = model
        self._plot()

    def _series(self) -> list[noise_chart.Series]:
        return noise_chart.series(self._model(), self.points, self.channel.currentIndex(), self.estimator.value)

    def _chart_changed(self) -> None:
        self._plot()
        if self.overlay_button.native.isChecked():
            self.show_curves()

    def _plot(self) -> None:
        self.plots.display(None)
        if self.model is None:
            return
        self.plots.display(self.model, self.channel.currentIndex(), self._series())
        noise = self.model.channels[self.channel.currentIndex()]
        low, high = (f"{sigma:.3g}" for sigma in (min(noise.sigmas), max(noise.sigmas)))
        size = f"sigma {low}" if low == high else f"sigma from {low} to {high}"
        gain = f" The gain is about {noise.gain:.3g} per photon." if noise.gain else ""
        self.say(f"{'Correlated' if noise.correlated else 'White'} noise, {size}.{gain}")
        self.warn(NoiseModel(channels=(noise,)))

    def show_curves(self) -> None:
        layer, region = self.chosen(), regions.current_slice(self.viewer, self.chosen()) or regions.whole(self.chosen())
        shown = regions.displayed_axes(self.viewer, layer)[-2:]
        found = self._series()
        TemporaryLayers.close_in(self.viewer)
        made = [Layer.create(*one) for one in noise_chart.as_layer_data(found, self._model(), layer, region, shown)]
        self._hold(self.overlay_button, TemporaryLayers(self.viewer, made, zoom_out=True))

    def show_map(self) -> None:
        model, layer, image = self._model(), self.chosen(), self.source().image
        region, layout, rgb = (
            regions.whole_or_middle(self.viewer, layer),
            Layout.of(image.data.shape, image.axes),
            layer.rgb,
        )
        words = self.activity

        def make(region: Region) -> pictures.Shown:
            return pictures.Shown([pictures.local_sigma(model, layout, image.data, region, rgb)], words)

        def show(shown: pictures.Shown) -> None:
            self._hold(self.map_button, self.follow(layer, make, region, shown))

        self.worker.start(lambda _: make(region), show, self._failed)

    def _hold(self, button: PushButton, layers: TemporaryLayers) -> None:
        """The button stays down for as long as its layers are there."""
        self._temporary = layers
        layers.ended.connect(self._release)
        self._release()
        button.native.setChecked(True)

    def _failed(self, error: Exception) -> None:
        self._release()
        self.say(report(error))

    def _release(self) -> None:
        if self.alive:
            for button in (self.overlay_button, self.map_button):
                button.native.setChecked(False)
            guarded(self._plot)()

    def _withdraw(self) -> None:
        self.worker.cancel()
        if self._temporary is not None:
            self._temporary.close()

    def export_csv(self) -> None:
        if path := controls.ask_to_save(self.native, "Save the curves and the spectrum", "noise.csv", "Table"):
            write_text(path, noise_views.as_csv(self._model(), self.points).replace("\r\n", "\n"))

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
