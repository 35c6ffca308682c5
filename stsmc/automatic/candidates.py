"""The candidate models of an automatic forecast, and the weights that they earn.

Every candidate is scored by its one-step log predictive densities, in the data's own units and
on the same observations, less one for each parameter. The drift model is fitted first, with
each seasonal and on each scale; the other trends then get the seasonal that did best.

One-step scores say much about the seasonal, and little about which trend will hold up for many
steps. So each choice has its own temperature, and the trends keep most of their prior weight.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax, stdtrit

from .._types import Array
from ..batch.panel_fit import PanelFit
from ..components.irregular import Irregular
from ..components.regression import Intervention
from ..components.seasonal import Seasonal
from ..components.trend import Level, Slope
from ..components.variance import Periodic
from ..data.panel import Panel
from ..model import Model, Sum, assembler_of
from ..results.forecasting import log_densities, quantile_of
from ..storage.files import storable

TRENDS: dict[str, Model] = {
    "level": Level(),
    "drift": Level() + Slope(0),
    "damped": Level() + Slope(damping=0.9),
    "full": Level() + Slope(),
}
SEASONALS = ("none", "fixed", "stochastic")
SHAPE = (2, len(TRENDS), len(SEASONALS))  # logs or not, trend, seasonal

# Chosen on hold-outs from the training parts of the M3 and Tourism collections.
_TREND_PRIOR = np.array([0.2, 0.6, 0.17, 0.03])
_SCALE_HEAT, _TREND_HEAT, _SEASONAL_HEAT = 0.05, 0.1, 0.5
_TAIL = 8  # the degrees of freedom of the intervals' t distribution, which has variance 1
_LEAST_WEIGHT = 0.01
_MOST_ZEROS = 0.3
_EXACT = 1e12  # the score of an exact fit

NOTES = (
    "no logs: not every value is positive",
    "no trend or changing seasonal: many values are zero",
    "no seasonal: no more than two periods of data",
    "no trend: the series is very short",
    "the series follows an exact pattern",
    "no seasonal: no period is known",
    "a season is never observed: it may have no forecast, and no refinement is tried",
)
_SPARSE, _EXACTLY, _UNSEEN = 1 << 1, 1 << 4, 1 << 6  # the bits of three of them


class Candidate(NamedTuple):
    """One way to model a series."""

    log: bool
    trend: str
    seasonal: str


CANDIDATES = [Candidate(*case) for case in product((False, True), TRENDS, SEASONALS)]


@storable
@dataclass(frozen=True)
class Family:
    """What all the candidates for a series have in common."""

    period: float
    average: bool = True
    interventions: tuple[Intervention, ...] = ()
    irregular: Periodic | None = None
    seasonal: Periodic | None = None


@lru_cache(maxsize=256)
def model_of(family: Family, trend: str, seasonal: str) -> Model:
    """Return a candidate's model."""
    parts, period = [*TRENDS[trend].components], family.period
    variance = 0.0 if seasonal == "fixed" else family.seasonal
    if seasonal != "none" and (period > 24 or period % 1):
        parts.append(Seasonal(period, "trigonometric", int(min(period // 2, 8)), variance))
    elif seasonal != "none":
        parts.append(
            Seasonal(
                period, "dummy" if seasonal == "fixed" else "harrison-stevens", variance=variance
            )
        )
    return Sum((*parts, *family.interventions, Irregular(family.irregular)))


@storable
@dataclass(frozen=True)
class Choice:
    """The outcome for some series of one family; arrays have a row a series.

    Attributes
    ----------
    values : list of ndarray
        Each candidate's free parameters; NaN where it was not fitted.
    scores, weights : ndarray
        With a column a candidate.
    notes : ndarray
        A bit for each of `NOTES`.
    """

    family: Family
    series: Array
    values: list[Array]
    scores: Array
    weights: Array
    notes: Array

    def members(self) -> Iterator[tuple[Model, bool, Array, Array]]:
        """Yield the model, scale, values and weights of each candidate that has any weight."""
        for (log, *kind), values, weights in zip(CANDIDATES, self.values, self.weights.T):
            if weights.any():
                yield model_of(self.family, *kind), log, values, weights

    def take(self, rows: Array) -> "Choice":
        """Return some of the series."""
        arrays = {
            name: getattr(self, name)[rows] for name in ("series", "scores", "weights", "notes")
        }
        return replace(self, **arrays, values=[values[rows] for values in self.values])


def _limits(panel: Panel, family: Family) -> tuple[Array, Array]:
    """Return which candidates each series may try, and the notes that say why not."""
    count = panel.count(~np.isnan(panel.y)) - len(family.interventions)
    signed, sparse = (
        panel.count(panel.y <= 0) > 0,
        panel.count(panel.y == 0) > _MOST_ZEROS * count,
    )
    sparse &= panel.count(panel.y < 0) == 0
    aperiodic = np.full(len(count), family.period == 1)
    short, tiny = count < 2 * family.period + 1, count < 8
    allowed = np.ones((len(count), *SHAPE), dtype=bool)
    allowed[signed, 1] = allowed[sparse | tiny, :, 1:] = allowed[sparse, ..., 2] = False
    allowed[short | aperiodic, ..., 1:] = False
    period = 1 if family.period % 1 or family.period > 24 else int(family.period)
    cells = np.repeat(np.arange(len(count)), panel.length) * period + panel.steps % period
    by_season = np.bincount(cells[~np.isnan(panel.y)], minlength=len(count) * period)
    unseen = ~short & ~by_season.reshape(-1, period).all(axis=1)
    flags = [signed, sparse, short & ~aperiodic, tiny, np.zeros_like(tiny), aperiodic, unseen]
    return allowed, np.packbits(flags, axis=0, bitorder="little")[0]


def _starts(model: Model, units: Array) -> Array:
    """Return two starts for each series: more would seldom change a forecast."""
    free = assembler_of(model).structure().space.free
    calm = np.where([p.name.startswith("irregular") for p in free], 1, 0.03)
    return units[:, None, None] * np.array([p.size for p in free]) * [calm**0, calm]


def _try(panel: Panel, family: Family, candidate: Candidate, wanted: Array) -> tuple[Array, Array]:
    """Fit the `wanted` series; return their parameters and every row's log density, or NaN."""
    if not wanted.any():
        return np.full((len(wanted), 1), np.nan), np.full(len(panel.y), np.nan)
    model = model_of(family, *candidate[1:])
    prepared = PanelFit(model, panel, candidate.log, "standard")
    prepared.status[~wanted] = ""
    outcome = prepared.fit(_starts(model, prepared.typical_variance()))
    usable = ~np.isnan(outcome.loglik)
    densities = log_densities(prepared.y, *prepared.moments(outcome.values, usable), candidate.log)
    return np.where(usable[:, None], outcome.values, np.nan), densities


def choose(panel: Panel, family: Family) -> Choice:
    """Fit and weigh the candidates for every series of a panel."""
    allowed, notes = _limits(panel, family)
    count, owner = len(allowed), np.repeat(np.arange(len(allowed)), panel.length)
    # The first round has the drift, or the level where no trend is allowed.
    first = allowed & (np.arange(len(TRENDS))[:, None] == allowed[:, :1, 1:2, :1])
    tried = [
        _try(panel, family, c, wanted) for c, wanted in zip(CANDIDATES, first.reshape(count, -1).T)
    ]
    values = [each for each, _ in tried]
    # A few harmonics predict with finite variance early, but all but blindly for a period.
    common = ~np.isnan(panel.y)
    seen = np.cumsum(common) - np.r_[0, np.cumsum(common)][panel.start][owner]
    common &= seen > (family.period + 1) * allowed[owner, 0, 0, 1]
    for each, densities in tried:
        common &= ~np.isnan(densities) | np.isnan(each[owner, 0])

    def score(j: int, densities: Array) -> Array:
        total = np.bincount(owner[common], densities[common], count) - values[j].shape[1]
        # Of the candidates that fit exactly, the simplest takes all.
        total = np.where(total == np.inf, _EXACT * (1 - 0.01 * j), total)
        return np.where(np.isnan(values[j][:, 0] + total), -np.inf, total)

    scores = np.column_stack([score(j, densities) for j, (_, densities) in enumerate(tried)])
    by_seasonal = scores.reshape(count, *SHAPE).max(axis=2, keepdims=True)
    best = np.arange(len(SEASONALS)) == by_seasonal.argmax(axis=3, keepdims=True)
    second = (allowed & best & ~first).reshape(count, -1)
    for j in np.flatnonzero(second.any(axis=0)).tolist():
        found, densities = _try(panel, family, CANDIDATES[j], second[:, j])
        values[j] = np.where(second[:, j, None], found, values[j])
        scores[:, j] = np.where(second[:, j], score(j, densities), scores[:, j])

    weights = _weigh(scores.reshape(count, *SHAPE)).reshape(count, -1)
    if not family.average:
        weights = (
            np.arange(len(CANDIDATES)) == weights.argmax(axis=1, keepdims=True)
        ) * weights.sum(axis=1, keepdims=True).round()
    exact = scores > _EXACT / 2
    notes |= exact.any(axis=1).astype(np.uint8) * _EXACTLY
    return Choice(family, np.arange(count), values, np.where(exact, np.inf, scores), weights, notes)


def _weigh(scores: Array) -> Array:
    """Return weights for scores in shape (series, *SHAPE); zero for a series with none."""
    fitted, scores = scores > -np.inf, np.maximum(scores, -_EXACT)
    by_trend = scores.max(axis=3, keepdims=True)
    weights = fitted * softmax(_SEASONAL_HEAT * scores, axis=3)
    weights *= softmax(_TREND_HEAT * by_trend + np.log(_TREND_PRIOR)[:, None], axis=2)
    weights *= softmax(_SCALE_HEAT * by_trend.max(axis=2, keepdims=True), axis=1)
    weights *= weights >= _LEAST_WEIGHT
    return weights / np.maximum(weights.sum(axis=(1, 2, 3), keepdims=True), 1e-300)


def combine(
    members: list[tuple[Array, Array, bool, Array]], level: float, floor: Array
) -> dict[str, Array]:
    """Average forecasts, each given as (mean, variance, whether of logs, weight), into columns.

    The point forecast averages the candidates' medians. Each side of the interval has the
    candidates' mean square width on that side, plus their disagreement. Nothing goes below `floor`.
    """
    quantile_of(level)
    means, variances, logs, weights = (np.array(part) for part in zip(*members))
    means, spread = (np.where(weights > 0, means, 0), np.sqrt(np.where(weights > 0, variances, 0)))
    with np.errstate(over="ignore", invalid="ignore"):
        reach = stdtrit(_TAIL, 0.5 + level / 2) * np.sqrt(1 - 2 / _TAIL)
        centres, lows, highs, below, above = ends = means + np.multiply.outer(
            [0, -reach, reach, -1, 1], spread
        )
        ends[:, logs] = np.exp(ends[:, logs])
        point = np.where(weights.any(axis=0), (weights * centres).sum(axis=0), np.nan)
        disagreement = (weights * (centres - point) ** 2).sum(axis=0)

        def width(distances: Array, multiple: float) -> Array:
            return np.sqrt((weights * distances**2).sum(axis=0) + multiple**2 * disagreement)

        # An average of positive forecasts has a positive lower end.
        lowest = np.where(weights > 0, lows, np.inf).min(axis=0)
        lower = np.maximum(point - width(centres - lows, reach), lowest)
        upper = point + width(highs - centres, reach)
        point, lower, upper = (np.maximum(values, floor) for values in (point, lower, upper))
        se = width((above - below) / 2, 1)
    unknown = np.isinf(spread).any(axis=0)
    se[unknown], lower[unknown], upper[unknown] = np.inf, floor[unknown], np.inf
    return {"mean": point, "se": se, "lower": lower, "upper": upper}


def refinable(choice: Choice) -> Array:
    """Return which series have a model, and data for every season."""
    return np.isfinite(choice.scores.max(axis=1)) & (choice.notes & _UNSEEN == 0)


def floors(notes: Array) -> Array:
    """Return the least forecast for each series: zero if it is never negative and often zero."""
    return np.where(notes & _SPARSE, 0, -np.inf)


def describe(notes: int) -> list[str]:
    """Return the notes in words."""
    return [note for bit, note in enumerate(NOTES) if notes >> bit & 1]
