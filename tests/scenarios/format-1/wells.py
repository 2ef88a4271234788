import pyomo.environ as pyo


def build():
    """Two local minima, near -1 and 1. From its own start, a solver finds the first."""
    m = pyo.ConcreteModel()
    m.depth = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var(initialize=-2)
    m.cap = pyo.Constraint(expr=m.x <= 0.75)
    m.height = pyo.Objective(expr=m.depth * (m.x**2 - 1) ** 2)
    return m
