"""A method's declared parameters, as options and as text."""

import argparse
import json
import typing
from collections.abc import Iterator
from typing import Any

from pydantic.fields import FieldInfo

from ..core.method import Method, as_mapping, create
from .console import Parser, UsageError


def flag(name: str, prefix: str = "") -> str:
    return f"--{prefix}{name.replace('_', '-')}"


def summary(method: Method | type[Method]) -> str:
    return (method.__doc__ or "").strip().partition("\n")[0]


def configure(method: Method, parser: Parser, words: list[str], prefix: str = "") -> Method:
    """Give the parser the method's options, and return the method with the values that `words` has for them.

    A denoiser inside a procedure has options too, such as `--denoiser.quality`.
    """
    fields, own = type(method).model_fields, Parser(prog=parser.prog, add_help=False)
    group = parser.add_argument_group(f"parameters of {method.name}", summary(method).replace("%", "%%"))
    for name, field in fields.items():
        options: dict[str, Any] = {"dest": f"method.{prefix}{name}", "default": argparse.SUPPRESS}
        options |= {"action": argparse.BooleanOptionalAction} if _is_switch(field) else {"metavar": _kind(field)}
        own.add_argument(flag(name, prefix), **options)
        group.add_argument(flag(name, prefix), help=_help(method, name).replace("%", "%%"), **options)
    given = {key.rpartition(".")[2]: text for key, text in vars(own.parse_known_args(words)[0]).items()}
    try:
        method = create(method, **{name: _value(text, fields[name]) for name, text in given.items()})
        inner = {name: value for name, value in method if isinstance(value, Method)}
        nested = {name: configure(one, parser, words, flag(name, prefix)[2:] + ".") for name, one in inner.items()}
        return create(method, **nested)
    except ValueError as error:
        raise UsageError(str(error)) from None


def describe(method: Method) -> Iterator[tuple[str, str]]:
    """Each option with its kind of value, and what it does."""
    for name, field in type(method).model_fields.items():
        usage = f"{flag(name)}, {flag(name, 'no-')}" if _is_switch(field) else f"{flag(name)} {_kind(field)}"
        yield usage, _help(method, name)


def _is_switch(field: FieldInfo) -> bool:
    return field.annotation in (bool, bool | None)


def _types(annotation: Any) -> list[Any]:
    """The types, containers and literal values that an annotation is made of."""
    parts = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Annotated:
        return _types(parts[0])
    return [typing.get_origin(annotation) or annotation, *(inner for part in parts for inner in _types(part))]


def _kind(field: FieldInfo) -> str:
    types = _types(field.annotation)
    if tuple in types:
        return "A,B,..."
    if typing.Literal in types:
        return "{" + ",".join(str(value) for value in types if isinstance(value, str | int | float)) + "}"
    return "METHOD" if Method in types else "X" if float in types else "N" if int in types else "VALUE"


def _help(method: Method, name: str) -> str:
    field, value = type(method).model_fields[name], as_mapping(method)[name]
    low, high = (next((getattr(m, end) for m in field.metadata if hasattr(m, end)), None) for end in ("ge", "le"))
    if isinstance(value, dict) and "name" in value:
        value = value["name"]
    elif isinstance(value, bool):
        value = "on" if value else "off"
    elif isinstance(value, list):
        value = ",".join(map(str, value)) or "none"
    limits = f"From {low:g} to {high:g}. " if low is not None and high is not None else ""
    return f"{field.description} {limits}Default: {'automatic' if value is None else value}."


def _value(text: str | bool, field: FieldInfo) -> Any:
    """What an option's text stands for. The declaration then checks it, and converts what is still text."""
    if isinstance(text, bool):
        return text
    types = _types(field.annotation)
    if text in types:
        return text
    if text.lower() in ("none", "automatic") and type(None) in types:
        return None
    if tuple in types and not text.startswith(("[", "null")):
        also_one = typing.get_origin(field.annotation) is not tuple and float in typing.get_args(field.annotation)
        if "," in text or not also_one:
            return [_scalar(part) for part in text.split(",") if part]
    return _scalar(text)


def _scalar(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text.strip()
