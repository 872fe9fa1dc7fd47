"""The Plot raw and denoised widget."""

from typing import Any

import pyqtgraph
from magicgui.widgets import ComboBox, PushButton
from napari.layers import Shapes

from ...core.stored import write_text
from ..explain import measuring
from ..layers import regions
from ..layers.meaning import image_of, placement
from ..text import message_of
from ..worker import timer
from . import controls
from .controls import guarded, row
from .noise_views import INK, PAPER, titled
from .result_panel import ResultPanel

LINE = "the line"
_RAW, _DENOISED = INK, "#ffb000"
_HEIGHTS = (240, 360)  # in a narrow dock, a taller plot would squeeze a trace into spikes
_SETTLE_MS = 40  # a drag sends many events, and each plot may read from disk


class PlotPanel(ResultPanel):
    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.curves: measuring.Curves | None = None
        self.along = ComboBox(choices=lambda _: [LINE, *self._stack_axes()])
        self.form.add("Along", self.along, "A line's profile, or the mean in a shape at each time (T) or depth (Z).")
        self.line_button = PushButton(text="Draw a line", tooltip="Drag on the image, to see the profile.")
        self.region_button = PushButton(text="Draw a region", tooltip="Drag on the image, to see its trace.")
        self.export_button = PushButton(text="Export CSV…", tooltip="Save the plotted values.")
        self.line_button.clicked.connect(guarded(lambda: self._draw("add_line")))
        self.region_button.clicked.connect(guarded(lambda: self._draw("add_ellipse")))
        self.export_button.clicked.connect(guarded(self.export))
        view = pyqtgraph.PlotWidget(background=PAPER, enableMenu=False)
        view.setMinimumHeight(_HEIGHTS[0])
        view.setMaximumHeight(_HEIGHTS[1])
        self.plot = titled(view.getPlotItem(), "", "intensity")
        self.plot.setDownsampling(auto=True, mode="peak")
        self.add(row(self.line_button, self.region_button, self.export_button), self.status)
        self.column.addWidget(view, stretch=1)
        self.column.addStretch()
        self._soon = timer(self.refresh, _SETTLE_MS, self.native)
        self.along.changed.connect(self.pair_changed)
        self.link(viewer.dims.events.point, self.pair_changed)
        self.link(viewer.layers.events, self._on_layer_event)
        self.begin()

    def refresh(self) -> None:
        try:
            (result, region), image = self.chosen_result(), self.source().image
            outline = measuring.Outline(*regions.outline(self.viewer, self.chosen()))
        except ValueError as error:
            self._failed(error)
            return
        denoised, along = measuring.Result(image_of(result).data, region), self.along.value
        if along == LINE and outline.kind not in measuring.LINES and self._stack_axes():
            self.along.value = self._stack_axes()[0]
        elif along == LINE:
            self.worker.start(lambda _: measuring.profile(image, denoised, outline), self._display, self._failed)
        else:
            self.worker.start(lambda _: measuring.trace(image, denoised, outline, along), self._display, self._failed)

    def export(self) -> None:
        if self.curves and (path := controls.ask_to_save(self.native, "Export the plot", "plot.csv", "CSV")):
            write_text(path, self.curves.as_csv())
            self.say(f"Saved {path.name}.")

    def pair_changed(self) -> None:
        if self.on_screen:
            self._soon.start()

    def shown_changed(self) -> None:
        self.pair_changed()

    def source_changed(self) -> None:
        self.along.reset_choices()
        super().source_changed()

    @property
    def busy(self) -> bool:
        return super().busy or (self.alive and self._soon.isActive())

    def _stack_axes(self) -> list[str]:
        sizes = self.source().image.sizes if self.layer is not None else {}
        return [axis for axis in "TZ" if sizes.get(axis, 1) > 1]

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("data", "highlight", "inserted", "removed"):
            self.pair_changed()

    def _draw(self, mode: str) -> None:
        layer = self.chosen()
        shapes = next((one for one in reversed(self.viewer.layers) if isinstance(one, Shapes)), None)
        if shapes is None:
            look = {"face_color": "transparent", "edge_color": _DENOISED, "edge_width": 1}
            shapes = self.viewer.add_shapes(name="plotted", ndim=layer.ndim, **look, **placement(layer))
        self.viewer.layers.selection.active, shapes.mode = shapes, mode
        if mode == "add_line":
            self.along.value = LINE

    def _failed(self, error: Exception) -> None:
        self.worker.cancel()
        self._display(None)
        self.say(message_of(error))

    def _display(self, curves: measuring.Curves | None) -> None:
        self.curves, self.export_button.enabled = curves, curves is not None
        self.plot.clear()
        self.say("")
        if curves:
            self.plot.setLabel("bottom", curves.label, color=INK)
            for name, colour, width in (("raw", _RAW, 1), ("denoised", _DENOISED, 2)):
                pen = pyqtgraph.mkPen(colour, width=width)
                self.plot.plot(curves.positions, getattr(curves, name), name=name, pen=pen, connect="finite")
