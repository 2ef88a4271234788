"""The paper's regularized LCP, and the pricing problem built on it, as Pyomo declarations."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from .market import Market

Block = Any
Expression = Any

# This factor leaves the solutions as they are. Without it, a first relaxation of the pairs lets
# consumers buy at any price, and a cold solve drifts to prices at which nothing is sold.
STIFFNESS = 30.0


def declare_choices(block: Block, market: Market, epsilon: float) -> None:
    """Each consumer's `choice` y and `surplus` g, at prices that are all fixed Vars:

        0 ≤ y_j ⊥ ε y_j + g − u_j ≥ 0,    0 ≤ g ⊥ 1 − Σ y + ε g ≥ 0,

    where u_ij = `appeal`_ij − `price_sensitivity`_i × `price`_j. `demand` is Σ weight × y.
    """
    block.products = pyo.Set(initialize=market.labels)
    block.consumers = pyo.RangeSet(0, market.size - 1)
    values = parameter_values(market, epsilon)
    block.epsilon = pyo.Param(initialize=epsilon, mutable=True)
    for name, sets in (
        ("appeal", (block.consumers, block.products)),
        ("price_sensitivity", (block.consumers,)),
        ("weight", (block.consumers,)),
    ):
        block.add_component(name, pyo.Param(*sets, initialize=values[name], mutable=True))
    block.price = pyo.Var(block.products, initialize=values["price"])
    block.price.fix()
    block.choice = pyo.Var(block.consumers, block.products, initialize=0.0)
    block.surplus = pyo.Var(block.consumers, initialize=0.0)

    def best_product(b: Block, i: int, j: str) -> Expression:
        utility = b.appeal[i, j] - b.price_sensitivity[i] * b.price[j]
        regret = b.epsilon * b.choice[i, j] + b.surplus[i] - utility
        return complements(STIFFNESS * regret >= 0, b.choice[i, j] >= 0)

    def one_purchase(b: Block, i: int) -> Expression:
        unspent = 1 - sum(b.choice[i, j] for j in b.products) + b.epsilon * b.surplus[i]
        return complements(STIFFNESS * unspent >= 0, b.surplus[i] >= 0)

    block.best_product = Complementarity(block.consumers, block.products, rule=best_product)
    block.one_purchase = Complementarity(block.consumers, rule=one_purchase)

    @block.Expression(block.products)
    def demand(b: Block, j: str) -> Expression:
        return sum(b.weight[i] * b.choice[i, j] for i in b.consumers)


def declare_pricing(block: Block, market: Market, epsilon: float) -> None:
    """The paper's MPEC: maximise `profit`, Σ demand × (price − cost) over the `own` products.

    It holds all that `declare_choices` does. The prices of the `priced` products are free, between
    `min_price` and `max_price`.
    """
    declare_choices(block, market, epsilon)
    values = pricing_values(market)
    block.own = pyo.Set(initialize=list(values["cost"]))
    block.priced = pyo.Set(initialize=list(values["min_price"]))
    block.cost = pyo.Param(block.own, initialize=values["cost"], mutable=True)
    block.min_price = pyo.Param(block.priced, initialize=values["min_price"], mutable=True)
    block.max_price = pyo.Param(block.priced, initialize=values["max_price"], mutable=True)
    for j in block.priced:
        price = block.price[j]
        price.unfix()
        price.value = min(max(price.value, values["min_price"][j]), values["max_price"][j])
        price.bounds = block.min_price[j], block.max_price[j]
    block.profit = pyo.Objective(
        expr=sum(block.demand[j] * (block.price[j] - block.cost[j]) for j in block.own),
        sense=pyo.maximize,
    )


def parameter_values(market: Market, epsilon: float) -> dict[str, dict[Any, float]]:
    """The values of the consumers' Params and of the prices, by name and index."""
    appeal = (market.tastes[:-1].T @ market.traits[:, :-1]).tolist()
    return {
        "epsilon": {None: epsilon},
        "appeal": {
            (i, label): value
            for i, row in enumerate(appeal)
            for label, value in zip(market.labels, row, strict=True)
        },
        "price_sensitivity": dict(enumerate(market.scale.tolist())),
        "weight": dict(enumerate(market.weight.tolist())),
        "price": dict(zip(market.labels, market.price.tolist(), strict=True)),
    }


def pricing_values(market: Market) -> dict[str, dict[Any, float]]:
    """The values of the firm's Params, by name and index."""
    lower, upper = market.bounds()
    # A modeler's rule, such as a least share, may call for a price below cost.
    lower = np.maximum(np.minimum(lower, 0.0), market.min_price[market.free])
    priced = [market.labels[j] for j in market.free]
    return {
        "cost": {market.labels[j]: float(market.cost[j]) for j in np.flatnonzero(market.own)},
        "min_price": dict(zip(priced, lower.tolist(), strict=True)),
        "max_price": dict(zip(priced, upper.tolist(), strict=True)),
    }
