"""Values that are checked when made, and how they go to and from files."""

import difflib
import json
import os
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator, model_validator

from .ownership import check_replaceable, kind_of

_DEEPEST = 16  # a noise model in a channel of a recipe takes 8 levels


def choices(given: object, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    valid = list(valid)
    close = difflib.get_close_matches(str(given), valid, n=1)
    return (f"did you mean {close[0]!r}? " if close else "") + f"Choose from: {', '.join(valid)}"


class Value(BaseModel):
    """Frozen, finite, and refusing fields that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool):
            kind = cls.model_fields[str(info.field_name)].annotation
            if bool not in (kind, *get_args(kind)):
                raise ValueError(f"{info.field_name} is no switch, got {value}")
        return value

    @model_validator(mode="before")
    @classmethod
    def _version_may_be_text(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and isinstance(version := fields.get("version"), str) and version.isdecimal():
            return fields | {"version": int(version)}
        return fields

    @classmethod
    def checked(cls, fields: Any, subject: str = "") -> Self:
        """Validate `fields`, raising a one-line `ValueError` that names each fault."""
        if _is_deeper(fields, _DEEPEST):
            raise ValueError(f"{subject or 'the value'} is nested more than {_DEEPEST} deep")
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            faults = "; ".join(cls._fault(detail) for detail in error.errors())
            raise ValueError(f"{subject}: {faults}" if subject else faults) from None

    @classmethod
    def _fault(cls, detail: Mapping[str, Any]) -> str:
        where = ".".join(map(str, detail["loc"]))
        if detail["type"] == "extra_forbidden":
            hint = f"; {choices(where, cls.model_fields)}" if len(detail["loc"]) == 1 else ""
            return f"unknown parameter {where!r}{hint}"
        if detail["type"] == "value_error":
            return str(detail["ctx"]["error"])
        if detail["type"] == "missing":
            return f"{where} is missing"
        if detail["loc"][-1:] == ("version",):
            return f"format {where} {detail['input']!r} is unknown to this release; a newer one may open it"
        return f"{where or 'the value'} {detail['msg'].removeprefix('Input ')}, got {detail['input']!r:.60}"


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list | tuple):
        return False
    return not levels or any(
        _is_deeper(one, levels - 1) for one in (value.values() if isinstance(value, dict) else value)
    )


def read_json(path: Path) -> Any:
    """Parse a JSON file in any Unicode encoding, with or without a byte-order mark."""
    try:
        return json.loads(path.read_bytes(), object_pairs_hook=_each_once)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None


def _each_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields and fields[name] != value:
            raise ValueError(f"{name!r} is given twice")
        fields[name] = value
    return fields


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: Path, content: bytes) -> None:
    """Write a small file whole or not at all. It replaces only an earlier one of its kind."""
    check_replaceable(path, kind_of(content) or "table", b"".join(content.splitlines(keepends=True)[:1]))
    partial = path.with_name(f".{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)
