"""Write a command's results."""

import json
from collections.abc import Iterable
from pathlib import Path

from ..models.outcome import Outcome
from .families.base import Plot
from .report import render_report
from .scenario import Scenario


def write_results(
    folder: str | Path,
    scenario: Scenario,
    outcome: Outcome,
    plots: Iterable[Plot] = (),
    *,
    command: str = "run",
    warm: bool = True,
) -> Path:
    """Write summary.json, a CSV file a table, the outcome's documents and report.html."""
    folder = Path(folder)
    names = ("status", "method", "solver", "objective", "residual", "iterations", "seconds")
    summary = {"format": 1, **{name: getattr(outcome, name) for name in names}, **outcome.figures}
    summary |= {"notes": outcome.notes, "command": command, "warm": warm}
    files = {f"{name}.csv": table.to_csv(index=False) for name, table in outcome.tables.items()}
    files |= outcome.documents
    files["report.html"] = render_report(scenario, outcome, plots)
    files["summary.json"] = json.dumps(summary, indent=2, default=lambda value: value.item())
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder
