"""Pyomo MCPs that keep their pairs, so that a test can restart and check them without cornerkit.

Every variable carries its bounds, and `perp` pairs it with its condition.
"""

import numpy as np
from pyomo.environ import ConcreteModel, Var, inequality, value
from pyomo.mpec import Complementarity, complements

POSITIVE = (0, None)


def perp(variable, condition):
    """Declare condition(*index) ⊥ variable[index], between the variable's own bounds."""

    def pair(x, f):
        x.model().pairs.append((x, f))
        if x.ub is not None:
            return complements(inequality(x.lb, x, x.ub), f)
        return complements(f == 0, x) if x.lb is None else complements(f >= 0, x >= x.lb)

    if variable.is_indexed():
        pairs = Complementarity(
            variable.index_set(), rule=lambda _, *index: pair(variable[index], condition(*index))
        )
    else:
        pairs = Complementarity(expr=pair(variable, condition()))
    variable.model().add_component(f"{variable.name}_pair", pairs)


def blank():
    m = ConcreteModel()
    m.pairs = []
    return m


def vector(size, conditions, start=0.0, bounds=POSITIVE):
    """A model with one vector x, whose conditions(*x) are given as a list."""
    m = blank()
    m.x = Var(range(size), bounds=bounds, initialize=start)
    perp(m.x, conditions(*m.x.values()).__getitem__)
    return m


def linear(matrix, constant, bounds=POSITIVE):
    def conditions(*x):
        rows = zip(np.asarray(matrix, float).tolist(), map(float, constant), strict=True)
        return [sum(a * v for a, v in zip(row, x, strict=True) if a) + q for row, q in rows]

    return vector(len(constant), conditions, bounds=bounds)


def violation(m):
    """The largest |median(x − l, F, x − u)|, unscaled, from Pyomo's own evaluation."""
    gaps = [0.0]
    for x, f in m.pairs:
        if not x.fixed:
            below = np.inf if x.lb is None else x.value - x.lb
            above = -np.inf if x.ub is None else x.value - x.ub
            gaps.append(abs(min(below, max(value(f), above))))
    return max(gaps)


def scatter(m, seed):
    """Start at random, within the bounds: magnitudes 0.1 to 100, times 0.1 to 1 a variable."""
    rng = np.random.default_rng(seed)
    magnitude = 10 ** rng.uniform(-1, 2)
    for x, _ in m.pairs:
        share = rng.uniform(0.1, 1)
        if x.fixed:
            continue
        if x.ub is not None:
            x.value = x.lb + share * (x.ub - x.lb)
        elif x.lb is not None:
            x.value = x.lb + share * magnitude
        else:
            x.value = float(share * magnitude * rng.choice([-1, 1]))
