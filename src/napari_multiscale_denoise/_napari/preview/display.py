"""The preview's layers: one for each channel, which together cover the input."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image as ImageLayer

from .. import workarounds
from ..layers import regions
from ..layers.meaning import KEY, add_above, is_input, look, move, placement
from .divider import Divider
from .results import View

_MOVES = ("scale", "translate", "rotate", "shear", "affine", "units")


@dataclass(frozen=True, eq=False)
class Sheet:
    """One channel's view, before and after."""

    view: View
    before: np.ndarray
    after: np.ndarray
    exact: bool


class Display:
    def __init__(self, viewer: Any) -> None:
        self.layers: dict[ImageLayer, ImageLayer] = {}
        self.sheets: dict[ImageLayer, Sheet] = {}
        """Both are by source layer."""
        self.divider: Divider | None = None
        self._viewer = viewer
        self._split = self._peeking = False
        self._share = 0.5

    def show(self, sheets: dict[ImageLayer, Sheet]) -> None:
        """Only the layers whose sheet is new are drawn again."""
        earlier, self.sheets = self.sheets, sheets
        for source in [source for source in self.layers if source not in sheets]:
            self._remove(source)
        for source, sheet in sheets.items():
            if source in self.layers and self.layers[source].ndim != source.ndim:
                self._remove(source)
            if source not in self.layers:
                self._add(source)
            elif sheet is not earlier[source]:
                moves = [a.start for a in sheet.view.region] != [a.start for a in earlier[source].view.region]
                self._paint(source, draw=not moves)  # moving it draws it
                if moves:
                    move(self.layers[source], source, sheet.view.region)
        self._stack()
        self._offer_divider()

    def split(self, on: bool) -> None:
        self._split = on
        self._offer_divider()
        self._paint_all()

    def peek(self, on: bool) -> None:
        """Show the input in the preview's place."""
        self._peeking = on
        self._paint_all()

    def camera_moved(self) -> None:
        """The divider stays where it is on the screen, so the image slides under it."""
        if self._split:
            self._paint_all()

    def _add(self, source: ImageLayer) -> None:
        layer = self.layers[source] = ImageLayer(
            self._pixels(source),
            name="preview" if len(self.sheets) == 1 else f"preview · {source.name}",
            rgb=source.rgb,
            blending=self._blending(source),
            metadata={KEY: {"temporary": True}},
            **placement(source, self.sheets[source].view.region),
            **look(source),
        )
        add_above(self._viewer, layer, [*filter(is_input, self._viewer.layers), *self.layers.values()])
        for name in (*look(source), *_MOVES):
            getattr(source.events, name).connect(self._moved if name in _MOVES else self._copy_look)

    def _remove(self, source: ImageLayer) -> None:
        for name in (*look(source), *_MOVES):
            getattr(source.events, name).disconnect(self._moved if name in _MOVES else self._copy_look)
        workarounds.remove_layer(self._viewer, self.layers.pop(source))

    def _blending(self, source: ImageLayer) -> str:
        """The lowest channel hides the input, and the others blend with it as their sources do."""
        return "translucent_no_depth" if source is min(self.sheets, key=self._viewer.layers.index) else source.blending

    def _stack(self) -> None:
        """Keep the layers above every input, in their sources' order."""
        layers = self._viewer.layers
        below = list(filter(is_input, layers))
        for source in sorted(self.layers, key=layers.index):
            layer = self.layers[source]
            if (top := max(map(layers.index, below))) > layers.index(layer):
                layers.move(layers.index(layer), top + 1)
            if layer.blending != (blending := self._blending(source)):
                layer.blending = blending
            below.append(layer)

    def _pixels(self, source: ImageLayer) -> np.ndarray:
        sheet = self.sheets[source]
        if self._split and not self._peeking:
            left = regions.left_of(self._viewer, source, sheet.view.region, self._share)
            return np.where(left, sheet.before, sheet.after)
        return (sheet.before if self._peeking else sheet.after).copy()

    def _paint(self, source: ImageLayer, *, draw: bool = True) -> None:
        layer, pixels = self.layers[source], self._pixels(source)
        if (layer.data.shape, layer.data.dtype) == (pixels.shape, pixels.dtype):
            layer.data[...] = pixels  # assigning new data has napari measure every layer's extent again
            if draw:
                layer.refresh(thumbnail=self.sheets[source].exact, extent=False, highlight=False)
        else:
            layer.data = pixels

    def _paint_all(self) -> None:
        for source, layer in self.layers.items():
            if source in self._viewer.layers and layer in self._viewer.layers:
                self._paint(source)

    def _offer_divider(self) -> None:
        canvas = workarounds.canvas_of(self._viewer)
        wanted = self._split and self.layers and regions.is_one_flat_view(self._viewer) and canvas is not None
        if wanted and self.divider is None:
            self.divider = Divider(canvas, self._share)
            self.divider.moved.connect(self._divide_at)
        elif self.divider is not None and not wanted:
            with suppress(RuntimeError):  # the window has gone, and the divider with it
                self.divider.remove()
            self.divider = None

    def _divide_at(self, share: float) -> None:
        self._share = share
        self._paint_all()

    def _copy_look(self) -> None:
        for source, layer in self.layers.items():
            for name, value in look(source).items():
                if getattr(layer, name) != value:
                    setattr(layer, name, value)

    def _moved(self) -> None:
        for source, layer in self.layers.items():
            move(layer, source, self.sheets[source].view.region)
