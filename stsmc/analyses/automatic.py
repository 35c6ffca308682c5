"""Automatic forecasts of one series or many."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._types import Array, whole_number
from ..components.regression import Intervention
from ..components.variance import Periodic
from ..data.extension import with_future, with_new_rows
from ..data.panel import Panel, ranges
from ..data.reading import read_series
from ..data.sample import Sample, prepare
from ..data.sources import Names, Source, read_each, read_many
from ..model import Model
from ..results import fitting
from ..results.fit import Fit
from ..results.periodic import LEAST_YEARS
from ..results.report import Report
from ..results.storage import storable
from .batch import Columnar, read_names
from .candidates import CANDIDATES, Choice, Family, choose, combine, describe, floors, model_of
from .distributed import is_dask, on_dask
from .heteroscedasticity import scan
from .panel_fit import OK, PanelFit
from .workers import in_parallel, split, thread_count

_MOST_INTERVENTIONS = 5


@storable
class AutoFit(Fit):
    """The result of `auto`: the `Fit` of the chosen model, with forecasts that average several.

    `forecast`, `forecast_total` and `simulate` use every candidate that has weight. All else,
    such as ``params`` and ``components()``, describes the one with the most.
    """

    def __init__(self, sample: Sample, choice: Choice) -> None:
        self._data, self._choice = sample, choice
        chosen = max(self._members, key=lambda member: member[1])[0]
        vars(self).update(vars(chosen))

    def _arguments(self) -> dict[str, Any]:
        return {"sample": self._data, "choice": self._choice}

    @cached_property
    def _members(self) -> list[tuple[Fit, float]]:
        data, members = self._data, []
        for model, log, values, weights in self._choice.members():
            x = model._structure(data.calendar).design({}, data.calendar, np.arange(data.steps))
            sample = Sample(prepare(data.y, data.calendar, log), x, data.calendar, data.names, log)
            members.append((Fit(model, sample, values[0], "standard", True), float(weights[0])))
        return members

    @property
    def log(self) -> bool:
        """Whether the chosen model is of the logs."""
        return self._sample.log

    @property
    def notes(self) -> list[str]:
        """Why the series got a simpler model than usual, if it did."""
        return describe(self._choice.notes[0])

    @property
    def candidates(self) -> pd.DataFrame:
        """The models tried, with their ``aic`` as in `stsmc.compare` and their ``weight``."""
        table = pd.DataFrame(CANDIDATES).assign(
            aic=-2 * self._choice.scores[0], weight=self._choice.weights[0]
        )
        table = table[table["aic"] < np.inf]
        return table.sort_values(["weight", "aic"], ascending=[False, True], ignore_index=True)

    def summary(self) -> Report:
        """Return the choice, the candidates, and the summary of the chosen model."""
        report, notes = super().summary(), [f"Note: {note}." for note in self.notes]
        facts, *rest = report.sections
        title = "Automatic " + report.title[0].lower() + report.title[1:]
        return Report(title, "\n".join([str(facts), *notes]), self.candidates.round(3), *rest)

    def _average(self, moments: list[Any], level: float, h: int) -> pd.DataFrame:
        parts = [
            (mean[:, 0], variance[:, 0], fit._sample.log, np.full(h, weight))
            for (mean, variance), (fit, weight) in zip(moments, self._members)
        ]
        return pd.DataFrame(combine(parts, level, floors(self._choice.notes)), self._future(h))

    def forecast(
        self, h: int, level: float = 0.95, exog: Any = None, *, adjust: bool = False
    ) -> pd.DataFrame:
        """Forecast the next `h` steps, in the data's own units.

        ``mean`` is the weighted mean of the candidates' median forecasts. ``se`` and the
        interval allow for each candidate's uncertainty and for their disagreement.
        """
        return self._average([fit._moments(h, exog, adjust) for fit, _ in self._members], level, h)

    def forecast_total(self, h: int, level: float = 0.95, exog: Any = None) -> pd.DataFrame:
        """Forecast running totals, averaged as in `forecast`."""
        return self._average([fit._total_moments(h, exog) for fit, _ in self._members], level, h)

    def simulate(
        self, h: int, paths: int = 1000, seed: Any = None, exog: Any = None
    ) -> pd.DataFrame:
        """Draw futures, each from a candidate that is picked by its weight."""
        rng, (fits, weights) = np.random.default_rng(seed), zip(*self._members)
        counts = rng.multinomial(whole_number(paths, "paths"), weights)
        drawn = pd.concat(
            [fit.simulate(h, n, rng, exog) for fit, n in zip(fits, counts) if n], axis=1
        )
        return (
            drawn.iloc[:, rng.permutation(paths)]
            .set_axis(range(paths), axis=1)
            .clip(floors(self._choice.notes)[0])
        )

    def update(self, new: Any, exog: Any = None) -> Self:
        """Return a fit with more data, and the same candidates, parameters and weights."""
        y, updated = self._data.read_next(new), type(self).__new__(type(self))
        updated._members = [(fit.update(new, exog), weight) for fit, weight in self._members]
        AutoFit.__init__(updated, self._data.extended(y, y[:, :0]), self._choice)
        return updated


def _single(panel: Panel, i: int, choice: Choice, name: Hashable) -> AutoFit:
    y = panel.y[panel.start[i] :][: panel.length[i], None].copy()
    return AutoFit(Sample(y, y[:, :0], panel.calendar(i), [name], False), choice)


def _refine(fit: AutoFit, periodic: bool, interventions: bool) -> Family:
    """Return the family with the periodic variance and the interventions that the data support."""
    family, sample = fit._choice.family, fit._sample
    kind = CANDIDATES[fit._choice.weights[0].argmax()][1:]

    def refit() -> Fit:
        model: Model = model_of(family, *kind)
        x = model._structure(sample.calendar).design({}, sample.calendar, np.arange(sample.steps))
        return fitting.fit(
            model, Sample(sample.y, x, sample.calendar, sample.names, sample.log), "standard"
        )

    current: Fit = fit
    period = int(family.period)
    if (
        periodic
        and period == family.period
        and 1 < period <= 24
        and fit.nobs >= LEAST_YEARS * period
    ):
        names = ["irregular"] + ["seasonal"] * (kind[1] == "stochastic" and period > 2)
        if best := scan(current, names, period, 0.05).best:
            family = replace(family, **{best[0]: Periodic(period, [best[1]])})  # type: ignore[arg-type]
            current = refit()
    # A 5% chance of any false finding, over a pulse and a step at every date.
    threshold = -ndtri(0.05 / (4 * fit.nobs))
    for _ in range(min(_MOST_INTERVENTIONS, fit.nobs // 15) * interventions):
        if current.degenerate or (found := current.outliers(threshold)).empty:
            break
        added = Intervention(found.index[0], found["kind"].iloc[0])
        family = replace(family, interventions=(*family.interventions, added))
        current = refit()
    return family


def _choose_all(
    panel: Panel, period: float | None, average: bool, periodic: bool, interventions: bool
) -> list[Choice]:
    """Return the choices for a panel's series, which they number from 0."""
    # A year is 52.18 weeks, and a pattern of 52 would drift off it.
    natural = np.array([{52: 52.18}.get(c.period, c.period) for c in panel.calendars], dtype=float)
    periods, choices = (
        np.full(len(panel.keys), period) if period else natural[panel.calendar_of],
        [],
    )
    for each in np.unique(periods).tolist():
        series, family = (
            np.flatnonzero(periods == each),
            Family(each if each % 1 else int(each)),
        )
        choice, plain = replace(choose(panel.take(series), family, average), series=series), []
        for row, i in enumerate(series.tolist() if periodic or interventions else ()):
            own, refined = choice.take(np.array([row])), family
            if own.weights.any() and np.isfinite(own.scores.max()):
                refined = _refine(_single(panel, i, own, None), periodic, interventions)
            if refined == family:
                plain.append(row)
            else:
                choices.append(
                    replace(choose(panel.take(own.series), refined, average), series=own.series)
                )
        choices.append(
            choice.take(np.array(plain, dtype=int)) if periodic or interventions else choice
        )
    return choices


