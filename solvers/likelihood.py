"""Maximum likelihood from each observation's log-likelihood and exact score.

BFGS, started from the outer product of the scores, comes close; Newton's method finishes. A point
is called a maximum only if the Hessian there is negative semidefinite and the Newton step that
remains is shorter than `tolerance` standard errors.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from .result import Result, Status

Array = NDArray[np.float64]
Contributions = Callable[[Array], tuple[Array, Array]]
Covariance = Literal["classical", "robust", "clustered"]

# Eigenvalues of a matrix that is scaled to a unit diagonal.
_FLAT, _NEARLY_FLAT = 1e-10, 1e-4
_NEWTON_STEPS = 25


@dataclass(frozen=True, kw_only=True)
class Maximum:
    """Where a search ended.

    `residual` is the Newton step that remains, in standard errors. `unidentified` names the
    parameters along which the likelihood is flat, and `unbounded` those along which it rises for
    ever, towards infinity or a bound. `scores` (unweighted) and `inverse_information` have a column
    for every parameter, which is zero for one held fixed.
    """

    status: Status
    message: str
    names: tuple[str, ...]
    estimates: Array
    free: NDArray[np.bool_]
    log_likelihood: float
    residual: float
    iterations: int
    seconds: float
    unidentified: tuple[str, ...]
    unbounded: tuple[str, ...]
    weights: Array = field(repr=False)
    scores: Array = field(repr=False)
    inverse_information: Array = field(repr=False)

    @property
    def result(self) -> Result:
        return Result(
            status=self.status,
            solver="bfgs-newton",
            message=self.message,
            objective=self.log_likelihood,
            residual=self.residual,
            iterations=self.iterations,
            seconds=self.seconds,
        )

    @property
    def aic(self) -> float:
        return 2.0 * int(self.free.sum()) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return float(self.free.sum() * np.log(self.weights.sum())) - 2 * self.log_likelihood

    def covariance(
        self, kind: Covariance = "classical", clusters: ArrayLike | None = None
    ) -> Array:
        """The estimates' covariance: zero where held fixed, and NaN where not identified.

        "classical" counts a weight as so many observations. The others are sandwiches, right for
        sampling weights too.
        """
        matrix = self.inverse_information.copy()
        if kind != "classical":
            if kind == "clustered" and clusters is None:
                raise ValueError("A clustered covariance needs each observation's cluster.")
            weighted = self.scores * self.weights[:, None]
            matrix = sandwich(matrix, weighted, clusters if kind == "clustered" else None)
        lost = np.isin(self.names, self.unidentified + self.unbounded)
        matrix[lost] = matrix[:, lost] = np.nan
        return matrix


def sandwich(bread: Array, scores: Array, clusters: ArrayLike | None = None) -> Array:
    """bread · Σ s s′ · bread′. With G `clusters`, s is a cluster's sum, and G/(G−1) corrects it."""
    if clusters is not None:
        labels, codes = np.unique(np.asarray(clusters), return_inverse=True)
        if labels.size < 2:
            raise ValueError("A clustered covariance needs at least two clusters.")
        sums = np.zeros((labels.size, scores.shape[1]))
        np.add.at(sums, codes, scores)
        scores = sums * np.sqrt(labels.size / (labels.size - 1))
    influence = scores @ bread.T
    return influence.T @ influence


def maximize(
    contributions: Contributions,
    start: ArrayLike,
    *,
    names: Sequence[str],
    weights: ArrayLike | None = None,
    fixed: Mapping[str, float] | None = None,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    hessian: Callable[[Array, Array], Array] | None = None,
    max_iterations: int = 1000,
    tolerance: float = 1e-5,
    time_limit: float | None = None,
) -> Maximum:
    """Maximise Σ weight · log-likelihood. A failure is returned as a status, not raised.

    `contributions(θ)` gives the log-likelihoods (n) and their derivatives (n by p); where θ is not
    allowed they may be NaN or −inf. θ stays strictly between `lower` and `upper`. `hessian(θ,
    weights)` may give the sum's second derivatives; otherwise the scores are differenced.
    """
    began = perf_counter()
    problem = _Problem(contributions, hessian, start, names, weights, fixed or {}, lower, upper)
    deadline = np.inf if time_limit is None else began + time_limit

    def spent(iterations: int) -> bool:
        return iterations >= max_iterations or perf_counter() > deadline

    with np.errstate(all="ignore"):
        point = problem.at(problem.start)
        if np.isfinite(point.value):
            point, iterations = _bfgs(problem, point, spent)
            point, shape, iterations = _newton(problem, point, iterations, tolerance, spent)
        else:
            shape, iterations = _Shape.unknown(point), 0
        status, message = _verdict(point, shape, tolerance, spent(iterations))
        unbounded = _unbounded(problem, point, shape) if status == "solved" else shape.flat & False
        estimates, slope, _ = problem.natural(point.u)
        scores = np.zeros((len(point.scores), len(names)))
        scores[:, problem.free] = point.scores / np.where(slope == 0, 1.0, slope)
    inverse = np.zeros((len(names), len(names)))
    inverse[np.ix_(problem.free, problem.free)] = shape.inverse * np.outer(slope, slope)
    free_names = np.array(list(names), dtype=object)[problem.free]
    return Maximum(
        status=status,
        message=message,
        names=tuple(names),
        estimates=estimates,
        free=problem.free,
        log_likelihood=point.value * problem.mean_weight,
        residual=shape.distance,
        iterations=iterations,
        seconds=perf_counter() - began,
        unidentified=tuple(free_names[shape.flat]) if status == "solved" else (),
        unbounded=tuple(free_names[unbounded]),
        weights=np.broadcast_to(problem.weights * problem.mean_weight, len(scores)),
        scores=scores,
        inverse_information=inverse / problem.mean_weight,
    )


