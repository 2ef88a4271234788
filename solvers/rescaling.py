"""An MCP in its natural units, for conditions that the residual judges too lightly.

Below 1 the residual is absolute. So 1/x = λ passes for any x above 1e7 while λ is near 0, as the
marginal value of a large income is.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .backend import MCP, Attempt, Controls, Indices, Vector
from .equilibrium import Balance, Square
from .newton_point import Problem, Units

Solver = Callable[[MCP, Vector, Controls], Attempt]


def is_faint(balance: Balance, tolerance: float) -> bool:
    """Whether a row would miss by much of its own terms, with the pairs exactly on their sides."""
    functions, x = balance.problem.functions, balance.x
    with np.errstate(all="ignore"):
        slopes = np.where(np.isfinite(balance.jacobian), balance.jacobian, 0.0)
        terms = np.bincount(functions.rows, np.abs(slopes * x[functions.columns]), functions.m)
        moves = _moves(balance)[functions.columns]
        missed = np.abs(balance.excess + np.bincount(functions.rows, slopes * moves, functions.m))
    missed[balance.problem.pair_rows[balance.sides().held]] = 0.0
    least = np.maximum(10 * tolerance * terms, 1e-15 * balance.g_scale)
    return bool(((missed > least) & (terms > 0)).any())


def unsettled(square: Square, balance: Balance, tolerance: float) -> Indices:
    """The variables that a Newton step in natural units would move by a visible amount."""
    x, units = balance.x, _units(square.mcp(balance.inputs, bounded=False), balance.x)
    linear = replace(
        square.linearization(balance), row_scale=1 / units.weights, column_scale=units.sizes
    )
    errors, moves = balance.excess[square.row_of], _moves(balance)
    # A singular system would magnify what is only rounding, even in these units.
    errors[np.abs(errors) * units.weights <= tolerance] = 0.0
    moves[np.abs(moves) <= tolerance * units.sizes] = 0.0
    with np.errstate(all="ignore"):
        step = linear.step(errors, moves, damping=1e-8)
    if step is None:
        return np.array([], np.intp)
    return np.flatnonzero(np.abs(step) > 30 * tolerance * np.maximum(np.abs(x), 1.0))


def solve_rescaled(solve: Solver, mcp: MCP, x: Vector, controls: Controls) -> Attempt:
    """Solve from x, in the natural units there."""
    units = _units(mcp, x)
    # Powers of 2 keep a variable on a bound exactly there.
    sizes, weights = np.exp2(np.round(np.log2(units.sizes))), units.weights
    by_entry = weights[mcp.indices] * np.repeat(sizes, np.diff(mcp.indptr))
    scaled = replace(
        mcp,
        lower=mcp.lower / sizes,
        upper=mcp.upper / sizes,
        function=lambda at: mcp.function(at * sizes) * weights,
        jacobian=lambda at: mcp.jacobian(at * sizes) * by_entry,
    )
    attempt = solve(scaled, x / sizes, controls)
    return replace(attempt, x=attempt.x * sizes)


def _moves(balance: Balance) -> Vector:
    """How far each pair's variable is from the bound that holds it."""
    inputs, columns, moves = balance.inputs, balance.problem.pair_columns, np.zeros(balance.x.size)
    at = balance.x[columns]
    moves[columns] = balance.sides().pick(inputs.pair_lower, inputs.pair_upper, at) - at
    return moves


def _units(mcp: MCP, x: Vector) -> Units:
    problem = Problem(mcp, x)
    with np.errstate(all="ignore"):
        units = problem.units(problem.evaluate(x, mcp.function(x)))
    return Units(units.sizes, np.where(units.weights > 0, units.weights, 1.0))
