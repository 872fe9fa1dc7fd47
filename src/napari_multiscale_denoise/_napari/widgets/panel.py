"""What every widget has: the choice of an image and its axes, a status line, and a life tied to its dock."""

from collections.abc import Callable, Mapping
from itertools import permutations
from typing import Any

from magicgui.widgets import Container
from napari.layers import Image as ImageLayer
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QDockWidget,
    QFrame,
    QMainWindow,
    QScrollArea,
    QSizePolicy,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QVBoxLayout,
    QWidget,
)

from ...assess.advice import warnings_for
from ...core.notes import to_act_on
from ...core.stack import Region
from ...io.image import describe_shape
from ...noise.model import NoiseModel
from .. import workarounds
from ..explain.following import Following
from ..explain.pictures import Shown
from ..explain.temporary import TemporaryLayers
from ..layers import results
from ..layers.meaning import about, channels_with, is_input
from ..layers.source import Source, set_axes, source_of
from ..worker import Worker, compiling, timer
from .controls import Form, Note, guarded, native, row
from .legend import Legend
from .loading import WIDTH

_ARROW_AND_PADDING = 40
_TICK_MS = 200
_NO_IMAGE = "There is no image layer. Open an image, or try File ▸ Open Sample."
_COMPILING = "Compiling for this processor. This happens once."
_AXES_HELP = (
    "A letter for each axis: T time, Z depth, C channels, E spectrum, H lifetime histogram, Y, X, and S for RGB. "
    "Planes help each other along all but C."
)


class LayerChoice(QComboBox):
    """The viewer's images by name."""

    def __init__(self, none: str | None = None) -> None:
        super().__init__()
        self._none = none
        self._layers: list[ImageLayer | None] = []

    @property
    def layer(self) -> ImageLayer | None:
        return self._layers[self.currentIndex()] if self._layers else None

    def offer(self, layers: Any, chosen: ImageLayer | None) -> None:
        """List the layers, without a signal."""
        self._layers = [None] * (self._none is not None) + [layer for layer in reversed(layers) if is_input(layer)]
        self.blockSignals(True)
        self.clear()
        self.addItems([self._none if layer is None else layer.name for layer in self._layers])
        self.setCurrentIndex(self._layers.index(chosen) if chosen in self._layers else 0)
        self.blockSignals(False)

    def paintEvent(self, _: object) -> None:
        """A long name loses its middle, because its end tells the channel."""
        painter, option = QStylePainter(self), QStyleOptionComboBox()
        self.initStyleOption(option)
        room = self.width() - _ARROW_AND_PADDING
        option.currentText = self.fontMetrics().elidedText(option.currentText, Qt.TextElideMode.ElideMiddle, room)
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)


class _Scroller(QScrollArea):
    def sizeHint(self) -> QSize:
        return QSize(WIDTH, 2 * WIDTH)


class _Watcher(QObject):
    """Passes on a widget's events. A magicgui widget is no QObject, so it cannot filter them itself."""

    def __init__(self, widget: Any, tell: Callable[[QEvent.Type], None]) -> None:
        super().__init__(widget)
        self._tell = tell
        widget.installEventFilter(self)

    def eventFilter(self, _: QObject | None, event: QEvent | None) -> bool:
        if event is not None and hasattr(self, "_tell"):
            self._tell(event.type())
        return False