@dataclass(frozen=True)
class _Point:
    u: Array
    value: float
    gradient: Array
    scores: Array


class _Problem:
    """The likelihood in unbounded coordinates u of the free parameters, with weights of mean 1."""

    def __init__(
        self,
        contributions: Contributions,
        hessian: Callable[[Array, Array], Array] | None,
        start: ArrayLike,
        names: Sequence[str],
        weights: ArrayLike | None,
        fixed: Mapping[str, float],
        lower: ArrayLike,
        upper: ArrayLike,
    ) -> None:
        self.contributions, self.hessian = contributions, hessian
        self.theta = np.array(start, dtype=float)
        for name, value in fixed.items():
            self.theta[list(names).index(name)] = value
        self.free = np.array([name not in fixed for name in names], dtype=bool)
        given = np.asarray(1.0 if weights is None else weights, dtype=float)
        self.mean_weight = float(given.mean())
        self.weights = given / self.mean_weight
        self.lower, self.upper = (
            np.broadcast_to(np.asarray(bound, dtype=float), self.theta.shape)[self.free]
            for bound in (lower, upper)
        )
        theta = self.theta[self.free]
        if not np.all((self.lower < theta) & (theta < self.upper)):
            raise ValueError("The start must be finite, and strictly within the bounds.")
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        self.kinds = [below & above, below, above]
        rise, room = np.log(theta - self.lower), np.log(self.upper - theta)
        both = np.where(below, rise, 0) - np.where(above, room, 0)
        self.start = np.where(below | above, both, theta)

    def natural(self, u: Array) -> tuple[Array, Array, Array]:
        """All of θ, then θ′(u) and θ″(u)/θ′(u) for the free part."""
        share, width, up, down = expit(u), self.upper - self.lower, np.exp(u), np.exp(-u)
        theta = self.theta.copy()
        values = [self.lower + width * share, self.lower + up, self.upper - down]
        theta[self.free] = np.select(self.kinds, values, u)
        slope = np.select(self.kinds, [width * share * expit(-u), up, down], 1.0)
        return theta, slope, np.select(self.kinds, [1 - 2 * share, 1.0, -1.0], 0.0)

    def at(self, u: Array) -> _Point:
        theta, slope, _ = self.natural(u)
        values, scores = self.contributions(theta)
        scores = (scores if self.free.all() else scores[:, self.free]) * slope
        weights = np.broadcast_to(self.weights, len(values)).copy()
        value, gradient = float(weights @ values), weights @ scores
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return _Point(u, value if finite else -np.inf, gradient, scores)

    def outer(self, point: _Point) -> Array:
        weighted: Array = point.scores * np.sqrt(self.weights).reshape(-1, 1)
        return weighted.T @ weighted

    def information(self, point: _Point, outer: Array) -> Array:
        """Minus the Hessian."""
        if self.hessian is not None:
            theta, slope, bend = self.natural(point.u)
            weights = np.broadcast_to(self.weights, len(point.scores))
            inner = self.hessian(theta, weights)[np.ix_(self.free, self.free)]
            matrix = inner * np.outer(slope, slope) + np.diag(point.gradient * bend)
        else:
            sizes = np.minimum(1e-4 / np.sqrt(np.diag(outer)), 1e-5 * np.maximum(1, abs(point.u)))
            matrix = np.zeros_like(outer)
            for row, step in enumerate(np.diag(sizes)):
                change = self.at(point.u + step).gradient - self.at(point.u - step).gradient
                matrix[row] = change / (2 * sizes[row])
        symmetric: Array = -(matrix + matrix.T) / 2
        return symmetric


def _scaled_eigen(matrix: Array) -> tuple[Array, Array, Array]:
    """Eigenvalues and vectors once the diagonal is ±1, and the scale that makes it so."""
    diagonal = abs(np.diag(matrix))
    scale = np.where(diagonal > 1e-200, diagonal, 1.0) ** -0.5
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    return values, vectors, scale


def _line_search(problem: _Problem, point: _Point, step: Array) -> _Point | None:
    # A long stride in a logarithm can land on a plateau, from which there is no way back.
    bounded = np.isfinite(problem.lower) | np.isfinite(problem.upper)
    length = 2 / abs(step[bounded]).max(initial=2.0)
    gain, noise = float(point.gradient @ step), 1e-14 * (1 + abs(point.value))
    for _ in range(40):
        trial = problem.at(point.u + length * step)
        if trial.value >= point.value + 1e-4 * length * gain - noise:
            return trial
        length *= 0.4
    return None


