"""The Recipe menu: save, load and copy the widget's settings, or the recipe that a layer carries."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from qtpy.QtGui import QGuiApplication
from qtpy.QtWidgets import QMenu

from ...recipe import Recipe, as_command, as_python
from ..layers import reporting, results
from ..layers.meaning import about, channels_with, image_of, is_input
from ..layers.recipes import carried, joined
from ..text import file_name
from . import controls

_METHODS_TEXT = "Copy methods text"
_Getter = Callable[[], Recipe]


class Settings(Protocol):
    """What the menu needs of its panel."""

    viewer: Any
    layer: Any

    @property
    def native(self) -> Any: ...
    def recipe(self) -> Recipe: ...
    def file_recipe(self) -> Recipe: ...
    def load(self, recipe: Recipe) -> None: ...
    def say(self, text: str) -> None: ...


class RecipeMenu(QMenu):
    def __init__(self, panel: Settings) -> None:
        super().__init__(panel.native)
        self._panel = panel
        self.aboutToShow.connect(self.fill)

    def fill(self) -> None:
        panel = self._panel
        self.clear()
        self._offer(self, "Load…", self._load)
        self._offer_exports(self, panel.file_recipe, panel.recipe, panel.file_recipe, lambda: panel.layer)
        self._offer(self, _METHODS_TEXT, self._describe_newest)
        self.addSeparator()
        for layer in filter(is_input, reversed(panel.viewer.layers)):
            if (own := carried(about(layer))) is None:
                continue
            whole = self._of_all_channels(layer) or own  # the file that a command reads has them all
            bare = _without_measured_noise(whole, layer)
            menu = self.addMenu(layer.name.replace("&", "&&"))
            self._offer(menu, "Load into the widget", partial(panel.load, bare))
            self._offer_exports(
                menu, _given(whole), _given(_without_measured_noise(own, layer)), _given(bare), _given(layer)
            )
            self._offer(menu, _METHODS_TEXT, partial(self._describe, layer))

    def _offer(self, menu: QMenu, title: str, action: Callable[[], None]) -> None:
        menu.addAction(title, controls.guarded(action))

    def _offer_exports(
        self, menu: QMenu, to_save: _Getter, for_layer: _Getter, for_file: _Getter, layer: Callable[[], Any]
    ) -> None:
        """Python code is for the array of one layer, and a command for the file with all its channels."""
        self._offer(menu, "Save…", lambda: self._save(to_save()))
        self._offer(menu, "Copy as Python", lambda: self._copy(for_layer(), as_python))
        self._offer(menu, "Copy as a shell command", lambda: self._copy_command(for_file(), layer()))

    def _of_all_channels(self, layer: Any) -> Recipe | None:
        return joined([carried(about(other)) for other in channels_with(layer, self._panel.viewer.layers)])

    def _describe_newest(self) -> None:
        """The text is of a result, and never of settings that may not have been run."""
        layer = self._panel.layer
        self._describe([layer, *results.made_from(layer, self._panel.viewer.layers)][-1] if layer else None)

    def _describe(self, layer: Any) -> None:
        if layer is None or (text := reporting.methods_text(layer, self._panel.viewer.layers)) is None:
            raise ValueError("The methods text describes a result. Press Denoise first.")
        self._to_clipboard(text, f"Copied the methods text of {layer.name}.")

    def _load(self) -> None:
        if path := controls.ask_to_open(self._panel.native, "Load a recipe"):
            self._panel.load(Recipe.load(path))

    def _save(self, recipe: Recipe) -> None:
        if path := controls.ask_to_save(self._panel.native, "Save the recipe", "recipe.json", "Recipe"):
            recipe.save(path)
            self._panel.say(f"Saved {path.name}.")

    def _copy_command(self, recipe: Recipe, layer: Any) -> None:
        if not recipe.channels:
            self._copy(recipe, partial(_command, layer))
            return
        title = "The channels differ: save the recipe that the command will read"
        if path := controls.ask_to_save(self._panel.native, title, "recipe.json", "Recipe"):
            recipe.save(path)
            self._to_clipboard(_command(layer, recipe, recipe_file=str(path)))

    def _copy(self, recipe: Recipe, spell: Callable[..., str]) -> None:
        files = {}
        if recipe.noise is not None:
            title = "Save the noise model that the code will read"
            if not (path := controls.ask_to_save(self._panel.native, title, "noise.json", "Noise model")):
                return
            recipe.noise.save(path)
            files["noise_file"] = str(path)
        self._to_clipboard(spell(recipe, **files))

    def _to_clipboard(self, text: str, message: str = "Copied to the clipboard.") -> None:
        if clipboard := QGuiApplication.clipboard():
            clipboard.setText(text)
        self._panel.say(message)


def _without_measured_noise(recipe: Recipe, layer: Any) -> Recipe:
    """Measuring again gives the same noise model, so code needs no file with it."""
    return recipe.model_copy(update={"noise": None}) if about(layer).get("measured") else recipe


def _given(value: Any) -> Callable[[], Any]:
    return lambda: value


def _command(layer: Any, recipe: Recipe, **files: str) -> str:
    """The command for the file that the layer's input came from, if that is known."""
    sources = image_of(layer).sources
    if not sources or "stored_recipe" in about(layer):
        return as_command(recipe, **files)
    series, stem = about(layer).get("series"), file_name(sources[0].name.partition(".")[0])
    if series is None:
        return as_command(recipe, str(sources[0]), f"{stem}-denoised.tif", **files)
    return as_command(recipe, str(sources[0]), f"{stem}-{series:d}-denoised.tif", **files) + f" --series {series:d}"
