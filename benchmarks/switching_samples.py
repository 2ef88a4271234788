"""Simulated samples with known parameters, for the Monte Carlo study and the tests."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cornerkit.models.switching import Regime, Shared, Specification

BETA = {"x1": 1.0, "x2": -0.5}


@dataclass(frozen=True)
class Simulated:
    """A table, its model and the true parameters. `outcomes` has every regime's Y in every row."""

    observations: pd.DataFrame
    specification: Specification
    truth: dict[tuple[str, str], float]
    outcomes: np.ndarray


def switching_sample(
    regimes: int, rows: int, seed: int, *, link: str | None = None, noise: float = 0.7
) -> Simulated:
    """Y_j = x_j′β + θ_j + ε_j and W_j = x_j′β + γ_j z_j + η_j, with standard normal x and z.

    η_j = a_j ε_j + v_j. ε has standard deviations from 0.8 to 1.2 and correlations of 0.3. `link`
    is "constant" (a = 1), "varying" (a is uniform on 0.4 to 1.6), or None: then a = 1, but the
    model is not told, and leaves the errors unrestricted.
    """
    random = np.random.default_rng([regimes, seed])
    names, shape = [f"r{j}" for j in range(regimes)], (rows, regimes)
    sigma, theta = np.linspace(0.8, 1.2, regimes), np.linspace(1, 2, regimes)
    gamma = np.linspace(1.2, 0.8, regimes)
    covariance = (0.3 + 0.7 * np.eye(regimes)) * np.outer(sigma, sigma)
    errors = random.normal(size=shape) @ np.linalg.cholesky(covariance).T
    columns = {name: random.normal(size=shape) for name in (*BETA, "z")}
    columns["a"] = random.uniform(0.4, 1.6, shape) if link == "varying" else np.ones(shape)
    common = sum(beta * columns[name] for name, beta in BETA.items())
    value = (
        common + gamma * columns["z"] + columns["a"] * errors + noise * random.normal(size=shape)
    )
    chosen, outcomes = value.argmax(axis=1), common + theta + errors
    table = {f"{key}_{n}": grid[:, j] for key, grid in columns.items() for j, n in enumerate(names)}
    table |= {"regime": np.array(names)[chosen], "y": outcomes[np.arange(rows), chosen]}
    each = {key: {name: f"{key}_{name}" for name in names} for key in BETA}
    specification = Specification(
        regimes={
            name: Regime(choice=f"0 + z_{name}", outcome="y ~ 1", link=link and f"a_{name}")
            for name in names
        },
        shared={key: Shared(choice=values, outcome=values) for key, values in each.items()},
    )
    truth = {("shared", name): beta for name, beta in BETA.items()}
    for j, name in enumerate(names):
        truth[f"outcome:{name}", "Intercept"] = theta[j]
        truth[f"choice:{name}", f"z_{name}"] = gamma[j]
    truth |= _linked(names, sigma, noise) if link else _unrestricted(names, covariance, noise)
    return Simulated(pd.DataFrame(table), specification, truth, outcomes)


def _linked(names: list[str], sigma: np.ndarray, noise: float) -> dict[tuple[str, str], float]:
    truth = {("sigma", name): sd for name, sd in zip(names, sigma, strict=True)}
    truth |= {("rho", f"{a}, {b}"): 0.3 for k, b in enumerate(names) for a in names[:k]}
    return truth | {("sigma", "choice:noise"): noise}


def _unrestricted(
    names: list[str], outcome: np.ndarray, noise: float
) -> dict[tuple[str, str], float]:
    """The standard deviations and correlations of each ε and each η less the first."""
    size = len(names)
    less = np.eye(size)[1:] - np.eye(size)[0]
    mix = np.vstack([less, np.eye(size)])
    covariance = mix @ outcome @ mix.T
    covariance[: size - 1, : size - 1] += noise**2 * less @ less.T
    sd = np.sqrt(np.diag(covariance))
    labels = [f"choice:{name}" for name in names[1:]] + names
    truth = {("sigma", label): value for label, value in zip(labels, sd, strict=True)}
    for k, label in enumerate(labels):
        for m in range(min(k, size - 1)):
            pair = f"{labels[m]}, {label}" if k < size - 1 else f"{label}, {labels[m]}"
            truth["rho", label if size == 2 else pair] = covariance[k, m] / (sd[k] * sd[m])
    return truth


FARM_BETA = {"Intercept": 0.5, "wealth": -0.04, "age": 0.002}
FARM_SIGMA = {"drip": 0.08, "flood": 0.06, "sprinkler": 0.07}
FARM_CORRELATION = 0.5


def farm_survey(
    farms: int, seed: int, *, prices: str = "normal", noise: float = 0.0, fixed_spread: float = 0.4
) -> pd.DataFrame:
    """Farms that choose how to irrigate and how much to grow, by the paper's own formulas."""
    random, shape = np.random.default_rng(seed), (farms, 3)
    wealth, age = random.uniform(0, 5, farms).round(1), random.integers(25, 70, farms)
    mean = (5 + random.normal(0, 0.3, (farms, 1)) + np.zeros(shape)).round(2)
    variance = (np.array([1.3, 2.0, 1.6]) * random.uniform(0.9, 1.1, shape)).round(2)
    cost = (np.array([2.6, 2.5, 2.55]) + random.normal(0, 0.08, shape)).round(2)
    fixed = (
        np.array([3.6, 2.2, 2.8]) * random.uniform(1 - fixed_spread, 1 + fixed_spread, shape)
    ).round(2)
    correlation = FARM_CORRELATION + (1 - FARM_CORRELATION) * np.eye(3)
    errors = random.normal(size=shape) @ np.linalg.cholesky(correlation).T * [*FARM_SIGMA.values()]
    aversion = (np.column_stack([np.ones(farms), wealth, age]) @ [*FARM_BETA.values()])[
        :, None
    ] + errors
    quantity, gain = (mean - cost) / (aversion * variance), (mean - cost) ** 2 / (2 * variance)
    if prices == "gamma":
        quantity *= mean / cost
        gain = mean**2 / variance * np.log(mean / cost) - mean * (mean - cost) / variance
    value = gain - aversion * fixed + noise * random.normal(size=shape)
    chosen = value == value.max(axis=1, keepdims=True)
    columns = {
        "mean_price": mean,
        "price_variance": variance,
        "unit_cost": cost,
        "fixed_cost": fixed,
    }
    return pd.DataFrame(
        {
            "producer": np.repeat([f"farm{k + 1:04}" for k in range(farms)], 3),
            "option": np.tile(list(FARM_SIGMA), farms),
            **{name: values.ravel() for name, values in columns.items()},
            "wealth": wealth.repeat(3),
            "age": age.repeat(3),
            "quantity": np.where(chosen, quantity, 0.0).round(4).ravel(),
        }
    )
