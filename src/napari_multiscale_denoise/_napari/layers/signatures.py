"""Signatures for the functions in `layers`, made from the methods' declarations and annotated for magicgui."""

import inspect
import typing
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, TypeVar

from napari.layers import Image as ImageLayer
from napari.types import LayerDataTuple
from pydantic.fields import FieldInfo

from ...core.method import Method, create
from ...core.registry import lookup, names

F = TypeVar("F", bound=Callable[..., Any])


class Switch(NamedTuple):
    """A recipe's field that is on or off. Each becomes a tick box of the widgets, and an argument of the functions."""

    label: str
    tooltip: str
    advanced: bool = True


SWITCHES = {
    "temporal": Switch("Use time", "Let the whole recording inform each frame. It is learnt first.", advanced=False),
    "align": Switch("Align frames", "Take the motion out of the result, so that the specimen stands still.", False),
    "remove_hot_pixels": Switch("Hot pixels", "Replace lone pixels that are far brighter than their neighbours."),
    "remove_stripes": Switch("Remove stripes", "Take out row and column offsets, bands, shadows and curtains."),
}
FOR_MOVIES = ("temporal", "align")
AXES = Annotated[str, {"tooltip": "A letter of TZCEHYXS for each axis. Empty: those of the layer."}]
# magicgui's number boxes cannot hold None, and would turn "chosen for the image" into 0.
_TYPED = {"widget_type": "LiteralEvalLineEdit"}
_WHEN = {
    "widget_type": "ComboBox",
    "choices": [("if there is a T", None), ("yes", True), ("no", False)],
    "nullable": False,
}
_SLIDER_STEP = 0.01


def with_parameters_of(method: str | None, *, explains: bool = True) -> Callable[[F], F]:
    """Spell out a function's `**settings`: the method's parameters, or for None a choice of method, then the rest."""

    def declare(function: F) -> F:
        kinds, declared = inspect.Parameter, typing.cast(Any, function)
        parameters = [kinds("image", kinds.POSITIONAL_OR_KEYWORD, annotation=ImageLayer)]
        for name, annotation, default in _settings(method, explains):
            kind = kinds.POSITIONAL_OR_KEYWORD if name == "method" else kinds.KEYWORD_ONLY
            parameters.append(kinds(name, kind, annotation=annotation, default=default))
        declared.__signature__ = inspect.Signature(parameters, return_annotation=list[LayerDataTuple])
        declared.__annotations__ = {one.name: one.annotation for one in parameters} | {"return": list[LayerDataTuple]}
        declared.method = method or "auto"
        return function

    return declare


def slider_span(field: FieldInfo) -> list[float]:
    """The useful range of a number, or else the allowed one. It has fewer than two ends if none is declared."""
    extra: Any = field.json_schema_extra or {}
    limits = [getattr(rule, end) for end in ("ge", "le") for rule in field.metadata if hasattr(rule, end)]
    return extra.get("slider") or limits


def _settings(method: str | None, explains: bool) -> Iterator[tuple[str, Any, Any]]:
    if method is None:
        yield "method", Annotated[str, {"choices": names()}], "auto"
    for name, field in (lookup(method) if method else Method).model_fields.items():
        nested = method is not None and isinstance(getattr(create(method), name), Method)
        kind, options = (str, {"choices": names("denoisers")}) if nested else (field.annotation, _options(field))
        yield name, Annotated[kind, {"tooltip": field.description, **options}], field.default
    yield "axes", AXES, ""
    yield (
        "sigma",
        Annotated[float | None, {"tooltip": "Of white noise, in image units. None: measured.", **_TYPED}],
        None,
    )
    for name, switch in SWITCHES.items():
        if name in FOR_MOVIES and not create(method or "auto").stack_axes("T"):
            continue
        words = {"label": switch.label.lower(), "tooltip": switch.tooltip}
        if name == "temporal":
            yield name, Annotated[bool | None, words | _WHEN], None
        else:
            yield name, Annotated[bool, words], False
    if explains:
        yield "scales_as_layers", Annotated[bool, {"tooltip": "Also return what each scale was given and gave."}], False


def _options(field: FieldInfo) -> dict[str, Any]:
    if field.annotation in (int, float) and len(span := slider_span(field)) == 2:
        slider = {"widget_type": "FloatSlider", "step": _SLIDER_STEP} if field.annotation is float else {}
        return {"min": span[0], "max": span[1], **slider}
    return {} if field.annotation in (bool, str) or typing.get_origin(field.annotation) is typing.Literal else _TYPED
