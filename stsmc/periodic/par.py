"""Periodic autoregressions."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from .._types import LONGEST_CYCLE, Array, check_size, horizon, one_of, whole_number
from ..components.variance import Periodic, classes_of
from ..data.reading import read_exog, read_series
from ..data.sample import Sample, prepare
from ..data.types import SeriesLike, TableLike
from ..results.forecasting import forecast_columns
from ..results.inference import Predictions
from ..results.predictor import Predictor
from ..results.report import Report
from ..statespace.model import StateSpace
from ..storage.checks import is_array, require
from ..storage.files import storable
from .selection import Selection, Sets, search_sets

_HIGHEST_ORDER = 1000


def _read(y: SeriesLike, log: bool) -> Sample:
    values, calendar, names = read_series(y)
    return Sample(prepare(values, calendar, log), np.empty((len(values), 0)), calendar, names, log)


def _lagged(y: Array, order: int) -> Array:
    """Return y[t-1], ..., y[t-order] for each t; NaN before the start."""
    return sliding_window_view(np.r_[np.full(order, np.nan), y], order + 1)[:, -2::-1]


@storable
@dataclass(frozen=True)
class PAR:
    """An autoregression whose coefficients depend on the season.

    ``y[t] = intercept + trend t + ar1 y[t-1] + ... + e[t]``.

    Every coefficient depends on the season, and the errors have one variance. It is estimated
    by least squares on the observations whose lags are all observed.

    Parameters
    ----------
    order, period : int
    trend : bool
        Give each season a linear trend.
    distinct : "all" or sequence of int
        The seasons with autoregressive coefficients of their own. The rest share theirs, so an
        empty sequence gives an ordinary autoregression with seasonal intercepts.
    """

    order: int
    period: int
    trend: bool = False
    distinct: str | int | Sequence[int] = "all"

    def __post_init__(self) -> None:
        whole_number(self.order, "order", most=_HIGHEST_ORDER)
        whole_number(self.period, "period", 2, LONGEST_CYCLE)
        one_of(self.trend, "trend", (False, True))
        distinct = np.size(self.distinct) and Periodic(self.period, self.distinct).distinct
        vars(self).update(distinct=distinct or ())

    def fit(self, y: SeriesLike, log: bool = False) -> "PARFit":
        """Estimate the model. Seasons follow the calendar of dated data, as in `Periodic`."""
        return self._fit(_read(y, log), self.order)

    def _fit(self, sample: Sample, presample: int) -> "PARFit":
        """Fit the observations that have `presample` lags."""
        y, s = sample.y[:, 0], self.period
        used = np.flatnonzero(~np.isnan(y + _lagged(y, presample).sum(axis=1)))
        seasons = (used + sample.calendar.season(s)) % s
        classes = (
            classes_of(Periodic(s, self.distinct))[1] if self.distinct else np.zeros(s, dtype=int)
        )
        count = s * (1 + self.trend) + (classes.max() + 1) * self.order
        if len(used) <= count:
            raise ValueError(
                f"too few years: {len(used)} observations have all their lags, and the model "
                f"has {count} coefficients"
            )
        check_size("the regression", len(used), count)
        # Centring keeps the lags from looking like the intercepts.
        centre, dummies = y[used].mean(), np.eye(s)[seasons]
        lags = _lagged(y, self.order)[used] - centre
        grouped = np.eye(classes.max() + 1)[classes[seasons], :, None] * lags[:, None]
        trends = [dummies * used[:, None]] * self.trend
        X = np.hstack([grouped.reshape(len(used), -1), dummies, *trends])
        sizes = np.maximum(np.linalg.norm(X, axis=0), 1e-300)
        solution, _, rank, _ = np.linalg.lstsq(X / sizes, y[used] - centre, rcond=1e-11)
        if rank < count:
            raise ValueError(
                "the model is not identified: a season has too few observations, or its lags "
                "follow an exact pattern"
            )
        sse = float(np.sum((y[used] - centre - X / sizes @ solution) ** 2))
        ar, intercepts, slopes = np.split(
            solution / sizes, np.array([-1, 0]) * s + count - s * self.trend
        )
        ar = ar.reshape(-1, self.order)[classes]
        intercepts = intercepts + centre * (1 - ar.sum(axis=1))
        table = np.column_stack([intercepts, slopes if self.trend else np.zeros(s), ar])
        return PARFit(Autoregression(self, sample, table, sse, len(used), int(count)))

    @classmethod
    def select(
        cls,
        y: SeriesLike,
        period: int | None = None,
        max_order: int = 4,
        *,
        trend: bool | None = None,
        criterion: str = "aic",
        log: bool = False,
    ) -> "Selection[PARFit]":
        """Choose the order, the trends and the seasons with coefficients of their own.

        All candidates are scored on the same observations. Every set of seasons is tried for
        a period of up to 7; beyond that, seasons are added and dropped one at a time.

        Parameters
        ----------
        y : array_like or Series
        period : int, optional
            By default that of the dates.
        max_order : int
        trend : bool, optional
            None tries both.
        criterion : {"aic", "bic"}
        log : bool
        """
        one_of(criterion, "criterion", ("aic", "bic"))
        sample, rows = _read(y, log), []
        s = sample.calendar.period if period is None else period
        cls(1, s, bool(trend), ())._fit(
            sample, whole_number(max_order, "max_order", most=_HIGHEST_ORDER)
        )
        for order in range(1, max_order + 1):
            for trending in (False, True) if trend is None else (trend,):

                def score(sets: Sets, order: int = order, trending: bool = trending) -> float:
                    try:
                        return getattr(
                            cls(order, s, trending, sets[0])._fit(sample, max_order), criterion
                        )
                    except ValueError:
                        return np.inf  # more coefficients than the data can bear

                tried = search_sets(score, 1, s).items()
                rows += [
                    (order, trending, sets[0], value) for sets, value in tried if value < np.inf
                ]
        rows.sort(key=lambda row: row[-1])
        table = pd.DataFrame(rows, columns=["order", "trend", "distinct", criterion])
        return Selection(cls(rows[0][0], s, *rows[0][1:3])._fit(sample, rows[0][0]), table)


@dataclass
class Autoregression(Predictions):
    """The arrays behind a `PARFit`. `table` has a row a season, and `count` coefficients."""

    model: PAR
    sample: Sample
    table: Array
    sse: float
    nobs: int
    count: int

    @property
    def n_estimated(self) -> int:
        """The coefficients and the variance."""
        return self.count + 1

    @property
    def lost_freedom(self) -> int:
        """The lags and the variance."""
        return self.model.order + 1

    @property
    def period(self) -> int:
        """That of the model."""
        return self.model.period

    def equations(self, steps: Array) -> tuple[Array, Array]:
        """Return the deterministic part and the autoregressive coefficients at some steps."""
        rows = self.table[(steps + self.sample.calendar.season(self.period)) % self.period]
        return rows[:, 0] + rows[:, 1] * steps, rows[:, 2:]

    @cached_property
    def one_step(self) -> tuple[Array, Array]:
        """Each observation's predictive mean and variance."""
        y = self.sample.y[:, 0]
        drift, ar = self.equations(np.arange(len(y)))
        mean = (drift + (ar * _lagged(y, self.model.order)).sum(axis=1))[:, None]
        return mean, np.where(np.isnan(mean), np.inf, self.sse / self.nobs)


