"""The automatic forecast of one series."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._types import Array, horizon, whole_number
from ...batch.base import Request
from ...batch.panel_fit import OK
from ...data.calendar import Calendar
from ...data.panel import Panel
from ...data.reading import pair, read_exog, read_series, refuse_where
from ...data.sample import Sample, prepare
from ...data.types import Seed, TableLike
from ...model import Estimable
from ...nongaussian.fit import LaplaceFit
from ...results.fit import Fit
from ...results.forecasting import Adjust
from ...results.inference import Inference
from ...results.report import Report
from ...storage.checks import require, try_out
from ...storage.files import storable
from .. import choosing
from ..adjusting.adjusted import series_of
from ..counts import description as counts
from ..counts.description import CountExplanation
from ..counts.group import Counts
from ..monthly.choice import Choice
from ..options import Options
from ..regressors import encoded
from ..selection import Selection
from .description import CLOSED, OUTLIERS, SHIFTS, explain, offsets_of
from .findings import coefficients_of, label_of, notes_of


def panel_of(sample: Sample, options: Options) -> Panel:
    """Return one series, whose design holds its regressors, as a panel."""
    exog = {each.name: column for each, column in zip(options.regressors, sample.x.T)}
    zero, length = np.zeros(1, dtype=int), np.array([sample.steps])
    return Panel(pd.RangeIndex(1), sample.y[:, 0], exog, length, zero, zero, (sample.calendar,), {})


def read_regressors(
    exog: TableLike | None, options: Options, calendar: Calendar, needed: Array, by_name: bool
) -> Array:
    """Return a column for each regressor, from an `exog` whose categories have their codes."""
    names = [each.name for each in options.regressors]
    columns = read_exog(exog, names, calendar, len(needed), by_name)
    for name, values in columns.items():
        bad = np.isinf(values) | (np.isnan(values) & needed)
        refuse_where(bad, values, calendar, f"exog[{name!r}]")
    return np.reshape([*columns.values()], (len(names), len(needed))).T


def refuse_outside(y: Array, calendar: Calendar, options: Options) -> None:
    """Refuse data that contradict the user's bounds."""
    lower = -np.inf if options.lower is None else options.lower
    why = f", outside the bounds {lower:g} to {options.upper:g}"
    refuse_where((y < lower) | (y > options.upper), y, calendar, "y", why)


