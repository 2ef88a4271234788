"""Classic complementarity problems as Pyomo models, for the tests and the benchmark.

Problems of any size draw their data from a fixed seed. At their default sizes all fit PATH's
free limit.
"""

from itertools import product

import numpy as np
from pyomo.environ import Var, exp

from .mcp_pairs import POSITIVE, blank, linear, perp, vector

PROBLEMS = {}


def problem(build):
    PROBLEMS[build.__name__] = build
    return build


def _four_quadratics(second, third, constant):
    return vector(
        4,
        lambda a, b, c, d: [
            3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
            2 * a**2 + a + b**2 + second * c + 2 * d - 2,
            3 * a**2 + a * b + 2 * b**2 + 2 * c + third * d - constant,
            a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
        ],
    )


@problem
def josephy():
    return _four_quadratics(3, 3, 1)


@problem
def kojima_shindo():
    """Two solutions, one of them degenerate. The linearisation at 0 has none."""
    return _four_quadratics(10, 9, 9)


@problem
def billups():
    """Every merit function has a local minimum near the start."""
    return vector(1, lambda x: [(x - 1) ** 2 - 1.01])


@problem
def munson1():
    return linear([[1, 2, 3], [0, 1, -1], [1, 1, 0]], [-1, 1, 1])


@problem
def murty(size=30):
    """A triangular LCP on which simple pivoting rules take 2ⁿ steps."""
    return linear(np.eye(size) + 2 * np.triu(np.ones((size, size)), 1), -np.ones(size))


@problem
def watson():
    """The gradient of exp ‖x − (−1, 0, 1, 2, 3)‖², whose size varies enormously."""

    def conditions(*x):
        gaps = [v - i + 1 for i, v in enumerate(x)]
        return [2 * gap * exp(sum(g**2 for g in gaps)) for gap in gaps]

    return vector(5, conditions, bounds=(0, 5))


@problem
def freudenstein_roth():
    """Two equations whose sum of squares has a minimum that is no root."""
    return vector(
        2,
        lambda a, b: [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b],
        start={0: 0.5, 1: -2},
        bounds=None,
    )


@problem
def hock_schittkowski71():
    """The KKT conditions of a nonconvex program: min ad(a + b + c) + c, abcd ≥ 25, ‖x‖² = 40."""
    m = blank()
    m.x = Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.volume, m.sphere = Var(bounds=POSITIVE, initialize=0), Var(initialize=0)
    a, b, c, d = m.x.values()
    gradient = [d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)]
    others = [b * c * d, a * c * d, a * b * d, a * b * c]
    perp(m.x, lambda i: gradient[i] - m.volume * others[i] + 2 * m.sphere * m.x[i])
    perp(m.volume, lambda: a * b * c * d - 25)
    perp(m.sphere, lambda: 40 - a**2 - b**2 - c**2 - d**2)
    return m


@problem
def linear_program(rows=25, columns=40, seed=1):
    """A degenerate linear program and its dual."""
    rng = np.random.default_rng(seed)
    a = rng.integers(-5, 10, (rows, columns)) * (rng.random((rows, columns)) < 0.3)
    x, y = (rng.integers(0, 20, n) * (rng.random(n) < 0.5) for n in (columns, rows))
    cost = a.T @ y + (x == 0) * rng.integers(0, 4, columns)
    need = a @ x - (y == 0) * rng.integers(0, 4, rows)
    matrix = np.block([[np.zeros((columns, columns)), -a.T], [a, np.zeros((rows, rows))]])
    return linear(matrix, np.r_[cost, -need])


@problem
def bimatrix_game(size=8, seed=1):
    """Mixed strategies, unnormalised. The LCP is far from monotone."""
    a, b = np.random.default_rng(seed).uniform(1, 10, (2, size, size))
    return linear(np.block([[0 * a, a], [b.T, 0 * b]]), -np.ones(2 * size))


def _shipping(m, cost, supply, demand):
    sources, sinks = range(len(cost)), range(len(cost[0]))
    m.x = Var(sources, sinks, bounds=POSITIVE, initialize=0)
    perp(m.x, lambda i, j: m.w[i] + cost[i][j] - m.p[j])
    perp(m.w, lambda i: supply(i) - sum(m.x[i, j] for j in sinks))
    perp(m.p, lambda j: sum(m.x[i, j] for i in sources) - demand(j))
    return m


@problem
def transport():
    """Dantzig's problem. The flows are not unique, so the Jacobian is singular."""
    m = blank()
    m.w, m.p = (Var(range(n), bounds=POSITIVE, initialize=0) for n in (2, 3))
    cost = (0.09 * np.array([[2.5, 1.7, 1.8], [2.5, 1.8, 1.4]])).tolist()
    return _shipping(m, cost, lambda i: (350, 600)[i], lambda j: (325, 300, 275)[j])


