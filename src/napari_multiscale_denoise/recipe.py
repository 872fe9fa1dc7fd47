"""A recipe: everything that decides a run's result, as one versioned value, and as a file, a call or a command."""

import json
import math
import os
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from .core.method import Denoiser, Method, as_mapping, create
from .core.stack import check_axes
from .core.stored import Value, read_json, write_text
from .noise.model import NoiseModel

Content = Literal["result", "uncertainty", "lost structure"]
"""What an image that carries a recipe shows."""

_SWITCHES = {"align": "aligned", "remove_hot_pixels": "hot pixels", "remove_stripes": "remove stripes"}
_FOR_ALL_CHANNELS = {"version", "axes", "align", "channels", "record"}
_NOISE_FIELDS = {"sigma", "noise"}


class Record(Value):
    """How a result came about. Its one effect on a run: if the noise model does not fit, it is measured again."""

    release: str
    chosen: tuple[dict[str, Any], ...] = ()
    """For each channel, the values of the parameters that were left to the method, and under "along" the axes whose
    planes were taken together."""
    holds: Content = "result"
    shifts: tuple[tuple[float, ...], ...] = Field((), repr=False)
    """Of an aligned result: how far each frame's content lay, along those of Z, Y and X that the image has."""


def _switch_or_angle(value: Any) -> bool | float:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"give True, False or an angle in degrees; got {value!r}")
    return float(value)


