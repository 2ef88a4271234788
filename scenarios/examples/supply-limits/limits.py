"""Edits to the Block of `declare_producer`. `data` holds the table's further columns."""

import pyomo.environ as pyo

from cornerkit.models.supply import set_utility


def add_limits(model: pyo.ConcreteModel) -> None:
    model.land = pyo.Constraint(expr=model.quantity <= model.data["land"])
    model.credit = pyo.Constraint(expr=model.cost <= model.data["credit"])


def with_log_utility(model: pyo.ConcreteModel) -> None:
    add_limits(model)
    set_utility(model, lambda profit: pyo.log(model.data["wealth"] + profit))
