"""The automatic forecasts of some series of small counts."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..._types import Array
from ...components.arma import ARMA
from ...components.families import NegativeBinomial, Poisson
from ...components.trend import Level, Slope
from ...data.panel import ranges
from ...model import Model
from ...nongaussian.inference import residual_shares
from ...nongaussian.predictive import normal_score
from ...nongaussian.run import LaplaceRun
from ...results.forecasting import Adjust
from ...storage.files import storable
from ..adjusting.adjusted import Adjusted, series_of
from ..adjusting.features import Features
from ..groups import Description, Group
from ..notes import Note
from .candidates import CANDIDATES, DECAY, LEVEL, PASSING, parameters, run_of, weigh
from .columns import Columns, columns_of, matrix_of
from .predictive import Demand, Whole
from .regression import Regressed, regress

_REGRESSED_STEPS, _FILTERED_STEPS = 20_000, 2_000  # older ones are left out
_MOST_VALUES = 1 << 21  # of the columns, that are held at a time
_MOST_ROWS = 1 << 16  # of the candidates' runs
_TRENDS = np.array([each.trend for each in CANDIDATES], dtype=object)
_FADES = np.array([each.fades for each in CANDIDATES])
_MOST_EFFECT = 20.0  # on the log scale, however far a regressor strays

# Chosen on hold-outs from training data, and on thinned and simulated series: docs/accuracy.md.
_DENSE, _SPARSE = 0.1, 0.35  # shares of zeros, between which demand turns intermittent
# The log rate of such demand falls by (_FADING / (age + _SHORTEST_LIFE))^2 a step, with the age
# counted as at least that life: the longer an item has lasted, the less it is expected to fade.
_FADING, _SHORTEST_LIFE = 9.0, 24
_FEW_EVENTS = 3  # an item with no more sales than this may be just starting
_LEAST_RATE = 0.3  # below this, a rate is not expected to be any less steady
_WIDENING = 1.5  # of the rate's variance, for what no candidate allows for


class _Run(NamedTuple):
    """Some candidates of some series, end to end. The log rate is the signal plus `offset`."""

    series: Array
    candidates: Array
    rows: Array
    offset: Array
    run: LaplaceRun


@storable
@dataclass(frozen=True)
class Counts:
    """The effects, candidates and weights of series that have the same features. It is a `Group`.

    Attributes
    ----------
    coefficients, variances, precisions, dispersion, rate, seasonal, used : ndarray
        As in `Regressed`.
    fading : ndarray
        The fall in the log rate at each step.
    values : ndarray, shape (series, candidates, parameters)
    loglik, weights : ndarray, shape (series, candidates)
    """

    features: Features
    series: Array
    notes: Array
    coefficients: Array
    variances: Array
    precisions: Array
    dispersion: Array
    rate: Array
    seasonal: Array
    used: Array
    fading: Array
    values: Array
    loglik: Array
    weights: Array

    def take(self, rows: Array) -> Self:
        """Return some of the series."""
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)[1:]})

    def candidates(self, row: int) -> pd.DataFrame:
        """Return what one series tried, with the variance of each one's level."""
        seasonal = "fixed" if self.seasonal[row] else "none"
        table = pd.DataFrame({"log": False, "trend": _TRENDS, "seasonal": seasonal})
        table["variance"] = self.values[row, :, LEVEL]
        return table.assign(aic=-2 * self.loglik[row], weight=self.weights[row])

    def leaders(self) -> dict[str, Array]:
        """Return the columns of a batch's table."""
        return {
            "period": np.full(len(self.series), min(self.features.seasons.periods, default=1)),
            "log": np.zeros(len(self.series), dtype=bool),
            "trend": _TRENDS[self.weights.argmax(axis=1)],
            "seasonal": np.where(self.seasonal, "fixed", "none"),
            "weight": self.weights.max(axis=1),
        }

    def outdated(self, data: Adjusted) -> Array:
        """Return none: the screening of new data says whether they are still small counts."""
        return np.zeros(len(self.series), dtype=bool)

    def describe(self, data: Adjusted) -> Description:
        """Return the candidate with the most weight."""
        values = self.values[0, self.weights[0].argmax()]
        level, slope, damping, passing, decay, _ = (float(f"{v:.3g}") for v in values)
        model: Model = Level(level) + Slope(slope, damping) if slope else Level(level)
        if passing:
            model += ARMA(1, 0, passing, [decay])
        excess = self.dispersion[0] - 1
        model += (
            NegativeBinomial(float(f"{self.rate[0] / excess:.3g}")) if excess > 0 else Poisson()
        )
        return Description(model, False, np.empty(0))

    def _effects(self, data: Adjusted) -> tuple[Array, Array]:
        """Return the effects on each row's log rate, and their variance in the last steps."""
        panel = data.panel
        effects, variance = np.zeros(len(panel.y)), np.zeros((len(self.series), data.h))
        for series, steps, columns in _shared_columns(self.features, data, 0 * panel.length):
            x = np.nan_to_num(matrix_of(columns, len(steps)))
            effects[panel.start[series, None] + steps] = self.coefficients[series] @ x.T
            if (end := len(steps) - data.h) < len(steps):
                ahead = x[end:] - x[:end].mean(axis=0)
                variance[series] = 1 / self.precisions[series] @ ahead.T**2
        return np.clip(effects, -_MOST_EFFECT, _MOST_EFFECT), variance

    def _runs(
        self, data: Adjusted, effects: Array, wanted: Array, window: int | None
    ) -> Iterator[_Run]:
        """Yield the wanted pairs of a series and a candidate, some at a time."""
        first, stop = _window(data, window)
        length = data.panel.length - first
        series, candidates = np.nonzero(wanted)
        edges = np.flatnonzero(np.diff(length[series].cumsum() // _MOST_ROWS)) + 1
        for i, j in zip(np.split(series, edges), np.split(candidates, edges)):
            rows = ranges(data.panel.start[i] + first[i], length[i])
            age = ranges((first - stop)[i] + 1, length[i])
            offset = effects[rows] - np.repeat(self.fading[i] * _FADES[j], length[i]) * age
            unit = _unit(self.dispersion[i]).repeat(length[i])
            y, exposure = data.z[0, rows] / unit, np.exp(np.minimum(offset, _MOST_EFFECT)) / unit
            yield _Run(i, j, rows, offset, run_of(y, exposure, length[i], self.values[i, j]))

    def _noise(self, mean: Array, series: Array) -> Array:
        """Return the variance of counts of these series at known means."""
        excess = self.dispersion[series] - 1
        growth = np.where(excess > 0, np.sqrt(mean / self.rate[series]), 1)
        return np.asarray(mean * (1 + excess * growth))

    def _one_step(self, data: Adjusted) -> Whole:
        """Return each row's distribution given the rows before it."""
        effects, _ = self._effects(data)
        owner = np.arange(len(self.series)).repeat(data.panel.length)
        total, signal, variance = np.zeros((3, len(effects)))
        for i, j, rows, offset, run in self._runs(data, effects, self.weights > 0, None):
            weight, (mean, spread) = run.by_row(self.weights[i, j]), run.predictions()
            # The filter carries the mean of the log rate, which lies below the log of its mean.
            terms = (
                np.ones(len(rows)),
                offset + mean[:, 0] + np.log1p(spread[:, 0]) / 2,
                spread[:, 0],
            )
            for sums, term in zip((total, signal, variance), terms):
                sums += np.bincount(rows, weight * term, len(sums))
        mean = np.where(total > 0, np.exp(signal), np.nan)
        return Whole(mean, self._noise(mean, owner) + mean**2 * variance, np.inf + mean)

    def fitted(self, data: Adjusted) -> Array:
        """Return each row's expected count given the rows before it."""
        return self._one_step(data).mean

    def residuals(self, data: Adjusted) -> tuple[Array, Array]:
        """Return the quantile residuals, and one parameter, which stands for the scale."""
        found, y, length = self._one_step(data), data.z[0], data.panel.length
        high, low = (found.cdf(np.arange(len(y)), each) for each in (y, y - 1))
        shares = residual_shares(ranges(0 * length, length))
        return normal_score(high + shares * (low - high)), np.ones(len(length), dtype=int)

    def predict(self, data: Adjusted, adjust: Adjust, joint: bool) -> Demand:
        """Return the distribution of the last steps. The weights have already done `adjust`."""
        (effects, uncertainty), h = self._effects(data), data.h
        signal, square = np.zeros((2, len(self.series), h))
        for i, j, _, offset, run in self._runs(data, effects, self.weights > 0, _FILTERED_STEPS):
            assert run.length is not None
            last = run.length.cumsum()[:, None] + np.arange(-h, 0)
            # The mode of the log rate is the log of its mean, if the rate has a gamma distribution.
            mode, variance = (part[last] for part in run.predicted_signal(run.at_mode))
            mode += offset[last]
            np.add.at(signal, i, self.weights[i, j, None] * mode)
            np.add.at(square, i, self.weights[i, j, None] * (variance + mode**2))
        values, steps = self.values[..., None], np.arange(1, h + 1)
        shocks = values[:, :, PASSING] * values[:, :, DECAY] ** (2 * steps - 2)
        passing = np.einsum("sc,sch->sh", self.weights, shocks).cumsum(axis=1)
        walk = (self.weights * self.values[..., LEVEL]).sum(axis=1, keepdims=True) * steps
        unknown = np.maximum(square - signal**2 - walk - passing, 0) + uncertainty
        shares = self.weights * self.values[..., PASSING] + 1e-300
        decay = np.average(self.values[..., DECAY], 1, shares, keepdims=True)
        most = np.floor(data.bounds()[1])
        mean = np.minimum(np.exp(signal + passing / 2), most)
        noise = self._noise(mean, np.arange(len(mean))[:, None])
        return Demand(mean, most, noise, _WIDENING * unknown, _WIDENING * walk, passing, decay)


def _unit(dispersion: Array) -> Array:
    """Return the size of one event, by which counts are divided before the candidates see them.

    Steady counts tell as much as more events would. In lumpy ones, it takes half of the
    dispersion on the log scale: left to the negative binomial alone, lumps would count too little.
    """
    return np.asarray(np.minimum(dispersion, np.sqrt(dispersion)))


def _window(data: Adjusted, most: int | None) -> tuple[Array, Array]:
    """Return the steps of each series' first observation that counts, and after its last."""
    seen, start = np.flatnonzero(~np.isnan(data.z[0])), data.panel.start
    low, high = np.searchsorted(seen, start), np.searchsorted(seen, start + data.panel.length)
    low = low if most is None else np.maximum(low, high - most)
    return seen[low] - start, seen[high - 1] + 1 - start


def _shared_columns(
    features: Features, data: Adjusted, first: Array
) -> Iterator[tuple[Array, Array, list[Columns]]]:
    """Yield the series that have the same columns from their `first` step on, with those."""
    panel, same = data.panel, defaultdict(list)
    own = np.arange(len(first)) * bool(features.terms)
    cases = np.column_stack([panel.calendar_of, panel.first, first, panel.length, own])
    for i, case in enumerate(cases.tolist()):
        same[tuple(case)].append(i)
    for series in same.values():
        steps = np.arange(first[series[0]], panel.length[series[0]])
        yield np.array(series), steps, columns_of(features, series_of(panel, series[0]), steps)


def choose_counts(data: Adjusted, notes: Note) -> Iterator[Group]:
    """Estimate the effects and weigh the candidates of each series of `data`."""
    same = defaultdict(list)
    for i, found in data.adjustments.items():
        same[found.features].append(i)
    for features, series in same.items():
        own = data.take(np.sort(series))
        yield replace(_weighed(own, features, notes | Note.COUNTS), series=np.sort(series))


def _regressed(data: Adjusted, features: Features) -> Regressed:
    parts, order, panel = [], [], data.panel
    first = np.maximum(_window(data, None)[1] - _REGRESSED_STEPS, 0)
    for series, steps, columns in _shared_columns(features, data, first):
        x = np.nan_to_num(matrix_of(columns, len(steps))).T[:, None]
        pieces = min(len(series), len(series) * x.size // _MOST_VALUES + 1)
        for some in np.array_split(series, pieces):
            y = data.z[0, panel.start[some, None] + steps]
            parts.append(regress(y, x.repeat(len(some), axis=1), columns, features.seasons.slots))
            order.append(some)
    back = np.argsort(np.concatenate(order))
    return Regressed(*(np.concatenate(field)[back] for field in zip(*parts)))


def _weighed(data: Adjusted, features: Features, notes: Note) -> Counts:
    found, events = _regressed(data, features), data.panel.count(data.z[0] > 0)
    sparsity = np.interp(1 - events / data.count, [_DENSE, _SPARSE], [0, 1])
    life = np.maximum(data.panel.length, _SHORTEST_LIFE) + _SHORTEST_LIFE
    fading = (_FADING / life) ** 2 * sparsity * events / (events + _FEW_EVENTS)
    with np.errstate(divide="ignore"):
        size = found.rate / (found.dispersion - _unit(found.dispersion))
    first, stop = _window(data, _FILTERED_STEPS)
    values = parameters(stop - first, found.dispersion / (found.rate + _LEAST_RATE), size)
    series, loglik = np.arange(len(events)), np.zeros(values.shape[:2])
    group = Counts(features, series, notes + 0 * series, *found, fading, values, loglik, loglik)
    for i, j, _, _, run in group._runs(data, group._effects(data)[0], loglik == 0, _FILTERED_STEPS):
        loglik[i, j] = run.solution["summary"]["loglik"]
    return replace(group, weights=weigh(loglik, events, sparsity, data.options.average))
