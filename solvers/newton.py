"""A semismooth Newton method for mixed complementarity problems."""

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from .backend import MCP, Attempt, Controls, Vector
from .result import OptionError


def solve_newton(mcp: MCP, start: Vector, controls: Controls) -> Attempt:
    """Solve `mcp` from `start`."""
    unknown = set(controls.options) - {"max_iterations"}
    if unknown:
        raise OptionError(f"newton has no option {sorted(unknown)[0]!r}.")
    with np.errstate(all="ignore"):
        return _solve(mcp, start, controls)


def _burmeister(a: Vector, b: Vector) -> tuple[Vector, Vector, Vector]:
    finite = np.isfinite(a)
    a = np.where(finite, a, 0.0)
    r = np.hypot(a, b) + 1e-300
    return (
        np.where(finite, a + b - r, b),
        np.where(finite, 1 - a / r, 0.0),
        np.where(finite, 1 - b / r, 1.0),
    )


def _reformulate(mcp: MCP, x: Vector, f: Vector) -> tuple[Vector, Vector, Vector]:
    inner, ia, ib = _burmeister(mcp.upper - x, -f)
    phi, a, b = _burmeister(x - mcp.lower, -inner)
    return phi, a + b * ia, b * ib


def _solve(mcp: MCP, start: Vector, controls: Controls) -> Attempt:
    n = start.size
    x = np.clip(start, mcp.lower, mcp.upper)
    f = mcp.function(x)
    history: list[float] = []
    scale = np.ones(n)
    limit = controls.options.get("max_iterations", 500)
    for iteration in range(limit):
        slopes = mcp.jacobian(x)
        if mcp.residuals(x, f, slopes).max(initial=0) <= 1e-11:
            x = np.where((x - mcp.lower < 1e-9) & (f > x - mcp.lower), mcp.lower, x)
            x = np.where((mcp.upper - x < 1e-9) & (-f > mcp.upper - x), mcp.upper, x)
            return Attempt("solved", x, iteration)
        if controls.seconds_left < 0:
            return Attempt("limit", x, iteration, "The time limit was reached.")
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        if iteration == 0:
            scale = 1 / np.maximum(np.bincount(mcp.indices, np.abs(slopes), n), 1e-3)
        jacobian = csc_array((slopes, mcp.indices, mcp.indptr), shape=(n, n))
        phi, a, b = _reformulate(mcp, x, f * scale)
        history.append(float(phi @ phi))
        for shift in (1e-12, 1e-6, 1e-3, 1.0, 1e2):
            matrix = csc_array(diags_array(b * scale) @ jacobian + diags_array(a + shift))
            try:
                step = splu(matrix).solve(-phi)
            except RuntimeError:
                continue
            for length in 0.5 ** np.arange(20):
                trial = np.clip(x + length * step, mcp.lower, mcp.upper)
                value = mcp.function(trial)
                merit = _reformulate(mcp, trial, value * scale)[0]
                if merit @ merit < (1 - 1e-4 * length) * max(history[-5:]):
                    break
            else:
                continue
            x, f = trial, value
            break
        else:
            return Attempt("failed", x, iteration, "No step reduces the residual.")
    return Attempt("limit", x, limit, "The iteration limit was reached.")