class Panel(Container):
    """Subclasses `add` their controls, call `begin`, and override `source_changed`, `shown_changed` and `stop`."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(labels=False)
        self.viewer = viewer
        self.layer: ImageLayer | None = None
        self.on_screen = self._closed = False
        self.worker = Worker()
        self.image, self.axes, self._shape = LayerChoice(), QComboBox(), Note()
        self.status, self.notes = Note(), Note(warning=True)
        self.legend = Legend()
        self.activity = ""
        self._following: Following | None = None
        self._temporary: TemporaryLayers | None = None
        self._outermost: QWidget = self.native
        self._renew: Callable[[], None] | None = None
        self._dock: QDockWidget | None = None
        self._links: list[tuple[Any, Callable[..., None]]] = []

        self.axes.setEditable(True)
        self.axes.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.axes.setCompleter(None)
        self.axes.setMinimumWidth(84)
        self._shape.setWordWrap(False)
        self._shape.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.form = Form()
        self.form.add("Image", self.image, "The layer to work on. It follows the selection in the layer list.")
        self.form.add("Axes", row(self.axes, self._shape), _AXES_HELP)

        body = QWidget()
        self._scroller = scroller = _Scroller()
        self.column = QVBoxLayout(body)
        self.column.setContentsMargins(6, 4, 6, 4)
        self.column.setSpacing(6)
        self.add(self.form)
        scroller.setWidget(body)
        scroller.setWidgetResizable(True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(scroller)
        self.native.setMinimumWidth(WIDTH)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.native.setProperty("msdenoise", True)

        self.clock = timer(self.tick, _TICK_MS, self.native)

    def begin(self) -> None:
        self.image.currentIndexChanged.connect(guarded(lambda: self.choose(self.image.layer)))
        self.axes.activated.connect(guarded(self._read_axes))
        if editor := self.axes.lineEdit():
            editor.editingFinished.connect(guarded(self._read_axes))
        events = self.viewer.layers.events
        for emitter in (events.inserted, events.removed, events.moved, events.renamed):
            self.link(emitter, self.layers_changed)
        self.link(events.removing, self._prepare_removal)
        self.link(self.viewer.layers.selection.events.active, self._follow_selection)
        self.native.destroyed.connect(lambda: self._unlink())
        self._watcher = _Watcher(self.native, self._on_event)
        layers = self.viewer.layers
        self.image.offer(layers, next(filter(None, map(self._raw_of, [layers.selection.active, *layers[::-1]])), None))
        self.choose(self.image.layer)

    def live_in(self, holder: QWidget, renew: Callable[[], None]) -> None:
        """From now on it is `holder` that is docked. Closing that ends the panel; docking it again calls `renew`."""
        self._renew = renew
        self.native.removeEventFilter(self._watcher)
        self._outermost, self._watcher = holder, _Watcher(holder, self._on_event)
        holder.setProperty("msdenoise", True)
        if holder.isVisible():
            self._on_event(QEvent.Type.Show)

    def add(self, *controls: Any) -> None:
        for control in controls:
            self.column.addWidget(native(control))

    def set_beside(self, view: QWidget, below: QWidget) -> None:
        """For a wide dock: the controls keep their width on the left, and these take the rest."""
        self._scroller.setFixedWidth(WIDTH)
        self._scroller.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Ignored)
        view.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        column = QVBoxLayout(right := QWidget())
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(view, stretch=1)
        column.addWidget(below)
        self.native.layout().addWidget(row(self._scroller, right))

    def bring_forward(self) -> None:
        if self._dock is not None:
            self._dock.show()
            self._dock.raise_()

    def link(self, emitter: Any, slot: Callable[..., None]) -> None:
        """Connect one of napari's events for as long as the panel exists."""
        emitter.connect(slot)
        self._links.append((emitter, slot))

    def chosen(self) -> ImageLayer:
        if self.layer is None:
            raise ValueError(_NO_IMAGE)
        return self.layer

    def source(self) -> Source:
        return source_of(self.chosen())

    def channels(self) -> list[ImageLayer]:
        """The layers of the chosen image, the chosen one included."""
        return [] if self.layer is None else channels_with(self.layer, self.viewer.layers)

    def choose(self, layer: ImageLayer | None) -> None:
        if self.layer is not None:
            self.layer.events.data.disconnect(self._describe)
        self.layer = layer
        if layer is not None:
            layer.events.data.connect(self._describe)
        self.image.offer(self.viewer.layers, layer)
        self._describe()

    def set_axes(self, axes: str) -> None:
        """For the layer and the other channels of its image."""
        try:
            for layer in self.channels():
                set_axes(layer, axes)
        finally:
            self._describe()

    def follow(
        self, layer: ImageLayer, make: Callable[[Region], Shown], region: Region, shown: Shown
    ) -> TemporaryLayers:
        """Show what `make` gave for a region of the layer, and make it again wherever the sliders go."""
        TemporaryLayers.close_in(self.viewer)
        self._following = Following(self.viewer, layer, make)
        self._following.said.connect(self._explained)
        self._following.drawn.connect(self._draw_legend)
        self._temporary = self._following.open(region, shown)
        return self._temporary

    def _explained(self, words: str) -> None:
        if self.alive:
            self.say(words)

    def _draw_legend(self, layers: list[ImageLayer]) -> None:
        if self.alive:
            self.legend.display(layers)

    def say(self, text: str) -> None:
        self.activity = text
        self.tick()
        self.clock.start()  # the work may be about to start

    def warn(self, noise: NoiseModel | None, *more: str, settings: Mapping[str, Any] | None = None) -> None:
        """Show what was assumed about the image, and what is odd about its noise, where the user can act on it."""
        notes = (*(self.source().image.notes if self.layer is not None else ()), *more)
        self.notes.say(*to_act_on((*notes, *warnings_for([noise.channels] if noise else [])), "viewer", settings))

    @property
    def alive(self) -> bool:
        """Whether the Qt widgets still exist."""
        return bool(self._links)

    @property
    def busy(self) -> bool:
        return self.worker.busy or (self._following is not None and self._following.worker.busy)

    def tick(self) -> None:
        self.status.say(_COMPILING if self.busy and compiling() else self.activity)
        if self.busy:
            self.clock.start()

    def layers_changed(self) -> None:
        self.image.offer(self.viewer.layers, self.layer)
        if self.image.layer is not self.layer:
            self.choose(self.image.layer)

    def source_changed(self) -> None:
        """Another layer was chosen, or its pixels or axes changed."""

    def shown_changed(self) -> None:
        """The panel came on the screen or left it."""

    def stop(self) -> None:
        """End all work. The Qt widgets may be gone already."""
        self.worker.cancel()
        if self._temporary is not None:
            QTimer.singleShot(0, self._temporary.close)  # not now: the window may be closing as well
            self._temporary = None

    def _prepare_removal(self) -> None:
        workarounds.prepare_removal(self.viewer)

    def _describe(self) -> None:
        self.axes.clear()
        self._shape.say(describe_shape(self.layer.data.shape) if self.layer is not None else "")
        if self.layer is not None:
            axes = self.source().image.axes
            plane = "YX" + "S" * self.layer.rgb
            orders = (one for more in ("", "E", "H") for one in permutations("ZTC" + more, len(axes) - len(plane)))
            self.axes.addItems(list(dict.fromkeys([axes, *("".join(order) + plane for order in orders)])))
        self.say("" if self.layer is not None else _NO_IMAGE)
        self.warn(None)
        self.source_changed()

    def _read_axes(self) -> None:
        axes = self.axes.currentText().strip().upper()
        if self.layer is not None and axes != self.source().image.axes:
            self.set_axes(axes)

    def _follow_selection(self) -> None:
        raw = self._raw_of(self.viewer.layers.selection.active)
        if raw is not None and raw is not self.layer:
            self.choose(raw)

    def _raw_of(self, layer: Any) -> ImageLayer | None:
        """Whoever looks at a result still means to work on its source."""
        if not is_input(layer):
            return None
        raw = results.origin(layer, self.viewer.layers)
        return None if raw is layer and "recipe" in about(layer) else raw

    def _on_event(self, kind: QEvent.Type) -> None:
        if kind == QEvent.Type.ParentChange and self._outermost.parent() is None:
            self._dock = None
            self._set_on_screen(False)
            self.stop()
            if self._renew is not None and not self._closed:
                self._closed = True
                self.native.deleteLater()  # Qt's connections would keep it, and its controls, for ever
        elif kind == QEvent.Type.Show and self._renew is not None and self._closed:
            QObject.removeEventFilter(self._outermost, self._watcher)
            self._renew()
        elif kind == QEvent.Type.Show and self._dock is None:
            if isinstance(dock := self._outermost.parent(), QDockWidget):
                self._dock = dock
                dock.visibilityChanged.connect(self._set_on_screen)
                timer(self.take_place, 0, self.native).start()
            self._set_on_screen(True)

    def _set_on_screen(self, on_screen: bool) -> None:
        if on_screen != self.on_screen and self.alive:
            self.on_screen = on_screen
            self.shown_changed()

    def take_place(self) -> None:
        """Once docked. Two panels above each other do not fit on a laptop's screen."""
        dock = self._dock
        if dock is None or not isinstance(window := dock.parent(), QMainWindow):
            return
        for other in window.findChildren(QDockWidget):
            content = other.widget()
            ours = other is not dock and content is not None and content.property("msdenoise") and other.isVisible()
            if ours and not other.isFloating() and window.dockWidgetArea(other) == window.dockWidgetArea(dock):
                window.tabifyDockWidget(other, dock)
                dock.raise_()
                return

    def _unlink(self) -> None:
        while self._links:
            emitter, slot = self._links.pop()
            emitter.disconnect(slot)
        if self.layer is not None:
            self.layer.events.data.disconnect(self._describe)
        self.stop()
