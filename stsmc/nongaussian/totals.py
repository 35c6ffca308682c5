"""The distribution of running totals, such as the demand over a lead time."""

from collections.abc import Sequence

import numpy as np

from .._types import Array, horizon
from ..components.density import LOG
from .predictive import Predictive, hermite_series, mixture, wanted_quantiles

PATHS = 20_000  # so that a quantile's probability is within about 0.003


@np.errstate(over="ignore", invalid="ignore")
def joint_moments(steps: Predictive, cov: Array) -> tuple[Array, Array]:
    """Return the observations' exact mean and covariance, given the covariance of the signals."""
    cells, (mean, variance) = steps.conditional, steps.expectation()
    if cells.density.link is LOG:
        joint = np.outer(mean, mean) * np.expm1(cov)
    else:  # Mehler's formula
        se = np.sqrt(np.where(steps.variance > 0, steps.variance, np.inf))
        series = hermite_series(cells.density.link, steps.signal, steps.variance).T * cells.size
        correlation, joint = cov / np.outer(se, se), np.zeros(cov.shape)
        for term in series[:0:-1]:
            joint = (joint + np.outer(term, term)) * correlation
    return mean, joint + np.diag(cells.noise_variance(mean, variance))


@np.errstate(over="ignore", invalid="ignore")
def _moments(steps: Predictive, cov: Array) -> tuple[Array, Array]:
    """Return the mean and variance of each total."""
    mean, joint = joint_moments(steps, cov)
    return mean.cumsum(), np.diag(joint.cumsum(axis=0).cumsum(axis=1))


def _draws(steps: Predictive, cov: Array, paths: int, rng: np.random.Generator) -> Array:
    values, vectors = np.linalg.eigh(cov)
    # The symmetric root, unlike the vectors, does not jump with rounding errors.
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    noise = root @ rng.standard_normal((len(cov), paths // 2))
    return steps.conditional.draw(rng, steps.signal[:, None] + np.hstack([noise, -noise]))


def total_columns(
    members: Sequence[tuple[Predictive, Array]], level: float, quantiles: Sequence[float] | None
) -> dict[str, Array]:
    """Describe the totals of an equal mixture of futures, each with its signals' covariance.

    The quantiles after the first step are those of simulated paths, with fixed random numbers.
    """
    wanted, rng = wanted_quantiles(level, quantiles), np.random.default_rng(0)
    horizon(len(members[0][1]), PATHS)
    means, variances = map(np.array, zip(*(_moments(*member) for member in members)))
    paths = np.hstack([_draws(*member, PATHS // len(members), rng) for member in members])
    limits = np.quantile(paths.cumsum(axis=0), [*wanted.values()], axis=1, method="inverted_cdf")
    first = mixture([steps for steps, _ in members]).take(np.zeros(1, dtype=int))
    limits[:, :1] = first.quantiles([*wanted.values()])
    if first.conditional.concave:  # a total of values that are never negative cannot fall
        limits = np.maximum.accumulate(limits, axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        se = np.sqrt(variances.mean(axis=0) + np.nan_to_num(means.var(axis=0)))
    return {"mean": means.mean(axis=0), "se": se, **dict(zip(wanted, limits))}
