"""Write a study's results."""

from pathlib import Path

from ..output import write_results
from .plan import Plan
from .plots import plots
from .results import Results, Study


def write_study(folder: Path, plan: Plan, results: Results, study: Study) -> None:
    figures = plots(plan, results)
    write_results(folder, plan.scenario, study, figures, command="sweep", warm=plan.warm)
