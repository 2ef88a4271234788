"""Which numbers a modeler's `extend` reads or sets.

A family keeps its model and gives its Params new values. That would undo what `extend` set, and
would not reach a constraint made from `value(param)`. Either answer would pass every check, though
to another question than the modeler's.
"""

import sys
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from types import FrameType
from typing import Any

from pyomo.environ import Param

from .inputs import InputError


@dataclass
class Touched:
    """The Params and Vars, by id, whose values an edit has `read` or `written`."""

    read: dict[int, Any] = field(default_factory=dict)
    written: dict[int, Any] = field(default_factory=dict)

    def __contains__(self, number: Any) -> bool:
        return id(number) in self.read or id(number) in self.written

    def __bool__(self) -> bool:
        return bool(self.read or self.written)


_current: ContextVar[Touched] = ContextVar("touched")
# Pyomo's ways to ask for a number. It also reads numbers to print them or to check a bound.
_ASKING = {"value", "__call__", "extract_values", "extract_values_sparse", "lb", "ub", "bounds"}


def apply(extend: Callable[[Any], object] | None, block: Any, also: Iterable[Any] = ()) -> Touched:
    """Call `extend` on the block, watching its mutable Params, and the Vars of `also`."""
    touched = Touched()
    if extend is None:
        return touched
    params = (param for param in block.component_objects(Param) if param.mutable)
    numbers = [*(number for param in params for number in param.values()), *also]
    kinds: list[Any] = [type(number) for number in numbers]
    token = _current.set(touched)
    try:
        for number, kind in zip(numbers, kinds, strict=True):
            number.__class__ = _watched(kind)
        extend(block)
    finally:
        _current.reset(token)
        for number, kind in zip(numbers, kinds, strict=True):
            number.__class__ = kind
    # A clone of the block is watched too, but is no part of it.
    ours = set(map(id, numbers))
    touched.written = {key: number for key, number in touched.written.items() if key in ours}
    return touched


def apply_to_template(extend: Callable[[Any], object] | None, block: Any, each: str) -> None:
    """Call `extend` on a model whose Params are yet to be filled in, for `each` row in turn."""
    touched = apply(extend, block)
    for number in touched.written.values():
        raise InputError(
            f"extend: sets {number.name}, which is filled in anew for each {each}. Add a "
            "constraint, or change the table."
        )
    for number in touched.read.values():
        raise InputError(
            f"extend: reads the value of {number.name}, which is filled in later, for each {each}. "
            "Write expressions with the Param itself, not with its value."
        )


@cache
def _watched(kind: Any) -> Any:
    """A subclass that records use of `_value`, which all of Pyomo's ways to a value go through."""
    slot = kind._value

    def read(number: Any) -> Any:
        if _asked(sys._getframe(1)):
            _current.get(Touched()).read[id(number)] = number
        return slot.__get__(number)

    def write(number: Any, value: Any) -> None:
        _current.get(Touched()).written[id(number)] = number
        slot.__set__(number, value)

    return type(kind)(kind.__name__, (kind,), {"__slots__": (), "_value": property(read, write)})


def _asked(frame: FrameType | None) -> bool:
    """Whether the modeler's call into Pyomo, which led to this frame, was for a number."""
    entry = ""
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pyomo."):
        entry, frame = frame.f_code.co_name, frame.f_back
    return entry in _ASKING
