"""The check's verdict under a widget's controls, with rings around its places and buttons that step through them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import PushButton
from napari.layers import Image as ImageLayer
from napari.layers import Points
from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...assess import checking
from ...assess.report import Place, Report, all_clear
from ...core.stack import Region
from ...run.job import Progress
from ..layers import regions
from ..layers.meaning import about, add_above, image_of, placement
from ..layers.recipes import carried
from ..layers.source import source_of
from ..text import message_of
from ..workarounds import remove_layer
from ..worker import Post, Worker
from .controls import Note, guarded, row

_RING = 3  # pixels between a place and its ring, which must not hide it
_RING_WIDTH = 0.3  # pixels of the image
_VIEW = 120  # pixels of the image across the canvas, at most, when stepping to a place
_COLOUR, _CURRENT = "yellow", "cyan"


class Pair(NamedTuple):
    """A layer, and a result for all of it or for a region."""

    layer: ImageLayer
    result: ImageLayer
    region: Region | None = None

    def checker(self) -> Callable[[Progress], Report]:
        """The work, for a thread that must not touch the layers."""
        source, pixels, recipe = source_of(self.layer), image_of(self.result).data, carried(about(self.result))
        return lambda progress: checking.check(
            source.image.data, pixels, source.judge(recipe), progress, self.region, made_by=recipe
        )


class VerdictView(QWidget):
    checked = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.worker, self.words, self.place = Worker(), Note(), Note()
        self.previous_button = PushButton(text="◀ Previous", tooltip="Go to the last place that lost structure.")
        self.next_button = PushButton(text="Next place ▶", tooltip="Mark the places, and go to the next clearest.")
        self.previous_button.clicked.connect(guarded(lambda: self.step(-1)))
        self.next_button.clicked.connect(guarded(lambda: self.step(1)))
        self._buttons = row(self.previous_button, self.next_button)
        self._viewer, self._current = viewer, -1
        self._pairs: Sequence[Pair] = ()
        self._found: list[tuple[ImageLayer, Report, Place]] = []
        self._marks: dict[ImageLayer, Points] = {}
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for part in (self._buttons, self.place, self.words):
            column.addWidget(part)
        self.hide()

    def start(self, pairs: Sequence[Pair], *, mark: bool) -> None:
        """Check in the background. Without `mark`, no layer is added until the user steps to a place."""
        self.clear()
        self._pairs, checkers = pairs, [pair.checker() for pair in pairs]

        def work(post: Post) -> list[Report]:
            reports: list[Report] = []

            def progress(done: int, total: int) -> None:
                post(self.words.say, f"Checking the result: {(len(reports) + done / total) / len(pairs):.0%}.")

            for checker in checkers:
                reports.append(checker(progress))
            return reports

        def done(reports: list[Report]) -> None:
            self._display(reports)
            if mark:
                self.mark()

        self.words.say("Checking the result…")
        self._buttons.hide()
        self.show()
        self.worker.start(work, done, lambda error: self.words.say(f"The check failed: {message_of(error)}"))

    @property
    def layers(self) -> list[ImageLayer]:
        """Those whose results it speaks of."""
        return [pair.layer for pair in self._pairs]

    def clear(self) -> None:
        self.worker.cancel()
        marks, self._marks, self._pairs, self._found, self._current = self._marks, {}, (), [], -1
        for layer in marks.values():
            remove_layer(self._viewer, layer)
        self.place.say()
        self.hide()

    def layers_changed(self) -> None:
        if any(layer not in self._viewer.layers for pair in self._pairs for layer in (pair.layer, pair.result)):
            self.withdraw()

    def withdraw(self) -> None:
        """`clear`, for when napari may be in the middle of changing its layers."""
        self.stop()
        self.clear()

    def stop(self) -> None:
        """End the work, and have the marks removed soon. The Qt widgets may be gone already."""
        self.worker.cancel()
        marks, self._marks = self._marks, {}
        for layer in marks.values():
            QTimer.singleShot(0, partial(remove_layer, self._viewer, layer))

    def mark(self) -> None:
        for layer in self.layers:
            own = [(report, place) for other, report, place in self._found if other is layer]
            if own and (layer not in self._marks or self._marks[layer] not in self._viewer.layers):
                self._marks[layer] = add_above(self._viewer, _rings(layer, own), self._viewer.layers)

    def step(self, by: int) -> None:
        self._current = (self._current + by if self._current >= 0 else min(by, 0)) % len(self._found)
        layer, report, place = self._found[self._current]
        self.mark()
        for marks in self._marks.values():
            is_current = (marks.data[:, : layer.ndim] == place.index[: layer.ndim]).all(axis=1)
            marks.border_color = np.where(is_current, _CURRENT, _COLOUR).tolist()
        regions.go_to(self._viewer, layer, place.index[: layer.ndim], _VIEW)
        self.place.say(f"{self._current + 1} of {len(self._found):,}: {report.where(place)}")

    def _display(self, reports: list[Report]) -> None:
        pairs = list(zip(self.layers, reports, strict=True))
        self._found = [(layer, report, place) for layer, report in pairs for place in report.places]
        self._found.sort(key=lambda found: -abs(found[2].sigmas))
        named = {about(layer).get("channel_name", layer.name): report for layer, report in pairs}
        clear = {
            name: one.faintest[0]
            for name, one in named.items()
            if list(one.faintest) == [0] and not (one.lost_structure or one.notes)
        }
        if len({report.brief for report in reports}) == 1:
            self.words.say(reports[0].brief)
        elif len(clear) == len(reports):
            self.words.say(all_clear(clear), reports[0].sampled)
        else:
            pairs.sort(key=lambda pair: not pair[1].lost_structure)
            self.words.say(*(f"{about(layer).get('channel_name', layer.name)}: {one.brief}" for layer, one in pairs))
        self.checked.emit()
        self._buttons.setVisible(bool(self._found))


def _rings(layer: ImageLayer, found: list[tuple[Report, Place]]) -> Points:
    """A loss that shows in an average has a ring on each of its planes."""
    centres, sizes = [], []
    for report, place in found:
        for plane in place.planes or [0]:
            index = [plane if axis == place.along else at for axis, at in zip(report.axes, place.index, strict=True)]
            centres.append(index[: layer.ndim])
            sizes.append(2 * (place.radius + _RING))
    look = {"face_color": "transparent", "border_color": _COLOUR, "border_width": _RING_WIDTH}
    look |= {"border_width_is_relative": False, "blending": "translucent_no_depth"}
    rings = Points(np.array(centres), size=sizes, name=f"lost structure · {layer.name}", **look, **placement(layer))
    rings.editable = False
    return rings
