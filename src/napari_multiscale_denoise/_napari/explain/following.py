"""Explaining layers that follow the sliders: they are made again for each slice or frame that is looked at."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image as ImageLayer
from psygnal import Signal

from ...core.stack import Region
from ...run.tiles import shape_of
from ..layers import regions
from ..layers.meaning import move
from ..text import message_of
from ..worker import Worker
from .pictures import Picture, Shown
from .temporary import TemporaryLayers

_KEPT_BYTES = 128 * 2**20  # of slices that were explained, so that stepping back is immediate


class Following:
    said = Signal(str)
    drawn = Signal(list)
    """The layers whose colours need a legend. It is empty once they have gone."""

    def __init__(self, viewer: Any, source: ImageLayer, make: Callable[[Region], Shown]) -> None:
        """`make` explains a region, on a worker thread."""
        self.worker = Worker()
        self._viewer, self._source, self._make = viewer, source, make
        self._kept: list[tuple[Region, Shown]] = []
        self._pictures: dict[ImageLayer, Picture] = {}
        self._region: Region = ()
        self._level: int | None = None

    def open(self, region: Region, shown: Shown) -> TemporaryLayers:
        """Add the layers, from what `make` gave for this region."""
        self._pictures = {picture.as_layer(self._source, region): picture for picture in shown.pictures}
        self._region, self._kept = region, [(region, shown)]
        layers = TemporaryLayers(self._viewer, list(self._pictures), side_by_side=len(self._pictures) > 1)
        layers.ended.connect(self._end)
        for emitter in self._events():
            emitter.connect(self._follow)
        self._suit_level()
        self.said.emit(shown.words)
        return layers

    def _events(self) -> list[Any]:
        dims = self._viewer.dims.events
        return [dims.point, dims.order, dims.ndisplay]

    def _end(self) -> None:
        for emitter in self._events():
            emitter.disconnect(self._follow)
        self.worker.cancel()
        self._kept, self._pictures = [], {}
        self.drawn.emit([])
        self.said.emit("")

    def _follow(self) -> None:
        viewer, source = self._viewer, self._source
        if source not in viewer.layers or not any(layer in viewer.layers for layer in self._pictures):
            return
        if regions.current_slice(viewer, source) is None:
            self.worker.cancel()
            self._region = ()
            self.said.emit(f"The sliders are outside {source.name}.")
        elif (region := regions.whole_or_middle(viewer, source)) != self._region:
            self._go_to(region)
        elif self._level_in_view() != self._level:
            self._suit_level()

    def _go_to(self, region: Region) -> None:
        self._region = region
        self.worker.cancel()
        if shown := next((shown for kept, shown in self._kept if kept == region), None):
            self._show(shown)
            return
        self._show(Shown([self._stand_in(picture, region) for picture in self._pictures.values()], "Updating…"))
        self.worker.start(lambda _: self._make(region), self._keep, lambda error: self.said.emit(message_of(error)))

    def _stand_in(self, picture: Picture, region: Region) -> Picture:
        """Until the slice is explained, intensities show its input and the rest is blank: nothing stale is seen."""
        levels = picture.data.shape[:1] if picture.leading else ()
        if picture.look:
            return picture.holding(np.zeros((*levels, *shape_of(region)[: self._source.ndim]), np.float32))
        pixels = np.asarray((self._source.data[0] if self._source.multiscale else self._source.data)[region])
        return picture.holding(np.broadcast_to(pixels.astype(picture.data.dtype), (*levels, *pixels.shape)))

    def _keep(self, shown: Shown) -> None:
        size = sum(picture.data.nbytes for picture in shown.pictures)
        self._kept = [(self._region, shown), *self._kept][: max(_KEPT_BYTES // size, 1)]
        self._show(shown)

    def _show(self, shown: Shown) -> None:
        by_name = {picture.name: picture for picture in shown.pictures}
        for layer, old in list(self._pictures.items()):
            if (picture := by_name.get(old.name)) is not None and picture.leading == old.leading:
                self._pictures[layer], layer.data = picture, picture.data
                move(layer, self._source, self._region, picture.leading)
                if picture.look and picture.look != old.look:  # never narrower, so that slices can be compared
                    (low, high), own = layer.contrast_limits, picture.look["contrast_limits"]
                    layer.contrast_limits = min(low, own[0]), max(high, own[1])
        self._suit_level()
        self.said.emit(shown.words)

    def _level_in_view(self) -> int | None:
        for layer, picture in self._pictures.items():
            if picture.levels and layer in self._viewer.layers:
                return int(np.clip(round(self._viewer.dims.point[-layer.ndim]), 0, len(picture.levels) - 1))
        return None

    def _suit_level(self) -> None:
        """Name the level on its slider, and give it its own contrast: each coarser scale has far less noise."""
        self._level = level = self._level_in_view()
        for layer, picture in self._pictures.items():
            if level is not None and picture.levels:
                layer.axis_labels = (picture.levels[level], *layer.axis_labels[1:])
            if level is not None and picture.limits_by_level:
                layer.contrast_limits = picture.limits_by_level[level]
        self.drawn.emit([layer for layer, picture in self._pictures.items() if picture.look])
