"""Run or estimate one scenario."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..models.draws import Workers
from ..models.outcome import Outcome
from .output import write_results
from .scenario import Scenario, load_scenario


def run(
    scenario: str | Path | Scenario,
    *,
    method: str | None = None,
    solver: str | None = None,
    set: Mapping[str, Any] | None = None,
    warm: bool = True,
    out: str | Path | None = None,
    tee: bool = False,
    workers: Workers | None = None,
) -> Outcome:
    """Solve or forecast a scenario. With `out`, also write the results to that folder."""
    loaded = load_scenario(scenario, set=_changes(set, solver))
    job, family = loaded.job("run", method, warm, tee, workers), loaded.family()
    outcome = family.run(job)
    if out is not None:
        write_results(out, loaded, outcome, family.plots(job, outcome), warm=warm)
    return outcome


def estimate(
    scenario: str | Path | Scenario,
    *,
    method: str | None = None,
    solver: str | None = None,
    set: Mapping[str, Any] | None = None,
    warm: bool = True,
    out: str | Path | None = None,
    tee: bool = False,
    workers: Workers | None = None,
) -> Outcome:
    """Fit a scenario's parameters to observed choices. The options are those of `run`."""
    loaded = load_scenario(scenario, set=_changes(set, solver))
    job, family = loaded.job("estimate", method, warm, tee, workers), loaded.family()
    outcome = family.estimate(job)
    if out is not None:
        plots = family.plots(job, outcome)
        write_results(out, loaded, outcome, plots, command="estimate", warm=warm)
    return outcome


def _changes(changes: Mapping[str, Any] | None, solver: str | None) -> dict[str, Any]:
    return {**(changes or {}), **({"solver": solver} if solver else {})}
