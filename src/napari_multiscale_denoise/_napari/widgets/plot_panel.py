"""The Plot raw and denoised widget."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, PushButton
from napari.layers import Labels, Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QMainWindow

from ...core.stored import write_text
from ...run.tiles import shape_of
from ..explain import areas, measuring
from ..explain.areas import Outline, Plane
from ..layers import regions
from ..layers.meaning import image_of, plane_placement
from ..text import message_of
from ..worker import timer
from . import controls
from .charts import SERIES
from .controls import Typed, guarded, row
from .result_panel import ResultPanel
from .trace_view import MOST_DRAWN, TraceView

LINE = "the line"
_OWN_SHAPES = "plotted"
_ALONG = {LINE: LINE, "T": "time", "Z": "depth", "E": "spectrum", "H": "decay"}
_HEIGHT, _CORNER = 215, Qt.Corner.BottomLeftCorner
_SETTLE_MS = 40  # a drag sends many events, and each plot may read from disk
_RELATIVE_HELP = (
    f"(F − F₀) / (F₀ − background), where F₀ is the {measuring.BASELINE_PERCENTILE}th percentile of the denoised curve."
)


class PlotPanel(ResultPanel):
    """It plots the Shapes or Labels layer that was last selected."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.chart: measuring.Chart | None = None
        """As it is shown."""
        self._measured: measuring.Chart | None = None
        self._asked: Any = None
        self._marks: Shapes | Labels | None = None
        self._selected: list[int] = []
        self._count = 0
        self._restore: Callable[[], None] = lambda: None
        self.along = ComboBox(choices=lambda _: [(_ALONG[one], one) for one in (LINE, *self._stack_axes())])
        self.relative, self.background = CheckBox(text="ΔF/F"), Typed(None, "background")
        self._background = 0.0
        self.form.add("Along", self.along, "A line's profile, or the mean of each selected shape or of each label.")
        self.form.add("Values", row(self.relative, self.background), _RELATIVE_HELP)
        self.background.tooltip = "The value without light, such as the camera's offset."
        self.line_button = PushButton(text="Draw a line", tooltip="Drag on the image, to see the profile.")
        self.region_button = PushButton(text="Draw a region", tooltip="Drag on the image, to see its trace.")
        self.export_button = PushButton(text="Export CSV…", tooltip="Save the plotted values.")
        self.view = TraceView()
        self.plot = self.view.curves
        self.add(row(self.line_button, self.region_button, self.export_button))
        self.column.addStretch()
        self.set_beside(self.view, self.status)
        self._soon = timer(self.refresh, _SETTLE_MS, self.native)
        self._connect()
        self.begin()

    def _connect(self) -> None:
        self.line_button.clicked.connect(guarded(lambda: self._draw("add_line")))
        self.region_button.clicked.connect(guarded(lambda: self._draw("add_ellipse")))
        self.export_button.clicked.connect(guarded(self.export))
        self.along.changed.connect(self.pair_changed)
        self.relative.changed.connect(guarded(self._display))
        self.background.edited.connect(lambda value: guarded(lambda: self._set_background(value))())
        self.view.dragged.connect(lambda step: self.viewer.dims.set_point(*self._slider_at(step)))
        dims, layers = self.viewer.dims.events, self.viewer.layers
        for emitter in (dims.order, dims.ndisplay, layers.selection.events.active):
            self.link(emitter, self.pair_changed)
        self.link(dims.point, self._stepped)
        self.link(layers.events, self._on_layer_event)

    def refresh(self) -> None:
        """Measure again, unless all that changed is the place along the plotted axis."""
        try:
            asked, work = self._request()
        except ValueError as error:
            self._failed(error)
            return
        if asked != self._asked:
            self._asked = asked
            self.worker.start(lambda _: work(), self._keep, self._failed)

    def export(self) -> None:
        if self.chart and (path := controls.ask_to_save(self.native, "Export the plot", "plot.csv", "CSV")):
            write_text(path, self.chart.as_csv())
            self.say(f"Saved {path.name}.")

    def pair_changed(self) -> None:
        if self.on_screen:
            self._soon.start()

    def shown_changed(self) -> None:
        self.pair_changed()

    def source_changed(self) -> None:
        self.along.reset_choices()
        self._asked = None
        super().source_changed()

    def take_place(self) -> None:
        """Below the image, where a trace has room. While it is there, napari's own docks keep their full height."""
        if (
            (dock := self._dock) is not None
            and not dock.isFloating()
            and isinstance(window := dock.parent(), QMainWindow)
        ):
            self._restore = partial(window.setCorner, _CORNER, window.corner(_CORNER))
            window.setCorner(_CORNER, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock)
            window.resizeDocks([dock], [_HEIGHT], Qt.Orientation.Vertical)

    def stop(self) -> None:
        super().stop()
        restore, self._restore = self._restore, lambda: None
        with suppress(RuntimeError):  # the window has gone
            restore()

    @property
    def busy(self) -> bool:
        return super().busy or (self.alive and self._soon.isActive())

    # What to measure

    def _request(self) -> tuple[Any, Callable[[], measuring.Chart]]:
        """All that the chart depends on, and the work."""
        layer, image, marks = self.chosen(), self.source().image, self._find_marks()
        if self.viewer.dims.ndisplay != 2:
            raise ValueError("Turn to the 2D view to plot.")
        result = None
        if self.result.layer is not None:
            made, region = self.chosen_result()
            result = measuring.Result(image_of(made).data, region)
        plane = Plane(regions.slice_in_view(self.viewer, layer), tuple(regions.displayed_axes(self.viewer, layer)))
        outlines = self._outlines(marks, plane) if isinstance(marks, Shapes) else []
        are_lines = bool(outlines) and all(one.kind in areas.LINES for one in outlines)
        if self.along.value == LINE and not are_lines and self._stack_axes():
            self.along.value = self._stack_axes()[0]
        along, known = self.along.value, (layer, self.result.layer, marks, outlines, self.along.value)
        if along == LINE:
            if not outlines:
                raise ValueError(f"{layer.name} has no axis to plot labels along. Draw a line instead.")
            return (*known, plane), lambda: measuring.profiles(image, result, plane, outlines)
        if (axis := image.axes.index(along)) in plane.shown:
            raise ValueError(f"{along} is on the screen. Plot a line's profile, or turn the view back to Y and X.")
        labels, ndim = self._label_data(marks, plane) if isinstance(marks, Labels) else None, layer.ndim

        def work() -> measuring.Chart:
            found = areas.of_shapes(outlines, plane) if outlines else areas.of_labels(labels, plane, axis, ndim)
            return measuring.traces(image, result, plane, found, along)

        return (*known, plane.shown, plane.region[:axis], plane.region[axis + 1 :]), work

    def _find_marks(self) -> Shapes | Labels:
        layers = self.viewer.layers
        for marks in (layers.selection.active, self._marks, *reversed(layers)):
            if marks in layers and (isinstance(marks, Labels) or (isinstance(marks, Shapes) and marks.nshapes)):
                if marks is not self._marks:
                    self._marks, self._selected = marks, []
                return marks
        raise ValueError("Draw a line or a region on the image, or select a Labels layer.")

    def _outlines(self, shapes: Shapes, plane: Plane) -> list[Outline]:
        """The selected shapes, or else the newest. napari drops a selection when a slider moves, so it is kept here."""
        if shapes.selected_data or shapes.nshapes != self._count or not self._selected:
            self._selected = sorted(shapes.selected_data) or [shapes.nshapes - 1]
        self._count, names = shapes.nshapes, shapes.features.get("name")
        return [
            Outline(
                (str(names.iloc[index]) if names is not None else "") or f"shape {index + 1}",
                shapes.shape_type[index],
                tuple(map(tuple, regions.vertices(self.viewer, self.chosen(), shapes, index)[:, plane.shown].tolist())),
            )
            for index in self._selected
        ]

    def _label_data(self, labels: Labels, plane: Plane) -> Any:
        data, layer = labels.data[0] if labels.multiscale else labels.data, self.chosen()
        shape = shape_of(regions.whole(layer))[: layer.ndim]
        if tuple(data.shape) != shape[-labels.ndim :] or min(plane.shown) < layer.ndim - labels.ndim:
            raise ValueError(f"The labels have shape {tuple(data.shape)}, and the image {shape}.")
        return data

    def _stack_axes(self) -> list[str]:
        sizes = self.source().image.sizes if self.layer is not None else {}
        return [axis for axis in "EHTZ" if sizes.get(axis, 1) > 1]

    def _on_layer_event(self, event: Any) -> None:
        has_new_pixels = event.type in ("data", "paint") and not isinstance(event.source, Shapes)
        if has_new_pixels and event.source in (self.layer, self.result.layer, self._marks):
            self._asked = None
        if event.type in ("data", "paint", "highlight", "inserted", "removed"):
            self.pair_changed()

    def _draw(self, mode: str) -> None:
        layers = self.viewer.layers
        shapes = next(
            (one for one in (self._marks, *reversed(layers)) if isinstance(one, Shapes) and one in layers), None
        )
        if shapes is None:
            look = {"face_color": "transparent", "edge_color": SERIES[0], "edge_width": 1}
            place = plane_placement(self.chosen(), regions.displayed_axes(self.viewer, self.chosen()))
            shapes = self.viewer.add_shapes(name=_OWN_SHAPES, **look, **place)
        layers.selection.active, shapes.mode = shapes, mode
        if mode == "add_line":
            self.along.value = LINE

    # Showing

    def _set_background(self, value: Any) -> None:
        if value is not None and not (isinstance(value, int | float) and np.isfinite(value)):
            raise ValueError(f"Write the background as one number, such as 100.5; got {value!r}.")
        self._background = value or 0.0
        self._display()

    def _keep(self, chart: measuring.Chart | None) -> None:
        self._measured = chart
        self._display()

    def _failed(self, error: Exception) -> None:
        self.worker.cancel()
        self._asked = None
        self._keep(None)
        self.say(message_of(error))

    def _display(self) -> None:
        chart, self.background.enabled = self._measured, self.relative.value
        self.chart = chart = chart.relative(self._background) if chart and self.relative.value else chart
        self.export_button.enabled = chart is not None
        self.view.display(chart, self._colours(chart) if chart else ())
        self._point()
        curves, words = chart.curves if chart else (), []
        if len(curves) > MOST_DRAWN:
            words.append(f"The first {MOST_DRAWN} of {len(curves):,} are drawn, and all are exported.")
        if self.relative.value and any(np.isnan(curve.raw).all() for curve in curves):
            words.append("ΔF/F is left out where the baseline is not above the background.")
        if curves and self.result.layer is None:
            words.append("There is no result yet, so only the raw values are plotted.")
        self.say(" ".join(words))

    def _colours(self, chart: measuring.Chart) -> list[Any]:
        """A curve has the colour of its label. Shapes that were drawn from here take that of their curve."""
        marks = self._marks
        if isinstance(marks, Labels):
            colours = (marks.get_color(curve.label)[:3] for curve in chart.curves[:MOST_DRAWN])
            return [(255 * one / (one.max() or 1)).astype(int).tolist() for one in colours]  # bright, on a dark ground
        if marks is not None and marks.name == _OWN_SHAPES and marks.nshapes:
            marks.edge_color = list(itertools.islice(itertools.cycle(SERIES), marks.nshapes))
        return [SERIES[index % len(SERIES)] for index in self._selected]

    def _stepped(self) -> None:
        self._point()
        self.pair_changed()

    def _point(self) -> None:
        is_there = self.chart and self.layer in self.viewer.layers  # removing it moves the sliders first
        here = regions.current_slice(self.viewer, self.chosen()) if is_there else None
        axis = self.source().image.axes.find(self.along.value) if here else -1
        self.view.point_at(here[axis].start if here and axis >= 0 else None)

    def _slider_at(self, step: int) -> tuple[int, float]:
        return regions.slider_at(self.viewer, self.chosen(), self.source().image.axes.index(self.along.value), step)
