"""A competitive electricity market, as complementarity conditions."""

import pandas as pd
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements


def build(generators: pd.DataFrame) -> pyo.ConcreteModel:
    table = generators.set_index("generator")
    m = pyo.ConcreteModel()
    m.generator = pyo.Set(initialize=table.index)
    m.hour = pyo.Set(initialize=["night", "day", "peak"])

    m.carbon_tax = pyo.Param(initialize=0, mutable=True, within=pyo.NonNegativeReals)
    m.capacity = pyo.Param(m.generator, initialize=table["capacity"].to_dict(), mutable=True)
    # Demand at a price of zero. Each dollar takes 4 MW off it.
    m.demand = pyo.Param(m.hour, initialize={"night": 600, "day": 1100, "peak": 1400}, mutable=True)

    m.output = pyo.Var(m.generator, m.hour, initialize=0)
    m.price = pyo.Var(m.hour, initialize=50)

    def dispatch(m: pyo.ConcreteModel, g: str, h: str) -> object:
        # Marginal cost rises by a dollar for every 50 MW.
        cost = table.cost[g] + m.carbon_tax * table.emissions[g] + m.output[g, h] / 50
        return complements(pyo.inequality(0, m.output[g, h], m.capacity[g]), cost - m.price[h])

    def clearing(m: pyo.ConcreteModel, h: str) -> object:
        supply = sum(m.output[g, h] for g in m.generator)
        return complements(supply >= m.demand[h] - 4 * m.price[h], m.price[h] >= 0)

    m.dispatch = Complementarity(m.generator, m.hour, rule=dispatch)
    m.clearing = Complementarity(m.hour, rule=clearing)
    m.emissions = pyo.Expression(expr=sum(table.emissions[g] * m.output[g, h] for g, h in m.output))
    return m
