"""Forecast distributions, and their tables."""

from numbers import Real

import numpy as np
from scipy.special import ndtri

from .._types import Array
from ..statespace.moments import observation_cov
from .kalman import FilterRun


def quantile_of(level: float) -> float:
    """Return the half-width, in standard errors, of a central normal interval."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
    return float(ndtri(0.5 + level / 2))


def standardise(y: Array, mean: Array, variance: Array) -> Array:
    """Return errors over their standard deviations; NaN where those are zero or infinite."""
    return (y - mean) / np.sqrt(np.where(variance > 0, variance, np.nan))


def log_densities(y: Array, mean: Array, variance: Array, log: bool) -> Array:
    """Return normal log densities of `y` or, if it holds logs, those of the data themselves."""
    with np.errstate(divide="ignore"):
        densities = -0.5 * (np.log(2 * np.pi * variance) + standardise(y, mean, variance) ** 2)
    densities[(variance == 0) & ~np.isnan(y)] = np.inf
    return densities - y if log else densities


def forecast_columns(mean: Array, variance: Array, level: float, log: bool) -> dict[str, Array]:
    """Describe normal forecasts or, with `log`, their exponentials."""
    se = np.sqrt(variance)
    centre, half = np.where(np.isinf(se), 0, mean), quantile_of(level) * se
    columns = {"mean": mean, "se": se, "lower": centre - half, "upper": centre + half}
    if not log:
        return columns
    with np.errstate(over="ignore"):
        expected = np.exp(mean + variance / 2)
        return {
            "mean": expected,
            "se": np.where(np.isinf(se), np.inf, expected * np.sqrt(np.expm1(variance))),
            "lower": np.exp(columns["lower"]),
            "upper": np.exp(columns["upper"]),
            "median": np.exp(mean),
        }


def joint_cov(run: FilterRun) -> Array:
    """Return the covariance of a run that is all gaps, in shape (h, p, h, p)."""
    assert run.state is not None
    return observation_cov(lambda name, t: run.matrix(name, t)[0], run.state[1], len(run.y))


def lognormal_moments(mean: Array, cov: Array) -> tuple[Array, Array]:
    """Return the mean and covariance of the exponentials of normal variables."""
    mean = np.exp(mean + np.diag(cov) / 2)
    return mean, np.outer(mean, mean) * np.expm1(cov)


def running_totals(mean: Array, cov: Array, log: bool) -> tuple[Array, Array]:
    """Return the mean and variance of each partial sum.

    With `log`, the terms are exponentials, and the result describes the log of the lognormal
    distribution that has the sum's exact mean and variance.
    """
    if log:
        mean, cov = lognormal_moments(mean, cov)
    total, variance = mean.cumsum(), np.maximum(np.diag(cov.cumsum(axis=0).cumsum(axis=1)), 0)
    if log:
        variance = np.log1p(variance / total**2)
        total = np.log(total) - variance / 2
    return total, variance
