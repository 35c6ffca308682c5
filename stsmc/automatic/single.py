"""Automatic forecasts of one series."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._types import Array, whole_number
from ..batch.panel_fit import OK, PanelFit
from ..components.regression import Intervention
from ..components.variance import Periodic
from ..data.calendar import Calendar
from ..data.panel import Panel
from ..data.reading import read_exog, read_series
from ..data.sample import Sample, prepare
from ..data.sources import read_each
from ..model import Model, assembler_of, fitter_of
from ..periodic.heteroscedasticity import scan
from ..results.fit import Fit
from ..results.inference import Inference
from ..results.predictor import inference_of
from ..results.report import Report
from ..storage.files import storable
from .candidates import (
    CANDIDATES,
    Choice,
    Family,
    choose,
    combine,
    describe,
    floors,
    model_of,
    refinable,
)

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
        super().__init__(inference_of(chosen))

    def _arguments(self) -> dict[str, Any]:
        return {"sample": self._data, "choice": self._choice}

    @classmethod
    def _rebuild(cls, **arguments: Any) -> Self:
        return cls(**arguments)

    @cached_property
    def _members(self) -> list[tuple[Fit, float]]:
        data, members = self._data, []
        for model, log, values, weights in self._choice.members():
            x = (
                assembler_of(model)
                .structure(data.calendar)
                .design({}, data.calendar, np.arange(data.steps))
            )
            sample = Sample(prepare(data.y, data.calendar, log), x, data.calendar, data.names, log)
            members.append(
                (Fit(Inference(model, sample, values[0], "standard", True)), float(weights[0]))
            )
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
            (mean[:, 0], variance[:, 0], inference_of(fit).sample.log, np.full(h, weight))
            for (mean, variance), (fit, weight) in zip(moments, self._members)
        ]
        return pd.DataFrame(
            combine(parts, level, floors(self._choice.notes).repeat(h)), self._future(h)
        )

    def forecast(
        self, h: int, level: float = 0.95, exog: Any = None, *, adjust: bool = False
    ) -> pd.DataFrame:
        """Forecast the next `h` steps, in the data's own units.

        ``mean`` is the weighted mean of the candidates' median forecasts. ``se`` and the
        interval allow for each candidate's uncertainty and for their disagreement.
        """
        return self._average(
            [inference_of(fit).moments(h, exog, adjust) for fit, _ in self._members], level, h
        )

    def forecast_total(self, h: int, level: float = 0.95, exog: Any = None) -> pd.DataFrame:
        """Forecast running totals, averaged as in `forecast`."""
        return self._average(
            [inference_of(fit).total_moments(h, exog) for fit, _ in self._members], level, h
        )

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
        """Return a fit with more data, and the same candidates, parameters and weights.

        If the data rule a candidate out, as a zero does logs, the choice is made afresh.
        """
        y, updated = self._data.read_next(new), type(self).__new__(type(self))
        read_exog(exog, (), self._data.calendar, 0)
        data, choice = self._data.extended(y, y[:, :0]), self._choice
        try:
            updated._members = [(fit.update(new), weight) for fit, weight in self._members]
        except ValueError:
            choice = choose(_as_panel(data.y, data.calendar), choice.family)
        AutoFit.__init__(updated, data, choice)
        return updated


def _as_panel(values: Array, calendar: Calendar) -> Panel:
    return replace(read_each(pd.RangeIndex(1), [values], None, ()), calendars=(calendar,))


def single_fit(panel: Panel, i: int, choice: Choice, name: Hashable) -> AutoFit:
    """Return the fit of a panel's series `i`, given its own choice."""
    y = panel.y[panel.start[i] :][: panel.length[i], None].copy()
    return AutoFit(Sample(y, y[:, :0], panel.calendar(i), [name], False), choice)


def _refine(fit: AutoFit, periodic: bool, interventions: bool) -> Family:
    """Return the family with the periodic variance and the interventions that the data support."""
    family, sample = fit._choice.family, inference_of(fit).sample
    kind = CANDIDATES[fit._choice.weights[0].argmax()][1:]

    def refit() -> Fit:
        model: Model = model_of(family, *kind)
        x = (
            assembler_of(model)
            .structure(sample.calendar)
            .design({}, sample.calendar, np.arange(sample.steps))
        )
        return fitter_of(model).fit(
            Sample(sample.y, x, sample.calendar, sample.names, sample.log), "standard"
        )

    current: Fit = fit
    period = int(family.period)
    if periodic and period == family.period and 1 < period <= 24:
        names = ["irregular"] + ["seasonal"] * (kind[1] == "stochastic" and period > 2)
        # With too few years, the data support none.
        with suppress(ValueError):
            if best := scan(current, names, period, 0.05).best:
                found: Any = {best[0]: Periodic(period, [best[1]])}
                family = replace(family, **found)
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


def choose_among(panel: Panel, series: Array, family: Family) -> Choice:
    """Return the choice for some of a panel's series."""
    return replace(choose(panel.take(series), family), series=series)


def choose_all(
    panel: Panel, period: float | None, average: bool, periodic: bool, interventions: bool
) -> list[Choice]:
    """Return the choices for a panel's series, which they number from 0."""
    # A year is 52.18 weeks, and a pattern of 52 would drift off it.
    natural = np.array([period or {52: 52.18}.get(c.period, c.period) for c in panel.calendars])
    periods, choices = natural[panel.calendar_of], []
    for each in np.unique(periods).tolist():
        series = np.flatnonzero(periods == each)
        family = Family(each if each % 1 else int(each), average)
        choice, plain = choose_among(panel, series, family), np.ones(len(series), dtype=bool)
        for row in np.flatnonzero(refinable(choice) & bool(periodic or interventions)):
            own = choice.take(np.array([row]))
            refined = _refine(
                single_fit(panel, int(series[row]), own, None), periodic, interventions
            )
            if refined != family:
                choices.append(choose_among(panel, own.series, refined))
                plain[row] = False
        choices.append(choice.take(plain))
    return choices


def statuses_of(panel: Panel, choices: list[Choice]) -> Array:
    """Return "ok", or why a series has no automatic model."""
    status = PanelFit(model_of(Family(1), "level", "none"), panel, False, "standard").status
    for choice in choices:
        failed = choice.series[~choice.weights.any(axis=1)]
        status[failed[status[failed] == OK]] = "too few observations, or no finite likelihood"
    return status


def read_period(period: Any) -> float | None:
    """Check a user's period."""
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
    panel = _as_panel(prepare(values, calendar, False), calendar)
    choices = choose_all(panel, read_period(period), average, periodic, interventions)
    if (status := statuses_of(panel, choices)[0]) != OK:
        raise ValueError(f"y has {status}; an automatic model needs at least 3 observations")
    return single_fit(panel, 0, choices[0], names[0])
