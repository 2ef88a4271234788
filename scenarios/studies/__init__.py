"""Counterfactual studies, the workers that run them, and saved solutions.

Names are imported on first use, so that a Dask scheduler need not load the numerical stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .results import Study
    from .saved import load_solution, save_solution, saved_start, solution_document
    from .spread import open_workers
    from .study import sweep

__all__ = [
    "Study",
    "load_solution",
    "open_workers",
    "save_solution",
    "saved_start",
    "solution_document",
    "sweep",
]

_HOMES = {"Study": "results", "open_workers": "spread", "sweep": "study"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'saved')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
