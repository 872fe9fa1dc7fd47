"""What the widgets have in common that set a result beside its raw image."""

from typing import Any

import numpy as np
from napari.layers import Image as ImageLayer

from ...core.stack import Region
from ..layers import regions, results
from ..layers.meaning import image_of
from .controls import guarded
from .panel import LayerChoice, Panel


class ResultPanel(Panel):
    """Subclasses override `pair_changed`. The result is the selected one of the image's, or else its newest."""

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.result = LayerChoice(none="none")
        self.form.add("Result", self.result, "Ours or any other tool's, in the raw image's units.")
        self.result.currentIndexChanged.connect(guarded(self.pair_changed))
        self._newest: ImageLayer | None = None

    def chosen_result(self) -> tuple[ImageLayer, Region]:
        """The result, and the region of the raw image that it stands for."""
        layer, result = self.chosen(), self.result.layer
        if result is None or result is layer:
            raise ValueError("Choose a result: denoise the image first, or open what another tool made of it.")
        whole, (own, raw) = regions.whole(layer), (tuple(image_of(one).data.shape) for one in (result, layer))
        if own == raw:
            return result, whole
        if result in results.made_from(layer, self.viewer.layers):
            corner = np.round(layer.world_to_data(result.data_to_world([0] * layer.ndim))).astype(int).tolist()
            part = (*(slice(at, at + side) for at, side in zip(corner, own, strict=False)), *whole[layer.ndim :])
            if regions.contains(whole, part):
                return result, part
        raise ValueError(f"The result has shape {own}, and the image {raw}.")

    def begin(self) -> None:
        super().begin()
        self.link(self.viewer.layers.selection.events.active, self._follow_result)
        self._follow_result()

    def pair_changed(self) -> None:
        """Another image or result was chosen."""

    def source_changed(self) -> None:
        self._offer_results()
        self.pair_changed()

    def layers_changed(self) -> None:
        super().layers_changed()
        before = self.result.layer
        self._offer_results()
        if self.result.layer is not before:
            self.pair_changed()

    def _follow_result(self) -> None:
        active, layers = self.viewer.layers.selection.active, self.viewer.layers
        if (
            self.layer is not None
            and active is not self.result.layer
            and active in results.made_from(self.layer, layers)
        ):
            self.result.offer(layers, active)
            self.pair_changed()

    def _offer_results(self) -> None:
        made = results.made_from(self.layer, self.viewer.layers) if self.layer is not None else []
        newest, last = made[-1] if made else None, self._newest
        self._newest = newest
        self.result.offer(self.viewer.layers, self.result.layer if newest is last else newest)
