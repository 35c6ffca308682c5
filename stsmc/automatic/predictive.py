"""The one distribution behind an automatic forecast's limits, quantiles, draws and totals.

Each step has a quantile function. The steps are tied together by a Gaussian copula, in which an
error is a sum of past shocks, weighted by the candidates' response to a shock.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import log_ndtr, ndtri

from .._types import Array
from ..results.forecasting import quantile_of, read_quantiles
from .adjusting.adjusted import Adjusted

_LOGISTIC = 3**0.5 / np.pi  # gives the logistic distribution a variance of one
_MOST_SKEW = 0.6  # beyond 0.9 a log-logistic distribution has no variance
_NODES = 24
_TOTAL_PATHS = 4000
_MOST_VALUES = 1 << 22  # that are drawn at a time for totals


@cache
def _quadrature() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    return nodes, weights / weights.sum()


class Predictive:
    """The distribution of some series' next steps. Arrays end in the axes (series, steps).

    A subclass defines `point`, `at` and `dependence`, and may replace `moments` and `draws`.
    """

    @property
    def point(self) -> Array:
        """The forecast that users see as ``mean``."""
        raise NotImplementedError

    def at(self, scores: Array | float) -> Array:
        """Return the quantiles at the probabilities that some standard normal scores have."""
        raise NotImplementedError

    def dependence(self) -> tuple[Array, Array]:
        """Return the response to a shock, and each step's loading on one common normal score."""
        raise NotImplementedError

    def moments(self) -> tuple[Array, Array]:
        """Return the expectation and the standard deviation."""
        nodes, weights = _quadrature()
        point, first, second = self.point, 0.0, 0.0
        with np.errstate(invalid="ignore"):
            for node, weight in zip(nodes.tolist(), weights.tolist()):
                away = self.at(node) - point
                first, second = first + weight * away, second + weight * away**2
            deviation = np.sqrt(np.maximum(second - first**2, 0))
        return point + first, np.where(np.isnan(point), np.inf, deviation)

    def scores(self, shocks: Array, common: Array) -> Array:
        """Turn independent normal shocks, with a first axis of paths, into dependent scores."""
        response, loading = self.dependence()
        h = response.shape[-1]
        size = next_fast_len(2 * h, real=True)
        own = irfft(rfft(shocks, size) * rfft(response, size), size)[..., :h]
        own *= np.sqrt((1 - loading**2) / np.cumsum(response**2, axis=-1))
        return np.asarray(own + loading * common)

    def draws(self, paths: int, rng: np.random.Generator) -> Array:
        """Return futures in shape (paths, series, steps); NaN where nothing is known."""
        shocks = rng.standard_normal((paths, *self.point.shape))
        scores = self.scores(shocks, rng.standard_normal((*shocks.shape[:2], 1)))
        return np.where(np.isnan(self.point), np.nan, self.at(scores))

    def columns(self, level: float, quantiles: Sequence[float] | None) -> dict[str, Array]:
        """Return the columns of a forecast."""
        limits = {name: self.at(ndtri(p)) for name, p in _probabilities(level, quantiles).items()}
        return {"mean": self.point, "se": self.moments()[1], **limits}

    def total_columns(self, level: float, quantiles: Sequence[float] | None) -> dict[str, Array]:
        """Return those of the running totals, from fixed draws; the first step's are exact."""
        wanted, h = _probabilities(level, quantiles), self.point.shape[1]
        columns = {name: column.copy() for name, column in self.columns(level, quantiles).items()}
        for i, own in enumerate(self.each() if h > 1 else ()):
            totals = own.fixed_draws()[:, 0].cumsum(axis=1)[:, 1:]
            point, *limits = np.quantile(totals, [0.5, *wanted.values()], axis=0)
            unknown = np.isnan(point)
            columns["mean"][i, 1:] = own.total_point(point)
            columns["se"][i, 1:] = np.where(unknown, np.inf, totals.std(axis=0))
            for (name, p), limit in zip(wanted.items(), limits):
                columns[name][i, 1:] = np.where(unknown, np.copysign(np.inf, p - 0.5), limit)
        return columns

    def total_point(self, median: Array) -> Array:
        """Return one series' point forecasts of its totals from step two, given their medians."""
        return median

    def each(self) -> Iterator[Self]:
        """Yield the distribution of each series alone."""
        raise NotImplementedError

    def fixed_draws(self) -> Array:
        """Return the same draws of one series every time, in mirrored pairs."""
        h = self.point.shape[1]
        pairs = int(np.clip(_MOST_VALUES // h, 100, _TOTAL_PATHS)) // 2
        # Drawn step by step, so that a longer horizon leaves the earlier totals as they were.
        shocks = np.random.default_rng(0).standard_normal((h + 1, 1, pairs))
        shocks /= np.sqrt((shocks**2).mean(axis=-1, keepdims=True))
        scores = self.scores(shocks.T[..., 1:], shocks.T[..., :1])
        draws = self.at(np.concatenate([scores, -scores]))
        return np.where(np.isnan(self.point), np.nan, draws)


def _probabilities(level: float, quantiles: Sequence[float] | None) -> dict[str, float]:
    quantile_of(level)
    return {"lower": 0.5 - level / 2, "upper": 0.5 + level / 2} | read_quantiles(quantiles)


@dataclass(frozen=True)
class Skewed(Predictive):
    """``median + scale * expm1(skew * r) / skew``, cut off at the bounds.

    r is logistic with a variance of one, so its tails are a little heavier than the normal's.
    A skew of zero suits a model of levels, and one of ``scale / median`` a model of logs.
    """

    median: Array
    scale: Array
    skew: Array
    lower: Array
    upper: Array
    loading: Array
    response: Array | None

    @property
    def point(self) -> Array:
        """The median."""
        return self.median

    def at(self, scores: Array | float) -> Array:
        """Return the quantiles; they are at the bounds where nothing is known."""
        r = _LOGISTIC * (log_ndtr(scores) - log_ndtr(-scores))
        skew = np.maximum(self.skew, 1e-100)
        values = self.median + self.scale * (np.expm1(skew * r) / skew)
        values = np.where(np.isnan(self.median), np.copysign(np.inf, r), values)
        return np.asarray(np.minimum(np.maximum(values, self.lower), self.upper))

    def dependence(self) -> tuple[Array, Array]:
        """Return the response and the loadings."""
        assert self.response is not None, "the forecast was not asked to be joint"
        return self.response, self.loading

    def each(self) -> Iterator[Self]:
        """Yield the distribution of each series alone."""
        for i in range(len(self.median)):
            yield replace(self, **{name: part[i : i + 1] for name, part in vars(self).items()})


class Member(NamedTuple):
    """A candidate's normal forecasts of the adjusted series, in shape (series, steps)."""

    log: bool
    weight: Array
    mean: Array
    variance: Array


def blend(members: Sequence[Member], offset: Array) -> Array:
    """Return the weighted mean of the members' medians, in the data's own units."""
    total = np.zeros(offset.shape[1:])
    for member in members:
        total += member.weight * _median(member, offset)
    return total


def _median(member: Member, offset: Array) -> Array:
    mean = np.where(member.weight > 0, member.mean + offset[int(member.log)], 0)
    return np.exp(np.minimum(mean, 700)) if member.log else mean


def combine(
    members: Sequence[Member], data: Adjusted, response: Array | None, correction: Array | float = 0
) -> Skewed:
    """Return the distribution that has the members' mean square spread plus their disagreement."""
    offset = data.offset[:, data.future]
    median = blend(members, offset)
    own, lasting, skew = np.zeros((3, *median.shape))
    with np.errstate(over="ignore", invalid="ignore"):
        for member in members:
            centre, weight = _median(member, offset), member.weight
            variance = np.where(weight > 0, member.variance, 0)
            uncertainty = data.uncertainty[int(member.log)]
            slope = centre if member.log else 1
            own += weight * slope**2 * variance
            lasting += weight * (slope**2 * uncertainty + (centre - median) ** 2)
            skew += weight * member.log * np.sqrt(variance + uncertainty)
        scale = np.sqrt(own + lasting)
        loading = np.nan_to_num(np.sqrt(lasting) / scale)
    lower, upper = data.bounds()
    zero = data.stopped[:, None] | data.closed[data.future]
    median = np.clip(np.where(zero, 0, median + correction), lower, upper)
    scale, skew = np.where(
        np.isnan(median) | (lower == upper), 0, [scale, np.fmin(skew, _MOST_SKEW)]
    )
    return Skewed(median, scale, skew, lower, upper, loading, response)