def _bfgs(problem: _Problem, point: _Point, spent: Callable[[int], bool]) -> tuple[_Point, int]:
    iterations, inverse = 0, np.empty(0)
    while not spent(iterations):
        # Far from the top, curvature learnt on the way is soon out of date.
        if iterations in (0, 1, 2, 4, 8) or iterations % 100 == 0:
            values, vectors, scale = _scaled_eigen(problem.outer(point))
            root = vectors[:, values > _FLAT] * scale[:, None] / np.sqrt(values[values > _FLAT])
            inverse = root @ root.T
        step = inverse @ point.gradient
        trial = _line_search(problem, point, step) if point.gradient @ step > 1e-12 else None
        if trial is None:
            break
        moved, change = trial.u - point.u, point.gradient - trial.gradient
        if (curvature := moved @ change) > 0:
            left = np.eye(len(moved)) - np.outer(moved, change) / curvature
            inverse = left @ inverse @ left.T + np.outer(moved, moved) / curvature
        stalled = trial.value <= point.value
        point, iterations = trial, iterations + 1
        if stalled:
            break
    return point, iterations


@dataclass(frozen=True)
class _Shape:
    """The curvature at a point. Each of `axes` is one standard error long, and none is flat."""

    axes: Array
    flat: NDArray[np.bool_]
    distance: float
    uphill: Array | None = None

    @property
    def inverse(self) -> Array:
        return self.axes @ self.axes.T

    @classmethod
    def unknown(cls, point: _Point) -> "_Shape":
        size = len(point.u)
        return cls(np.full((size, size), np.nan), np.zeros(size, dtype=bool), np.inf)

    @classmethod
    def at(cls, problem: _Problem, point: _Point) -> "_Shape":
        outer = problem.outer(point)
        information = problem.information(point, outer)
        if not np.isfinite(information).all():
            return cls.unknown(point)
        values, vectors, scale = _scaled_eigen(information)
        directions = vectors * scale[:, None]
        # Beside a curved ridge the Hessian is not quite singular, but the scores still are.
        spread = np.einsum("ik,ik->k", directions, outer @ directions)
        flat = (abs(values) < _FLAT) | ((abs(values) < _NEARLY_FLAT) & (spread < _FLAT))
        axes = directions[:, ~flat] / np.sqrt(abs(values[~flat]))
        slopes = np.append(point.gradient @ axes, point.gradient @ directions[:, flat])
        rising = axes[:, values[~flat] < 0]
        uphill = (
            np.copysign(1, point.gradient @ rising[:, 0]) * rising[:, 0] if rising.size else None
        )
        involved = np.linalg.norm(vectors[:, flat], axis=1) > 1e-3
        return cls(axes, involved, float(np.linalg.norm(slopes)), uphill)


def _newton(
    problem: _Problem,
    point: _Point,
    iterations: int,
    tolerance: float,
    spent: Callable[[int], bool],
) -> tuple[_Point, _Shape, int]:
    shape = _Shape.at(problem, point)
    for _ in range(_NEWTON_STEPS):
        done = shape.distance <= tolerance and shape.uphill is None
        if done or spent(iterations) or not np.isfinite(shape.distance):
            break
        step = shape.inverse @ point.gradient
        trial = _line_search(problem, point, step if shape.uphill is None else step + shape.uphill)
        if trial is None:
            break
        point, shape, iterations = trial, _Shape.at(problem, trial), iterations + 1
    return point, shape, iterations


def _verdict(point: _Point, shape: _Shape, tolerance: float, spent: bool) -> tuple[Status, str]:
    if not np.isfinite(point.value):
        return "failed", "The log-likelihood cannot be evaluated at the starting values."
    if shape.distance <= tolerance and shape.uphill is None:
        return "solved", ""
    cause = "reached its limit of iterations or time" if spent else "stalled"
    where = f"{shape.distance:.3g} standard errors from a maximum"
    if shape.uphill is not None or not np.isfinite(shape.distance):
        where = "at a point that is not a maximum"
    message = f"The fit did not converge: the search {cause} {where}."
    return ("limit" if spent else "failed"), message


def _unbounded(problem: _Problem, point: _Point, shape: _Shape) -> NDArray[np.bool_]:
    """The parameters of directions in which the likelihood only levels off.

    There the scores vanish faster than the curvature, and the likelihood is far from the parabola
    that the curvature implies.
    """
    spreads, turns = np.linalg.eigh(shape.axes.T @ problem.outer(point) @ shape.axes)
    errors = np.linalg.norm(shape.axes, axis=1)
    found = np.zeros(len(point.u), dtype=bool)
    for direction in (shape.axes @ turns[:, spreads < 1e-4]).T:
        drops = [point.value - problem.at(point.u + t * direction).value for t in (-0.1, 0.1)]
        if not all(0.001 < drop < 0.025 for drop in drops):
            found |= abs(direction) > 0.3 * errors
    return found & ~shape.flat
