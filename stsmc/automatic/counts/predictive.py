"""The distribution of future counts, and of their totals.

A count has the mean and variance that its models give it, and is negative binomial; or binomial,
if that variance is below the mean. So has a total, which is exact for Poisson counts around a
gamma-distributed rate. Draws are tied together by a Gaussian copula with the same covariances.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ..._types import Array
from ...nongaussian.predictive import wanted_quantiles
from ...nongaussian.roots import whole_quantiles
from ..predictive import Predictive

_NEARLY_POISSON = 1e-6
_SCORES = special.ndtri((np.arange(200) + 0.5) / 200)[:, None, None]


@dataclass(frozen=True)
class Whole:
    """Counts with a mean and nearly a variance, cut off at `most`. The arrays have one shape."""

    mean: Array
    wanted: Array
    most: Array

    @cached_property
    def _trials(self) -> Array:
        """The whole number that gives a binomial count nearly that variance; else infinity."""
        with np.errstate(divide="ignore", invalid="ignore"):
            trials = np.round(self.mean**2 / (self.mean - self.wanted))
        steady = self.wanted < (1 - _NEARLY_POISSON) * self.mean
        return np.where(steady, np.maximum(trials, np.floor(self.mean) + 1), np.inf)

    @cached_property
    def variance(self) -> Array:
        """The variance that they have."""
        spread = np.maximum(self.wanted, (1 + _NEARLY_POISSON) * self.mean)
        return np.where(np.isinf(self._trials), spread, self.mean - self.mean**2 / self._trials)

    def cdf(self, cells: Array, y: Array) -> Array:
        """Return the probability of at most `y` in some cells of the flattened arrays."""
        mean, variance, trials = (
            a.ravel()[cells] for a in (self.mean, self.variance, self._trials)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            # Both are incomplete beta functions of the mean over the variance, or its inverse.
            first = np.where(np.isinf(trials), mean**2 / (variance - mean), trials - y)
            share = np.minimum(mean / variance, variance / mean)
            reached = special.betainc(first, y + 1, share)
        return np.where(y < 0, 0, np.where((y >= trials) | (mean == 0), 1, reached))

    def quantiles(self, probabilities: Array | float) -> Array:
        """Return the least counts that reach some probabilities, which broadcast."""
        cells = np.arange(self.mean.size).reshape(self.mean.shape)
        p, cells = np.broadcast_arrays(np.clip(probabilities, 1e-12, 1 - 1e-12), cells)
        moments = (part.ravel() for part in (self.mean, self.variance, self.most))
        return whole_quantiles(self.cdf, cells.ravel(), p.ravel(), *moments).reshape(p.shape)

    def columns(self, level: float, quantiles: Sequence[float] | None) -> dict[str, Array]:
        """Return the columns of a forecast."""
        wanted = wanted_quantiles(level, quantiles)
        limits = self.quantiles(np.array([*wanted.values()])[:, None, None])
        return {"mean": self.mean, "se": np.sqrt(self.variance), **dict(zip(wanted, limits))}


@dataclass(frozen=True)
class Demand(Predictive):
    """Counts around an uncertain rate. Arrays are in shape (series, steps).

    Attributes
    ----------
    mean, most : ndarray
    noise : ndarray
        The variance at a known rate.
    unknown, walk, passing : ndarray
        Parts of the rate's relative variance: what the data leave unknown today, the shocks to
        come that last, and those that decay by the factor `decay` a step.
    """

    mean: Array
    most: Array
    noise: Array
    unknown: Array
    walk: Array
    passing: Array
    decay: Array

    @cached_property
    def _steps(self) -> Whole:
        relative = self.unknown + self.walk + self.passing
        return Whole(self.mean, self.noise + self.mean**2 * relative, self.most)

    @property
    def point(self) -> Array:
        """The expected count."""
        return self.mean

    def at(self, scores: Array | float) -> Array:
        """Return whole-number quantiles."""
        return self._steps.quantiles(special.ndtr(scores))

    def moments(self) -> tuple[Array, Array]:
        """Return the expectation and the standard deviation."""
        return self.mean, np.sqrt(self._steps.variance)

    def columns(self, level: float, quantiles: Sequence[float] | None) -> dict[str, Array]:
        """Return the columns of a forecast."""
        return self._steps.columns(level, quantiles)

    def total_columns(self, level: float, quantiles: Sequence[float] | None) -> dict[str, Array]:
        """Return those of the running totals."""
        mean, root = self.mean, np.sqrt(self.unknown)
        # Each step's covariance with the total before it, over its own mean.
        shared = root * _before(mean * root) + _before(mean * self.walk)
        shared += _decayed(mean * self.passing, self.decay) - mean * self.passing
        variance = (self._steps.variance + 2 * mean * shared).cumsum(axis=1)
        totals = Whole(mean.cumsum(axis=1), variance, self.most.cumsum(axis=1))
        columns = totals.columns(level, quantiles)
        for name in wanted_quantiles(level, quantiles):  # a total cannot fall
            columns[name] = np.maximum.accumulate(columns[name], axis=1)
        return columns

    def draws(self, paths: int, rng: np.random.Generator) -> Array:
        """Return futures in shape (paths, series, steps)."""
        lasting, passing, own = rng.standard_normal((3, paths, *self.mean.shape))
        error = np.sqrt(self.unknown) * rng.standard_normal((paths, len(self.mean), 1))
        error += (lasting * np.sqrt(np.diff(self.walk, prepend=0))).cumsum(axis=-1)
        error += _decayed(passing * np.sqrt(self.passing[:, :1]), self.decay)
        # A count rises by this much for each unit of its score, and must do so by its mean for
        # each unit of the rate's error.
        slope = (self.at(_SCORES) * _SCORES).mean(axis=0)
        relative = self.unknown + self.walk + self.passing
        loading = np.minimum(self.mean / np.maximum(slope, 1e-300), relative**-0.5)
        return self.at(loading * error + np.sqrt(np.maximum(1 - loading**2 * relative, 0)) * own)

    def each(self) -> Iterator[Self]:
        """Yield the distribution of each series alone."""
        for i in range(len(self.mean)):
            yield replace(
                self, **{f: getattr(self, f)[i : i + 1] for f in self.__dataclass_fields__}
            )


def _before(values: Array) -> Array:
    return np.asarray(values.cumsum(axis=1) - values)


def _decayed(values: Array, decay: Array) -> Array:
    """Return running sums along the last axis, in which each term decays by a factor a step."""
    sums, lag = values.copy(), 1
    while lag < sums.shape[-1]:
        sums[..., lag:] += decay**lag * sums[..., :-lag]
        lag *= 2
    return sums
