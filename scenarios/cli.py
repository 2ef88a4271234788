"""The `cornerkit` command. Each command imports what it needs, so that --help is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
Text = Annotated[str | None, typer.Option()]


@app.command()
def examples() -> None:
    """List the bundled scenarios."""
    from .catalog import examples

    for name, description in examples().items():
        print(f"{name:24}{description}")


@app.command()
def new(example: str, folder: Path) -> None:
    """Copy a bundled scenario into a folder, to edit."""
    from .catalog import copy_example

    print(copy_example(example, folder))


@app.command()
def solvers() -> None:
    """Show which solvers are installed, with versions and limits."""
    from .. import solvers

    print(*solvers.solver_info(), sep="\n")


@app.command("run")
@app.command("estimate")
@app.command("compare")
def solve(
    context: typer.Context,
    scenario: str,
    out: Text = None,
    method: Text = None,
    solver: Text = None,
    changes: Annotated[list[str] | None, typer.Option("--set")] = None,
    cold: bool = False,
) -> None:
    from .. import scenarios
    from .document import parse_assignment

    loaded = scenarios.load_scenario(scenario, set=dict(map(parse_assignment, changes or ())))
    command = getattr(scenarios, str(context.info_name))
    folder = out or Path("results", loaded.name)
    outcome = command(loaded, method=method, solver=solver, warm=not cold, out=folder)
    print(outcome)
    raise typer.Exit(int(outcome.status != "solved"))


def main(argv: list[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    try:
        app(argv, prog_name="cornerkit")
    except SystemExit as stop:
        return int(stop.code or 0)
    except Exception as error:
        from ..models import InputError
        from ..solvers import ModelError, OptionError, SolveError, SolverUnavailableError

        known = InputError | ModelError | OptionError | SolveError | SolverUnavailableError
        if not isinstance(error, known):
            raise
        print(f"Error: {error}", file=sys.stderr)
        return 1 if isinstance(error, SolveError) else 2
    return 0