@storable
class AutoFit(Fit):
    """The result of `auto`: the `Fit` of the chosen model, with forecasts that average several.

    `forecast`, `forecast_total`, `simulate` and `fitted` use every candidate that has weight.
    All else, such as ``params`` and ``components()``, describes the one with the most, together
    with the holidays, regressors, long seasons and outliers that were taken out before it.
    """

    method = "standard"

    def __init__(self, sample: Sample, selection: Selection) -> None:
        self._data, self._selection = sample, selection
        self._options, (self._group,) = selection.options, selection.groups
        self._adjustment = selection.adjustments.get(0)

    def _arguments(self) -> dict[str, Any]:
        return {"sample": self._data, "selection": self._selection}

    @classmethod
    def _rebuild(cls, choice: Choice | None = None, **arguments: Any) -> Self:
        if choice is not None:
            arguments["selection"] = Selection.of_format_1([choice])
        return cls(**arguments)

    def _verify(self) -> None:
        data = self._data
        require(isinstance(data, Sample) and len(data.names) == 1 and not data.log, "the data")
        require(data.x.shape == (data.steps, len(self._options.regressors)), "the regressors")
        self._selection.verify(1)
        self._selection.fitted(self._panel)
        require(len(self.candidates) > 0 and isinstance(self.notes, list), "the candidates")
        try_out(lambda: self.forecast(2), lambda: self.coefficients, lambda: self.aic)

    def _without_data(self) -> Self:
        raise ValueError("an automatic fit forecasts from its data; save it without forecast_only")

    # The model that explains the forecasts is made only if it is asked for.

    @cached_property
    def _inference(self) -> Inference:  # type: ignore[override]
        return explain(self._group, self._selection.adjusted(self._panel), self._data.names[0])

    @cached_property
    def _sample(self) -> Sample:  # type: ignore[override]
        return self._inference.sample

    @cached_property
    def model(self) -> Estimable:  # type: ignore[override]
        """The chosen model. Its offsets hold what was taken out of the series before it."""
        return self._inference.model

    @cached_property
    def converged(self) -> bool:  # type: ignore[override]
        """Whether the search for that model's parameters ended at a maximum."""
        return self._inference.converged

    @property
    def _panel(self) -> Panel:
        return panel_of(self._data, self._options)

    def _future(self, h: int) -> pd.Index:
        return self._data.calendar.labels(h, self._data.steps)

    def _columns(self, values: Array) -> pd.Series:
        return pd.Series(values[:, 0], self._data.index, name=self._data.names[0], copy=True)

    def _ahead(self, h: int, exog: TableLike | None) -> Panel:
        """Return the series with `h` gaps at its end, and the regressors for them."""
        data, options = self._data, self._options
        exog, calendar = encoded(exog, options.regressors), data.calendar.shift(data.steps)
        x = read_regressors(exog, options, calendar, np.ones(h, dtype=bool), by_name=True)
        return panel_of(data.extended(np.full((h, 1), np.nan), x), options)

    @property
    def data(self) -> pd.Series:
        """The observations, on their calendar and in their own units."""
        return self._columns(self._data.y)

    @property
    def log(self) -> bool:
        """Whether the chosen model is of the logs."""
        return self._sample.log

    @property
    def periods(self) -> tuple[float, ...]:
        """The seasonal periods that the candidates could use, in steps."""
        if self._adjustment is not None:
            return self._adjustment.features.seasons.periods
        return tuple(period for period in self._group.leaders()["period"].tolist() if period > 1)

    @property
    def notes(self) -> list[str]:
        """What was found in the series, and why it got a simpler model than usual, if it did."""
        return notes_of(self._group.notes[0], self._adjustment, self._data.calendar)

    @property
    def candidates(self) -> pd.DataFrame:
        """The models tried, with their ``aic`` as in `stsmc.compare` and their ``weight``.

        On weekly and more frequent data the weights follow ``mae``, the mean absolute error of
        forecasts from many origins.
        """
        table = self._group.candidates(0)
        return table.sort_values(["weight", "aic"], ascending=[False, True], ignore_index=True)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The ``estimate`` and ``se`` of each holiday, regressor and intervention."""
        tables = [super().coefficients]
        if (found := self._adjustment) is not None:
            tables.append(coefficients_of(found, series_of(self._panel, 0), self.log))
            if self._options.interventions:
                tables.append(self._screened())
        return pd.concat([table for table in tables if len(table)] or tables[:1])

    def _screened(self) -> pd.DataFrame:
        """Return the outliers and shifts that the screening found, as interventions."""
        parts, sizes, calendar = self.components(), dict[Hashable, float](), self._data.calendar
        none = pd.Series(0.0, parts.index)
        pulses, levels = (parts.get(name, none).to_numpy() for name in (OUTLIERS, SHIFTS))
        for step in np.flatnonzero(pulses).tolist():
            sizes[f"pulse {label_of(calendar, step)}"] = pulses[step]
        for step in [shift.step for shift in self._adjustment.shifts] if self._adjustment else ():
            sizes[f"step {label_of(calendar, step)}"] = levels[step] - levels[step - 1]
        variance = self._inference.one_step[1]
        se = np.sqrt(np.median(variance[np.isfinite(variance)]))
        return pd.DataFrame({"estimate": pd.Series(sizes, dtype=float), "se": se})

    def summary(self) -> Report:
        """Return the choice, the candidates, and the summary of the chosen model."""
        report, notes = super().summary(), [f"Note: {note}." for note in self.notes]
        facts, *rest = report.sections
        title = "Automatic " + report.title[0].lower() + report.title[1:]
        candidates = self.candidates.head(12).round(3)
        return Report(title, "\n".join([str(facts), *notes]), candidates, *rest)

    def fitted(self) -> pd.Series:
        """Return each step's forecast from the steps before it; NaN until there is one."""
        return self._columns(self._selection.fitted(self._panel)[:, None])

    def _forecast(self, request: Request, exog: TableLike | None) -> pd.DataFrame:
        columns = self._selection.forecast(self._ahead(request.h, exog), request)
        return pd.DataFrame(np.vstack([*columns.values()]).T, self._future(request.h), [*columns])

    def forecast(
        self,
        h: int,
        level: float = 0.95,
        exog: TableLike | None = None,
        *,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Forecast the next `h` steps, in the data's own units.

        ``mean`` is the weighted mean of the candidates' median forecasts, and the median of
        the predictive distribution. The other columns describe that distribution, which allows
        for each candidate's uncertainty and for their disagreement. The arguments are those of
        `Fit.forecast`. On weekly and more frequent data the spread comes from past errors, and
        `adjust` has nothing to add.
        """
        return self._forecast(Request(h, level, adjust, quantiles), exog)

    def forecast_total(
        self,
        h: int,
        level: float = 0.95,
        exog: TableLike | None = None,
        *,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Forecast running totals, from 4,000 fixed draws of what `simulate` draws."""
        return self._forecast(Request(h, level, adjust, quantiles, total=True), exog)

    def simulate(
        self, h: int, paths: int = 1000, seed: Seed = None, exog: TableLike | None = None
    ) -> pd.DataFrame:
        """Draw futures from the distribution that `forecast` describes, with a column a path."""
        h = horizon(h, whole_number(paths, "paths"))
        ((_, predictive),) = self._selection.predict(self._ahead(h, exog), h, joint=True)
        draws = predictive.draws(paths, np.random.default_rng(seed))
        return pd.DataFrame(draws[:, 0].T, self._future(h))

    def forecast_components(
        self, h: int, level: float = 0.95, exog: TableLike | None = None
    ) -> pd.DataFrame:
        """Forecast each component of the chosen model, with the columns of `Fit.forecast`."""
        data = self._selection.adjusted(self._ahead(horizon(h), exog), h)
        known = offsets_of(self._group.describe(data), data)
        names = self._inference.structure.exog_columns
        ahead = {name: np.zeros(h) for name in names}
        ahead |= {offset.column: part[-h:] for offset, part in known.items()}
        frame = pd.DataFrame(ahead, self._future(h))
        table = super().forecast_components(h, level, frame if names else None)
        if CLOSED in names:
            means = table.xs("mean", axis=1, level=1).drop(columns="slope", errors="ignore")
            frame[CLOSED] = np.where(data.closed[-h:], -np.nansum(means.to_numpy(), axis=1), 0)
            table = super().forecast_components(h, level, frame)
        return table

    def update(self, new: TableLike, exog: TableLike | None = None) -> "AutoFit":
        """Return a fit with more data, and the same effects, candidates and weights.

        The new data are screened like the old. If they rule a candidate out, as a first zero
        does logs, the choice is made afresh.
        """
        data, options = self._data, self._options
        calendar, regressors = data.calendar.shift(data.steps), options.regressors
        new, exog = encoded(new, regressors), encoded(exog, regressors)
        new, exog = pair(new, exog, [each.name for each in regressors], calendar)
        y = data.read_next(new)
        refuse_outside(y, calendar, options)
        x = read_regressors(exog, options, calendar, ~np.isnan(y[:, 0]), by_name=True)
        return _carried_over(self._selection, data.extended(y, x), len(y))


@storable
class AutoCountFit(AutoFit, LaplaceFit):
    """The result of `auto` on small counts, whose chosen model is described as a `LaplaceFit`.

    Its forecasts' ``mean`` is the expected count, and their limits and quantiles are whole
    numbers. Components and coefficients are effects on the log of the rate.
    """

    _group: Counts

    @cached_property
    def _inference(self) -> CountExplanation:  # type: ignore[override]
        data = self._selection.adjusted(self._panel)
        return CountExplanation(self._group, data, self._data.names[0])

    @property
    def coefficients(self) -> pd.DataFrame:
        """The ``estimate`` and ``se`` of each holiday's and regressor's effect on the log rate."""
        return counts.coefficients_of(self._group, self._selection.adjusted(self._panel))

    def forecast_components(
        self, h: int, level: float = 0.95, exog: TableLike | None = None
    ) -> pd.DataFrame:
        """Forecast each component of the log rate. The arguments are as for `forecast`."""
        data = self._selection.adjusted(self._ahead(horizon(h), exog), h)
        ahead = {k.column: part[-h:] for k, part in counts.offsets_of(self._group, data).items()}
        frame = pd.DataFrame(ahead, self._future(h)) if ahead else None
        return LaplaceFit.forecast_components(self, h, level, frame)

    def interpolate(self, level: float = 0.95) -> pd.DataFrame:
        """Return the series with its gaps filled, in the columns of `forecast`."""
        table, y = super().interpolate(level), self._data.y
        y = np.where(np.isnan(y[:, 0]) & self._selection.adjusted(self._panel).closed, 0, y[:, 0])
        table[~np.isnan(y)] = np.outer(y[~np.isnan(y)], table.columns != "se")
        return table


def fit_of(sample: Sample, selection: Selection) -> AutoFit:
    """Return the result for one series."""
    return (AutoCountFit if isinstance(selection.groups[0], Counts) else AutoFit)(sample, selection)


def _carried_over(earlier: Selection, data: Sample, added: int) -> AutoFit:
    panel = panel_of(data, earlier.options)
    selection, (status,) = choosing.update(earlier, panel, np.array([added]))
    if status != OK:
        raise ValueError(f"with the new data, y has {status}")
    return fit_of(data, selection)


def revised(fit: AutoFit, y: pd.Series, exog: pd.DataFrame | None) -> AutoFit:
    """Return a fit's choices for a series with the same start, and other values or another end."""
    old, options = fit._data, fit._options
    values, calendar, names = read_series(y)
    refuse_outside(values, calendar, options)
    given, needed = encoded(exog, options.regressors), ~np.isnan(values[:, 0])
    x = read_regressors(given, options, calendar, needed, by_name=True)
    data, shared = (
        Sample(prepare(values, calendar, False), x, calendar, names, False),
        min(old.steps, len(values)),
    )
    same = np.isclose(data.y[:shared], old.y[:shared], rtol=0, atol=0, equal_nan=True)
    kept = int(np.cumprod(same).sum())
    return _carried_over(
        fit._selection.as_far_as(panel_of(data, options), 0), data, data.steps - kept
    )
