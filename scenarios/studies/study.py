"""Run a study from start to finish."""

import shutil
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...models.draws import Progress, Workers
from ..scenario import Scenario, load_scenario
from .dispatch import solve_here, solve_on
from .journal import Journal, writing
from .lanes import check_workers, open_lanes
from .plan import Plan, make_plan
from .records import Record
from .results import Results, Study


def sweep(
    scenario: str | Path | Scenario,
    *,
    out: str | Path | None = None,
    method: str | None = None,
    solver: str | None = None,
    set: Mapping[str, Any] | None = None,
    warm: bool = True,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Solve a scenario's baseline, each point of its [sweep], and each of its [counterfactuals].

    With `out`, points are stored in that folder as they come, the results and the report are
    written there, and the same call resumes a study that was cut short. A point that fails is a
    row with its reason. `set` changes the scenario by dotted key, and may give it a "sweep".

    `workers` is a number of local processes. With `scheduler`, the address of a Dask cluster, it
    is the number of the cluster's workers to wait for. `progress` is called with a task's name,
    the number of points done and their total.
    """
    check_workers(workers)
    chosen = {key: value for key, value in (("method", method), ("solver", solver)) if value}
    plan = make_plan(load_scenario(scenario, set={**(set or {}), **chosen}), warm)
    folder = Path(tempfile.mkdtemp(prefix="cornerkit-") if out is None else out)
    try:
        with writing(folder, plan.digest) as journal:
            reused = _complete(plan, journal, workers, scheduler, Workers(progress=progress))
            results = Results(plan.design, journal)
        study = results.study(reused)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(results.stacks, shutil.rmtree, folder, ignore_errors=True)
    else:
        from .writing import write_study

        write_study(folder, plan, results, study)
    return study


def _complete(
    plan: Plan, journal: Journal, workers: int, scheduler: str | None, listener: Workers
) -> int:
    """Solve what the journal lacks. Gives the number of points that it had."""
    done = reused = journal.resume()

    def store(records: list[Record]) -> None:
        nonlocal done
        journal.add(records)
        done += len(records)
        # The baseline is not counted.
        listener.report("Points", max(done - 1, 0), plan.design.size - 1)

    store([])
    if done == plan.design.size:
        return reused
    if workers == 1 and scheduler is None:
        solve_here(plan, journal, store)
    else:
        with open_lanes(workers, scheduler) as lanes:
            solve_on(lanes, plan, journal, store)
    return reused