def _statuses(panel: Panel, choices: list[Choice]) -> Array:
    status = PanelFit(model_of(Family(1), "level", "none"), panel, False, "standard").status
    for choice in choices:
        failed = choice.series[~choice.weights.any(axis=1)]
        status[failed[status[failed] == OK]] = "too few observations, or no finite likelihood"
    return status


def _read_period(period: Any) -> float | None:
    if period is None:
        return None
    if not isinstance(period, Real) or not (period == 1 or 2 <= float(period) < 1e12):
        raise ValueError(f"period must be 1, for no seasonal, or at least 2, not {period!r}")
    return float(period)


def auto(
    y: Any,
    period: float | None = None,
    *,
    periodic: bool = False,
    interventions: bool = False,
    average: bool = True,
) -> AutoFit:
    """Choose a structural model for a series, and average the forecasts of the good candidates.

    The candidates differ in their scale (levels or logs), trend (level, drift, damped or full
    slope) and seasonal (none, fixed or stochastic). No choice depends on the data's units.

    Parameters
    ----------
    y : array_like or Series
    period : float, optional
        By default that of the dates; without dates, there is no seasonal.
    periodic : bool
        Also give a season its own variance, if a test at the 5% level finds one.
    interventions : bool
        Also add a pulse for each clear outlier and a step for each clear break, up to five.
    average : bool
        False forecasts with the chosen model alone.

    Returns
    -------
    AutoFit
    """
    values, calendar, names = read_series(y)
    panel = read_each(pd.RangeIndex(1), [prepare(values, calendar, False)], None, ())
    panel = replace(panel, calendars=(calendar,))
    choices = _choose_all(panel, _read_period(period), average, periodic, interventions)
    if (status := _statuses(panel, choices)[0]) != OK:
        raise ValueError(f"y has {status}; an automatic model needs at least 3 observations")
    return _single(panel, 0, choices[0], names[0])