@storable
class PARFit(Predictor[Autoregression]):
    """A fitted periodic autoregression.

    Attributes
    ----------
    model : PAR
    sse : float
        The sum of squared errors in the estimation.
    nobs : int
        The observations in it.
    """

    def __init__(self, inference: Autoregression) -> None:
        super().__init__(inference)
        self.model, self.sse, self.nobs = inference.model, inference.sse, inference.nobs

    def _arguments(self) -> dict[str, Any]:
        return {
            field.name: getattr(self._inference, field.name) for field in fields(Autoregression)
        }

    @classmethod
    def _rebuild(cls, **arguments: Any) -> Self:
        return cls(Autoregression(**arguments))

    def _verify(self) -> None:
        super()._verify()
        model, fitted = self.model, self._inference
        require(is_array(fitted.table, float, model.period, model.order + 2), "the coefficients")
        require(0 <= fitted.count < fitted.nobs <= np.isfinite(fitted.one_step[0]).sum(), "nobs")

    @property
    def params(self) -> pd.DataFrame:
        """By season: the ``intercept``, the ``trend`` a step from the first, and each lag."""
        columns = ["intercept", "trend", *range(1, self.model.order + 1)]
        seasons = pd.RangeIndex(1, self.model.period + 1, name="season")
        return pd.DataFrame(self._inference.table, seasons, columns, copy=True)

    @property
    def ar(self) -> pd.DataFrame:
        """The autoregressive coefficients, by season and lag."""
        return self.params.iloc[:, 2:].set_axis(
            pd.RangeIndex(1, self.model.order + 1, name="lag"), axis=1
        )

    @property
    def variance(self) -> float:
        """The unbiased estimate of the errors' variance, which forecasts use."""
        return self.sse / (self.nobs - self._inference.count)

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood, given the first lags."""
        with np.errstate(divide="ignore"):
            return float(-self.nobs / 2 * (np.log(2 * np.pi * self.sse / self.nobs) + 1))

    @property
    def aic(self) -> float:
        """``-2 loglik + 2 parameters``. To rank models, use `stsmc.compare`."""
        return -2 * self.loglik + 2 * self._inference.n_estimated

    @property
    def bic(self) -> float:
        """``-2 loglik + log(nobs) parameters``."""
        return -2 * self.loglik + float(np.log(self.nobs)) * self._inference.n_estimated

    def var_form(self) -> Array:
        """Return Phi in ``Phi[0] Y[n] = Phi[1] Y[n-1] + ... + E[n]``, where Y[n] stacks a year."""
        s, order = self._inference.period, self.model.order
        matrices = np.zeros((1 + -(-order // s), s, s))
        matrices[0] = np.eye(s)
        for (season, lag), coefficient in np.ndenumerate(self._inference.table[:, 2:]):
            years, column = divmod(season - lag - 1, s)
            matrices[-years, season, column] = coefficient if years else -coefficient
        return matrices

    @property
    def eigenvalues(self) -> Array:
        """Those of the companion matrix of `var_form`, largest first."""
        first, *others = self.var_form()
        companion = np.eye(len(first) * len(others), k=-len(first))
        companion[: len(first)] = np.linalg.solve(first, np.hstack(others))
        values = np.linalg.eigvals(companion)
        return values[np.argsort(-np.abs(values))]

    @property
    def stationary(self) -> bool:
        """Whether every one of the `eigenvalues` lies inside the unit circle."""
        return bool(np.abs(self.eigenvalues[0]) < 1)

    def summary(self) -> Report:
        """Return the coefficients and the fit."""
        facts = (
            f"Model: {self.model!r}\n"
            f"{self.nobs} observations, sum of squared errors {self.sse:.6g}, "
            f"AIC {self.aic:.4f}\nLargest eigenvalue {abs(self.eigenvalues[0]):.4f}: "
            f"{'' if self.stationary else 'not '}stationary"
        )
        table = self.params if self.model.trend else self.params.drop(columns="trend")
        return Report("Periodic autoregression" + " of the logs" * self._sample.log, facts, table)

    def forecast(
        self,
        h: int,
        level: float = 0.95,
        exog: TableLike | None = None,
        *,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Forecast the next `h` steps, as `Fit.forecast` does. There are no regressors."""
        sample, order, h = self._sample, self.model.order, horizon(h, self.model.order**2)
        read_exog(exog, (), sample.calendar, h)
        # Filter on from the last full set of lags, in case the data end in gaps.
        y = np.r_[sample.y[:, 0], np.full(h, np.nan)]
        lags = _lagged(y, order)
        first = np.flatnonzero(~np.isnan(lags.sum(axis=1)))[-1]
        drift, ar = self._inference.equations(np.arange(first, len(y) + 1))
        T = np.tile(np.eye(order, k=-1), (len(ar), 1, 1))
        T[:, 0], unit = ar, np.eye(order)[0]
        c, noise = np.outer(drift, unit), self.variance * np.diag(unit)
        system = StateSpace(unit, 0, T[1:], noise, a1=T[0] @ lags[first] + c[0], P1=noise, c=c[1:])
        found = system.filter(y[first:])
        columns = forecast_columns(
            found.state[-h:, 0], found.state_cov[-h:, 0, 0], level, sample.log, quantiles
        )
        return pd.DataFrame(columns, self._future(h))

    def update(self, new: SeriesLike) -> Self:
        """Return a fit with more data and the same coefficients, as `Fit.update` does."""
        y = self._sample.read_next(new)
        return type(self)(replace(self._inference, sample=self._sample.extended(y, y[:, :0])))
