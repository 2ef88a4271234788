"""A global search for the monopolist under a cap, whose profit can have several peaks."""

import numpy as np

from ...solvers.backend import Vector
from .economics import Economics
from .plan import Plan, margins

GRID = 256


def best_on_grid(economics: Economics, periods: int) -> Plan:
    """The most profitable plan on a grid of capacities, by backward induction."""
    g = economics.given
    # Beyond baseline exports, marginal cost exceeds the price.
    top = max(g.initial_capacity, g.baseline_exports)
    fleets = np.unique(np.linspace(g.initial_capacity, top, GRID))
    sales, capped, earned = _best_trade(economics, fleets)
    growth = fleets - fleets[:, None]
    building = np.where(growth >= 0, g.investment_cost / 2 * growth**2, np.inf)

    worth, policy, rows = earned, [], np.arange(fleets.size)
    for _ in range(periods - 1):
        gains = g.discount_factor * worth - building
        policy.append(gains.argmax(axis=1).astype(np.int16))
        worth = earned + gains[rows, policy[-1]]
    path = [0]
    for move in reversed(policy):
        path.append(int(move[path[-1]]))

    capacity = fleets[path]
    investment = np.diff(capacity, append=capacity[-1])
    plan = Plan(capacity, sales[path], capped[path], investment, np.zeros(periods))
    return plan._replace(shadow_price=margins(economics, plan) * (plan.sales >= capacity))


def _best_trade(economics: Economics, fleets: Vector) -> tuple[Vector, Vector, Vector]:
    """A quarter's best X and Q for each capacity, and their profit."""
    g = economics.given
    ratio = g.baseline_price / max(g.price_cap, g.baseline_price)
    kink = (g.other_supply + g.baseline_exports) * ratio**g.elasticity - g.other_supply
    exports = np.union1d(np.linspace(0, g.baseline_exports, GRID), [*fleets, max(kink, 0.0)])
    price = economics.price(exports)
    # For given exports, profit is linear in X: the fleet carries all that it can, or nothing.
    fleet_pays = price - g.discount > economics.capped_price(price)
    sales = np.minimum(fleets[:, None], exports) * fleet_pays
    profit = economics.profit(sales, exports - sales, 0.0, price)
    rows, best = np.arange(fleets.size), profit.argmax(axis=1)
    return sales[rows, best], exports[best] - sales[rows, best], profit[rows, best]
