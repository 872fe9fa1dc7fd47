"""The Recipe menu: save, load and copy the widget's settings, or the recipe that a layer carries."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from qtpy.QtGui import QGuiApplication
from qtpy.QtWidgets import QMenu

from ...recipe import Recipe, as_command, as_python
from ..layers.meaning import about, channels_with, image_of, is_input
from ..layers.recipes import carried, joined
from ..text import file_name
from . import controls


class Settings(Protocol):
    """What the menu needs of its panel."""

    viewer: Any
    layer: Any

    @property
    def native(self) -> Any: ...
    def recipe(self) -> Recipe: ...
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
        self._offer_exports(self, panel.recipe, panel.recipe, lambda: panel.layer)
        self.addSeparator()
        for layer in filter(is_input, reversed(panel.viewer.layers)):
            if (own := carried(about(layer))) is None:
                continue
            # The file that a command reads has all the channels.
            everyone = [carried(about(other)) for other in channels_with(layer, panel.viewer.layers)]
            whole = joined(everyone) or own
            # Measuring again gives the same noise model, so code needs no file with it.
            bare = whole.model_copy(update={"noise": None}) if about(layer).get("measured") else whole
            menu = self.addMenu(layer.name.replace("&", "&&"))
            self._offer(menu, "Load into the widget", partial(panel.load, bare))
            self._offer_exports(menu, _given(whole), _given(bare), _given(layer))

    def _offer(self, menu: QMenu, title: str, action: Callable[[], None]) -> None:
        menu.addAction(title, controls.guarded(action))

    def _offer_exports(
        self, menu: QMenu, to_save: Callable[[], Recipe], to_copy: Callable[[], Recipe], layer: Callable[[], Any]
    ) -> None:
        self._offer(menu, "Save…", lambda: self._save(to_save()))
        self._offer(menu, "Copy as Python", lambda: self._copy(to_copy(), as_python))
        self._offer(menu, "Copy as a shell command", lambda: self._copy(to_copy(), partial(_command, layer())))

    def _load(self) -> None:
        if path := controls.ask_to_open(self._panel.native, "Load a recipe"):
            self._panel.load(Recipe.load(path))

    def _save(self, recipe: Recipe) -> None:
        if path := controls.ask_to_save(self._panel.native, "Save the recipe", "recipe.json", "Recipe"):
            recipe.save(path)
            self._panel.say(f"Saved {path.name}.")

    def _copy(self, recipe: Recipe, spell: Callable[..., str]) -> None:
        files = {}
        if recipe.noise is not None:
            title = "Save the noise model that the code will read"
            if not (path := controls.ask_to_save(self._panel.native, title, "noise.json", "Noise model")):
                return
            recipe.noise.save(path)
            files["noise_file"] = str(path)
        if clipboard := QGuiApplication.clipboard():
            clipboard.setText(spell(recipe, **files))
        self._panel.say("Copied to the clipboard.")


def _given(value: Any) -> Callable[[], Any]:
    return lambda: value


def _command(layer: Any, recipe: Recipe, **files: str) -> str:
    """The command for the file that the layer's input came from, if that is known."""
    sources = image_of(layer).sources
    if not sources or "stored_recipe" in about(layer):
        return as_command(recipe, **files)
    return as_command(recipe, str(sources[0]), f"{file_name(sources[0].name.partition('.')[0])}-denoised.tif", **files)
