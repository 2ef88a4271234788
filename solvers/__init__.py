"""Solve any Pyomo NLP, MCP or MPEC, and check the answer."""

from .result import ModelError, OptionError, Result, SolveError, SolverUnavailableError

__all__ = ["ModelError", "OptionError", "Result", "SolveError", "SolverUnavailableError"]
