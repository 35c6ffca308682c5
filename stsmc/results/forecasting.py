"""Forecast distributions, and their tables."""

from collections.abc import Sequence
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from .._types import Array, check_size, one_of, warn
from ..statespace.moments import observation_cov
from .kalman import FilterRun

Adjust: TypeAlias = bool | Literal["average"]

# Here a lognormal's mean is over seven times its median, and above five sixths of the outcomes.
_MOST_LOG_SE = 2.0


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


def read_quantiles(quantiles: Sequence[float] | None) -> dict[str, float]:
    """Check a user's probabilities, and name their columns, such as ``q0.1``."""
    listed = [] if quantiles is None else np.ravel(quantiles).tolist()
    for p in listed:
        if not isinstance(p, Real) or not 0 < float(p) < 1:
            raise ValueError(f"quantiles must lie between 0 and 1, such as 0.9, not {p!r}")
    named = {f"q{p:.12g}": float(p) for p in listed}
    if len(named) < len(listed):
        raise ValueError(f"quantiles lists a probability twice: {listed}")
    return named


def read_adjust(adjust: Adjust) -> Adjust:
    """Check a user's way of allowing for estimated parameters."""
    one_of(adjust, "adjust", (False, True, "average"))
    return adjust


def forecast_columns(
    mean: Array, variance: Array, level: float, log: bool, quantiles: Sequence[float] | None = None
) -> dict[str, Array]:
    """Describe normal forecasts or, with `log`, their exponentials.

    With a second axis, each row is an equal mixture of the normal distributions along it.
    """
    quantile_of(level)
    wanted = {"lower": 0.5 - level / 2, "upper": 0.5 + level / 2}
    wanted |= ({"median": 0.5} if log else {}) | read_quantiles(quantiles)
    mean, variance = (part if part.ndim == 2 else part[:, None] for part in (mean, variance))
    unknown = np.isinf(variance).any(axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        limits = {name: _mixture_quantile(p, mean, np.sqrt(variance)) for name, p in wanted.items()}
        for name, p in wanted.items():
            limits[name][unknown] = np.inf * (p - 0.5)
        if log:
            _warn_of_skew(variance.mean(axis=1)[~unknown])
            mean = np.exp(mean + variance / 2)
            variance = mean**2 * np.expm1(variance)
            limits = {name: np.exp(limit) for name, limit in limits.items()}
        spread = variance[:, 0] if mean.shape[1] == 1 else variance.mean(axis=1) + mean.var(axis=1)
    return {"mean": mean.mean(axis=1), "se": np.where(unknown, np.inf, np.sqrt(spread)), **limits}


def _mixture_quantile(p: float, mean: Array, se: Array) -> Array:
    """Bisect between the least and the greatest of the members' own quantiles."""
    own = mean + ndtri(p) * se
    low, high = own.min(axis=1), own.max(axis=1)
    for _ in range(40 * (mean.shape[1] > 1)):
        middle = (low + high) / 2
        with np.errstate(divide="ignore"):
            above = ndtr((middle[:, None] - mean) / se).mean(axis=1) > p
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high


def _warn_of_skew(log_variance: Array) -> None:
    if (log_variance > _MOST_LOG_SE**2).any():
        warn(
            f"a forecast of the logs has a standard error of {np.nanmax(log_variance) ** 0.5:.3g}, "
            'so its "mean" and "se" reflect rare, huge outcomes; use the "median" column'
        )


def joint_cov(run: FilterRun) -> Array:
    """Return the covariance of a run that is all gaps, in shape (h, p, h, p)."""
    assert run.state is not None
    check_size(f"the joint distribution of {len(run.y):,} steps", run.y.size, run.y.size)
    return observation_cov(run.matrix_by_step(), run.state[1], len(run.y))


def lognormal_moments(mean: Array, cov: Array) -> tuple[Array, Array]:
    """Return the mean and covariance of the exponentials of normal variables."""
    mean = np.exp(mean + np.diag(cov) / 2)
    return mean, np.outer(mean, mean) * np.expm1(cov)


def running_totals(mean: Array, cov: Array, log: bool) -> tuple[Array, Array]:
    """Return the mean and variance of each partial sum.

    With `log`, the terms are exponentials, and the result describes the log of the lognormal
    distribution that has the sum's exact mean and variance.
    """
    if not log:
        return mean.cumsum(), np.maximum(np.diag(cov.cumsum(axis=0).cumsum(axis=1)), 0)
    # The logs of E[S] and E[S^2] for each partial sum S, which may themselves overflow.
    accumulate, each = np.logaddexp.accumulate, mean + np.diag(cov) / 2
    first = accumulate(each)
    each = each - each[0]
    second = np.diag(accumulate(accumulate(each[:, None] + each + cov, axis=0), axis=1))
    variance = np.maximum(second - 2 * accumulate(each), 0)
    return first - variance / 2, variance
