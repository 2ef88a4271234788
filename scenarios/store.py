"""The files that a scenario names, each read once and then held in memory."""

import hashlib
import linecache
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from ..models.inputs import InputError, suggest

# The global that marks a module as a modeler's own, so that errors can point into it.
OWN_FILE = "__cornerkit_file__"


@dataclass
class Store:
    """Files by the names that a scenario gives them, relative to `folder`."""

    folder: Path
    contents: dict[str, bytes] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)

    def path(self, name: str) -> Path:
        return self.folder / Path(name.replace("\\", "/")).expanduser()

    def read(self, name: str) -> bytes:
        if name not in self.contents:
            try:
                self.contents[name] = self.path(name).read_bytes()
            except OSError as error:
                raise InputError(f"{name}: cannot be read: {error.strerror}") from None
        return self.contents[name]

    def hash(self, name: str) -> str:
        if name not in self.hashes:
            self.hashes[name] = hashlib.sha256(self.read(name)).hexdigest()
        return self.hashes[name]

    def load(self, reference: str) -> Callable[..., Any]:
        """The function that "file.py:function" names, from the stored source."""
        file, name = split_reference(reference)
        members = vars(self._module(file))
        function: Callable[..., Any] | None = members.get(name)
        if not callable(function):
            known = [key for key, member in members.items() if callable(member)]
            raise InputError(f'{file}: has no function "{name}". {suggest(name, known)}')
        return function

    def _module(self, file: str) -> ModuleType:
        name = f"cornerkit_file_{self.hash(file)[:16]}"
        if name not in sys.modules:
            path, text = str(self.path(file)), decode_source(self.read(file))
            linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
            module = sys.modules[name] = ModuleType(name)
            vars(module).update({"__file__": path, OWN_FILE: file})
            try:
                exec(compile(text, path, "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def split_reference(reference: str) -> tuple[str, str]:
    file, _, function = reference.rpartition(":")
    if not (file.endswith(".py") and function.isidentifier()):
        raise InputError(f'"{reference}" must have the form "file.py:function"')
    return file, function