class Recipe(Value):
    """A method with its parameters, and what is known about the image."""

    version: Literal[3] = 3
    method: Denoiser = Field("auto", validate_default=True)
    axes: Annotated[str, AfterValidator(check_axes)] | None = None
    sigma: float | None = Field(None, ge=0)
    noise: NoiseModel | None = None
    spacing: dict[Literal["T", "Z", "Y", "X"], Annotated[float, Field(gt=0)]] | None = None
    temporal: bool | None = None
    """None uses time if the axes have a T and the method can."""
    align: bool = False
    remove_hot_pixels: bool = False
    remove_stripes: Annotated[bool | float, BeforeValidator(_switch_or_angle)] = False
    """True finds the stripes' angle. A number, 0 included, gives it: degrees anticlockwise from the X axis."""
    channels: tuple[dict[str, Any], ...] = ()
    """For each channel along C, the fields in which it differs from the above. Empty if all are denoised alike."""
    record: Record | None = None
    """Only a result's recipe has one."""

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, fields: Any) -> Any:
        """Each version only adds fields. But before version 3, frames stayed apart unless time was asked for."""
        if not isinstance(fields, Mapping) or str(fields.get("version")) not in ("1", "2", "3"):
            return fields
        return {**({} if str(fields["version"]) == "3" else {"temporal": False}), **fields, "version": 3}

    @field_validator("channels")
    @classmethod
    def _spell_out(cls, channels: tuple[dict[str, Any], ...]) -> tuple[dict[str, Any], ...]:
        """Check each channel's fields, and keep them as JSON values with the method's defaults written out."""
        spelt = []
        for index, own in enumerate(channels):
            if shared := sorted(own.keys() & _FOR_ALL_CHANNELS):
                raise ValueError(f"channel {index} cannot have its own {shared[0]}")
            spelt.append({k: v for k, v in as_json(cls.checked(own, f"channel {index}")).items() if k in own})
        return tuple(spelt)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sigma is not None and self.noise is not None:
            raise ValueError("give sigma or a noise model, not both")
        return self

    @property
    def uses_time(self) -> bool:
        """The one rule for every interface: when the axes have a T and the method can use it, unless told not to."""
        return self.temporal is not False and "T" in (self.axes or "") and bool(self.method.stack_axes("T"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the recipe as JSON, whole or not at all. Defaults are written too, so that they cannot drift."""
        lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in as_json(self).items())
        write_text(Path(path), "{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a recipe that was saved or typed. What it leaves out takes its default."""
        fields = read_json(Path(path))
        if not isinstance(fields, dict):
            raise ValueError(f'recipe {path}: it must be a JSON object, such as {{"method": "auto"}}')
        return cls.checked(fields, f"recipe {path}")


def as_json(recipe: Recipe) -> dict[str, Any]:
    """The recipe as plain JSON values."""
    return {**recipe.model_dump(mode="json", exclude={"method"}), "method": as_mapping(recipe.method)}


def of_channel(recipe: Recipe, index: int) -> Recipe:
    """The recipe for one channel alone, without its C axis."""
    fields, own = dict(recipe), {}
    if recipe.channels:
        if index >= len(recipe.channels):
            raise ValueError(f"the recipe has settings for {len(recipe.channels)} channels, none for channel {index}")
        own = recipe.channels[index]
    fields |= {"axes": recipe.axes and recipe.axes.replace("C", ""), "channels": ()}
    if recipe.record and len(recipe.record.chosen) > 1:
        fields["record"] = recipe.record.model_copy(update={"chosen": recipe.record.chosen[index : index + 1]})
    colours = 3 if "S" in (recipe.axes or "") else 1
    if any(own.get(name) is not None for name in _NOISE_FIELDS):
        fields |= dict.fromkeys(_NOISE_FIELDS)
    elif recipe.noise and len(recipe.noise.channels) > colours:
        if not (noise := recipe.noise.channels[index * colours : (index + 1) * colours]):
            raise ValueError(f"the recipe's noise model has no channel {index}")
        fields["noise"] = recipe.noise.model_copy(update={"channels": noise})
    return Recipe.checked(fields | own)


def joined(recipes: Sequence[Recipe]) -> Recipe:
    """One recipe for all channels, from the recipe of each. It has the first one's axes."""
    if len(recipes) == 1:
        return recipes[0]
    stored = [as_json(recipe) for recipe in recipes]
    differing = [name for name in stored[0] if any(one[name] != stored[0][name] for one in stored)]
    differing = [name for name in differing if name not in _FOR_ALL_CHANNELS]
    fields = {name: value for name, value in recipes[0] if name not in differing or name == "method"}
    models = [recipe.noise for recipe in recipes if recipe.noise]
    if len(models) == len(recipes):
        fields["noise"] = models[0].model_copy(update={"channels": sum((model.channels for model in models), ())})
        differing = [name for name in differing if name != "noise"]
    if records := [recipe.record for recipe in recipes if recipe.record]:
        chosen = tuple(one.record.chosen[0] if one.record and one.record.chosen else {} for one in recipes)
        fields["record"] = records[0].model_copy(update={"chosen": chosen})
    channels = [{name: one[name] for name in differing} for one in stored] if differing else []
    return Recipe.checked(fields | {"channels": channels})


def overridden(recipe: Recipe, given: Mapping[str, Any], change: Callable[[Method], Method]) -> Recipe:
    """The recipe with the `given` fields for all its channels, and with each of its methods changed."""
    replaced = {*given, *(_NOISE_FIELDS if _NOISE_FIELDS & given.keys() else ())}
    channels = [
        {
            name: change(create(value)) if name == "method" else value
            for name, value in own.items()
            if name not in replaced
        }
        for own in recipe.channels
    ]
    kept = {name: value for name, value in recipe if name not in replaced}
    if _NOISE_FIELDS & replaced or not recipe.noise:  # a record marks the noise model as an earlier result's
        kept["record"] = None
    method = change(given.get("method", recipe.method))
    return Recipe.checked({**kept, **given, "method": method, "channels": channels})


def as_python(recipe: Recipe, image: str = "image", *, noise_file: str = "noise.json") -> str:
    """Code that runs the recipe on the variable `image`. It reads a noise model, if any, from `noise_file`."""
    arguments = [image, repr(recipe.method.name)]
    if recipe.channels:
        arguments[1] = f"msd.Recipe(method={as_mapping(recipe.method)!r}, channels={list(recipe.channels)!r})"
    given = {"axes": recipe.axes, "sigma": recipe.sigma, "spacing": recipe.spacing}
    given |= _switched_on(recipe)
    arguments += [f"{name}={value!r}" for name, value in given.items() if value is not None]
    if recipe.noise is not None:
        arguments.append(f"noise=msd.NoiseModel.load({noise_file!r})")
    if not recipe.channels:
        arguments += [f"{name}={value!r}" for name, value in changed_parameters(recipe.method).items()]
    return f"import napari_multiscale_denoise as msd\n\nresult = msd.denoise({', '.join(arguments)})\n"


def as_command(
    recipe: Recipe,
    source: str = "input.tif",
    target: str = "denoised.tif",
    *,
    noise_file: str = "noise.json",
    recipe_file: str = "recipe.json",
) -> str:
    """A command that runs the recipe, quoted for a POSIX shell. It reads a noise model, if any, from `noise_file`.

    No options spell settings that differ by channel, so such a recipe is read from `recipe_file`.
    """
    paths = [f"./{path}" if path.startswith("-") else path for path in (source, target, noise_file, recipe_file)]
    words = ["msdenoise", "run", *paths[:2], "--method", recipe.method.name]
    spacing = ",".join(f"{axis}={step!r}" for axis, step in (recipe.spacing or {}).items())
    given: dict[str, Any] = {"axes": recipe.axes, "sigma": recipe.sigma, "spacing": spacing or None}
    if recipe.channels:
        labels = {name: given[name] for name in ("axes", "spacing") if given[name]}
        return shlex.join(["msdenoise", "run", *paths[:2], *_options({"recipe": paths[3], **labels})])
    given |= _switched_on(recipe)
    given["noise"] = recipe.noise and paths[2]
    if isinstance(angle := recipe.remove_stripes, float):
        given |= {"remove_stripes": None, "stripe_angle": angle}
    words += _options({name: value for name, value in given.items() if value is not None})
    return shlex.join([*words, *_options(changed_parameters(recipe.method))])


def changed_parameters(method: Method) -> dict[str, Any]:
    """The parameters that differ from their defaults, as JSON values. A denoiser is a name, or a mapping with one."""
    values, defaults = as_mapping(method), as_mapping(create(method.name))
    changed = {name: value for name, value in values.items() if value != defaults[name]}
    for name in changed:
        if isinstance(inner := getattr(method, name), Method):
            changed[name] = {"name": inner.name, **own} if (own := changed_parameters(inner)) else inner.name
    return changed


def settings_in_words(recipe: Recipe) -> str:
    """Such as "1.5× auto, use time": the strength, the method, and whatever else is not the default."""
    changed = {name: value for name, value in changed_parameters(recipe.method).items() if name != "strength"}
    words = [f"{recipe.method.strength:g}× {recipe.method.name}", *_in_words(changed)]
    words += ["frames apart"] * (recipe.temporal is False and "T" in (recipe.axes or ""))
    words += [said for name, said in _SWITCHES.items() if getattr(recipe, name) is not False]
    words += [f"{recipe.remove_stripes:g}°"] if isinstance(recipe.remove_stripes, float) else []
    words += [f"sigma {recipe.sigma:g}"] if recipe.sigma is not None else []
    return ", ".join(words + ["by channel"] * bool(recipe.channels))


def _in_words(parameters: dict[str, Any]) -> list[str]:
    words = []
    for name, value in parameters.items():
        if isinstance(value, dict):
            words += _in_words(value)
        else:
            said = "" if value is True else f"{value:g}" if isinstance(value, float) else value
            words.append(str(value) if name in ("name", "denoiser") else f"{name.replace('_', ' ')} {said}".strip())
    return words


def _switched_on(recipe: Recipe) -> dict[str, Any]:
    """The switches that are not as by default. Without a T, `temporal` makes no difference."""
    time = {} if recipe.temporal is None or "T" not in (recipe.axes or "T") else {"temporal": recipe.temporal}
    return time | {name: value for name in _SWITCHES if (value := getattr(recipe, name)) is not False}


def _options(values: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in values.items():
        option = prefix + name.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{option}" if value else f"--no-{option}"
        elif isinstance(value, dict) and "name" in value:
            yield from (f"--{option}", value["name"])
            yield from _options({key: own for key, own in value.items() if key != "name"}, f"{option}.")
        else:
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            yield from [f"--{option}={text}"] if text.startswith("-") else [f"--{option}", text]
