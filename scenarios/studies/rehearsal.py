"""Try the keys of a modeler's own file without solving.

Only the built model can tell whether it has a Param, and whether a key rebuilds it.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

from ...models.inputs import InputError
from ..families.base import Family
from .design import Axis, Change
from .plan import Plan, Variants


class _ReadyError(Exception):
    """The adapter was about to solve."""


def rehearse(plan: Plan) -> tuple[Plan, Family[Any] | None]:
    """The plan with the keys that rebuild the model, and an adapter that has built it."""
    design = plan.design
    swaps = any(axis.name in ("model", "extend") for axis in design.axes)
    if ".py:" not in plan.scenario.settings.model or swaps:
        return plan, None
    stage = _Stage(plan)
    stage.build(())
    structural = frozenset(axis.name for axis in design.axes if stage.rebuilds(axis))
    for name, changes in design.named:
        if any(map(_is_parameter, changes)):
            try:
                stage.build(changes)
            except InputError as error:
                raise InputError(f"[counterfactuals.{name}]: {error}") from None
    return replace(plan, design=replace(design, structural=structural)), stage.family


class _Stage:
    def __init__(self, plan: Plan) -> None:
        self.family = plan.scenario.family()
        self._variants = Variants(plan.scenario)

    def build(self, changes: Sequence[Change]) -> None:
        with suppress(_ReadyError):
            self.family.run(replace(self._variants(changes).job(), prepare=_stop))

    def rebuilds(self, axis: Axis) -> bool:
        """Whether a key rebuilds the model. It is refused if the model takes none of its values."""
        if not _is_parameter(axis.at(0)):
            return axis.edit is not None or axis.name.startswith("data.")
        sessions, errors = [], []
        for index in dict.fromkeys((0, len(axis.values) // 2, len(axis.values) - 1)):
            try:
                self.build([axis.at(index)])
                sessions.append(self.family.session)
            except InputError as error:
                errors.append(error)
            if len(sessions) == 2:
                return sessions[0] is not sessions[1]
        if not sessions:
            raise InputError(f"[sweep]: {errors[0]}")
        return False


def _is_parameter(change: Change) -> bool:
    return change.edit is None and change.name.partition(".")[0] == "parameters"


def _stop(session: object) -> NoReturn:
    raise _ReadyError
