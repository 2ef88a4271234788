"""The global optimum of the true model, with a bound that proves it."""

from time import perf_counter

import numpy as np

from ...solvers.backend import Vector
from ..draws import Workers
from ..inputs import InputError
from ..outcome import Outcome
from .compiling import compile_kernels
from .market import Market
from .parameters import PricingParameters
from .results import describe
from .search import Search
from .sweeps import Buyers

MOST_PRICES = 200
# The problem is NP-hard, so a search is never left without a limit.
DEFAULT_SECONDS = 60.0
# What writing prices to twelve digits can cost, as a share of revenue.
SHADING = 1e-10


def solve_exact(
    market: Market, parameters: PricingParameters, time_limit: float | None, workers: Workers
) -> Outcome:
    """The best prices. The status is "limit" if time ran out before the gap was proved."""
    size, threads = market.free.size, workers.threads
    if size > MOST_PRICES:
        raise InputError(
            f'method: "exact" sets at most {MOST_PRICES} prices, got {size:,}. Mark some products '
            'as fixed, or use "regularized".'
        )
    compile_kernels(search=size > 1)
    started = perf_counter()
    deadline = started + (time_limit or DEFAULT_SECONDS)
    buyers = Buyers.of(market, threads)
    if size == 1:
        free, bound = buyers.sweep(buyers.lower, np.array([0]))
        profit, boxes = bound, 0
    else:
        current = market.price[market.free]
        free = buyers.scout(current, parameters.starts, parameters.seed, deadline, threads)
        search = Search(buyers, free, parameters.gap, deadline, workers)
        search.run()
        free, profit, bound, boxes = search.price, search.profit, search.bound, search.boxes
    noise = buyers.noise(profit)
    free, notes = _settle(market, buyers, free, profit)
    outcome = Outcome(method="exact", solver="breakpoints", iterations=boxes, notes=notes)
    sales = market.sales(price := market.at(free), threads)
    sold = sales.share > 0
    noise += SHADING * float(np.abs(price[sold]) @ (sales.share * market.own)[sold])
    bound = max(max(bound, profit) + buyers.noise(profit), sales.profit)
    excess = bound - sales.profit
    outcome.objective, outcome.seconds = sales.profit, perf_counter() - started
    outcome.residual = excess / abs(sales.profit) if abs(sales.profit) > noise else None
    if excess <= parameters.gap * abs(sales.profit) + 3 * noise:
        outcome.residual = outcome.residual or 0.0
    else:
        outcome.status = "limit"
        outcome.notes.append(_unproved(sales.profit, bound, perf_counter() > deadline))
    describe(
        outcome,
        market,
        price,
        threads,
        sales,
        proof={"upper_bound": bound, "gap": outcome.residual},
    )
    return outcome


def _unproved(profit: float, bound: float, timed_out: bool) -> str:
    cause = "Time ran out" if timed_out else "Rounding stopped the search"
    advice = 'Raise "time_limit" or "gap".' if timed_out else 'Raise "gap".'
    return (
        f"{cause} before the gap was proved. These prices earn {profit:.6g}, and none can earn "
        f"more than {bound:.6g}. {advice}"
    )


def _settle(
    market: Market, buyers: Buyers, free: Vector, profit: float
) -> tuple[Vector, list[str]]:
    """Prices that earn the profit in anybody's arithmetic, and a note if there are none."""
    floor = profit - 2 * buyers.noise(profit)
    short = np.round(free * 2**10) / 2**10
    if np.allclose(short, free, 1e-12, 0) and _exact_in_floats(market, short):
        inside = (short >= buyers.lower) & (short <= market.max_price[market.free])
        if inside.all() and buyers.profit(short) >= floor:
            return short, []
    shaded = buyers.shade(free)
    sold = np.isfinite(shaded)
    loss = (free - shaded)[sold].max(initial=0.0) * market.weight.sum()
    if buyers.profit(shaded) >= floor - loss:
        return shaded, []
    return free, [
        "At these prices some consumers are exactly indifferent, and no small change of price "
        "breaks all those ties the firm's way. The profit depends on the rule for ties."
    ]


def _exact_in_floats(market: Market, free: Vector) -> bool:
    """Whether all numbers are short binary fractions, so that no utility is ever rounded."""
    arrays = (market.at(free), market.traits, market.tastes[:, :8], market.tastes)
    return len(market.tastes) <= 32 and all(
        np.abs(array).max() <= 2**14 and not (array * 2**10 % 1).any() for array in arrays
    )
