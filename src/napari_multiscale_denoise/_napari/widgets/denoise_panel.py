"""The widget for every method: run, tune with a live preview, explain."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakSet

from app_model.types import KeyBinding
from magicgui.widgets import CheckBox, ComboBox, PushButton
from napari.layers import Image as ImageLayer
from napari.layers import Shapes
from qtpy.QtWidgets import QMenu

from ...assess import ranking
from ...core.registry import lookup
from ...core.resources import describe_bytes, result_bytes, result_fits
from ...core.stack import Region
from ...recipe import Recipe, joined
from ...run.job import Job
from ...run.labelling import labelled
from ...run.tiles import shape_of
from .. import running
from ..explain import pictures
from ..explain.temporary import TemporaryLayers
from ..layers import computing, regions, results
from ..layers.meaning import about, add_above, image_of, is_input, placement
from ..layers.recipes import for_layer
from ..layers.source import source_of
from ..preview.live import COMPARE_KEY, Preview
from ..text import duration, report
from . import controls
from .batch_dialog import BatchDialog
from .camera_dialog import CameraDialog
from .controls import ProgressRow, guarded, main_button, menu_button, row
from .finishing import Finishing
from .panel import Panel
from .recipe_menu import RecipeMenu
from .settings import Settings
from .verdict import Pair, VerdictView

WHOLE, SLICE, DRAWN = "Whole stack", "This slice", "Drawn region"


class DenoisePanel(Panel):
    """A new switch is a line in `signatures.SWITCHES`. A new action is an entry of one of the menus, and does its
    work through `start`, or through `explain` if it shows pictures of the slice."""

    _open: ClassVar[WeakSet["DenoisePanel"]] = WeakSet()

    def __init__(self, viewer: Any, method: str = "auto") -> None:
        super().__init__(viewer)
        self.settings = Settings(method)
        self.parameters = self.settings.parameters
        self.preview = Preview(viewer, self._to_preview)
        self.verdict = VerdictView(viewer)
        self.last_used = time.monotonic()
        self._open.add(self)
        self.batch: BatchDialog | None = None
        self.camera: CameraDialog | None = None
        self._remarks: list[str] = []
        self._paused = False
        self._progress: running.Progress | None = None
        self._working_on: list[ImageLayer] = []
        self._results: list[tuple[ImageLayer, ImageLayer]] = []
        self._paused_on: list[ImageLayer] = []
        self.finishing = Finishing(self)
        self._build_run()
        self._build_tuning()
        self._build_menus()
        self.add(self.finishing.row, self.status, self.legend, self.notes, self.verdict)
        self.column.addStretch()
        for emitter, slot in [*self.preview.links(), (viewer.layers.events, self._on_layer_event)]:
            self.link(emitter, slot)
        self.begin()

    @classmethod
    def latest_in(cls, viewer: Any) -> "DenoisePanel | None":
        """Of the open widgets, the one that was last tuned."""
        own = (one for one in cls._open if one.alive and not one._closed and one.viewer is viewer)
        return max(own, key=lambda one: one.last_used, default=None)

    def _build_run(self) -> None:
        self.scope = ComboBox(choices=[WHOLE, SLICE, DRAWN])
        self.scope.changed.connect(guarded(self._offer_drawing))
        self.form.add("Apply to", self.scope, "A drawn region is the box around a shape, through all slices.")
        self.all_channels = CheckBox(value=True, tooltip="Each is denoised alone, with its own settings and noise.")
        self.copy_button = PushButton(text="Copy settings to all", tooltip="Give every channel this one's settings.")
        self.copy_button.clicked.connect(guarded(lambda: self.settings.copy_to(self.channels())))
        self._channel_row = row(self.all_channels, self.copy_button)
        self.run_button = main_button("Denoise", "Add the result as a new layer.", self.run)
        self.progress_row = ProgressRow(self.run_button, self.cancel)
        self.add(self._channel_row, self.run_button, self.progress_row)

    def _build_tuning(self) -> None:
        self.live = CheckBox(value=True, text="Live preview", tooltip="Denoise what is in view as you change things.")
        self.split = CheckBox(text="Split view", tooltip="The original left of a line that you can drag.")
        self.suggest_button = PushButton(text="Suggest", tooltip="Set the strength with the least estimated error.")
        self.suggest_button.clicked.connect(guarded(self.suggest))
        self.add(
            row(self.live, self.split, self.suggest_button),
            self.parameters.usual,
            self.settings.usual,
            self.settings.more,
        )
        self.settings.changed.connect(self._tuned)
        self.live.changed.connect(self._switched)
        self.split.changed.connect(self._split)
        self.preview.said.connect(self._preview_said)
        self.preview.measured.connect(self._show_notes)
        self.preview.displaced.connect(self._displaced)

    def _build_menus(self) -> None:
        self.explain_menu, self.recipe_menu = QMenu(self.native), RecipeMenu(self)
        self._scales_action = self.explain_menu.addAction("Scales and maps", guarded(self.show_scales))
        self.explain_menu.addAction("Residual", guarded(self.show_residual))
        self.explain_menu.addAction("Remove these layers", guarded(partial(TemporaryLayers.close_in, self.viewer)))
        self.explain_menu.addSeparator()
        self.explain_menu.addAction("Add an uncertainty layer", guarded(self.add_uncertainty))
        explain = menu_button("Explain", "Add layers that show what the method does to this slice.", self.explain_menu)
        recipe = menu_button("Recipe", "Save, load or copy these settings, or a layer's.", self.recipe_menu)
        self.reset_button = PushButton(text="Reset", tooltip="Go back to the method's defaults, for this channel.")
        self.reset_button.clicked.connect(guarded(self.settings.reset))
        self.batch_button = PushButton(text="Batch…", tooltip="Run these settings over files or folders.")
        self.batch_button.clicked.connect(guarded(self.open_batch))
        self.camera_button = PushButton(text="Numbers or calibration…")
        self.camera_button.clicked.connect(guarded(self.open_camera))
        self.settings.rare.add("Camera", self.camera_button, "Use what is known of the camera, instead of measuring.")
        self.add(row(explain, recipe, self.batch_button, self.reset_button))

    # Settings

    def recipe(self) -> Recipe:
        """For the chosen layer, with its axes and spacing."""
        return self.settings.recipe(self.chosen())

    def file_recipe(self) -> Recipe:
        """For a file with all the channels."""
        self.chosen()
        return joined([self.settings.recipe(layer) for layer in self.channels()])

    def load(self, recipe: Recipe) -> None:
        """The recipe's axes replace only those that were guessed."""
        image = self.source().image
        asked = for_layer(recipe, image, about(self.layer).get("channel", 0))
        if (axes := labelled(image, asked).axes) != image.axes:
            self.set_axes(axes)
        for layer in self.channels():
            self.settings.load(layer, recipe)
        if asked.axes not in (None, axes):
            self._remarks = [f"The axes stay {axes}, though the recipe was made for {asked.axes}."]
            self._show_notes()

    def open_batch(self) -> None:
        as_stated = image_of(self.chosen())
        corrected = labelled(as_stated, Recipe(axes=self.source().image.axes)).axes != self.source().image.axes
        self.batch = self.batch or BatchDialog(self.native, self.file_recipe)
        self.batch.describe(corrected)
        self.batch.show()
        self.batch.raise_()

    def open_camera(self) -> None:
        self.camera = self.camera or CameraDialog(self)
        self.camera.refresh()
        self.camera.show()
        self.camera.raise_()

    def suggest(self) -> None:
        source, recipe, layer = self.source(), self.recipe(), self.chosen()

        def work(progress: running.Progress) -> float:
            count = progress.counter("Trying strengths")
            known = recipe if recipe.sigma is not None else source.judge(recipe)
            return ranking.suggest(source.image.data, known, count).method.strength

        def done(strength: float) -> None:
            self.settings.set_strength(layer, strength)
            self._remarks = [f"A strength of {strength:g} has the least estimated error on {layer.name}."]
            self._show_notes()

        self.start([layer], work, done)

    def _tuned(self) -> None:
        self._remarks, self.last_used = [], time.monotonic()
        self.verdict.withdraw()
        self._enable()
        self._show_notes()
        if self.batch is not None and self.batch.isVisible():
            with suppress(ValueError):  # a typed value that is not allowed is named when the batch starts
                self.batch.describe()
        if self._paused and self._progress is None:
            self.live.value = True
        self.preview.refresh()

    def _enable(self) -> None:
        if self._scales_action is not None:
            is_movie = self.settings.switches["temporal"].value and self.parameters.name == "auto"
            self._scales_action.setText("Still image, activity and motion" if is_movie else "Scales and maps")
            self._scales_action.setEnabled(lookup(self.parameters.name).explains)
        count = len(self.channels())
        self.all_channels.text = f"All {count} channels"
        self._channel_row.setVisible(count > 1)
        self.run_button.enabled = self.suggest_button.enabled = self.layer is not None
        self.split.enabled = self.live.value or self._paused or bool(self._last_run())
        self.finishing.enable()

    def _show_notes(self) -> None:
        noise = None if self.layer is None else self.source().known_noise()
        self.warn(noise, *self.settings.notes(), *self._remarks, settings=self.settings.fields)
        self.settings.show_chosen()

    # The preview

    def _to_preview(self) -> list[tuple[ImageLayer, Recipe]]:
        """The chosen layer, and the other channels that can be seen, themselves or as a result.

        While the preview is off, Split view still shows the last run.
        """
        if self.layer is None or not self.on_screen:
            return []
        if not self.live.value:
            is_free = self._progress is None and not TemporaryLayers.any_in(self.viewer)
            return self._last_run() if self.split.value and is_free else []
        others = [
            other
            for other in self.channels()
            if other is not self.layer
            and any(one.visible for one in (other, *results.made_from(other, self.viewer.layers)))
        ]
        return [(layer, self.settings.recipe(layer)) for layer in (self.layer, *others)]

    def _last_run(self) -> list[tuple[ImageLayer, Recipe]]:
        """What was asked of each channel of the chosen image, if its result can be seen."""
        seen = [(layer, result) for layer, result in self._results if result.visible and layer in self.channels()]
        made = [(layer, source_of(layer).findings.results.get(result)) for layer, result in seen]
        return [(layer, asked[0]) for layer, asked in made if asked]

    def _split(self, on: bool) -> None:
        if on and not self.live.value and self._progress is None:
            TemporaryLayers.close_in(self.viewer)
            self.live.value = not self._last_run()
        self.preview.display.split(on)
        self.preview.refresh()

    def _preview_said(self, text: str) -> None:
        if self.live.value:
            self.say(text)

    def _displaced(self) -> None:
        if not self.live.value:
            self.split.value = False
        self._pause()

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "visible":
            self.preview.refresh()

    def _switched(self, on: bool) -> None:
        self._paused = False
        self._enable()
        if on:
            TemporaryLayers.close_in(self.viewer)
        elif not self.worker.busy:
            self.say("")
        self.preview.refresh()

    def _pause(self) -> None:
        """Switch the preview off until a setting changes, or another image is chosen."""
        if self.live.value:
            self.live.value = False
            self._paused, self._paused_on = True, self.channels()
            self._enable()
        self.preview.clear()

    def _show_original(self, _: object) -> Iterator[None]:
        """While the key is down: in the preview if there is one, and else in place of the last results."""
        swapped = [pair for pair in self._results if pair[1].visible and self.preview.layer is None]
        were_visible = [source.visible for source, _ in swapped]
        self.preview.display.peek(True)
        for source, result in swapped:
            source.visible, result.visible = True, False
        yield
        self.preview.display.peek(False)
        for (source, result), was_visible in zip(swapped, were_visible, strict=True):
            source.visible, result.visible = was_visible, True

    # Running

    def channels_to_run(self) -> list[ImageLayer]:
        chosen = self.chosen()
        return self.channels() if self.all_channels.value else [chosen]

    def run(self) -> None:
        """A channel whose result for these settings is there already keeps it."""
        channels = self.channels_to_run()
        asked = [running.Task(one, source_of(one), self.settings.recipe(one), self._region(one)) for one in channels]
        if not (tasks := [task for task in asked if task.done_already(self.viewer.layers) is None]):
            TemporaryLayers.close_in(self.viewer)
            self._pause()
            self._show_results(asked, [], "Nothing has changed since this result was made.")
            return
        first, dtype = tasks[0], tasks[0].source.image.data.dtype
        shape = (len(tasks), *shape_of(first.region or regions.whole(first.layer)))
        if not result_fits(shape, dtype):
            size = f"The result ({describe_bytes(result_bytes(shape, dtype))}) is too big for memory"
            if first.region is not None:
                raise MemoryError(f"{size}. Choose a smaller region, or the whole stack, which goes to disk.")
            start = next((path.parent for path in first.source.image.sources), Path.cwd())
            if not (folder := controls.ask_for_folder(self.native, f"{size}: choose a folder for it", start)):
                return
            stores = running.free_stores(folder, [task.layer.name for task in tasks])
            tasks = [replace(task, store=store) for task, store in zip(tasks, stores, strict=True)]
        TemporaryLayers.close_in(self.viewer)
        self.verdict.clear()
        started = time.monotonic()

        def done(made: list[Any]) -> None:
            where = f" It is stored in {store.parent}." if (store := tasks[0].store) else ""
            words = f"Done in {duration(time.monotonic() - started)}.{where}"
            self._show_results(asked, list(zip(tasks, made, strict=True)), words)

        self.start(channels, partial(running.compute, tasks), done, lambda _: running.discard(tasks))

    def cancel(self) -> None:
        self.worker.cancel()
        self._end("Cancelled.")

    def start(
        self,
        inputs: list[ImageLayer],
        work: Callable[[running.Progress], Any],
        done: Callable[[Any], object],
        dropped: Callable[[Any], None] = lambda _: None,
        *,
        keeps_preview: bool = False,
    ) -> None:
        """Pause the preview and do long work, with a progress bar. Cancel stops it, and so does removing an input."""
        if self._progress is not None:
            raise ValueError("Wait for the run to end, or cancel it.")

        def finish(result: Any) -> None:
            self._end("")
            self._show_notes()
            done(result)

        progress = running.Progress()
        self.worker.start(lambda _: work(progress), finish, lambda error: self._end(report(error)), dropped)
        self._progress, self._working_on = progress, inputs
        if not keeps_preview:
            self._pause()
        self._show_working(True)
        self.say("")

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

    def _end(self, message: str) -> None:
        self._progress, self._working_on = None, []
        self._show_working(False)
        self.say(message)
        self.preview.refresh()

    def _show_working(self, working: bool) -> None:
        self.live.enabled = not working
        self.progress_row.show_working(working)

    def _show_results(self, asked: list[running.Task], made: list[tuple[running.Task, Any]], words: str) -> None:
        """Add what was `made`, beside the earlier results that serve for the rest of what was `asked`."""
        layers, fresh = self.viewer.layers, [task.layer for task, _ in made]
        kept = {task.layer: task.done_already(layers) for task in asked if task.layer not in fresh}
        found = {layer: result for layer, result in kept.items() if result is not None}
        new = [(task.layer, data) for task, data in made]
        added = results.add(self.viewer, new, whole=asked[0].region is None, beside=list(found.values()))
        for (task, _), result in zip(made, added, strict=True):
            task.note_result(result)
            found[task.layer] = result
        pairs = [Pair(task.layer, found[task.layer], task.region) for task in asked if task.layer in found]
        self._results = [(pair.layer, pair.result) for pair in pairs]
        if self.layer in found:
            layers.selection.active = found[self.layer]
        self._enable()
        self.preview.refresh()
        self.say(f"{words} Hold {COMPARE_KEY} for the original.")
        self.verdict.start(pairs, mark=False)

    # Explaining

    def show_scales(self) -> None:
        self.explain(pictures.scales)

    def show_residual(self) -> None:
        self.explain(partial(pictures.residual, partial(self.source().judge, self.recipe())))

    def add_uncertainty(self) -> None:
        """For the chosen channel, and the part that Apply to names."""
        layer = self.chosen()
        region = self._region(layer) or regions.whole(layer)
        compute = partial(computing.uncertainty, layer, self.source(), self.recipe(), region)

        def done(made: Any) -> None:
            self.split.value = False
            added = add_above(self.viewer, ImageLayer(made[0], **made[1]), filter(is_input, self.viewer.layers))
            self.legend.display([added] * (not added.rgb))
            self.say("The new layer has each pixel's expected error, in the image's units.")

        TemporaryLayers.close_in(self.viewer)
        self.start([layer], lambda progress: compute(progress.counter("Running five times")), done)

    def explain(self, make: Callable[[Job, Any, Region, bool], pictures.Shown]) -> None:
        """Show what `make(job, data, region, rgb)` gives for this slice, and for each that the sliders go to."""
        source, layer = self.source(), self.chosen()
        recipe = self.recipe().model_copy(update={"align": False})  # these layers lie on the input
        TemporaryLayers.close_in(self.viewer)
        region, rgb = regions.whole_or_middle(self.viewer, layer), layer.rgb

        def of_region(region: Region) -> pictures.Shown:
            return make(source.plan(recipe), source.image.data, region, rgb)

        def first(progress: running.Progress) -> pictures.Shown:
            source.plan(recipe, progress.fitting)
            return of_region(region)

        self.start([layer], first, partial(self.follow, layer, of_region, region))

    # What Panel asks for

    @property
    def busy(self) -> bool:
        return super().busy or self.preview.busy or self.verdict.worker.busy

    def tick(self) -> None:
        if self._progress is not None and not self.worker.busy:  # stopped while the panel was out of its dock
            self._end("Cancelled.")
        if self._progress is not None:
            fraction, self.activity = self._progress.read()
            self.progress_row.display(fraction)
        super().tick()

    def layers_changed(self) -> None:
        super().layers_changed()
        self._results = [pair for pair in self._results if all(layer in self.viewer.layers for layer in pair)]
        self.verdict.layers_changed()
        if any(layer not in self.viewer.layers for layer in self.legend.ends):
            self.legend.display([layer for layer in self.legend.ends if layer in self.viewer.layers])
        if any(layer not in self.viewer.layers for layer in self._working_on):
            self.cancel()
        self._enable()

    def source_changed(self) -> None:
        self.settings.choose(self.layer, self.channels())
        if not set(self.channels()) & set(self.verdict.layers):
            self.verdict.withdraw()
        self._remarks = []
        if self._paused and self._progress is None and self.layer not in self._paused_on:
            self.live.value = True
        self._enable()
        self._show_notes()
        self.preview.refresh()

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
        self.preview.close()
        self.verdict.stop()
        if self.batch is not None:
            self.batch.worker.cancel()
        if self.camera is not None:
            self.camera.worker.cancel()
