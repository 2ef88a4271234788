"""The oil model over long horizons.

Each method solves the ban over 250 and over 2,000 quarters, from a cold start, and the MCP does
the same with a cap. The MCP's solver is `newton`, since these sizes are past PATH's free limit.
A time covers all that a user waits for: declaring the Pyomo model, compiling, solving and
checking. The two sizes take turns, and each figure is a median of three.

Growth is the exponent k in time ∝ quarters^k between the two sizes: 1 is linear, and a dense
Jacobian would give 2 or more. The residual is the worst equilibrium condition of any quarter,
in that quarter's own dollars.
"""

import math
from functools import partial

from benchmarks.harness import peak_megabytes, show, side_by_side
from cornerkit.models import oil
from cornerkit.models.oil import OilParameters

SHORT, LONG = 250, 2_000
CASES = [
    ("mcp", "newton", None),
    ("mcp", "newton", 60),
    ("nlp", "ipopt", None),
    ("bilinear", "ipopt", None),
]


def measure(method, solver, cap):
    residuals = []

    def solve(periods):
        parameters = OilParameters(periods=periods, price_cap=cap)
        residuals.append(oil.solve(parameters, method=method, solver=solver).residual)

    solve(20)
    short, long = side_by_side(partial(solve, SHORT), partial(solve, LONG), rounds=3)
    show(
        f"{method}, {'ban' if cap is None else 'cap'}: growth of time with the horizon",
        math.log(long / short) / math.log(LONG / SHORT),
        at_most=1.2 if method == "mcp" else None,
        detail=f"{short:.2f} s for {SHORT} quarters and {long:.2f} s for {LONG:,}; "
        f"residual {max(residuals):.0e}",
    )


def main():
    for case in CASES:
        measure(*case)
    code = (
        "from cornerkit.models.oil import OilParameters, solve\n"
        f"solve(OilParameters(periods={LONG}), solver='newton')"
    )
    show(f"mcp, {LONG:,} quarters: peak memory in MB", peak_megabytes(code), at_most=2_000)


if __name__ == "__main__":
    main()
