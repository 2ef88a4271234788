"""Counterfactual studies, the workers that run them, and saved solutions."""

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
