"""Small programs with known optima. `hs` ones are numbered as in Hock and Schittkowski (1981)."""

import math

import pyomo.environ as pyo


def program(start, objective, constraints=lambda *x: (), bounds=(None, None)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)), bounds=bounds)
    m.goal = pyo.Objective(expr=objective(*m.x.values()))
    m.rows = pyo.ConstraintList(starting_index=0)
    for constraint in constraints(*m.x.values()):
        m.rows.add(constraint)
    return m


def values(m):
    return [variable.value for variable in m.x.values()]


def budget(sense=pyo.maximize):
    """Cobb-Douglas demand: x = share · income / price, and income's shadow price is 1 / income."""
    m = pyo.ConcreteModel()
    m.income = pyo.Param(initialize=10.0, mutable=True)
    m.price = pyo.Param([0, 1], initialize={0: 1.0, 1: 2.0}, mutable=True)
    m.x = pyo.Var([0, 1], bounds=(0, None), initialize=1)
    m.utility = pyo.Expression(expr=0.3 * pyo.log(m.x[0]) + 0.7 * pyo.log(m.x[1]))
    m.goal = pyo.Objective(expr=-int(sense) * m.utility, sense=sense)
    m.budget = pyo.Constraint(expr=sum(m.price[k] * m.x[k] for k in m.x) <= m.income)
    return m


POSITIVE = (0, None)

# name: (arguments of `program`, least objective)
KNOWN = {
    "rosenbrock": (([-1.2, 1], lambda a, b: 100 * (b - a**2) ** 2 + (1 - a) ** 2), 0),
    "hs6": (([-1.2, 1], lambda a, b: (1 - a) ** 2, lambda a, b: [10 * (b - a**2) == 0]), 0),
    "hs7": (
        (
            [2, 2],
            lambda a, b: pyo.log(1 + a**2) - b,
            lambda a, b: [(1 + a**2) ** 2 + b**2 == 4],
        ),
        -math.sqrt(3),
    ),
    "hs26": (
        (
            [-2.6, 2, 2],
            lambda a, b, c: (a - b) ** 2 + (b - c) ** 4,
            lambda a, b, c: [(1 + b**2) * a + c**4 == 3],
        ),
        0,
    ),
    "hs35": (
        (
            [0.5] * 3,
            lambda a, b, c: 9 - 8 * a - 6 * b - 4 * c + 2 * a * (a + b + c) + 2 * b**2 + c**2,
            lambda a, b, c: [a + b + 2 * c <= 3],
            POSITIVE,
        ),
        1 / 9,
    ),
    "hs39": (
        (
            [2] * 4,
            lambda a, b, c, d: -a,
            lambda a, b, c, d: [b - a**3 - c**2 == 0, a**2 - b - d**2 == 0],
        ),
        -1,
    ),
    "hs71": (
        (
            [1, 5, 5, 1],
            lambda a, b, c, d: a * d * (a + b + c) + c,
            lambda a, b, c, d: [a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40],
            (1, 5),
        ),
        17.0140173,
    ),
    "flat minimum": (([1], lambda a: a**4), 0),
    "weakly binding bound": (
        ([1, 1], lambda a, b: a**2 + (b - 1) ** 2, lambda *x: [], POSITIVE),
        0,
    ),
    "tied linear costs": (([0, 0], lambda a, b: a + b, lambda a, b: [a + b >= 1], POSITIVE), 1),
    "degenerate vertex": (
        ([0, 0], lambda a, b: -a - b, lambda a, b: [a <= 1, b <= 1, a + b <= 2, 2 * a + b <= 3]),
        -2,
    ),
    "redundant equations": (
        ([0, 0], lambda a, b: a * b, lambda a, b: [a + b == 3, a - b == 1, 2 * a == 4]),
        2,
    ),
    "no interior": (([1, 1], lambda a, b: (b - 2) ** 2 - a, lambda a, b: [a <= 0], POSITIVE), 0),
    "power at a corner": (([1], lambda a: a**1.5 + a, lambda a: [], POSITIVE), 0),
    "root at a corner": (([1], lambda a: pyo.sqrt(a), lambda a: [], POSITIVE), 0),
    "entropy": (
        ([None] * 3, lambda *x: sum(a * pyo.log(a) for a in x), lambda *x: [sum(x) == 1], POSITIVE),
        -math.log(3),
    ),
    "constant objective": (([0, 0], lambda a, b: 5, lambda a, b: [a * b >= 1, a + b == 3]), 5),
    "slack variable": (
        ([0, 0, 0], lambda a, b, c: (a - 1) ** 2, lambda a, b, c: [a**2 + b == 4, b + c <= 9]),
        0,
    ),
    "start at a maximum": (([0], lambda a: -(a**2), lambda a: [], (-1, 1)), -1),
    "start at a saddle": (([0, 0], lambda a, b: a**2 + b**4 - 2 * b**2), -1),
    "symmetric start": (([1, 1], lambda a, b: a * b, lambda a, b: [a + b == 2], POSITIVE), 0),
}
