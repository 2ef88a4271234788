"""Greedy procurement under any number of contracts: Newton's method on the concave dual in μ."""

import math

import numpy as np
from numba import njit

from ..backend import Indices, Vector
from .greedy_direction import MET, Dual, combine, conjugate
from .greedy_plant import Point, Supply, inner, move
from .greedy_problem import Matrix, Problem

# A linear offer's marginal cost is let rise by this share over all that could be bought of it.
# That is far inside the check's tolerance, and turns the dual's kinks into steep slopes.
_TILT = 1e-13


def per_heat(problem: Problem) -> Supply:
    """The problem as the kernel takes it, but for the base costs, which it sets for each draw."""
    span = problem.heat * problem.gamma
    if problem.linear.any():
        span[problem.linear] = ((problem.heat * problem.reach()).max() or 1.0) / _TILT
    power = np.where(problem.linear, 1.0, problem.alpha)
    alone = (1.0 + 1e-9) * np.expm1(power * np.log1p(problem.requirement[problem.plant] / span))
    return Supply(
        problem.starts,
        problem.requirement,
        np.empty_like(span),
        span,
        alone,
        problem.linear,
        problem.weights / problem.heat,
        problem.lower,
        problem.upper,
        problem.alpha,
        problem.exact,
    )


def solve(problem: Problem, costs: Matrix) -> tuple[Matrix, Indices]:
    """An answer for each row of `costs`, and the Newton steps it took. Check them before use."""
    supply = per_heat(problem)
    offers, contracts, width = problem.heat.size, problem.lower.size, problem.width
    point, trial = (Point(np.zeros(width), np.zeros(offers), np.zeros(offers)) for _ in range(2))
    dual = Dual(
        np.zeros(contracts),
        np.zeros(contracts),
        np.zeros(contracts),
        np.zeros(contracts),
        np.zeros(contracts, np.bool_),
        np.zeros(contracts, np.intp),
        np.zeros((contracts, width)),
        np.zeros(width),
    )
    answers, steps = np.empty((len(costs), width)), np.empty(len(costs), np.intp)
    _solve_each(supply, point, trial, dual, problem.heat, costs, answers, steps)
    return answers, steps


@njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
def _solve_each(
    supply: Supply,
    point: Point,
    trial: Point,
    dual: Dual,
    heat: Vector,
    costs: Matrix,
    answers: Matrix,
    steps: Indices,
) -> None:
    contracts, rows = dual.sides.size, supply.base.size + supply.requirement.size
    for draw in range(costs.shape[0]):
        _start(supply, point, dual, heat, costs[draw])
        taken, unsettled, measured = 0, True, False
        for _ in range(400 + 40 * contracts):
            if unsettled:
                move(supply, point, point, dual.direction, 0.0)
                unsettled = measured = False
            if not measured:
                met = _take_sides(supply, point, dual)
                measured = True
            if met and taken == 0:
                break
            ray = combine(dual, conjugate(supply, point, dual))
            if met and not ray:
                unsettled = _realign(supply, point)
                if not unsettled:
                    break
            elif not _drop_wrong_signs(point, dual):
                limit = _first_zero(supply, point, dual.direction, rows * (not ray))
                if ray and limit == math.inf:
                    break
                fall = math.inf if ray else 0.5 if taken < 10 else 0.01
                _search(supply, point, trial, dual, limit, fall)
                taken, measured = taken + 1, False
        steps[draw] = taken
        for j in range(point.prices.size):
            answers[draw, j] = point.bought[j] / heat[j] if j < heat.size else point.prices[j]


@inner
def _start(supply: Supply, point: Point, dual: Dual, heat: Vector, cost: Vector) -> None:
    """No contract has a price, and each λ is at the least that one offer alone would need."""
    offers, rows = heat.size, heat.size + supply.requirement.size
    for k in range(dual.sides.size):
        point.prices[rows + k] = dual.direction[rows + k] = 0.0
        dual.held[k] = False
    for i in range(supply.requirement.size):
        shadow = math.inf
        for j in range(supply.starts[i], supply.starts[i + 1]):
            supply.base[j] = cost[j] / heat[j]
            shadow = min(shadow, supply.base[j] * (1.0 + supply.alone[j]))
        point.prices[offers + i], dual.direction[offers + i] = shadow, 0.0
        for j in range(supply.starts[i], supply.starts[i + 1]):
            point.prices[j] = shadow - supply.base[j]
            point.bought[j] = point.slopes[j] = dual.direction[j] = 0.0


@inner
def _amount(loads: Vector, bought: Vector) -> tuple[float, float]:
    """A contract's amount, and the size of its terms."""
    amount = size = 0.0
    for j in range(bought.size):
        amount += loads[j] * bought[j]
        size += abs(loads[j] * bought[j])
    return amount, size


