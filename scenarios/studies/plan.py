"""A study, checked before any solving and packed to travel to any worker."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import pandas as pd
from pydantic import BaseModel, ValidationError

from ...models.inputs import InputError, suggest
from ..document import changed, split_key
from ..families import family_of
from ..scenario import Scenario
from .design import Axis, Change, Design, read_design

_MOST_PROBES = 200
_FIXED = ("format", "sweep", "counterfactuals")
_ABSENT = object()


@cache
def versions() -> dict[str, str]:
    """The versions of the packages on which results depend."""
    return {name: version(name) for name in ("cornerkit", "casadi", "numpy", "pyomo")}


@dataclass(frozen=True)
class Plan:
    """The baseline `scenario`, with every file that any point reads, and the points."""

    scenario: Scenario
    design: Design
    warm: bool
    digest: str


@dataclass
class Variants:
    """Makes the scenario of each point. A table whose edits stay the same stays the same object."""

    baseline: Scenario
    _edited: dict[str, tuple[pd.DataFrame, list[Change], pd.DataFrame]] = field(
        default_factory=dict
    )

    def __call__(self, changes: Sequence[Change]) -> Scenario:
        keys = _keys(changes)
        scenario = self.baseline.replace(keys) if keys else self.baseline
        if len(keys) == len(changes):
            return scenario
        tables = scenario.tables()
        edits: dict[str, list[Change]] = {}
        for change in changes:
            if edit := change.edit:
                if edit.table not in tables:
                    hint = suggest(edit.table, tables)
                    raise InputError(f'{edit.place}: there is no table "{edit.table}". {hint}')
                edits.setdefault(edit.table, []).append(change)
        return scenario.with_tables({t: self._edit(t, tables[t], edits[t]) for t in edits})

    def _edit(self, name: str, original: pd.DataFrame, changes: list[Change]) -> pd.DataFrame:
        last = self._edited.get(name)
        if last is None or last[0] is not original or last[1] != changes:
            frame = original
            for change in changes:
                assert change.edit is not None
                frame = change.edit.apply(frame, change.value)
            last = self._edited[name] = original, changes, frame
        return last[2]


def make_plan(scenario: Scenario, warm: bool) -> Plan:
    """Check all that can be checked without solving, and read every file that a point needs."""
    design = read_design(scenario.settings)
    scenario.job()
    variants = Variants(scenario)
    inputs: dict[str, str] = {}
    for place, changes, reads in _probes(design):
        _refuse_unknown_parents(scenario, place, changes)
        if _is_valid(variants, place, changes) and reads:
            inputs |= _read(variants, place, changes)
    structural = {axis.name for axis in design.axes if _counts(scenario, axis)}
    design = replace(design, structural=frozenset(structural))
    axes = [(axis.name, _hash(axis.values)) for axis in design.axes]
    digest = _hash([scenario.digest(), inputs, axes, design.named, warm, versions()])
    return Plan(scenario, design, warm, digest)


def _hash(parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()


def _keys(changes: Iterable[Change]) -> dict[str, Any]:
    return {change.name: change.value for change in changes if change.edit is None}


def _probes(design: Design) -> Iterator[tuple[str, Sequence[Change], bool]]:
    """Points that between them try each key's values, and whether each may read other files."""
    corner = [axis.at(0) for axis in design.axes]
    for number, axis in enumerate(design.axes):
        indices: Iterable[int] = axis.path
        if axis.numeric:
            indices = {*axis.path[:: 1 + len(axis.path) // _MOST_PROBES], *axis.path[:2]}
            indices = sorted({*indices, axis.path[-1]})
        for index in indices:
            changes = [*corner[:number], axis.at(index), *corner[number + 1 :]]
            yield "[sweep]", changes, not (axis.numeric and index)
    for name, named in design.named:
        yield f"[counterfactuals.{name}]", named, True


def setting(scenario: Scenario, key: Sequence[str], default: Any = None) -> Any:
    """The value of a key's parts in the typed settings, where defaults are filled in."""
    value: Any = scenario.settings
    for part in key:
        value = _members(value).get(part, _ABSENT)
    return default if value is _ABSENT else value


def _members(table: Any) -> Mapping[str, Any]:
    if isinstance(table, BaseModel):
        fields = type(table).model_fields
        return {(name in fields and fields[name].alias) or name: value for name, value in table}
    return table if isinstance(table, Mapping) else {}


def _refuse_unknown_parents(scenario: Scenario, place: str, changes: Sequence[Change]) -> None:
    """A misspelt contract must not become a new one. Only several keys together may add one."""
    keys = [split_key(key) for key in _keys(changes)]
    for key in keys:
        if key[0] in _FIXED:
            raise InputError(f'{place}: "{key[0]}" cannot vary')
        parent = key[:-1]
        adds = place != "[sweep]" and sum(other[:-1] == parent for other in keys) > 1
        for depth, part in enumerate(() if adds else parent):
            known = _members(setting(scenario, parent[:depth]))
            if part not in known and setting(scenario, parent[:depth]) is not None:
                raise InputError(
                    f'{place} "{".".join(key)}": unknown key, as the scenario has no '
                    f'"{".".join(parent[: depth + 1])}". {suggest(part, known)}'
                )


def _is_valid(variants: Variants, place: str, changes: Sequence[Change]) -> bool:
    """Refuse a key or value that is wrong in itself. One at odds with another key is a row."""
    baseline, keys = variants.baseline, _keys(changes)
    try:
        baseline.replace(keys)
    except InputError as error:
        if place == "[sweep]" and _only_at_odds(baseline, keys):
            return False
        raise InputError(f"{place}: {error}") from None
    return True


def _only_at_odds(baseline: Scenario, keys: Mapping[str, Any]) -> bool:
    try:
        document = changed(baseline.document, keys)
        family_of(str(document.get("model"))).settings.model_validate(document)
    except ValidationError as error:
        own = {split_key(key) for key in keys}
        return all(f["type"] == "value_error" and f["loc"] not in own for f in error.errors())
    except InputError:
        pass
    return False


def _read(variants: Variants, place: str, changes: Sequence[Change]) -> dict[str, str]:
    """Read a point's files and try its edits. Gives each file's hash."""
    try:
        scenario = variants([change for change in changes if change.edit is None])
        scenario.tables()
        inputs = scenario.inputs()
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    variants(changes)
    return inputs


def _counts(scenario: Scenario, axis: Axis) -> bool:
    """Whether a key counts things, as `periods` does. Such a key is taken to rebuild the model."""
    return axis.edit is None and type(setting(scenario, split_key(axis.name))) is int