@problem
def spatial_prices(size=12, seed=1):
    """Trade between regions with linear supply and isoelastic demand."""
    rng = np.random.default_rng(seed)
    m = blank()
    m.w, m.p = (Var(range(size), bounds=POSITIVE, initialize=1) for _ in range(2))
    slope, level, power = rng.uniform([5, 100, 0.5], [30, 900, 2], (size, 3)).T.tolist()
    cost = rng.uniform(0.2, 4, (size, size)).tolist()
    return _shipping(m, cost, lambda i: slope[i] * m.w[i], lambda j: level[j] * m.p[j] ** -power[j])


@problem
def cournot():
    """Five firms with power costs, facing isoelastic demand."""

    def conditions(*q):
        price = (5000 / sum(q)) ** (1 / 1.1)
        firms = zip(q, (10, 8, 6, 4, 2), (1.2, 1.1, 1.0, 0.9, 0.8), strict=True)
        return [c + (x / 5) ** (1 / b) - price * (1 - x / (1.1 * sum(q))) for x, c, b in firms]

    return vector(5, conditions, start=10)


@problem
def cournot_markets(firms=10, markets=8, seed=1):
    """Firms with limited capacity sell in several markets with linear demand."""
    rng = np.random.default_rng(seed)
    cost, capacity = rng.uniform(10, 70, (firms, markets)), rng.uniform(20, 400, firms)
    choke, slope = rng.uniform(60, 150, markets), rng.uniform(0.05, 1, markets)
    m = blank()
    m.q = Var(range(firms), range(markets), bounds=POSITIVE, initialize=0)
    m.rent = Var(range(firms), bounds=POSITIVE, initialize=0)
    m.p = Var(range(markets), initialize=0)
    perp(m.q, lambda f, k: m.rent[f] + cost[f, k] - m.p[k] + m.q[f, k] * slope[k])
    perp(m.rent, lambda f: -sum(m.q[f, :]) + capacity[f])
    perp(m.p, lambda k: m.p[k] - choke[k] + sum(m.q[:, k]) * slope[k])
    return m


@problem
def bertrand(firms=8, seed=1):
    """Single-product firms set prices under logit demand. Each condition is −∂profit/∂price."""
    quality, cost = np.random.default_rng(seed).uniform([1, 0.5], [4, 2], (firms, 2)).T.tolist()

    def conditions(*p):
        weights = [exp(v - x) for v, x in zip(quality, p, strict=True)]
        shares = [w / (1 + sum(weights)) for w in weights]
        return [s * ((x - c) * (1 - s) - 1) for s, x, c in zip(shares, p, cost, strict=True)]

    return vector(firms, conditions, start=2, bounds=(0, 10))


@problem
def mathiesen():
    outputs, endowment, shares = (1, -1, -1), (0, 5, 3), (0.9, 0.1, 0)
    m = blank()
    m.p = Var(range(3), bounds=POSITIVE, initialize=1)
    m.y, m.income = Var(bounds=POSITIVE, initialize=1), Var(bounds=POSITIVE, initialize=1)
    demand = [s * m.income / m.p[c] if s else 0 for c, s in enumerate(shares)]
    perp(m.p, lambda c: outputs[c] * m.y + endowment[c] - demand[c])
    perp(m.y, lambda: -sum(outputs[c] * m.p[c] for c in m.p))
    perp(m.income, lambda: m.income - sum(endowment[c] * m.p[c] for c in m.p))
    m.p[1].fix(1)
    return m


@problem
def scarf_exchange():
    """Three Leontief consumers, around whose equilibrium tâtonnement circles for ever."""

    def conditions(*p):
        bought = [p[i] / (p[i] + p[(i + 1) % 3]) for i in range(3)]
        return [1 - bought[i] - bought[i - 1] for i in range(3)]

    m = vector(3, conditions, start={0: 1, 1: 3, 2: 0.5})
    m.x[0].fix(1)
    return m


