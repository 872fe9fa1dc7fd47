"""A recipe: everything that decides a run's result, as one versioned value, and as a file, a call or a command."""

import json
import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from .core.method import Denoiser, Method, as_mapping, create
from .core.stack import check_axes
from .core.stored import Value, read_json, write_text
from .noise.model import NoiseModel

_SWITCHES = ("temporal", "remove_hot_pixels")


class Recipe(Value):
    """A method with its parameters, and what is known about the image."""

    version: Annotated[Literal[1], BeforeValidator(lambda value: 1 if value == "1" else value)] = 1
    method: Denoiser = Field("auto", validate_default=True)
    axes: Annotated[str, AfterValidator(check_axes)] | None = None
    sigma: float | None = Field(None, ge=0)
    noise: NoiseModel | None = None
    spacing: dict[Literal["T", "Z", "Y", "X"], Annotated[float, Field(gt=0)]] | None = None
    temporal: bool = False
    remove_hot_pixels: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sigma is not None and self.noise is not None:
            raise ValueError("give sigma or a noise model, not both")
        return self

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


def as_python(recipe: Recipe, image: str = "image", *, noise_file: str = "noise.json") -> str:
    """Code that runs the recipe on the variable `image`. It reads a noise model, if any, from `noise_file`."""
    arguments = [image, repr(recipe.method.name)]
    given = {"axes": recipe.axes, "sigma": recipe.sigma, "spacing": recipe.spacing}
    given |= {name: getattr(recipe, name) or None for name in _SWITCHES}
    arguments += [f"{name}={value!r}" for name, value in given.items() if value is not None]
    if recipe.noise is not None:
        arguments.append(f"noise=msd.NoiseModel.load({noise_file!r})")
    arguments += [f"{name}={value!r}" for name, value in _changed(recipe.method).items()]
    return f"import napari_multiscale_denoise as msd\n\nresult = msd.denoise({', '.join(arguments)})\n"


def as_command(
    recipe: Recipe, source: str = "input.tif", target: str = "denoised.tif", *, noise_file: str = "noise.json"
) -> str:
    """A command that runs the recipe, quoted for a POSIX shell. It reads a noise model, if any, from `noise_file`."""
    paths = [f"./{path}" if path.startswith("-") else path for path in (source, target, noise_file)]
    words = ["msdenoise", "run", *paths[:2], "--method", recipe.method.name]
    spacing = ",".join(f"{axis}={step!r}" for axis, step in (recipe.spacing or {}).items())
    given: dict[str, Any] = {"axes": recipe.axes, "sigma": recipe.sigma, "spacing": spacing or None}
    given |= {name: getattr(recipe, name) or None for name in _SWITCHES}
    given["noise"] = recipe.noise and paths[2]
    words += _options({name: value for name, value in given.items() if value is not None})
    return shlex.join([*words, *_options(_changed(recipe.method))])


def _changed(method: Method) -> dict[str, Any]:
    """The parameters that differ from their defaults, as JSON values. A denoiser is a name, or a mapping with one."""
    values, defaults = as_mapping(method), as_mapping(create(method.name))
    changed = {name: value for name, value in values.items() if value != defaults[name]}
    for name in changed:
        if isinstance(inner := getattr(method, name), Method):
            changed[name] = {"name": inner.name, **own} if (own := _changed(inner)) else inner.name
    return changed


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
