"""The paper's regularized model in closed form, and its maximum over prices."""

from functools import partial
from time import perf_counter

import numpy as np

from ...solvers.backend import TOLERANCE, Vector
from ...solvers.kernels.smooth_choice import regularized_choices
from ..draws import Workers
from ..outcome import Outcome
from .ascent import Ascent
from .compiling import compile_kernels
from .market import Market
from .parameters import PricingParameters
from .search import MOST_PRICES, Search
from .sweeps import SCOUTS, Buyers

FIRST_EPSILON = 0.1
# Consumer visits that branch and bound may spend on a start.
START_EFFORT = 1_000_000


def demand(
    market: Market, price: Vector, epsilon: float, threads: int | None, each: Vector | None = None
) -> tuple[float, Vector, Vector]:
    """The objective Σ weight × y · margin, each product's Σ weight × y, and the gradient.

    `each` receives a row a consumer: y, and then g. A product with an infinite price gets no
    demand, and no column there.
    """
    offered = np.flatnonzero(np.isfinite(price))
    margin, rows = market.margins(price)[offered], np.empty((0, 0)) if each is None else each

    def choose(utility: Vector, who: slice) -> Vector:
        totals: Vector = regularized_choices(
            utility, market.weight[who], market.scale[who], margin, epsilon, rows[who]
        )
        return totals

    totals = np.zeros((2, price.size))
    if offered.size:
        totals[:, offered] = sum(market.over_consumers(choose, price, offered, threads))
    return float(totals[0, offered] @ margin), totals[0], totals[1]


def closed_form(market: Market, price: Vector, epsilon: float) -> Vector:
    """A row a consumer: y for each product, and then g."""
    each = np.zeros((market.size, price.size + 1))
    demand(market, price, epsilon, 1, each)
    return each


def maximize(
    market: Market,
    parameters: PricingParameters,
    time_limit: float | None,
    warm: bool,
    workers: Workers,
) -> tuple[Vector, Outcome]:
    """Every product's price at the best local maximum found, and the verdict on it.

    If `warm`, the second start is the best point that a short search finds in the true model.
    """
    compile_kernels(search=warm and market.free.size > 1, smooth=True)
    started, threads, epsilon = perf_counter(), workers.threads, parameters.epsilon
    deadline, rng = started + (time_limit or np.inf), np.random.default_rng(parameters.seed)
    buyers, current = Buyers.of(market, threads), market.price[market.free]
    upper, direct = market.max_price[market.free], []
    if warm and parameters.starts > 1:
        best = buyers.scout(current, parameters.starts, parameters.seed, deadline, threads)
        if 1 < best.size <= MOST_PRICES:
            search = Search(buyers, best, 1e-3, deadline, Workers(threads), effort=START_EFFORT)
            search.run()
            best = search.price
        direct.append(best)
    points = [np.clip(current, buyers.lower, upper)]
    points += buyers.guesses(parameters.starts - 1 - len(direct), rng)
    length = float(np.median(np.abs([*points, *direct]))) or 1.0
    slope, iterations = float(market.weight.sum()), 0

    def ascent(among: Market, level: float) -> Ascent:
        function = partial(_objective, among, level, threads)
        return Ascent(function, buyers.lower, upper, length, slope, deadline)

    levels, sample = _levels(parameters), market.thinned(2 * SCOUTS, rng)
    for done, level in enumerate(levels, 1):
        rough = ascent(sample, level)
        points = _distinct([rough.climb(rough.at(x), 1e-3).x for x in points], 2e-3 * length)
        iterations += rough.iterations
        workers.report("Lowering ε", done, len(levels) + 1)
    fine = ascent(market, epsilon)
    leaders = sorted(map(fine.at, points), key=lambda point: -point.value)[:2]
    reached = [fine.climb(point, 1e-6) for point in (*leaders, *map(fine.at, direct))]
    free, residual = fine.finish(max(reached, key=lambda point: point.value))
    workers.report("Lowering ε", 1, 1)
    outcome = Outcome(method="regularized", solver="bfgs", residual=residual)
    outcome.objective, outcome.iterations = fine.at(free).value, iterations + fine.iterations
    outcome.seconds = perf_counter() - started
    if residual > TOLERANCE:
        outcome.status = "limit"
        cause = "Time ran out" if perf_counter() > deadline else "The search stalled"
        outcome.notes.append(f"{cause} before these prices were shown to be a local optimum.")
    return market.at(free), outcome


def _objective(
    market: Market, epsilon: float, threads: int | None, free: Vector
) -> tuple[float, Vector]:
    value, _, gradient = demand(market, market.at(free), epsilon, threads)
    return value, gradient[market.free]


def _levels(parameters: PricingParameters) -> list[float]:
    levels = [parameters.epsilon]
    while parameters.continuation and 10 * levels[0] <= 1.001 * FIRST_EPSILON:
        levels.insert(0, 10 * levels[0])
    return levels


def _distinct(points: list[Vector], apart: float) -> list[Vector]:
    kept: list[Vector] = []
    for point in points:
        if all(np.abs(point - other).max() > apart for other in kept):
            kept.append(point)
    return kept
