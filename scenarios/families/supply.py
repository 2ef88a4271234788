"""Scenarios of supply under price uncertainty."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from ...models import supply
from ...models.draws import Draws
from ...models.fit import Estimate
from ...models.inputs import Parameters, suggest
from ...models.outcome import Outcome
from ...models.supply.market import ECONOMICS, Distribution, Nodes
from ...models.switching import METHODS, Search
from ...models.tables import Table
from ..fits import FitSettings, coefficient_plot, refuse_solver_settings, saved_fit
from .base import Family, Job, Method, Plot
from .switching import share_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 30


class SupplyParameters(Parameters):
    price_distribution: Distribution = "normal"
    nodes: Nodes = 80


class SupplySettings(FitSettings):
    parameters: SupplyParameters = Field(default_factory=SupplyParameters)
    # Plain tables, so that one dotted key can add an option's policy. The model checks its name.
    policy: dict[str, dict[str, float]] = Field(default_factory=dict)
    errors: supply.Errors | None = None
    draws: Draws | None = None
    risk_aversion: supply.RiskModel = Field(default_factory=supply.RiskModel)
    estimation: Search = Field(default_factory=Search)

    @field_validator("policy")
    @classmethod
    def _known_amounts(cls, policy: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
        known = supply.Policy.model_fields
        for option, amounts in policy.items():
            for key in amounts.keys() - known.keys():
                raise ValueError(f'"{option}" has the unknown key "{key}". {suggest(key, known)}')
        return policy

    @property
    def random(self) -> bool:
        return not (self.fit is None and self.errors is None and self.draws is None)


class Adapter(Family[SupplySettings]):
    settings = SupplySettings
    compared: ClassVar = {"supply": ("quantity", "utility")}

    def __init__(self) -> None:
        self._program = supply.Program()

    def tables(self, settings: SupplySettings, command: str) -> Iterable[Table]:
        if command == "estimate":
            return [supply.OBSERVED]
        return [supply.OPTIONS if settings.fit is None else ECONOMICS]

    def methods(self, settings: SupplySettings, command: str) -> list[Method]:
        if command == "estimate":
            return [Method(name, exact=False) for name in METHODS]
        nlp = Method("nlp", ("ipopt",))
        if settings.extend:
            return [nlp]
        # Under draws there is a program for every draw, so it runs only when asked for.
        few = not settings.random or (settings.draws or Draws()).count <= 100
        return [Method("closed-form"), *[nlp] * (few or settings.method == "nlp")]

    def run(self, job: Job[SupplySettings]) -> Outcome:
        settings, options, method = job.settings, job.tables["options"], self._method(job)
        market = supply.Market(
            **settings.parameters.model_dump(exclude_unset=True),
            policy={name: supply.Policy(**amounts) for name, amounts in settings.policy.items()},
        )
        if not settings.random:
            outcome = supply.solve(options, market, method=method)
        else:
            fit, errors = saved_fit(job, "supply"), settings.errors or supply.Errors()
            start = partial(supply.forecast, fit) if fit else supply.simulate
            outcome = start(
                options,
                errors=errors,
                market=market,
                draws=settings.draws,
                method=method,
                workers=job.workers,
                time_limit=settings.time_limit,
            )
        self.session = self._program.session if job.method == "nlp" else None
        return outcome

    def _method(self, job: Job[SupplySettings]) -> str | supply.Program:
        if job.method != "nlp":
            refuse_solver_settings(job, f'The method "{job.method}"')
            return job.method
        program, settings = self._program, job.settings
        program.extend, program.prepare = job.extend, job.prepare
        program.solver, program.options = settings.solver, settings.options
        program.time_limit, program.warm, program.tee = settings.time_limit, job.warm, job.tee
        return program

    def estimate(self, job: Job[SupplySettings]) -> Outcome:
        settings = job.settings
        refuse_solver_settings(job, "Estimation")
        outcome = supply.estimate(
            job.tables["options"],
            settings.risk_aversion,
            supply.Market(price_distribution=settings.parameters.price_distribution),
            method=job.method,
            search=settings.estimation,
            workers=job.workers,
            time_limit=settings.time_limit,
        )
        if settings.policy or settings.errors:
            outcome.notes.append("[policy] and [errors] apply to forecasts, not to the fit.")
        return outcome

    def plots(self, job: Job[SupplySettings], outcome: Outcome) -> Iterator[Plot]:
        if isinstance(outcome, Estimate):
            yield coefficient_plot(outcome.fit)
            if "options" in outcome.tables:
                yield share_plot(outcome["options"], "option")
            return
        rows = outcome["supply"]
        shown = rows[rows["producer"].isin(rows["producer"].unique()[:_MOST_BARS])]
        count = shown["producer"].nunique()
        caption = f"The first {count} producers." if len(shown) < len(rows) else ""
        measures = {"quantity": "Supply by producer", "probability": "Each option's probability"}
        for measure, title in measures.items():
            if measure in rows:
                draw = partial(_draw_stacks, rows=shown, measure=measure)
                yield Plot(title, draw, caption, height=max(2.2, 1.2 + 0.22 * count))
        if "distribution" in outcome.tables:
            draw = partial(_draw_distribution, quantiles=outcome["distribution"])
            yield Plot("The distribution of supply", draw, "Summed over the producers.")


def _draw_stacks(axes: "Axes", rows: pd.DataFrame, measure: str) -> None:
    table = rows.pivot(index="producer", columns="option", values=measure).fillna(0)
    table = table.loc[rows["producer"].unique()]
    places, left = np.arange(len(table)), table.cumsum(axis=1) - table
    bars = [axes.barh(places, table[option], left=left[option]) for option in table]
    axes.set_yticks(places, list(table.index))
    axes.set(ylim=(len(table) - 0.5, -0.5), xlabel=measure.capitalize())
    axes.legend(bars[:12], list(table)[:12], loc="upper left", bbox_to_anchor=(1, 1))


def _draw_distribution(axes: "Axes", quantiles: pd.DataFrame) -> None:
    names = [*quantiles.columns[2:], "total_supply"]
    lines = [
        axes.plot(quantiles[name], quantiles["quantile"], marker="o", ms=3)[0] for name in names
    ]
    axes.set(xlabel="Quantity", ylabel="Probability of no more than this", ylim=(0, 1))
    labels = [*(name.removeprefix("supply.") for name in names[:-1]), "total"]
    axes.legend(lines[-12:], labels[-12:], loc="upper left", bbox_to_anchor=(1, 1))
