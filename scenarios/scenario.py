"""A scenario: its settings and the files that they name, ready to run on any machine."""

import hashlib
import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..models.draws import Workers
from ..models.inputs import InputError, suggest
from ..models.tables import Table
from .catalog import SCENARIO, locate
from .document import Document, changed, parse, typed
from .families import family_of
from .families.base import Family, Job
from .reading.source import Reading, Source
from .reading.table import parse_table
from .settings import Settings
from .store import Store, split_reference


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario file, as `load_scenario` returns it.

    `document` is the TOML as parsed, with any changes made, and `settings` is its typed form. Each
    file is read once, when first needed. From then on the scenario carries it, also when pickled.
    """

    path: Path
    document: Document = field(repr=False)
    settings: Settings = field(repr=False)
    store: Store = field(repr=False)
    _given: Mapping[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    _parsed: dict[Hashable, pd.DataFrame] = field(default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        """The file's name without its ending, or its folder's name if that is scenario.toml."""
        return (self.path.name == SCENARIO and self.path.parent.name) or self.path.stem

    def family(self) -> Family[Any]:
        """A fresh adapter for this scenario's model."""
        return family_of(self.settings.model)

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with values changed by dotted key, as {"parameters.alpha": 2}. None removes one."""
        document = changed(self.document, changes)
        return replace(self, document=document, settings=_settings(document, self.path.name))

    def with_tables(self, tables: Mapping[str, pd.DataFrame]) -> "Scenario":
        """A copy that uses these DataFrames in place of the [data] files of the same names."""
        return replace(self, _given={**self._given, **tables})

    def tables(self, command: str = "run") -> dict[str, pd.DataFrame]:
        """The tables that `command` needs, by name. They are shared: copy one to edit it."""
        needed = self.family().tables(self.settings, _task(command))
        return {table.name: self._table(table) for table in needed}

    def inputs(self, command: str = "run") -> dict[str, str]:
        """The SHA-256 of each file that `command` reads, by its name in the scenario."""
        settings = self.settings
        needed = self.family().tables(settings, _task(command))
        names = [self._source(table.name).file for table in needed if table.name not in self._given]
        names += [split_reference(settings.extend)[0]] if settings.extend else []
        names += [split_reference(settings.model)[0]] if ".py:" in settings.model else []
        names += [settings.start] if settings.start else []
        return {name: self.store.hash(name) for name in (*names, *settings.files(_task(command)))}

    def digest(self, command: str = "run") -> str:
        """A hash that changes whenever a setting, a table or another input does."""
        given = {
            name: [list(frame), hashlib.sha256(frame.to_csv().encode()).hexdigest()]
            for name, frame in self._given.items()
        }
        parts = json.dumps([self.document, self.inputs(command), given], default=repr)
        return hashlib.sha256(parts.encode()).hexdigest()

    def method(self, command: str = "run", method: str | None = None) -> str:
        """The method to use: the one given, else the scenario's, else the family's default."""
        family, task = self.family(), _task(command)
        names = [known.name for known in family.methods(self.settings, task)]
        if not names:
            raise InputError(f'The model "{self.settings.model}" has nothing to {task}.')
        chosen = method or self.settings.method or names[0]
        if chosen not in names:
            raise InputError(f'method: "{chosen}" does not apply here. {suggest(chosen, names)}')
        return chosen

    def job(
        self,
        command: str = "run",
        method: str | None = None,
        warm: bool = True,
        tee: bool = False,
        workers: Workers | None = None,
    ) -> Job[Any]:
        """What a family's adapter needs for one solve or fit."""
        settings = self.settings
        return Job(
            settings=settings,
            method=self.method(command, method),
            tables=self.tables(command),
            load=self.store.load,
            files={name: self.store.read(name) for name in settings.files(_task(command))},
            extend=self.store.load(settings.extend) if settings.extend else None,
            warm=warm,
            tee=tee,
            workers=workers or Workers(),
        )

    def _source(self, name: str) -> Source:
        entry = self.settings.data.get(name)
        if entry is None:
            raise InputError(f'{self.path.name}: [data] needs {name} = "{name}.csv"')
        entry = entry if isinstance(entry, dict) else {"file": entry}
        return typed(Source, entry, self.path.name, ("data", name))

    def _table(self, table: Table) -> pd.DataFrame:
        if table.name in self._given:
            return self._given[table.name]
        # Defaults and ranges do not affect reading, so a sweep over them keeps the same frame.
        shape = tuple((column.name, column.kind) for column in table.columns)
        columns = self.settings.columns
        key = (table.name, shape, repr(self.settings.data.get(table.name)), repr(columns))
        if key not in self._parsed:
            source = self._source(table.name)
            self._parsed[key] = parse_table(
                self.store.read(source.file),
                Reading(source, source.file, table.name),
                table,
                columns,
            )
        return self._parsed[key]


def load_scenario(
    scenario: str | Path | Scenario, *, set: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario file, or a bundled example by name. `set` changes values by dotted key."""
    if not isinstance(scenario, Scenario):
        path = locate(scenario).absolute()
        store = Store(path.parent)
        document = changed(parse(store.read(path.name), path.name), set or {})
        scenario = Scenario(path, document, _settings(document, path.name), store)
    elif set:
        scenario = scenario.replace(set)
    settings = scenario.settings
    for reference in (settings.model if ".py:" in settings.model else None, settings.extend):
        if reference:
            scenario.store.read(split_reference(reference)[0])
    return scenario


def _settings(document: Document, name: str) -> Settings:
    model = document.get("model")
    if not isinstance(model, str):
        raise InputError(f'{name}: needs a line such as model = "procurement"')
    return typed(family_of(model).settings, document, name)


def _task(command: str) -> str:
    """Families know two commands; `compare` and `sweep` are made of runs."""
    return "estimate" if command == "estimate" else "run"
