"""Solve any Pyomo NLP, MCP or MPEC, and check the answer.

Importing this registers cornerkit's names with Pyomo's SolverFactory and TransformationFactory.
"""

from . import kkt as _kkt  # noqa: F401  (registers the transformation)
from . import plugins
from .compare import compare
from .info import SolverInfo, solver_info
from .result import ModelError, OptionError, Result, SolveError, SolverUnavailableError
from .sensitivity import DegenerateWarning, Sensitivity
from .session import Session, solve

__all__ = [
    "DegenerateWarning",
    "ModelError",
    "OptionError",
    "Result",
    "Sensitivity",
    "Session",
    "SolveError",
    "SolverInfo",
    "SolverUnavailableError",
    "compare",
    "solve",
    "solver_info",
]

plugins.register()
