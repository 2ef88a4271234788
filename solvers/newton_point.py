"""A point of an MCP."""

from .backend import MCP, Vector


def settle(mcp: MCP, x: Vector, start: Vector, tolerance: float) -> tuple[Vector, float]:
    return x, float(mcp.residuals(x, mcp.function(x), mcp.jacobian(x)).max(initial=0.0))
