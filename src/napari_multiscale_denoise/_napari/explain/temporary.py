"""Temporary layers that explain a result. A viewer shows one set of them at a time."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from napari.layers import Image as ImageLayer
from psygnal import Signal

from ..layers.meaning import add_above
from ..workarounds import remove_layer

_MOST_CROPPED = 4  # a tile shows at least a quarter of a long strip


class TemporaryLayers:
    """Puts the viewer back as it was when its last layer goes, whoever removes it."""

    ended = Signal()
    _open: ClassVar[list["TemporaryLayers"]] = []  # napari's events do not keep their listeners alive

    def __init__(
        self, viewer: Any, layers: Sequence[Any], *, side_by_side: bool = False, zoom_out: bool = False
    ) -> None:
        self.close_in(viewer)
        self._viewer, self.layers = viewer, list(layers)
        self._hidden = [layer for layer in viewer.layers if layer.visible and side_by_side]
        grid, camera = viewer.canvas.grid, viewer.scene.camera
        self._view = (grid.enabled, grid.stride, grid.shape, grid.spacing, camera.center, camera.zoom)
        self._changed_view = side_by_side or zoom_out
        for layer in self._hidden:
            layer.visible = False
        for layer in layers:
            layer.name_overlay.visible = side_by_side
            covers = isinstance(layer, ImageLayer) and not side_by_side  # and so must stay under rings and shapes
            add_above(viewer, layer, [one for one in viewer.layers if isinstance(one, ImageLayer) or not covers])
        if side_by_side:
            self._spread()
        elif zoom_out:
            viewer.fit_to_view()
        self._open.append(self)
        viewer.layers.events.removed.connect(self._on_removed)

    @classmethod
    def close_in(cls, viewer: Any) -> None:
        for shown in list(cls._open):
            if shown._viewer is viewer:
                shown.close()

    @classmethod
    def any_in(cls, viewer: Any) -> bool:
        return any(shown._viewer is viewer for shown in cls._open)

    def close(self) -> None:
        for layer in self.layers:
            remove_layer(self._viewer, layer)

    def _spread(self) -> None:
        """Give each layer a tile that the middle of the view fills. Three stand in a row, not in a square."""
        viewer, camera = self._viewer, self._viewer.scene.camera
        shown = [axis - viewer.dims.ndim for axis in viewer.dims.displayed[-2:]]
        extent = np.ptp(viewer.layers.get_extent(self.layers).world, axis=0)[shown]
        seen = np.array(viewer.canvas.viewbox_size(viewer.layers)) / camera.zoom
        seen, centre = np.where(extent > 0, np.minimum(seen, 1.05 * extent), seen), camera.center
        shape = (1, 3) if len(self.layers) == 3 else (-1, -1)
        viewer.canvas.grid.update({"stride": 1, "shape": shape, "spacing": 4, "enabled": True})
        zooms = viewer.canvas.viewbox_size(viewer.layers) / seen
        camera.center, camera.zoom = centre, float(min(zooms.max(), _MOST_CROPPED * zooms.min()))

    def _on_removed(self) -> None:
        viewer = self._viewer
        if any(layer in viewer.layers for layer in self.layers):
            return
        viewer.layers.events.removed.disconnect(self._on_removed)
        self._open.remove(self)
        for layer in self._hidden:
            layer.visible = True
        if self._changed_view:
            grid, camera = viewer.canvas.grid, viewer.scene.camera
            grid.enabled, grid.stride, grid.shape, grid.spacing, camera.center, camera.zoom = self._view
        self.ended.emit()
