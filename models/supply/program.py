"""The `nlp` method: one compiled producer, solved for each option in turn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from pyomo.environ import ConcreteModel

from ...solvers import Result, Session, SolveError
from ..inputs import InputError, listing
from ..outcome import Outcome
from .formulation import declare_producer, set_option
from .market import NUMBERS, Array, Market, Producers, closed_form

MOST_SOLVES = 1_000_000
_AGREEMENT = 1e-6


@dataclass
class Tally:
    """What one run's solves add up to."""

    deadline: float
    solver: str = ""
    residual: float = 0.0
    iterations: int = 0
    difference: float = 0.0
    unchecked: bool = False
    infeasible: dict[str, None] = field(default_factory=dict)
    binding: set[str] = field(default_factory=set)


@dataclass(kw_only=True)
class Program:
    """How to solve by Pyomo. It keeps its model and `session`, so reuse it.

    `extend` edits the Block of `declare_producer`, once. Other numeric columns of the table are its
    Params `data[name]`. A `warm` solve starts at the closed form. `prepare` is called on the
    Session before a run's first solve. The `time_limit` is for a whole run.
    """

    extend: Callable[[Any], object] | None = None
    solver: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    time_limit: float | None = None
    warm: bool = True
    tee: bool = False
    prepare: Callable[[Session], None] | None = None
    session: Session | None = field(default=None, init=False, repr=False)
    _built: object = field(default=None, init=False, repr=False)
    _declared: Any = field(default=None, init=False, repr=False)


