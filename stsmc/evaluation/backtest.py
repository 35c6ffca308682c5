"""Rolling-origin evaluation of forecasts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._types import horizon, whole_number
from ..batch.threads import progress_bar
from ..data.calendar import Calendar
from ..data.frames import as_frame, labelled
from ..data.reading import pair, read_exog, read_series
from ..data.types import TableLike
from ..results.fit import Fit
from ..results.predictor import inference_of
from ..results.report import Report, Reported


class Fittable(Protocol):
    """A structural model, or a periodic autoregression."""

    @property
    def fit(self) -> Callable[..., Any]:
        """The method that estimates it."""


@dataclass(frozen=True, repr=False)
class Backtest(Reported):
    """The result of `backtest`.

    Attributes
    ----------
    table : DataFrame
        By horizon: ``rmse``, ``mase``, the intervals' ``coverage``, and the ``count`` of
        forecasts.
    forecasts : DataFrame
        By origin and horizon: the ``date``, the ``actual`` value, the forecast's columns, and
        the ``scale`` that MASE divides by.
    """

    table: pd.DataFrame
    forecasts: pd.DataFrame

    def summary(self) -> Report:
        """Return the table, with a title."""
        origins = self.forecasts.index.get_level_values("origin").nunique()
        return Report(f"Backtest from {origins} origins", self.table)


def backtest(
    model: Fittable | Callable[..., Fit],
    y: TableLike,
    h: int = 1,
    *,
    initial: int | None = None,
    step: int = 1,
    refit: bool = False,
    level: float = 0.95,
    period: int | None = None,
    exog: TableLike | None = None,
    log: bool = False,
) -> Backtest:
    """Forecast from a series of origins, each time with only the data up to it.

    Parameters
    ----------
    model : Model, PAR or `auto`
        To give `auto` options, pass ``functools.partial(auto, holidays="US")``.
    y : array_like or Series
    h : int
        The longest horizon. Late origins forecast only as far as the data go.
    initial : int, optional
        The steps before the first forecast; two thirds of the series by default.
    step : int
        The steps between origins.
    refit : bool
        Estimate again at every origin. Otherwise the first estimates are kept.
    level : float
        Of the intervals.
    period : int, optional
        MASE divides by the mean absolute change over this many steps, up to the origin. By
        default it is the model's shortest seasonal period, or else that of the dates.
    exog, log
        As for `Model.fit`. The regressors' true future values are used.

    Returns
    -------
    Backtest
    """
    automatic = callable(model)
    if automatic and log:
        raise ValueError("auto chooses between levels and logs itself, so leave out log=True")
    columns = [c for component in getattr(model, "components", ()) for c in component.exog_columns]
    y, exog = pair(y, exog, columns)
    values, calendar, names = read_series(y)
    n, h, step = len(values), horizon(h), whole_number(step, "step")
    initial = whole_number(2 * n // 3 if initial is None else initial, "initial")
    if initial >= n:
        raise ValueError(f"initial is {initial}, which leaves none of the {n} steps to forecast")
    series = pd.Series(values[:, 0], calendar.labels(n), name=names[0])
    if automatic and exog is not None:
        regressors = _by_step(exog, calendar, n).set_axis(series.index)
    else:
        regressors = pd.DataFrame(read_exog(exog, columns, calendar, n), series.index)
    estimate: Callable[..., Any] = model if callable(model) else partial(model.fit, log=log)

    def given(first: int, last: int) -> dict[str, Any]:
        return {"exog": regressors.iloc[first:last]} if regressors.shape[1] else {}

    fit, tables = None, {}
    with progress_bar(len(range(initial, n, step)), " origins", None) as bar:
        for origin in range(initial, n, step):
            if fit is None or refit:
                fit = estimate(series.iloc[:origin], **given(0, origin))
                lag = _usual_lag(fit) if period is None else whole_number(period, "period")
            else:
                fit = fit.update(
                    series.iloc[origin - step : origin], **given(origin - step, origin)
                )
            actual = series.iloc[origin : origin + h]
            table = fit.forecast(len(actual), level, **given(origin, origin + h))
            table.insert(0, "actual", actual.to_numpy())
            table["scale"] = series.iloc[:origin].diff(lag).abs().mean()
            table = table.rename_axis("date").reset_index()
            tables[series.index[origin - 1]] = table.set_axis(range(1, len(table) + 1))
            bar.update()
    forecasts = pd.concat(tables, names=["origin", "horizon"])
    scored = forecasts.dropna(subset=["actual", "mean"])
    error = scored["actual"] - scored["mean"]
    covered = scored["actual"].between(scored["lower"], scored["upper"])
    parts = {"rmse": error**2, "mase": error.abs() / scored["scale"], "coverage": covered}
    grouped = pd.DataFrame(parts).groupby("horizon")
    table = grouped.mean().assign(rmse=lambda t: np.sqrt(t["rmse"]), count=grouped.size())
    return Backtest(table, forecasts)


def _usual_lag(fit: Any) -> int:
    periods = getattr(fit, "periods", ())  # of an automatic fit
    return round(min(periods)) if periods else inference_of(fit).period


def _by_step(exog: Any, calendar: Calendar, count: int) -> pd.DataFrame:
    """Return all columns of `exog` with a row a step. Unlike `read_exog`, this keeps text."""
    table = pd.DataFrame(labelled(as_frame(exog), beside=calendar))
    numbers = pd.DataFrame({"row": np.arange(len(table))}, table.index)
    rows = read_exog(numbers, ["row"], calendar, count)["row"]
    return table.reset_index(drop=True).reindex(rows)
