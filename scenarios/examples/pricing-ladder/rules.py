"""Rules on the Pyomo model of `declare_pricing`."""

import pyomo.environ as pyo


def add_rules(model: pyo.ConcreteModel) -> None:
    model.ladder = pyo.Constraint(expr=model.price["large"] <= model.price["small"] + 1.5)
    model.least_share = pyo.Constraint(expr=model.demand["small"] >= 0.4)
