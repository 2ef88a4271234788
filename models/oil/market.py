"""Solve the oil model by any of its methods, and check the answer in every quarter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, Literal, NoReturn

import numpy as np
import pyomo.environ as pyo

from ...solvers import Result, Session, SolveError
from ...solvers.backend import TOLERANCE
from ..inputs import InputError, suggest
from ..outcome import Outcome
from .economics import Economics
from .horizon import solve_in_windows, window_length
from .parameters import OilParameters
from .plan import Plan, present_value, violations
from .program import FORMULATIONS, Program
from .results import describe
from .search import best_on_grid


@dataclass
class _Run:
    """The solves that lead to one answer. They share the caller's settings and time limit."""

    solver: str
    options: Mapping[str, Any] | None
    time_limit: float | None
    warm: bool
    tee: bool
    prepare: Callable[[Session], None] | None
    began: float = field(default_factory=perf_counter)
    results: list[Result] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def solve(self, program: Program, start: Plan | None, *, polish: bool = False) -> Plan:
        if self.prepare is not None and not self.results:
            self.prepare(program.session)
        if start is not None:
            program.start_at(start)
        left = self.time_limit
        if left is not None and self.results:
            left -= perf_counter() - self.began
            if left <= 0:
                self.fail("The time limit was reached.", "limit")
        solver, options = ("newton", None) if polish else (self.solver, self.options)
        warm = self.warm or start is not None
        self.results.append(
            program.session.solve(solver, options, tee=self.tee, time_limit=left, warm=warm)
        )
        return program.plan()

    def fail(self, message: str, status: Literal["failed", "limit"] = "failed") -> NoReturn:
        raise SolveError(Result(status=status, solver=self.results[0].solver, message=message))


class OilMarket:
    """The oil model by one method: "mcp", "nlp" or "bilinear".

    It keeps its compiled model, so solving again with other parameters is quick and starts warm.
    `extend` is called on each Pyomo model that it builds, to edit it.
    """

    def __init__(self, method: str = "mcp", *, extend: Callable[[Any], object] | None = None):
        if method not in FORMULATIONS:
            raise InputError(f'"{method}" is not a method of oil. {suggest(method, FORMULATIONS)}')
        self._method = method
        self._extend = extend
        self._programs: dict[str, Program] = {}

    @property
    def session(self) -> Session | None:
        """The Session of the latest solve, whose `model` is the Pyomo model."""
        program = self._programs.get(self._method)
        return None if program is None else program.session

    def solve(
        self,
        parameters: OilParameters,
        *,
        solver: str = "auto",
        options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        warm: bool = True,
        tee: bool = False,
        prepare: Callable[[Session], None] | None = None,
    ) -> Outcome:
        """The `trajectory` table, with `profit` and `surplus`. Raises SolveError if not solved.

        `prepare` is called on the Session just before it solves, to give it a start.
        """
        program = self._program(self._method, self._first_window(parameters))
        run = _Run(solver, options, time_limit, warm, tee, prepare)
        if self._extend is not None:
            parameters = program.calibration()
            self._first_window(parameters)
        economics = Economics.of(parameters)
        several_peaks = economics.monopoly and economics.has_cap
        start = best_on_grid(economics, parameters.periods) if several_peaks else None
        if program.parameters.periods < parameters.periods:
            plan = solve_in_windows(program, parameters, run.solve, start)
        else:
            if self._method == "nlp" and self._extend is None:
                program.model.terminal_value = 0.0
            plan = run.solve(program, start)

        if self._extend is None:
            plan, residual = self._finish(plan, economics, run)
            if start is not None:
                _confirm_peak(plan, start, economics, run)
        else:
            residual = run.results[-1].residual
            _review_edited(program, plan, economics, run)
        outcome = Outcome(
            method=self._method,
            solver="+".join(dict.fromkeys(result.solver for result in run.results)),
            residual=residual,
            iterations=sum(result.iterations for result in run.results),
            seconds=perf_counter() - run.began,
            notes=run.notes,
        )
        return describe(outcome, plan, economics, None if self._extend is None else program.model)

    def _first_window(self, parameters: OilParameters) -> OilParameters:
        length = window_length(parameters) if self._method == "nlp" else parameters.periods
        if length == parameters.periods:
            return parameters
        if self._extend is not None:
            raise InputError(
                f'parameters.periods: with extend, "nlp" takes at most {length:,} quarters at this '
                f"discount factor, got {parameters.periods:,}. Later ones weigh too little in the "
                'objective to be solved accurately. Use "mcp", or a shorter horizon.'
            )
        return parameters.model_copy(update={"periods": length})

    def _program(self, method: str, parameters: OilParameters) -> Program:
        program = self._programs.get(method)
        if program is None or not program.fits(parameters):
            program = self._programs[method] = Program(method, parameters, self._extend)
        program.set(parameters)
        return program

    def _finish(self, plan: Plan, economics: Economics, run: _Run) -> tuple[Plan, float]:
        """The plan, polished if it has to be, and its worst equilibrium condition."""
        gaps = violations(economics, plan)
        if not gaps.max() <= TOLERANCE:
            run.notes.append(
                f"The solver's answer missed the equilibrium conditions by {gaps.max():.1e}, in "
                f"quarter {gaps.argmax() + 1}. Newton steps on those conditions finished it."
            )
            plan = run.solve(self._program("mcp", economics.given), plan, polish=True)
            gaps = violations(economics, plan)
        if not gaps.max() <= TOLERANCE:
            run.fail(f"Quarter {gaps.argmax() + 1} is out of equilibrium, by {gaps.max():.1e}.")
        return plan, float(gaps.max())


