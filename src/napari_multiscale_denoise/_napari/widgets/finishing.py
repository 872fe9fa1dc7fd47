"""The two buttons that finish a job: the recovery test, and saving the result."""

from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import PushButton
from napari.layers import Image as ImageLayer
from qtpy.QtWidgets import QMenu

from ...assess.recovery import Recovery, recovery
from ...recipe import settings_in_words
from ..files.writer import write_channels
from ..layers import reporting, results
from ..layers.meaning import KEY, about, channels_with, image_of
from ..layers.source import source_of
from ..running import Progress
from ..text import file_name, original
from . import controls
from .controls import guarded, menu_button, row
from .recovery_dialog import RecoveryDialog

_FORMATS = "ImageJ TIFF (*.tif);;OME-TIFF (*.ome.tif);;OME-Zarr (*.ome.zarr)"


class Finishing:
    def __init__(self, panel: Any) -> None:
        """`panel` is a `DenoisePanel`, whose settings are tested and whose progress bar is used."""
        self._panel = panel
        self.dialog: RecoveryDialog | None = None
        tooltip = "Plant faint objects in a sample of this image, and measure how much of them these settings keep."
        self.recovery_button = PushButton(text="Recovery test", tooltip=tooltip)
        self.recovery_button.clicked.connect(guarded(self.test_recovery))
        self.save_menu = QMenu(panel.native)
        self.save_menu.aboutToShow.connect(guarded(self._offer_types))
        self._save_button = menu_button("Save result", "The newest, with its other channels.", self.save_menu)
        self.row = row(self.recovery_button, self._save_button)

    def enable(self) -> None:
        self.recovery_button.enabled = self._panel.layer is not None
        self._save_button.setEnabled(self._newest() is not None)

    def test_recovery(self) -> None:
        panel = self._panel
        layers = panel.channels_to_run()
        tests = [(source_of(layer), panel.settings.recipe(layer)) for layer in layers]

        def work(progress: Progress) -> list[Recovery]:
            count, tables = progress.counter("Planting objects and denoising again"), list[Recovery]()

            def step(done: int, total: int) -> None:
                count(len(tables) * total + done, len(tests) * total)

            for source, recipe in tests:
                known = next((table for tested, table in source.findings.recoveries if tested == recipe), None)
                tables.append(known or recovery(source.image.data, recipe, step, source.planner))
            return tables

        def done(tables: list[Recovery]) -> None:
            for (source, recipe), table in zip(tests, tables, strict=True):
                source.findings.recoveries.append((recipe, table))
            names = {index: original(layer.name) for index, layer in enumerate(layers) if len(layers) > 1}
            names = names or ({0: original(layers[0].name)} if tables[0].channels == [0] else {})
            settings = "; ".join(dict.fromkeys(settings_in_words(recipe) for _, recipe in tests))
            self.dialog = self.dialog or RecoveryDialog(panel.native)
            table = reporting.together(tables) or tables[0]
            self.dialog.display(table, reporting.named(layers), settings, names, first)

        first = layers.index(panel.layer)
        panel.start(layers, work, done, keeps_preview=True)

    def save(self, dtype: str | None) -> None:
        """Without a `dtype`, in the result's own."""
        panel = self._panel
        if (newest := self._newest()) is None:
            raise ValueError("There is no result to save. Press Denoise first.")
        source = next(iter(image_of(newest).sources), None)
        stem = file_name(source.name.partition(".")[0] if source else panel.layer.name)
        suggested = (source.parent if source else Path()) / f"{stem}-denoised.tif"
        if not (path := controls.ask_to_save_as(panel.native, "Save the result", suggested, _FORMATS)):
            return
        layers = channels_with(newest, panel.viewer.layers)
        saved = [
            (data, meta | {"metadata": {KEY: about(layer) | {"save_as": dtype}}}, kind)
            for layer in layers
            for data, meta, kind in [layer.as_layer_data_tuple()]
        ]

        def work(progress: Progress) -> tuple[str, ...]:
            progress.counter("Saving")
            return write_channels(str(path), saved)

        panel.start(
            layers, work, lambda notes: panel.say(" ".join([f"Saved {path.name}.", *notes])), keeps_preview=True
        )

    def _newest(self) -> ImageLayer | None:
        layer = self._panel.layer
        return next(reversed(results.made_from(layer, self._panel.viewer.layers)), None) if layer else None

    def _offer_types(self) -> None:
        self.save_menu.clear()
        if (newest := self._newest()) is None:
            return
        self.save_menu.addAction(f"As {newest.dtype}, exactly…", guarded(partial(self.save, None)))
        if (dtype := self._panel.layer.dtype.name) != newest.dtype.name:
            self.save_menu.addAction(f"In the input's type, {dtype}…", guarded(partial(self.save, dtype)))
