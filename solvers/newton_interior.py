"""Newton steps on a smoothed problem, from strictly inside the bounds.

With a gap s and a multiplier z for each finite bound, it follows F = z_lower − z_upper, s·z = μ as
μ falls, by a predictor and a corrector. Degenerate and singular problems, such as linear programs
and networks, are regular along this path, and the number of steps hardly grows with their size.
"""

import numpy as np

from .backend import Vector
from .newton_linear import Solve
from .newton_point import Point
from .newton_run import Run
from .newton_semismooth import SHIFT, active_set

PATIENCE = 10
STEPS_A_SCALING = 6
MOST_STEPS = 120


def interior(run: Run, point: Point, *, push: float = 1.0, least_size: float = 0.0) -> Point:
    """Follow the path from `push` times each variable's size inside its bounds, until it stalls."""
    gap = push * run.units(point, least_size).sizes
    for shrink in (1.0, 0.1, 1e-3):
        first = run.try_point(run.inside(point.x, shrink * gap), "interior")
        if first is not None:
            return _Path(run, first).follow()
    return point


class _Path:
    def __init__(self, run: Run, point: Point) -> None:
        self.run, self.point = run, point
        open_box = run.lower < run.upper
        low = np.flatnonzero(np.isfinite(run.lower) & open_box)
        high = np.flatnonzero(np.isfinite(run.upper) & open_box)
        self.owners = owners = np.concatenate([low, high])
        self.signs = np.repeat([1.0, -1.0], [low.size, high.size])
        self.gaps = self.signs * (
            point.x[owners] - np.concatenate([run.lower[low], run.upper[high]])
        )
        self._rescale()
        weights = self.units.weights
        scaled = point.f * weights
        margin = max(0.3 * float(np.abs(scaled).mean()), 0.01)
        self.z = (np.maximum(self.signs * scaled[owners], 0.0) + margin) / weights[owners]
        # Fixed for the whole path: each product is measured against μ in its own units.
        self.shares = self.product_weights

    def follow(self) -> Point:
        if self.owners.size == 0:
            return self.point
        merits = [self._merit(self.point.f, self.gaps, self.z)]
        least, idle, finished_at = merits[0], 0, 1e-3
        for steps in range(1, MOST_STEPS):
            merit = self._advance(2 * max(merits[-5:]))
            if merit is None or idle > PATIENCE:
                break
            merits.append(merit)
            least, idle = (merit, 0) if merit < 0.9 * least else (least, idle + 1)
            if self.point.residual < finished_at:
                finished_at = self.point.residual / 30
                active_set(self.run, self.point, patience=0, rate=0.01)
            elif steps % STEPS_A_SCALING == 0 and self.point.residual > 1e-3:
                self._rescale()
                merits = [self._merit(self.point.f, self.gaps, self.z)]
                least *= merits[0] / merit
        return self.point

    def _rescale(self) -> None:
        self.units = self.run.units(self.point)
        self.product_weights = (self.units.weights / self.units.sizes)[self.owners]

    def _gather(self, by_bound: Vector) -> Vector:
        return np.asarray(np.bincount(self.owners, by_bound, self.point.x.size), np.float64)

    def _merit(self, f: Vector, gaps: Vector, z: Vector) -> float:
        imbalance = (f - self._gather(self.signs * z)) * self.units.weights
        products = gaps * z * self.product_weights
        return float((imbalance @ imbalance) ** 0.5 + (products @ products) ** 0.5)

    def _advance(self, reference: float) -> float | None:
        """Take one step and return its merit, or None if none has a merit below `reference`."""
        run, point, gaps, z = self.run, self.point, self.gaps, self.z
        sizes, weights = self.units.sizes, self.units.weights
        barrier = self._gather(z / gaps) * weights * sizes + SHIFT
        damping = 1 / (1 + barrier)
        rows = weights * damping
        solve = run.factor(barrier * damping / sizes, point.slopes * rows[run.pattern.rows])
        if solve is None:
            return None
        _, gap_step, z_step, length = self._direction(solve, rows, np.zeros(z.size))
        length = min(length, 1.0)
        now = (gaps * z) @ self.shares
        predicted = ((gaps + length * gap_step) * (z + length * z_step)) @ self.shares
        mu = (predicted / now) ** 3 * now / z.size
        targets = mu / self.shares - length * gap_step * z_step
        step, gap_step, z_step, length = self._direction(solve, rows, targets)
        length = min(1.0, length * min(max(0.99, 1 - point.residual), 1 - 1e-8))
        for _ in range(12):
            x = run.clip(point.x + length * step)
            f, self.gaps, self.z = run.function(x), gaps + length * gap_step, z + length * z_step
            merit = self._merit(f, self.gaps, self.z)
            if merit < reference:
                self.point = run.visit(x, f, "interior", length)
                return merit
            length /= 2
        return None

    def _direction(
        self, solve: Solve, rows: Vector, targets: Vector
    ) -> tuple[Vector, Vector, Vector, float]:
        """The steps in x, s and z towards s·z = targets, and the length that reaches a bound."""
        gaps, z = self.gaps, self.z
        step = solve((self._gather(self.signs * targets / gaps) - self.point.f) * rows)
        gap_step = self.signs * step[self.owners]
        z_step = (targets - z * gap_step) / gaps - z
        steepest = -float(np.minimum(gap_step / gaps, z_step / z).min())
        return step, gap_step, z_step, 1 / max(1e-9, steepest)
