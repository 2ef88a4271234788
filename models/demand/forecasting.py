"""Forecast from a fit, with or without a policy."""

from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Literal, get_args

import numpy as np
import pandas as pd

from ...solvers.backend import Vector
from ..draws import MOST_DRAWS, Draws, Workers
from ..fit import Fit
from ..inputs import InputError, suggest
from ..outcome import Outcome
from .bundles import Listing, summed
from .choices import ROUNDING, Choices
from .errors import Errors
from .flexible import fresh_error, same_error
from .greedy import greedy
from .model import Consumers, Population, population_of
from .nlp import MOST_SOLVES, ConsumerProblem, Solves
from .policy import Policy, changed
from .results import describe
from .simulation import BLOCK_CELLS, Method, Simulation, Tally
from .specification import DemandDraws, Specification
from .welfare import INTERVAL_CASES, add_interval, add_welfare, by_person

Bundles = Literal["auto", "none", "pooled", "by-person"]
LISTED_UNASKED = 12


def methods_for(specification: Specification) -> tuple[str, ...]:
    """The forecasting methods of a profile, default first."""
    flexible = specification.profile == "flexible"
    return ("simulate", "average", "bundle") if flexible else ("greedy", "nlp")


def forecast(
    choices: pd.DataFrame,
    fit: Fit,
    *,
    method: str | None = None,
    draws: Draws | None = None,
    policy: Policy | pd.DataFrame | None = None,
    bundles: Bundles = "auto",
    problem: ConsumerProblem | None = None,
    workers: Workers | None = None,
    time_limit: float | None = None,
) -> Outcome:
    """Each person's mean quantity of each good, and the probability of consuming it.

    The tables are `forecast`, and `goods` with its means over people. A `policy`, or a table of the
    state after one, adds the baseline's columns and `welfare`. `bundles` asks for the table of that
    name; "auto" pools it for the methods "average" and "bundle", up to 12 goods. `problem` sets up
    the method "nlp".
    """
    began = perf_counter()
    before = population_of(choices, fit)
    data, specification = before.choices, before.model.parameters
    settings = DemandDraws(
        **(draws.model_dump(exclude_unset=isinstance(draws, DemandDraws)) if draws else {})
    )
    method = _checked_method(method, specification, settings, problem)
    after = (
        None if policy is None else Population(before.model, changed(data, policy, specification))
    )
    observed = _conditioned(data, specification) if settings.conditional else None
    study = _Study(
        before,
        after,
        settings,
        Errors.of(data, settings.seed, observed),
        began + (time_limit or np.inf),
    )
    uncertain = after is not None and method in ("greedy", "nlp") and fit.covariance.any()
    few = min(settings.count, -(-INTERVAL_CASES // len(data.people)))
    replicates = settings.parameter_draws if uncertain else 0
    _refuse_too_many(
        method, len(data.people) * (settings.count * settings.amount_draws + few * replicates)
    )
    outcome = Outcome(method=method, solver="greedy" if method == "greedy" else "simulation")
    outcome.figures = {"people": len(data.people), "draws": settings.count, "seed": settings.seed}
    listing = _listing(outcome, data, bundles, settings.count)
    old, new = study.states(fit.estimates)
    workers = workers or Workers()
    engine: Method = greedy if method == "greedy" else same_error
    if method == "bundle":
        engine = partial(fresh_error, repeats=settings.amount_draws)
    elif method == "nlp":
        engine = Solves(
            problem or ConsumerProblem(), data, after and after.choices, old, study.deadline
        )
        workers = Workers(threads=1, progress=workers.progress)
    counted = None if method == "bundle" else listing
    tally = study.run(engine, fit.estimates, settings.count, workers, counted)
    describe(outcome, data, (after or before).choices, old, tally)
    if listing is not None:
        _add_bundles(outcome, listing, data, new or old, tally, settings.count)
    if "gain" in tally.moments:
        add_welfare(outcome, data, tally.moments["gain"])
    elif after is not None:
        outcome.notes.append("The flexible profile has no utility function, so no welfare measure.")
    if replicates:
        add_interval(outcome, fit, settings, partial(study.mean_gain, engine, few, workers))
    _add_verdict(outcome, engine, tally, settings)
    outcome.seconds = perf_counter() - began
    return outcome


def simulate(choices: pd.DataFrame, fit: Fit, *, seed: int = 1) -> pd.DataFrame:
    """The table with its column `quantity` set to one draw from the model."""
    people = population_of(choices, fit)
    data, draws = people.choices, DemandDraws(count=1, seed=seed)
    engine = same_error if people.model.parameters.profile == "flexible" else greedy
    study = _Study(people, None, draws, Errors.of(data, seed))
    drawn = study.run(engine, fit.estimates, 1, Workers()).moments["quantity"].mean
    return choices.assign(quantity=drawn[data.row, data.column])


@dataclass(frozen=True)
class _Study:
    """The people before and after a policy, and the errors that they have in both."""

    before: Population
    after: Population | None
    draws: DemandDraws
    errors: Errors
    deadline: float = np.inf

    def states(self, theta: Vector) -> tuple[Consumers, Consumers | None]:
        scaled = np.append(theta[:-1], theta[-1] * self.draws.scale)
        return self.before.consumers(scaled), self.after and self.after.consumers(scaled)

    def run(
        self,
        engine: Method,
        theta: Vector,
        count: int,
        workers: Workers,
        listing: Listing | None = None,
    ) -> Tally:
        # Solves are slow, and small blocks let their progress be seen.
        cells = 64 if isinstance(engine, Solves) else BLOCK_CELLS
        return Simulation(engine, *self.states(theta), self.errors, count, listing, cells).run(
            workers, self.deadline
        )

    def mean_gain(self, engine: Method, count: int, workers: Workers, theta: Vector) -> float:
        gain = self.run(engine, theta, count, Workers(threads=workers.threads)).moments["gain"]
        return float(self.before.choices.mean(by_person(gain)))


def _checked_method(
    method: str | None,
    specification: Specification,
    draws: DemandDraws,
    problem: ConsumerProblem | None,
) -> str:
    known = methods_for(specification)
    method = method or ("nlp" if problem is not None and "nlp" in known else known[0])
    if method not in known:
        raise InputError(
            f'method: "{method}" does not apply to the profile "{specification.profile}". '
            f"{suggest(method, known)}"
        )
    if problem is not None and method != "nlp":
        raise InputError(f'problem: only the method "nlp" solves one, and this is "{method}"')
    if draws.amount_draws > 1 and method != "bundle":
        raise InputError('draws.amount_draws: only the method "bundle" draws amounts apart')
    if draws.conditional and method == "bundle":
        raise InputError(
            'draws.conditional: the method "bundle" draws a fresh error, so it cannot reproduce '
            'what was observed. Use "simulate" or "average".'
        )
    if draws.scale == 0 and specification.profile == "flexible":
        raise InputError("draws.scale: must be above 0 for the flexible profile")
    return method


def _conditioned(data: Choices, specification: Specification) -> Vector:
    quantity = data.observed("drawing conditionally")
    if not specification.outside_good:
        left = (data.price * quantity).sum(axis=1) < data.budget * (1 - ROUNDING)
        data.refuse(left, None, "with no outside good, conditional draws need the budget all spent")
    return quantity


def _refuse_too_many(method: str, cases: int) -> None:
    most = MOST_SOLVES if method == "nlp" else MOST_DRAWS
    if cases > most:
        raise InputError(
            f'draws: people times draws is {cases:,}, and the method "{method}" takes {most:,} at '
            "most. Lower draws.count or draws.parameter_draws."
        )


def _listing(outcome: Outcome, data: Choices, bundles: Bundles, count: int) -> Listing | None:
    if bundles not in get_args(Bundles):
        raise InputError(
            f'bundles: "{bundles}" is not known. {suggest(bundles, get_args(Bundles))}'
        )
    if bundles == "none" or (bundles == "auto" and outcome.method not in ("average", "bundle")):
        return None
    if bundles == "auto" and (~data.essential).sum() > LISTED_UNASKED:
        outcome.notes.append(
            f'Past {LISTED_UNASKED} goods, bundles are listed only on request: bundles = "pooled".'
        )
        return None
    draws = np.inf if outcome.method == "bundle" else count
    return Listing.of(data, by_person=bundles == "by-person", draws=draws)


def _add_bundles(
    outcome: Outcome, listing: Listing, data: Choices, state: Consumers, tally: Tally, count: int
) -> None:
    keys = ("person", "bundle") if listing.by_person else ("bundle",)
    outcome.keys["bundles"] = keys
    if outcome.method == "bundle":
        outcome.tables["bundles"] = listing.exact(data, state)
    else:
        outcome.tables |= listing.simulated(data, summed(tally.bundles), count)
        outcome.keys["bundle_means"] = (*keys, "good")


def _add_verdict(outcome: Outcome, engine: Method, tally: Tally, draws: DemandDraws) -> None:
    outcome.residual = tally.residual if outcome.method == "greedy" else None
    if outcome.method == "bundle":
        outcome.notes.append(
            'The method "bundle" ignores what a bundle says about the outside good\'s error, so '
            'its mean quantities are below those of "average". Its probabilities are the same.'
        )
    if not isinstance(engine, Solves):
        return
    outcome.solver, outcome.residual = engine.solver, engine.residual
    outcome.iterations, outcome.figures["solves"] = engine.iterations, engine.solves
    if engine.problem.extend is None:
        outcome.figures["greedy_difference"] = engine.difference
    elif draws.conditional:
        outcome.notes.append(
            "Conditional draws ignore what extend adds. Where that binds, they need not reproduce "
            "the observed choices."
        )
