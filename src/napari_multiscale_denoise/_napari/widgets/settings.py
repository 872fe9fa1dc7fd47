"""The settings of each channel, and the controls that show those of the chosen one."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from magicgui.widgets import CheckBox
from napari.layers import Image as ImageLayer
from psygnal import Signal

from ...core.method import as_mapping, create
from ...core.stack import as_array
from ...noise.model import NoiseModel
from ...recipe import Recipe
from ...run.labelling import recipe_for
from ..layers.meaning import about
from ..layers.recipes import for_layer
from ..layers.signatures import FOR_MOVIES, SWITCHES
from ..layers.source import note_channels, source_of
from .controls import Form, Number, collapsible
from .parameters import Parameters

_FROM_A_RECIPE = {"noise": "noise model", "spacing": "spacing", "channels": "settings for each channel"}
"""Fields that have no control, in words."""
_SIGMA_RANGE = 0.25  # of the layer's contrast range


class Settings:
    """A channel's settings are a recipe's fields, unchecked as they were typed. A switch that is left out is unset."""

    changed = Signal()

    def __init__(self, method: str) -> None:
        self.parameters = Parameters(method)
        self.sigma = Number(None, 0, 1, blank="auto")
        self.switches = {name: CheckBox(text="") for name in SWITCHES}
        self._labels: dict[str, Any] = {}
        self.usual, self.rare = Form(), Form()
        """For the recipe's own fields. The method's are in `parameters`."""
        self.rare.add("Noise sigma", self.sigma, "White noise of this sigma, in image units. Far left: measured.")
        for name, switch in SWITCHES.items():
            form = self.rare if switch.advanced else self.usual
            self._labels[name] = form.add(switch.label, self.switches[name], switch.tooltip)
            self.switches[name].changed.connect(partial(self.set, name))
        self.more = collapsible("More options", self.parameters.rare, self.rare)
        self.sigma.edited.connect(partial(self.set, "sigma"))
        self.parameters.changed.connect(lambda: self.set("method", self.parameters.values))
        self._layer: ImageLayer | None = None
        self._channels: list[ImageLayer] = []
        self._fields: dict[str, Any] = {"method": self.parameters.values}
        self._by_layer: WeakKeyDictionary[ImageLayer, dict[str, Any]] = WeakKeyDictionary()

    def choose(self, layer: ImageLayer | None, channels: Sequence[ImageLayer]) -> None:
        """Show a layer's settings. An image that is new here starts with those shown so far, but for what a recipe
        said of the last one's noise, spacing or channels, and for how it was a movie."""
        carried = {name: value for name, value in self._fields.items() if name not in (*_FROM_A_RECIPE, *FOR_MOVIES)}
        for channel in channels:
            self._by_layer.setdefault(channel, dict(carried))
        self._layer, self._channels = layer, list(channels)
        note_channels(channels)
        if layer is not None:
            self._fields = self._by_layer[layer]
            low, high = layer.contrast_limits
            self.sigma.set_range(0, _SIGMA_RANGE * (high - low))
        self._display()

    def set(self, name: str, value: Any) -> None:
        """Set a recipe's field for the chosen channel. A file's channels are all aligned, or none."""
        self._fields[name] = value
        for channel in self._channels if name == "align" else ():
            self._by_layer[channel][name] = value
        self._display_switches()
        self.changed.emit()

    def set_strength(self, layer: ImageLayer, strength: float) -> None:
        fields = self._by_layer[layer]
        self._replace(layer, fields | {"method": fields["method"] | {"strength": strength}})

    def show_chosen(self) -> None:
        """Values that were left to the method are known once it has been fitted with just these settings."""
        try:
            chosen = {} if self._layer is None else source_of(self._layer).chosen(self.recipe(self._layer))
        except (ValueError, TypeError):  # it is named when the recipe is needed
            chosen = {}
        self.parameters.show_chosen(chosen)

    def use_noise(self, model: NoiseModel | None) -> None:
        """For the chosen channel, in place of any sigma. Without a model, the noise is measured."""
        self._replace(self._layer, self._fields | {"noise": model, "sigma": None})

    def recipe(self, layer: ImageLayer) -> Recipe:
        """With the layer's axes and spacing. Raises `ValueError` if a typed value is not allowed."""
        image, fields = source_of(layer).image, self._by_layer.setdefault(layer, dict(self._fields))
        as_array(image.data)
        time = _about_time(layer, fields)
        fields = fields | {"temporal": time.temporal, "align": time.align}
        if fields.get("sigma") is not None:
            fields["noise"] = None
        return recipe_for(image, Recipe.checked(fields))

    def load(self, layer: ImageLayer, recipe: Recipe) -> None:
        """The layer takes its channel's part of the recipe. Its spacing stands, and the recipe's only fills gaps."""
        image = source_of(layer).image
        recipe = for_layer(recipe, image, about(layer).get("channel", 0))
        fills_a_gap = recipe_for(image, recipe).spacing != recipe_for(image, Recipe()).spacing
        own = {"method": as_mapping(recipe.method), "axes": None, "spacing": recipe.spacing if fills_a_gap else None}
        self._replace(layer, dict(recipe) | own)

    def reset(self) -> None:
        self._replace(self._layer, {"method": as_mapping(create(self.parameters.name))})

    def copy_to(self, layers: Sequence[ImageLayer]) -> None:
        """Each keeps its own noise model."""
        for layer in layers:
            self._replace(layer, self._fields | {"noise": self._by_layer.get(layer, {}).get("noise")})

    @property
    def fields(self) -> Mapping[str, Any]:
        """Those of the chosen channel."""
        return self._fields

    def notes(self) -> list[str]:
        kept = [words for name, words in _FROM_A_RECIPE.items() if self._fields.get(name)]
        notes = [f"Using the given {' and '.join(kept)} until Reset."] * bool(kept)
        if self._layer is not None and self._fields.get("remove_stripes", False) is False:
            notes += filter(None, [source_of(self._layer).findings.stripes_note])
        return notes

    def _replace(self, layer: ImageLayer | None, fields: dict[str, Any]) -> None:
        if layer is not None:
            self._by_layer[layer] = fields
        if layer is self._layer:
            self._fields = fields
            self._display()
        self.changed.emit()

    def _display(self) -> None:
        self.parameters.display(self._fields["method"])
        self.sigma.display(self._fields.get("sigma"))
        self._display_switches()

    def _display_switches(self) -> None:
        time = _about_time(self._layer, self._fields)
        values = self._fields | {"temporal": time.uses_time, "align": time.align}
        for name, box in self.switches.items():
            with box.changed.blocked():
                box.value = values.get(name, False) is not False  # an angle of 0 ticks the stripes' box
        could = _about_time(self._layer, self._fields | {"temporal": None}).uses_time
        for name, enabled in (("temporal", could), ("align", time.uses_time)):
            self.switches[name].enabled = enabled
            self._labels[name].setEnabled(enabled)


def _about_time(layer: ImageLayer | None, fields: dict[str, Any]) -> Recipe:
    """A recipe with the method and the switches for movies. Time is left to the recipe's own rule, unless it is off."""
    try:
        method = create(fields["method"])
    except ValueError:  # a value that is not allowed; it is named when the whole recipe is made
        method = create(fields["method"]["name"])
    is_movie = layer is not None and source_of(layer).image.sizes.get("T", 1) > 1
    temporal = False if fields.get("temporal") is False else None
    recipe = Recipe(method=method, axes="TYX" if is_movie else "YX", temporal=temporal)
    return recipe.model_copy(update={"align": recipe.uses_time and bool(fields.get("align"))})