def solve_oil(
    parameters: OilParameters | None = None,
    *,
    method: str = "mcp",
    solver: str = "auto",
    options: Mapping[str, Any] | None = None,
    extend: Callable[[Any], object] | None = None,
    time_limit: float | None = None,
    tee: bool = False,
) -> Outcome:
    """Solve the oil model once. For many solves, keep an `OilMarket`."""
    return OilMarket(method, extend=extend).solve(
        parameters or OilParameters(),
        solver=solver,
        options=options,
        time_limit=time_limit,
        tee=tee,
    )


def _confirm_peak(plan: Plan, rival: Plan, economics: Economics, run: _Run) -> None:
    found, known = (
        present_value(
            economics.profit(p.sales, p.capped_sales, p.investment, economics.price(p.exports)),
            economics.given.discount_factor,
        )
        for p in (plan, rival)
    )
    if found < known - TOLERANCE * max(1.0, abs(known)):
        run.fail(
            f"The solver stopped at a profit of {found:,.2f}, but a search over capacities found a "
            f"plan that earns {known:,.2f}. Try another method or solver."
        )
    run.notes.append(
        "A monopolist's profit under a cap can have several peaks, so the solver always starts "
        "from the best plan of a global search over capacities."
    )


def _review_edited(program: Program, plan: Plan, economics: Economics, run: _Run) -> None:
    """An edit changes the equilibrium conditions, so say or refuse what that leaves unsure."""
    m = program.model
    if program.method == "bilinear":
        run.notes.append(
            f"Each pair of the edited model holds only to x·s ≤ {pyo.value(m.relaxation):g}."
        )
    if economics.has_cap and economics.monopoly:
        run.notes.append("Under a cap, the edited monopolist's plan may be only a local optimum.")
    elif economics.has_cap and program.method == "nlp":
        price = np.array([pyo.value(each) for each in m.price.values()])
        error = price - economics.capped_price(price) - economics.wedge()
        # A wedge that is too small does no harm in a quarter with no capped sales.
        error = np.where(plan.capped_sales > 0, np.abs(error), -error)
        if error.max() > 10 * TOLERANCE * price.max():
            raise InputError(
                'method: "nlp" stands for the cap by a fixed tax on capped sales, and after this '
                f'edit that is not equivalent (quarter {error.argmax() + 1}). Use "mcp".'
            )