@storable
class AutoBatch(Columnar):
    """The result of `auto_many`. ``batch[key]`` makes the `AutoFit` of one series."""

    def __init__(
        self,
        source: Source,
        choices: list[Choice],
        status: Any,
        names: Names,
        threads: int | None = None,
    ) -> None:
        self._source, self._choices, self._names, self._threads = (
            source,
            choices,
            names,
            threads,
        )
        self._status = np.asarray(status, dtype=object)

    def _arguments(self) -> dict[str, Any]:
        given = {"source": self._panel, "choices": self._choices}
        return given | {"status": self._status.tolist(), "names": self._names}

    def _within(self, piece: slice) -> list[Choice]:
        """Return the choices for the usable series of a piece, numbered from its start."""
        found = []
        for choice in self._choices:
            low, high = np.searchsorted(choice.series, [piece.start, piece.stop])
            rows = low + np.flatnonzero(self._status[choice.series[low:high]] == OK)
            if len(rows):
                found.append(replace(choice.take(rows), series=choice.series[rows] - piece.start))
        return found

    def __getitem__(self, key: Hashable) -> AutoFit:
        i = self._source.keys.get_loc(key)
        if self._status[i] != OK:
            raise ValueError(f"series {key!r} has no fit: {self._status[i]}")
        return _single(self._source.take(slice(i, i + 1)), 0, self._within(slice(i, i + 1))[0], key)

    @property
    def table(self) -> pd.DataFrame:
        """Each series' status, period, chosen ``log``, ``trend`` and ``seasonal``, and notes."""
        frames = []
        for choice in self._within(slice(0, len(self))):
            frame = (
                pd.DataFrame(CANDIDATES).iloc[choice.weights.argmax(axis=1)].set_axis(choice.series)
            )
            notes = {bits: "; ".join(describe(bits)) for bits in np.unique(choice.notes)}
            more = {
                "weight": choice.weights.max(axis=1),
                "notes": pd.Series(choice.notes).map(notes).to_numpy(),
            }
            frames.append(frame.assign(period=choice.family.period, **more))
        kinds = {
            "period": float,
            "log": "boolean",
            "trend": object,
            "seasonal": object,
            "weight": float,
            "notes": object,
        }
        table = (pd.concat(frames) if frames else pd.DataFrame()).reindex(
            index=range(len(self)), columns=list(kinds)
        )
        return pd.concat([self.status, table.astype(kinds).set_axis(self._index)], axis=1)

    def summary(self) -> Report:
        """Return a count of the statuses and of the commonest choices."""
        chosen = self.table.value_counts(["log", "trend", "seasonal"]).head(10).to_frame("series")
        return Report(f"Automatic models of {len(self):,} series", self._counts(), chosen)

    def forecast(self, h: int, level: float = 0.95, exog: None = None) -> pd.DataFrame:
        """Forecast every series as `AutoFit.forecast` does, in the form of `Batch.forecast`."""
        h = whole_number(h, "h")

        def forecast_piece(piece: slice) -> pd.DataFrame:
            past = self._source.take(piece)
            panel = with_future(past, h, exog, self._names)
            future = panel.last_rows(panel.length - past.length)
            columns = {
                name: np.full(len(future.y), np.nan) for name in ("mean", "se", "lower", "upper")
            }
            for choice in self._within(piece):
                own, members = panel.take(choice.series), []
                steps = np.full(len(choice.series), h)
                ahead = ranges(own.start + own.length - h, steps)
                for model, log, values, weights in choice.members():
                    mean, variance = PanelFit(model, own, log, "standard").moments(
                        values, weights > 0
                    )
                    members.append((mean[ahead], variance[ahead], log, weights.repeat(h)))
                for name, found in combine(members, level, floors(choice.notes).repeat(h)).items():
                    columns[name][ranges(future.start[choice.series], steps)] = found
            return self._tidy(future, columns)

        return pd.concat(self._map(forecast_piece), ignore_index=True)

    def update(self, new: Any) -> Self:
        """Return a batch with more rows, as `Batch.update` does, and the same choices."""
        panel, status = with_new_rows(self._panel, new, None, self._names), self._status.copy()
        for choice in self._within(slice(0, len(self))):
            for model, log, values, weights in choice.members():
                used = choice.series[weights > 0]
                prepared = PanelFit(model, panel.take(used), log, "standard")
                outcome = prepared.evaluate(values[weights > 0], np.ones(len(used), dtype=bool))
                status[used[np.isnan(outcome.loglik)]] = outcome.status[np.isnan(outcome.loglik)]
        return type(self)(panel, self._choices, status, self._names, self._threads)


