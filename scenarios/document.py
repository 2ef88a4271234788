"""The text of a scenario: parsing it, changing it by dotted keys, and typing it."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from ..models.inputs import InputError, suggest
from .reading.source import Reading, Source
from .reading.text import decode

Document = dict[str, Any]
M = TypeVar("M", bound=BaseModel)

_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^."']+?))\s*(\.|\Z)""")


def parse(data: bytes, name: str) -> Document:
    """The TOML document in a file's bytes."""
    try:
        return tomllib.loads(decode(data, Reading(Source(file=name), name)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name}: is not valid TOML: {error}") from None


def parse_assignment(text: str) -> tuple[str, Any]:
    """The key and value of `dotted.key=value`. What is not a TOML value is taken as text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f'--set takes dotted.key=value, got "{text}"')
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


@lru_cache(maxsize=1024)
def split_key(key: str) -> tuple[str, ...]:
    """The parts of a dotted key. A part that has a dot of its own goes in quotes."""
    parts: list[str] = []
    position = 0
    while found := _PART.match(key, position):
        parts.append(found[1] or found[2] or found[3] or "")
        if not found[4]:
            return tuple(parts)
        position = found.end()
    raise InputError(f'"{key}" is not a dotted key, such as parameters.alpha')


def changed(document: Document, changes: Mapping[str, Any]) -> Document:
    """A copy with the changes made, which shares every table that they do not touch."""
    document = dict(document)
    for key, value in changes.items():
        *parents, last = split_key(key)
        table = document
        for depth, part in enumerate(parents):
            inner = table.get(part, {})
            if depth == 1 and parents[0] == "data" and isinstance(inner, str):
                inner = {"file": inner}
            if not isinstance(inner, dict):
                raise InputError(f'{key}: "{part}" is a value, and has no keys of its own')
            table[part] = dict(inner)
            table = table[part]
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value
    return document


def typed(kind: type[M], document: Document, name: str, under: tuple[str, ...] = ()) -> M:
    """The document as typed settings, or an InputError with a line for each key at fault."""
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        lines = faults(error, kind, under)
        raise InputError("\n".join(f"{name}, {line}" for line in lines)) from None


def faults(
    error: ValidationError, kind: type[BaseModel] | None = None, under: tuple[str, ...] = ()
) -> list[str]:
    """Pydantic's findings, each as "key: rule, got value"."""
    lines = []
    for fault in error.errors():
        key = ".".join(str(part) for part in (*under, *fault["loc"]))
        rule = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
        if fault["type"] == "extra_forbidden":
            known = _keys_beside(kind, fault["loc"])
            rule = f"unknown key. {suggest(fault['loc'][-1], known) if known else ''}"
        elif fault["type"] == "missing":
            rule = "is required"
        elif fault["type"] != "value_error":
            rule += f", got {fault['input']!r}"
        lines.append(f"{key}: {rule}" if key else rule)
    return lines


def _keys_beside(annotation: Any, location: tuple[str | int, ...]) -> list[str]:
    """The keys allowed in the table that holds the last key of `location`."""
    models = list(_models(annotation))
    for part in location[:-1]:
        fields = [model.model_fields[part] for model in models if part in model.model_fields]
        models = [inner for field in fields for inner in _models(field.annotation)] or models
    return [field.alias or key for model in models for key, field in model.model_fields.items()]


def _models(annotation: Any) -> Iterable[Any]:
    if isinstance(annotation, type) and not get_args(annotation):
        return [annotation] if issubclass(annotation, BaseModel) else []
    return [model for argument in get_args(annotation) for model in _models(argument)]