@problem
def walras(goods=10, consumers=5, activities=15, seed=1):
    """CES consumers, and linear activities that turn the other goods into the first half."""
    rng = np.random.default_rng(seed)
    taste, owned = rng.uniform(0.1, 3, (2, consumers, goods))
    sigma = rng.uniform(0.3, 2.5, consumers)
    net = -rng.uniform(0, 1, (activities, goods)) * (rng.random((activities, goods)) < 0.3)
    net[:, -1] -= 0.2
    net[range(activities), np.arange(activities) % (goods // 2)] = rng.uniform(1, 2, activities)
    m = blank()
    m.p = Var(range(goods), bounds=POSITIVE, initialize=1)
    m.y = Var(range(activities), bounds=POSITIVE, initialize=0)
    m.income = Var(range(consumers), initialize=dict(enumerate(owned.sum(1).tolist())))
    index = [sum(m.p[g] ** (1 - sigma[h]) * taste[h, g] for g in m.p) for h in m.income]

    def excess_supply(g):
        demand = sum(m.income[h] * taste[h, g] * m.p[g] ** -sigma[h] / index[h] for h in m.income)
        return sum(m.y[a] * net[a, g] for a in m.y if net[a, g]) - demand + owned[:, g].sum()

    perp(m.p, excess_supply)
    perp(m.y, lambda a: -sum(m.p[g] * net[a, g] for g in m.p if net[a, g]))
    perp(m.income, lambda h: m.income[h] - sum(m.p[g] * owned[h, g] for g in m.p))
    m.p[goods - 1].fix(1)
    return m


@problem
def ramsey(periods=40):
    """Growth with log utility and irreversible investment, from too much capital."""
    m = blank()
    m.capital, m.price, m.value = (
        Var(range(periods), bounds=POSITIVE, initialize=1) for _ in range(3)
    )
    m.investment = Var(range(periods), bounds=POSITIVE, initialize=0.2)
    k, p, v, i = m.capital, m.price, m.value, m.investment
    kept = [0.95 * v[t + 1] for t in range(periods - 1)] + [0]
    perp(k, lambda t: v[t] - 0.3 * p[t] * k[t] ** -0.7 - 0.93 * kept[t])
    perp(p, lambda t: k[t] ** 0.3 - i[t] - 1 / p[t])
    perp(v, lambda t: (0.93 * k[t - 1] + i[t - 1] if t else 15) - k[t])
    perp(i, lambda t: p[t] - kept[t])
    return m


@problem
def hotelling(periods=60):
    """Three deposits of rising cost are used up in turn, under isoelastic demand."""
    cost, stock = (5, 20, 45), (400, 900, 3000)
    m = blank()
    m.q = Var(range(3), range(periods), bounds=POSITIVE, initialize=10)
    m.rent = Var(range(3), bounds=POSITIVE, initialize=1)
    m.p = Var(range(periods), bounds=POSITIVE, initialize=30)
    perp(m.q, lambda d, t: cost[d] + m.rent[d] * 1.05**t - m.p[t])
    perp(m.rent, lambda d: stock[d] - sum(m.q[d, :]))
    perp(m.p, lambda t: sum(m.q[:, t]) - 2000 * m.p[t] ** -0.8)
    return m


def _membrane(side, bounds, load):
    """−Δu − load(u) ⊥ bounds(s, t) on the unit square, with u = 0 on its edge."""
    h = 1 / (side + 1)
    m = blank()
    m.u = Var(range(side), range(side), bounds=lambda _, i, j: bounds((i + 1) * h, (j + 1) * h))
    for u in m.u.values():
        u.value = max(0.0, u.lb)

    def balance(i, j):
        near = [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]
        return 4 * m.u[i, j] - sum(m.u[k] for k in near if k in m.u) - h * h * load(m.u[i, j])

    perp(m.u, balance)
    return m


@problem
def obstacle(side=16):
    """A membrane stretched over bumps."""
    return _membrane(
        side, lambda s, t: (float(np.sin(9.2 * s) * np.sin(9.3 * t)) ** 3, None), lambda _: 1
    )


@problem
def bratu(side=16):
    """Combustion with a ceiling on the temperature."""
    return _membrane(side, lambda s, t: (0, 4), lambda u: 6 * exp(u))


@problem
def torsion(side=16):
    """The stress in a twisted elastic-plastic bar, bounded by the distance to its edge."""
    return _membrane(
        side, lambda s, t: (-min(s, t, 1 - s, 1 - t), min(s, t, 1 - s, 1 - t)), lambda _: 8
    )


def _wardrop(delays, trips):
    """Flows by destination on roads {(from, to): delay(load)}, for {(node, destination): trips}."""
    ends = sorted({end for _, end in trips})
    m = blank()
    m.flow = Var([(*r, e) for r in delays for e in ends if r[0] != e], bounds=POSITIVE)
    m.time = Var(sorted({(a, e) for a, _, e in m.flow}), bounds=POSITIVE)
    m.volume = Var(list(delays))
    for variable in m.component_data_objects(Var):
        variable.value = 0

    def detour(a, b, end):
        return delays[a, b](m.volume[a, b]) + (m.time[b, end] if b != end else 0) - m.time[a, end]

    perp(m.flow, detour)
    perp(m.time, lambda n, e: sum(m.flow[n, :, e]) - sum(m.flow[:, n, e]) - trips.get((n, e), 0))
    perp(m.volume, lambda a, b: m.volume[a, b] - sum(m.flow[a, b, :]))
    return m


@problem
def braess():
    """Six drivers. With the short cut from 1 to 2, every route takes 92."""
    fast, slow = (lambda x: 10 * x), (lambda x: 50 + x)
    delays = {(0, 1): fast, (2, 3): fast, (0, 2): slow, (1, 3): slow, (1, 2): lambda x: 10 + x}
    return _wardrop(delays, {(0, 3): 6})


@problem
def traffic(side=4, destinations=3, seed=1):
    """A grid of two-way roads with quartic delays."""
    rng = np.random.default_rng(seed)

    def delay(free, capacity):
        return lambda load: free * (1 + 0.15 * (load / capacity) ** 4)

    nodes = range(side * side)
    delays = {
        (a, b): delay(rng.uniform(2, 8), rng.uniform(200, 600))
        for a, b in product(nodes, nodes)
        if abs(a // side - b // side) + abs(a % side - b % side) == 1
    }
    ends = rng.choice(side * side, destinations, replace=False).tolist()
    return _wardrop(delays, {(n, e): rng.uniform(20, 200) for n in nodes for e in ends if n != e})