def auto_many(
    data: Any,
    period: float | None = None,
    *,
    periodic: bool = False,
    interventions: bool = False,
    average: bool = True,
    threads: int | None = None,
    columns: Names = ("unique_id", "ds", "y"),
    progress: bool | None = None,
) -> Any:
    """Do what `auto` does for each of many series.

    Parameters
    ----------
    data, threads, columns, progress
        As for `Model.fit_many`.
    period, periodic, interventions, average
        As for `auto`. The middle two take the series one at a time, and are much slower.

    Returns
    -------
    AutoBatch
        A `DaskBatch` for a Dask frame.
    """
    names, period = read_names(columns), _read_period(period)
    options = {"average": average, "periodic": periodic, "interventions": interventions}
    if is_dask(data):
        fit = partial(
            auto_many,
            period=period,
            threads=threads or 1,
            columns=names,
            progress=False,
            **options,
        )
        return on_dask(data, fit, names)
    source, count = read_many(data, None, (), names), thread_count(threads)

    def choose_piece(piece: slice) -> tuple[list[Choice], Array]:
        panel = source.take(piece)
        choices = _choose_all(panel, period, **options)
        return [replace(c, series=c.series + piece.start) for c in choices], _statuses(
            panel, choices
        )

    choices, statuses = zip(
        *in_parallel(choose_piece, split(source.length, 0, count), count, progress)
    )
    return AutoBatch(
        source,
        [c for listed in choices for c in listed],
        np.concatenate(statuses),
        names,
        threads,
    )
