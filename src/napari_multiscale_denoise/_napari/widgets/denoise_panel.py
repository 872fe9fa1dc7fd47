"""The widget for every method: run, tune with a live preview, explain."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from app_model.types import KeyBinding
from magicgui.widgets import CheckBox, ComboBox, PushButton
from napari.layers import Image as ImageLayer
from napari.layers import Shapes
from qtpy.QtWidgets import QMenu, QProgressBar, QPushButton, QSizePolicy

from ...core.method import Method, create
from ...core.registry import lookup
from ...core.resources import describe_bytes, result_bytes, result_fits
from ...core.stack import Region, as_array
from ...recipe import Recipe
from ...run.job import Job
from ...run.tiles import shape_of
from ...run.to_file import recipe_for
from .. import running
from ..explain import pictures
from ..explain.temporary import TemporaryLayers
from ..layers import regions
from ..layers.meaning import about, channels_with, placement
from ..layers.recipes import for_layer
from ..layers.source import Source, source_of
from ..preview.live import COMPARE_KEY, Preview
from ..text import duration
from . import controls
from .controls import Fold, Form, Number, guarded, row
from .panel import Panel, main_button
from .parameters import Parameters
from .recipe_menu import RecipeMenu

WHOLE, SLICE, DRAWN = "Whole stack", "This slice", "Drawn region"
_BAR_STEPS = 1000


class DenoisePanel(Panel):
    def __init__(self, viewer: Any, method: str) -> None:
        super().__init__(viewer)
        self.parameters = Parameters(method)
        self.preview = Preview(viewer, self._to_preview)
        self._loaded = Recipe()
        self._sigma: Any = None
        self._paused = False
        self._progress: running.Progress | None = None
        self._working_on: list[ImageLayer] = []
        self._results: list[tuple[ImageLayer, ImageLayer]] = []
        self._build_run()
        self._build_tuning()
        self._build_menus()
        self.add(self.notes)
        self.column.addStretch()
        for emitter in self.preview.view_events():
            self.link(emitter, self.preview.refresh)
        self.begin()

    def _build_run(self) -> None:
        self.scope = ComboBox(choices=[WHOLE, SLICE, DRAWN])
        self.scope.changed.connect(guarded(self._offer_drawing))
        self.form.add("Apply to", self.scope, "A drawn region is the box around a shape, through all slices.")
        self.all_channels = CheckBox(value=True, tooltip="Each channel is denoised alone, with its own noise model.")
        self.all_channels.native.setStyleSheet(f"margin-left: {controls.LABEL_WIDTH + 6}px")
        self.run_button = main_button("Denoise", "Add the result as a new layer.", self.run)
        self.bar, self.cancel_button = QProgressBar(), PushButton(text="Cancel")
        self.bar.setTextVisible(False)
        self.cancel_button.clicked.connect(guarded(self.cancel))
        self._progress_row = row(self.bar, self.cancel_button)
        self._progress_row.hide()
        self.add(self.all_channels, self.run_button, self._progress_row)

    def _build_tuning(self) -> None:
        self.live = CheckBox(value=True, text="Live preview", tooltip="Denoise what is in view as you change things.")
        self.split = CheckBox(text="Split view", tooltip="The original on the left, the preview on the right.")
        self.sigma = Number(None, 0, 1, blank="auto")
        self.temporal, self.hot_pixels = CheckBox(text=""), CheckBox(text="")
        options = Form()
        options.add(
            "Noise sigma", self.sigma, "White noise of this sigma, in image units. At the far left it is measured."
        )
        options.add("Use time", self.temporal, "Let neighbouring time points help. This can weaken brief events.")
        options.add("Hot pixels", self.hot_pixels, "Replace lone pixels that are far brighter than their neighbours.")
        self.more = Fold("More options", self.parameters.rare, options)
        self.add(row(self.live, self.split), self.parameters.usual, self.more)

        self.sigma.edited.connect(self._set_sigma)
        for signal in (self.parameters.changed, self.temporal.changed, self.hot_pixels.changed):
            signal.connect(self._tuned)
        self.live.changed.connect(self._switched)
        self.split.changed.connect(self.preview.split)
        self.preview.said.connect(self.say)
        self.preview.planned.connect(self._planned)
        self.preview.displaced.connect(self._pause)

    def _build_menus(self) -> None:
        self.explain_menu, self.recipe_menu = QMenu(self.native), RecipeMenu(self)
        self._scales_action = self.explain_menu.addAction("Scales and maps", guarded(self.show_scales))
        self.explain_menu.addAction("Residual", guarded(self.show_residual))
        self.explain_menu.addAction("Remove these layers", guarded(partial(TemporaryLayers.close_in, self.viewer)))
        explain, recipe = QPushButton("Explain"), QPushButton("Recipe")
        explain.setToolTip("Add layers that show what the method does to this slice.")
        recipe.setToolTip("Save, load or copy these settings, or those that made a layer.")
        explain.setMenu(self.explain_menu)
        recipe.setMenu(self.recipe_menu)
        self.reset_button = PushButton(text="Reset", tooltip="Go back to the method's defaults.")
        self.reset_button.clicked.connect(guarded(self.reset))
        self.status.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Minimum)
        self.add(row(explain, recipe, self.reset_button), self.status)

    # Settings

    def recipe(self, layer: ImageLayer | None = None) -> Recipe:
        """The settings, for the chosen layer or another of its channels."""
        image = self.source().image if layer is None else source_of(layer).image
        as_array(image.data)
        loaded = for_layer(self._loaded, image, about(self.layer if layer is None else layer).get("channel", 0))
        fields = {
            "method": self.parameters.method(),
            "sigma": self._sigma,
            "noise": loaded.noise if self._sigma is None else None,
            "spacing": loaded.spacing,
            "temporal": self.temporal.value and self.temporal.enabled,
            "remove_hot_pixels": self.hot_pixels.value,
        }
        return recipe_for(image, Recipe.checked(fields))

    def load(self, recipe: Recipe) -> None:
        image = self.source().image
        if (axes := for_layer(recipe, image, about(self.layer).get("channel", 0)).axes) and axes != image.axes:
            self.set_axes(axes)
        spacing = None if recipe.spacing == recipe_for(self.source().image, Recipe()).spacing else recipe.spacing
        self._loaded = Recipe(noise=recipe.noise, spacing=spacing)
        self._set_all(recipe.method, recipe.sigma, recipe.temporal, recipe.remove_hot_pixels)

    def reset(self) -> None:
        self._loaded = Recipe()
        self._set_all(create(self.parameters.name), None, False, False)

    def _set_all(self, method: Method, sigma: float | None, temporal: bool, hot_pixels: bool) -> None:
        self._sigma, self.temporal.value, self.hot_pixels.value = sigma, temporal, hot_pixels
        self.sigma.display(sigma)
        self.parameters.load(method)
        self._planned(None)

    def _set_sigma(self, sigma: Any) -> None:
        self._sigma = sigma
        self._tuned()

    def _tuned(self) -> None:
        self._enable()
        if self._paused and self._progress is None:
            self.live.value = True
        self.preview.restart()

    def _enable(self) -> None:
        name, layer = self.parameters.name, self.layer
        self.temporal.enabled = (
            layer is not None and "T" in self.source().image.axes and bool(create(name).stack_axes("T"))
        )
        if self._scales_action is not None:
            self._scales_action.setEnabled(lookup(name).explains)
        count = len(channels_with(layer, self.viewer.layers)) if layer is not None else 0
        self.all_channels.text, self.all_channels.visible = f"All {count} channels", count > 1
        self.run_button.enabled = layer is not None

    def _planned(self, job: Job | None) -> None:
        kept = [
            what for what, value in (("noise model", self._loaded.noise), ("spacing", self._loaded.spacing)) if value
        ]
        self.warn(
            job.recipe.noise if job else None, *[f"Using the recipe's {' and '.join(kept)} until Reset."] * bool(kept)
        )

    # The preview

    def _to_preview(self) -> tuple[ImageLayer, Source, Recipe] | None:
        if self.layer is None or not (self.on_screen and self.live.value):
            return None
        return self.layer, self.source(), self.recipe()

    def _switched(self, on: bool) -> None:
        self._paused = False
        self.split.enabled = on
        if on:
            TemporaryLayers.close_in(self.viewer)
        elif not self.worker.busy:
            self.say("")
        self.preview.restart()

    def _pause(self) -> None:
        """Switch the preview off until a setting changes."""
        if self.live.value:
            self.live.value = False
            self._paused = True
        self.preview.clear()

    def _show_original(self, _: object) -> Iterator[None]:
        """While the key is down: in the preview if there is one, and else in place of the last results."""
        swapped = [pair for pair in self._results if pair[1].visible and self.preview.layer is None]
        were_visible = [source.visible for source, _ in swapped]
        self.preview.peek(True)
        for source, result in swapped:
            source.visible, result.visible = True, False
        yield
        self.preview.peek(False)
        for (source, result), was_visible in zip(swapped, were_visible, strict=True):
            source.visible, result.visible = was_visible, True

    # Running

    def run(self) -> None:
        layers = channels_with(self.chosen(), self.viewer.layers) if self.all_channels.value else [self.chosen()]
        tasks = [running.Task(layer, source_of(layer), self.recipe(layer), self._region(layer)) for layer in layers]
        first, dtype = tasks[0], tasks[0].source.image.data.dtype
        shape = (len(tasks), *shape_of(first.region or regions.whole(first.layer)))
        if not result_fits(shape, dtype):
            size = f"The result ({describe_bytes(result_bytes(shape, dtype))}) is too big for memory"
            if first.region is not None:
                raise MemoryError(f"{size}. Choose a smaller region, or the whole stack, which goes to disk.")
            start = next((path.parent for path in first.source.image.sources), Path.cwd())
            if not (folder := controls.ask_for_folder(self.native, f"{size}: choose a folder for it", start)):
                return
            stores = running.free_stores(folder, [layer.name for layer in layers])
            tasks = [replace(task, store=store) for task, store in zip(tasks, stores, strict=True)]
        TemporaryLayers.close_in(self.viewer)
        progress = running.Progress()
        done = partial(self._add_results, progress)
        self._start(layers, progress, partial(running.compute, tasks, progress), done, running.discard)

    def cancel(self) -> None:
        self.worker.cancel()
        self._end("Cancelled.")

    def _region(self, layer: ImageLayer) -> Region | None:
        if self.scope.value == WHOLE:
            return None
        region = (regions.drawn if self.scope.value == DRAWN else regions.slice_in_view)(self.viewer, layer)
        return None if region == regions.whole(layer) else region

    def _offer_drawing(self) -> None:
        if self.scope.value != DRAWN or self.layer is None:
            return
        if not any(isinstance(layer, Shapes) for layer in self.viewer.layers):
            outline = {"face_color": "transparent", "edge_color": "yellow", "edge_width": 1}
            shapes = self.viewer.add_shapes(name="region", ndim=self.layer.ndim, **outline, **placement(self.layer))
            shapes.mode = "add_rectangle"
        self.say("Draw a rectangle, then press Denoise.")

    def _start(
        self,
        layers: list[Any],
        progress: running.Progress,
        work: Callable[[], Any],
        done: Callable[[Any], str],
        dropped: Callable[[Any], None] = lambda _: None,
    ) -> None:
        def finish(result: Any) -> None:
            self._end("")
            self.say(done(result))

        self.worker.start(lambda _: work(), finish, self._end, dropped)
        self._pause()
        self._progress, self._working_on = progress, layers
        self._progress_row.setFixedHeight(self.run_button.native.height())
        self._show_working(True)
        self.say("")

    def _end(self, message: str) -> None:
        self._progress, self._working_on = None, []
        self._show_working(False)
        self.say(message)

    def _show_working(self, working: bool) -> None:
        self.run_button.visible = self.live.enabled = not working
        self._progress_row.setVisible(working)

    def _add_results(self, progress: running.Progress, results: list[running.Result]) -> str:
        seconds = time.monotonic() - progress.started
        added = running.add_layers(self.viewer, results)
        self._results = [(result.task.layer, layer) for result, layer in zip(results, added, strict=True)]
        noise = next((result.recipe.noise for result in results if result.task.layer is self.layer), None)
        if noise is not None:
            self.warn(noise)
        store = results[0].task.store
        where = f" It is stored in {store.parent}." if store else ""
        return f"Done in {duration(seconds)}.{where} Hold {COMPARE_KEY} for the original."

    # Explaining

    def show_scales(self) -> None:
        self._explain(pictures.scales)

    def show_residual(self) -> None:
        self._explain(pictures.residual)

    def _explain(self, make: Callable[[Job, Any, Region, bool], pictures.Shown]) -> None:
        if self._progress is not None:
            raise ValueError("Wait for the run to end, or cancel it.")
        source, recipe, layer = self.source(), self.recipe(), self.chosen()
        TemporaryLayers.close_in(self.viewer)
        region, rgb = regions.whole_or_middle(self.viewer, layer), layer.rgb

        def show(shown: pictures.Shown) -> str:
            added = [picture.as_layer(layer, region) for picture in shown[0]]
            TemporaryLayers(self.viewer, added, side_by_side=len(added) > 1)
            return shown[1]

        self._start(
            [layer], running.Progress(), lambda: make(source.plan(recipe), source.image.data, region, rgb), show
        )

    # What Panel asks for

    @property
    def busy(self) -> bool:
        return self.worker.busy or self.preview.busy

    def tick(self) -> None:
        if self._progress is not None and not self.worker.busy:  # stopped while the panel was out of its dock
            self._end("Cancelled.")
        if self._progress is not None:
            fraction, self.activity = self._progress.read()
            self.bar.setRange(0, 0 if fraction is None else _BAR_STEPS)
            self.bar.setValue(round((fraction or 0) * _BAR_STEPS))
        super().tick()

    def layers_changed(self) -> None:
        super().layers_changed()
        self._results = [pair for pair in self._results if all(layer in self.viewer.layers for layer in pair)]
        if any(layer not in self.viewer.layers for layer in self._working_on):
            self.cancel()
        self._enable()

    def source_changed(self) -> None:
        if self.layer is not None:
            low, high = self.layer.contrast_limits
            self.sigma.set_range(0, (high - low) / 4)
            self.sigma.display(self._sigma)
        self._enable()
        self._planned(None)
        self.preview.restart()

    def shown_changed(self) -> None:
        keys, key = self.viewer.keymap, KeyBinding.from_str(COMPARE_KEY)
        free = key not in keys or isinstance(getattr(keys[key], "__self__", None), DenoisePanel)
        if self.on_screen and free:
            self.viewer.bind_key(key, self._show_original, overwrite=True)
        elif keys.get(key) == self._show_original:
            del keys[key]
        self.preview.refresh()

    def stop(self) -> None:
        super().stop()
        self.on_screen = False
        self.preview.restart()