class Run:
    """A Program at work on one table."""

    def __init__(self, program: Program, producers: Producers, draws: int = 1) -> None:
        frame = producers.frame
        if len(frame) * draws > MOST_SOLVES:
            raise InputError(
                f'method: "nlp" would solve {len(frame) * draws:,} programs, and {MOST_SOLVES:,} '
                'is the most. Take fewer draws, or use "closed-form".'
            )
        self.program, self.producers = program, producers
        self.tally = Tally(perf_counter() + (program.time_limit or np.inf))
        numeric = [name for name in frame if pd.api.types.is_numeric_dtype(frame[name])]
        data = [name for name in numeric if name not in NUMBERS] if program.extend else []
        self.data = {name: frame[name].to_numpy(float, na_value=np.nan) for name in data}
        self.names = [
            f"{p} with {o}" for p, o in zip(frame["producer"], frame["option"], strict=True)
        ]
        self.session = self._session(producers.market, data)
        self.exponential = self.session.model.value.expr is program._declared
        self._first = True

    def _session(self, market: Market, data: list[str]) -> Session:
        program = self.program
        shape = (market.price_distribution, market.nodes, data, program.extend)
        if program.session is None or shape != program._built:
            model = ConcreteModel()
            declare_producer(model, market, data)
            declared = model.value.expr
            if program.extend is not None:
                program.extend(model)
            program.session, program._built, program._declared = Session(model), shape, declared
        return program.session

    def optimize(self, numbers: dict[str, Array]) -> tuple[Array, Array]:
        """As `closed_form`, for arrays by row and draw. An infeasible option has the value −inf."""
        numbers = dict(zip(numbers, np.broadcast_arrays(*numbers.values()), strict=True))
        exact = closed_form(self.producers.market.price_distribution, numbers)
        quantity, value = np.empty_like(exact[0]), np.empty_like(exact[1])
        for at in np.ndindex(quantity.shape):
            option = {name: float(column[at]) for name, column in numbers.items()}
            option |= {name: column[at[0]] for name, column in self.data.items()}
            known = float(exact[0][at]), float(exact[1][at])
            quantity[at], value[at] = self._row(at[0], option, known)
        return quantity, value

    def _row(
        self, row: int, option: dict[str, float], exact: tuple[float, float]
    ) -> tuple[float, float]:
        model, name = self.session.model, self.names[row]
        try:
            set_option(model, option)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if self.program.warm and not model.quantity.fixed:
            low, high = model.quantity.bounds
            start = np.clip(exact[0], -np.inf if low is None else low, high)
            model.quantity.set_value(float(start), skip_validation=True)
            self.session.start_from({})
        if self._first and self.program.prepare is not None:
            self.program.prepare(self.session)
        self._first = False
        result = self._solve(self.program.warm)
        if result.status == "infeasible":
            self.tally.infeasible[name] = None
            return 0.0, -np.inf
        if result.status != "solved":
            empty = [column for column in self.data if np.isnan(option[column])]
            hint = f" Its cells in {listing(empty)} are empty." if empty else ""
            raise SolveError(replace(result, message=f"{name}: {result.message}{hint}"))
        self.tally.residual = max(self.tally.residual, result.residual)
        found = self._found(result)
        if self.program.extend is None:
            self._compare(name, found, exact, result)
        else:
            limits = self.session.binding() - {"quantity at lower bound"}
            self.tally.binding |= {f"{name}: {limit}" for limit in limits}
            self._check_nodes(found)
        return found

    def _solve(self, warm: bool) -> Result:
        program, left = self.program, self.tally.deadline - perf_counter()
        if left <= 0:
            message = "The time limit ended the run."
            raise SolveError(Result(status="limit", solver=self.tally.solver, message=message))
        result = self.session.solve(
            program.solver,
            program.options,
            tee=program.tee,
            check=False,
            time_limit=left if program.time_limit else None,
            warm=warm,
        )
        self.tally.solver = result.solver
        self.tally.iterations += result.iterations
        return result

    def _found(self, result: Result) -> tuple[float, float]:
        model = self.session.model
        return model.quantity.value, (result.objective or 0.0) / model.scale.value

    def _gap(self, found: tuple[float, float], other: tuple[float, float]) -> float:
        """The larger relative difference, in quantity or in value."""
        floors = (1e-3 * self.session.model.scale.value, 1.0)
        gaps = (abs(a - b) / max(abs(b), c) for a, b, c in zip(found, other, floors, strict=True))
        self.tally.difference = max(self.tally.difference, gap := max(gaps))
        return float(gap)

    def _compare(
        self, name: str, found: tuple[float, float], exact: tuple[float, float], result: Result
    ) -> None:
        if not self._gap(found, exact) <= _AGREEMENT:
            message = (
                f"{name}: quadrature gives quantity {found[0]:.8g} and value {found[1]:.8g}, "
                f"but the closed form {exact[0]:.8g} and {exact[1]:.8g}. Raise parameters.nodes."
            )
            raise SolveError(replace(result, status="failed", message=message))

    def _check_nodes(self, found: tuple[float, float]) -> None:
        """With no closed form to check against, solve again on other, wider nodes."""
        model = self.session.model
        low, high = model.lowest.value, model.highest.value
        model.lowest, model.highest = low - 0.06 * (high - low), high + 0.02 * (high - low)
        self.session.start_from(self.session.result.duals if self.session.result else {})
        result = self._solve(warm=True)
        if result.status == "solved":
            self._gap(self._found(result), found)
        else:
            self.tally.unchecked = True
        model.lowest, model.highest = low, high

    def report(self, outcome: Outcome) -> None:
        """Put the solver's verdict, and the checks', on an outcome."""
        tally, extended = self.tally, self.program.extend is not None
        outcome.method, outcome.solver = "nlp", tally.solver
        outcome.residual, outcome.iterations = tally.residual, tally.iterations
        outcome.figures["quadrature_error" if extended else "closed_form_error"] = tally.difference
        if extended and tally.difference > 1e-3:
            message = (
                f"The answer changes by a relative {tally.difference:.2g} on other nodes. Raise "
                "parameters.nodes, smooth the utility, or check that its expectation exists."
            )
            raise SolveError(Result(status="failed", solver=tally.solver, message=message))
        if tally.difference > _AGREEMENT:
            outcome.notes.append(
                f"The quadrature is good to a relative {tally.difference:.1g} only. "
                "Raise parameters.nodes for more digits."
            )
        if tally.unchecked:
            outcome.notes.append("The quadrature is unchecked: the model fails on wider nodes.")
        if tally.infeasible:
            outcome.notes.append(f"Infeasible, and so not chosen: {listing(tally.infeasible)}.")
        if not self.exponential:
            outcome.notes.append('"utility" is the model\'s own value, as its extension states it.')