@inner
def _take_sides(supply: Supply, point: Point, dual: Dual) -> bool:
    """Put in play the contracts that have a price or are broken. True if all are met.

    A contract whose μ a step has just brought to 0 is held there until the others are nearly met,
    or steps would zigzag along that bound.

    Where all are met, the gaps become those of slightly looser contracts. If the multipliers are
    not unique, a ray then leads to the smallest, which are the worth of loosening.
    """
    rows, worst, others = point.prices.size - dual.sides.size, 0.0, 0.0
    for k in range(dual.sides.size):
        amount, size = _amount(supply.loads[k], point.bought)
        pull, target = point.prices[rows + k], min(max(amount, supply.lower[k]), supply.upper[k])
        if pull == 0.0:
            dual.held[k] |= dual.sides[k] * dual.direction[rows + k] < 0.0
            pull = target - amount
        else:
            target = supply.lower[k] if pull > 0.0 else supply.upper[k]
        dual.sides[k] = 1.0 if pull > 0.0 else -1.0 if pull < 0.0 else 0.0
        dual.gaps[k], dual.sizes[k] = target - amount, max(size, abs(target), 1e-150)
        error = abs(dual.gaps[k]) / dual.sizes[k]
        worst, others = max(worst, error), max(others, 0.0 if dual.held[k] else error)
    for k in range(dual.sides.size):
        dual.held[k] &= others > 1e-3
        if dual.held[k] or (worst <= MET and point.prices[rows + k] == 0.0):
            dual.sides[k] = dual.gaps[k] = 0.0
        elif worst <= MET:
            dual.gaps[k] = -1e-6 * dual.sides[k] * dual.sizes[k]
    return worst <= MET


@inner
def _drop_wrong_signs(point: Point, dual: Dual) -> bool:
    """Take out of play each contract whose μ would leave 0 the wrong way. True if there was one."""
    rows, dropped = point.prices.size - dual.sides.size, False
    for k in range(dual.sides.size):
        if point.prices[rows + k] == 0.0 and dual.direction[rows + k] * dual.sides[k] < 0.0:
            dual.sides[k] = dual.gaps[k] = 0.0
            dropped = True
    return dropped


@inner
def _first_zero(supply: Supply, point: Point, direction: Vector, start: int) -> float:
    """The least step at which a price from `start` on reaches 0, other than a λ that may pass it."""
    offers, rows = supply.base.size, supply.base.size + supply.requirement.size
    step = math.inf
    for j in range(start, direction.size):
        free = supply.exact and offers <= j < rows
        if not free and point.prices[j] != 0.0 and -point.prices[j] / direction[j] > 0.0:
            step = min(step, -point.prices[j] / direction[j])
    return step


@inner
def _search(
    supply: Supply, point: Point, trial: Point, dual: Dual, limit: float, fall: float
) -> None:
    """Advance until the derivative along the direction is within the share `fall` of what it was.

    Only derivatives are compared: a small plant's part of the dual's value is lost to rounding.
    Every trial that still rises is kept, so that the next one is a small change to its margins.
    """
    rows, enough = point.prices.size - dual.sides.size, 0.0
    for k in range(dual.sides.size):
        enough += dual.direction[rows + k] * dual.gaps[k]
    enough *= fall
    step, gone, bracket, factor = limit if fall == math.inf else 1.0, 0.0, math.inf, 2.0
    for _ in range(200):
        step = min(step, limit)
        move(supply, point, trial, dual.direction, step)
        rise = noise = 0.0
        for k in range(dual.sides.size):
            if dual.direction[rows + k] != 0.0:
                amount, size = _amount(supply.loads[k], trial.bought)
                target = supply.lower[k] if dual.sides[k] > 0.0 else supply.upper[k]
                rise += dual.direction[rows + k] * (target - amount)
                noise += abs(dual.direction[rows + k]) * min(size, dual.sizes[k]) * 0.1 * MET
        if rise >= -max(enough, noise):
            for j in range(point.prices.size):
                point.prices[j] = trial.prices[j]
            for j in range(point.bought.size):
                point.bought[j], point.slopes[j] = trial.bought[j], trial.slopes[j]
            if rise <= max(enough, noise) or step == limit:
                return
            gone, bracket = gone + step, bracket - step
            limit = _first_zero(supply, point, dual.direction, rows)
        else:
            bracket = step
        if bracket == math.inf:
            if factor > 16.0:
                return
            step, factor = gone * (factor - 1.0), factor * factor
        elif gone == 0.0:
            step, factor = bracket / factor, min(factor * factor, 1e8)
        elif bracket > 1e-17 * gone:
            step = bracket / (1.0 + math.sqrt(1.0 + bracket / gone))
        else:
            return


@inner
def _realign(supply: Supply, point: Point) -> bool:
    """Reset margins that have drifted from λ and μ, as after an overshoot. True if any had."""
    offers, rows = supply.base.size, supply.base.size + supply.requirement.size
    drifted = False
    for i in range(supply.requirement.size):
        for j in range(supply.starts[i], supply.starts[i + 1]):
            worth = point.prices[offers + i]
            size = abs(worth) + supply.base[j]
            for k in range(supply.lower.size):
                worth += point.prices[rows + k] * supply.loads[k, j]
                size += abs(point.prices[rows + k] * supply.loads[k, j])
            if abs(worth - supply.base[j] - point.prices[j]) > 1e-10 * size:
                point.prices[j], point.slopes[j] = worth - supply.base[j], 0.0
                drifted = True
    return drifted
