"""Controls for a method and its parameters, made from its declaration."""

import copy
import typing
from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

from magicgui.widgets import ComboBox, create_widget
from psygnal import Signal
from pydantic.fields import FieldInfo

from ...assess.describing import in_words
from ...core.method import as_mapping, create
from ...core.registry import lookup
from ..layers.signatures import slider_span
from .controls import Form, Note, Number, Typed
from .method_choice import method_choice, summary

AUTO = "auto"


class Parameters:
    """Fills two forms, `usual` and `rare`. The values live here, so a slider's notches never round a loaded one."""

    changed = Signal()

    def __init__(self, method: str) -> None:
        self.usual, self.rare = Form(), Form()
        self.controls: dict[str, Any] = {}
        """By parameter, as in "method", "strength" and "denoiser.quality"."""
        self._values: dict[str, Any] = {}
        self.display(as_mapping(create(method)))

    @property
    def name(self) -> str:
        return self._values["name"]

    @property
    def values(self) -> dict[str, Any]:
        """What `create` takes. A typed value may not be allowed."""
        return copy.deepcopy(self._values)

    def display(self, values: dict[str, Any]) -> None:
        """Show other values, without a signal."""
        if values != self._values:
            self._values = copy.deepcopy(values)
            self._rebuild()

    def show_chosen(self, chosen: Mapping[str, Any]) -> None:
        """Show the values that the method chose, in place of "auto"."""
        for path, control in self._automatic.items():
            *outer, name = path.split(".")
            value = reduce(lambda values, key: values.get(key, {}), outer, chosen).get(name)
            if isinstance(control, Typed):
                control.stand_in(AUTO if value is None else in_words(value))
            else:
                control.native.setItemText(0, AUTO if value is None else f"{in_words(value)} ({AUTO})")

    def _rebuild(self) -> None:
        self.usual.clear()
        self.rare.clear()
        self._automatic: dict[str, Any] = {}
        self.controls = {"method": method_choice(self.name)}
        self.controls["method"].changed.connect(self._choose_method)
        self.usual.add("Method", self.controls["method"], "What to denoise with.")
        self.sentence = Note()
        self.usual.add_across(self.sentence)
        self.sentence.say(summary(self.name))
        self._add_fields(self._values, "")

    def _add_fields(self, values: dict[str, Any], prefix: str) -> None:
        for name, field in lookup(values["name"]).model_fields.items():
            value, nested = values[name], isinstance(values[name], dict)
            extra = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
            control = method_choice(value["name"], "denoisers") if nested else _control(field, value)
            signal = control.edited if isinstance(control, Typed) else control.changed
            signal.connect(partial(self._choose_denoiser if nested else self._set, values, name))
            self.controls[prefix + name] = control
            if type(None) in typing.get_args(field.annotation):
                self._automatic[prefix + name] = control
            words, tooltip = name.replace("_", " "), field.description or ""
            if isinstance(control, Number) and field.default is None:
                tooltip += " At the far left it is chosen for the image, and shown in grey."
            # A denoiser's own strength would only multiply the procedure's.
            if extra.get("advanced") or (prefix and name == "strength"):
                self.rare.add(f"{values['name']} {words}" if prefix else words.capitalize(), control, tooltip)
            else:
                self.usual.add(words.capitalize(), control, tooltip, indent=prefix.count("."))
            if nested:
                self._add_fields(value, f"{prefix}{name}.")

    def _set(self, values: dict[str, Any], name: str, value: Any) -> None:
        values[name] = value
        self.changed.emit()

    def _choose_method(self, name: str) -> None:
        """Going from a procedure to its plain denoiser keeps that denoiser's settings."""
        inner = (value for value in self._values.values() if isinstance(value, dict) and value["name"] == name)
        self._values = next(inner, as_mapping(create(name)))
        self._rebuild()
        self.changed.emit()

    def _choose_denoiser(self, values: dict[str, Any], parameter: str, name: str) -> None:
        values[parameter] = as_mapping(create(name))
        self._rebuild()
        self.changed.emit()


def _control(field: FieldInfo, value: Any) -> Any:
    union = typing.get_origin(field.annotation) not in (None, typing.Literal, tuple)
    kinds = list(typing.get_args(field.annotation)) if union else [field.annotation]
    blank = AUTO if type(None) in kinds else ""
    kinds = [kind for kind in kinds if kind is not type(None)]
    if kinds == [bool] and not blank:
        return create_widget(value, bool, options={"text": ""})
    if typing.get_origin(field.annotation) is typing.Literal:
        return create_widget(value, field.annotation)
    if kinds == [bool] or all(typing.get_origin(kind) is typing.Literal for kind in kinds):
        options = [option for kind in kinds for option in typing.get_args(kind)] or [True, False]
        return ComboBox(value=value, choices=[(blank, None)] * bool(blank) + [(str(one), one) for one in options])
    if kinds in ([int], [float]) and len(span := slider_span(field)) == 2:
        return Number(value, *span, whole=kinds == [int], blank=blank)
    return Typed(value, blank)
