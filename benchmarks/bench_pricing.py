"""Pricing: the exact method against a sort, a cold MPEC and PyBLP, and at a million consumers.

Every time is that of the whole call from DataFrames, with the checking of tables and the results'
tables, after the kernels have been compiled. Consumers are drawn beforehand.

- One price: Example 3 with a million consumers, against `numpy.argsort` of a million numbers.
- Example 4's setting (the example "pricing-lognormal"): `exact` to a gap of 0.1% among 5,000
  consumers, against `mpec` from a cold start among 500, with ε = 0.01. Only the MPEC's solving is
  counted. It is stopped after MPEC_SECONDS, and the ratio is then an upper limit.
- Six prices: the same market with three of the rivals' products given to the firm, and a million
  consumers, in a fresh process that is stopped after SIX_SECONDS. Memory is that process's peak.
- PyBLP solves the first-order conditions of the logit model with a small `epsilon_scale`, on the
  same 5,000 consumers. It would let the rivals respond, so their log-sum is folded into each
  consumer's outside option. Its prices are then scored in the true model.
"""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import peak_megabytes, show, side_by_side
from cornerkit.models import pricing
from cornerkit.models.pricing import (
    Market,
    PricingParameters,
    Sample,
    draw_consumers,
    evaluate_prices,
)
from cornerkit.scenarios import load_scenario
from cornerkit.solvers import SolveError

MILLION = 1_000_000
MPEC_SECONDS = 70.0
SIX_SECONDS = 15.0
PROVED = PricingParameters(gap=1e-3, epsilon=0.01)


def tables(example, count):
    scenario = load_scenario(example)
    consumers = draw_consumers(scenario.settings.tastes, Sample(count=count))
    return scenario.tables()["products"], consumers


def best(products, consumers, **settings):
    return pricing.solve(Market(products, consumers, firm="A"), PROVED, **settings)


def one_price():
    solve = partial(best, *tables("pricing-uniform", MILLION))
    numbers = np.random.default_rng(0).random(MILLION)
    assert solve().status == "solved"
    ours, sort = side_by_side(solve, numbers.argsort)
    detail = f"{ours * 1e3:.0f} ms against {sort * 1e3:.0f} ms"
    show("one price, a million consumers / one argsort", ours / sort, at_most=5, detail=detail)


def against_mpec():
    solve, few = (
        partial(best, *tables("pricing-lognormal", 5_000)),
        tables("pricing-lognormal", 500),
    )
    outcome, warm = solve(), best(*few, method="mpec")
    (ours,) = side_by_side(solve)
    show("Example 4, 5,000 consumers, gap in %", 100 * outcome.figures["gap"], at_most=0.1)
    try:
        cold = best(*few, method="mpec", warm=False, time_limit=MPEC_SECONDS)
        theirs, ending = cold.seconds, f"it reached an objective of {cold.objective:.4f}"
    except SolveError as error:
        theirs, ending = error.result.seconds, f"it ended unsolved, as {error.result.status}"
    detail = f"{ours:.3f} s against {theirs:.1f} s; {ending}"
    show("its time / a cold mpec's at 500", ours / theirs, at_most=1, detail=detail)
    detail = f"objective {warm.objective:.4f}, {warm.iterations} iterations"
    show("a warm mpec at 500, seconds", warm.seconds, detail=detail)


def six_prices(file):
    """Runs in its own process, and leaves its figures in the file."""
    products, consumers = tables("pricing-lognormal", MILLION)
    taken = products["product"].isin(["B2", "B3", "C3"])
    products = products.assign(firm=products["firm"].mask(taken, "A"))
    outcome = best(products, consumers, time_limit=SIX_SECONDS)
    Path(file).write_text(json.dumps(outcome.figures | {"seconds": outcome.seconds}))


def six_prices_measured():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "figures.json"
        code = f"from benchmarks.bench_pricing import six_prices; six_prices({str(file)!r})"
        peak, figures = peak_megabytes(code), json.loads(file.read_text())
    show("six prices, a million consumers, peak MB", peak, at_most=1_000)
    detail = "profit {profit:.5f}, from {profit_before:.5f}, in {seconds:.1f} s".format(**figures)
    show("its proved gap, in %", 100 * figures["gap"], detail=detail)


def pyblp_prices(pyblp, products, consumers, scale):
    own, rivals = (products[(products["firm"] == "A") == mine] for mine in (True, False))
    utility = np.outer(consumers["size"], rivals["size"]) + consumers[["constant"]].to_numpy()
    utility -= np.outer(consumers["price_sensitivity"], rivals["price"])
    outside = scale * np.logaddexp.reduce(np.pad(utility, ((0, 0), (0, 1))) / scale, axis=1)
    agents = consumers.assign(
        market_ids=0, weights=1 / len(consumers), nodes0=0, nodes1=0, nodes2=0
    )
    simulation = pyblp.Simulation(
        (pyblp.Formulation("1"), pyblp.Formulation("1 + x + prices")),
        pd.DataFrame({"market_ids": 0, "firm_ids": 0, "x": own["size"]}),
        beta=0,
        sigma=np.zeros((3, 3)),
        pi=np.diag([1, 1, -1]),
        agent_formulation=pyblp.Formulation("0 + appeal + taste + price_sensitivity"),
        agent_data=agents.assign(appeal=consumers["constant"] - outside, taste=consumers["size"]),
        xi=np.zeros(len(own)),
        epsilon_scale=scale,
    )
    results = simulation.replace_endogenous(
        costs=own["cost"].to_numpy(),
        prices=own["price"].to_numpy(),
        compute_gradients=False,
        compute_hessians=False,
    )
    return dict(zip(own["product"], results.product_data.prices.ravel(), strict=True))


def against_pyblp():
    try:
        import pyblp
    except ImportError:
        print("- PyBLP is not installed; it is in the extra `bench`.")
        return
    pyblp.options.verbose = False
    products, consumers = tables("pricing-lognormal", 5_000)
    market, profit = Market(products, consumers, firm="A"), best(products, consumers).objective
    for scale in (0.1, 0.01, 0.003, 0.001):
        solve = partial(pyblp_prices, pyblp, products, consumers, scale)
        earned = evaluate_prices(market, solve()).objective
        ours, theirs = side_by_side(partial(best, products, consumers), solve, rounds=3)
        name = f"PyBLP at epsilon_scale {scale:g}"
        show(f"{name}, true profit / ours", earned / profit, detail=f"{earned:.5f}, {profit:.5f}")
        show(f"{name}, time / ours", theirs / ours, detail=f"{theirs:.3f} s against {ours:.3f} s")


if __name__ == "__main__":
    one_price()
    against_pyblp()
    six_prices_measured()
    against_mpec()
