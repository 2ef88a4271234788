from typing import Any

from pyomo.environ import Constraint


def time_budget(model: Any) -> None:
    """Trips may take no more than a person's free hours. Both are columns of people.csv."""
    hours = sum(model.data["hours", good] * model.quantity[good] for good in model.goods)
    model.time = Constraint(expr=hours <= model.data["free_hours", "lake"])
