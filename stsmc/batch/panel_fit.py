"""One model on the series of one panel, all in the same calls of the kernel."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .. import kernels
from .._types import Array
from ..data.days import has_moving_clock
from ..data.panel import Panel, ranges
from ..estimation.estimate import estimate, layout_for
from ..estimation.likelihood import Rows
from ..fitting.checks import LEAST_YEARS, blurred_by_gaps, least_observations, unknown_terms
from ..model import Model, assembler_of
from ..results.kalman import FilterRun

OK, DEGENERATE, NOT_CONVERGED = "ok", "degenerate", "not converged"


class Outcome(NamedTuple):
    """For each series; the numbers are NaN or zero where it has no fit."""

    values: Array
    loglik: Array
    nobs: Array
    n_diffuse: Array
    status: Array


class Outcomes:
    """The outcome of a whole batch, which its pieces fill in as they finish."""

    def __init__(self, count: int, parameters: int) -> None:
        counts = np.empty(count, dtype=int), np.empty(count, dtype=int)
        self.whole = Outcome(
            np.empty((count, parameters)), np.empty(count), *counts, _all_ok(count)
        )

    def put(self, piece: slice, outcome: Outcome) -> None:
        """Fill in a slice of the series."""
        for field, values in zip(self.whole, outcome):
            field[piece] = values


class PanelFit:
    """Prepares a panel for the kernel, and notes which of its series cannot be used.

    A panel that `continues` earlier data may have series with no observations.
    """

    run_type = FilterRun
    estimate = staticmethod(estimate)
    keeps_states = True  # whether a series' last state is all that later steps need

    def __init__(
        self, model: Model, panel: Panel, log: bool, method: str, continues: bool = False
    ) -> None:
        self.model, self.panel, self.method = model, panel, method
        self.structure = assembler_of(model).structure()
        self.status = _all_ok(len(panel.keys))
        self.status[list(panel.errors)] = list(panel.errors.values())
        seen = ~np.isnan(panel.y)
        self.nobs = panel.length - panel.count(~seen)
        self._refuse((self.nobs == 0) & (not continues), "no observations")
        self._refuse(panel.count(np.isinf(panel.y)) > 0, "an infinite value")
        if log:
            self._refuse(
                panel.count(panel.y <= 0) > 0, "a value that is not positive, with log=True"
            )
        for name, values in panel.exog.items():
            bad = np.isinf(values) | (np.isnan(values) & seen)
            self._refuse(panel.count(bad) > 0, f"a missing or infinite value in {name!r}")
        with np.errstate(divide="ignore", invalid="ignore"):
            self.y = np.log(panel.y) if log else panel.y
        self.leading = _leading_gaps(seen, panel.start)
        self.x = np.zeros((len(self.y), self.structure.columns))
        zoned = any(map(has_moving_clock, panel.calendars))  # a seasonal may have to warn
        for _, series, _ in panel.by_calendar() if self.x.size or zoned else ():
            self._design(series)
        self.layouts = self._layouts()
        self.seasons = self._seasons()

    def _refuse(self, series: Array, reason: str) -> None:
        if len(status := self.status[series]):
            self.status[series] = np.where(status == OK, reason, status)

    def _design(self, series: Array) -> None:
        """Fill in `x` for series on one calendar; halving finds any that are refused."""
        panel, length = self.panel, self.panel.length[series]
        if not length.any():
            return
        rows, steps = ranges(panel.start[series], length), ranges(panel.first[series], length)
        exog = {name: values[rows] for name, values in panel.exog.items()}
        calendar = panel.calendars[panel.calendar_of[series[0]]]
        try:
            self.x[rows] = self.structure.design(exog, calendar, steps)
        except ValueError as error:
            if len(series) == 1:
                self._refuse(series, str(error))
            else:
                for half in np.array_split(series, 2):
                    self._design(half)

    def _seasons(self) -> Array:
        """Return the season of each series' first row, for each periodic variance."""
        panel, periods = self.panel, assembler_of(self.model).periods
        seasons = np.zeros((len(panel.keys), len(periods)), dtype=int)
        if periods:
            cases = np.column_stack([panel.calendar_of, panel.first])
            _, examples, case_of = np.unique(cases, axis=0, return_index=True, return_inverse=True)
            for case, i in enumerate(examples):
                try:
                    seasons[case_of.ravel() == case] = [
                        panel.calendar(i).season(s) for s in periods
                    ]
                except ValueError as error:
                    self._refuse(case_of.ravel() == case, str(error))
        return seasons

    def _layouts(self) -> Array:
        """Return a number for each series that is equal where the components take one form."""
        panel, assembler = self.panel, assembler_of(self.model)
        numbers: dict[Hashable, int] = {}
        if not any(map(assembler.layout, panel.calendars)):
            return np.zeros(len(panel.keys), dtype=int)
        cases = np.column_stack([panel.calendar_of, panel.first])
        _, examples, case_of = np.unique(cases, axis=0, return_index=True, return_inverse=True)
        layouts = [assembler.layout(panel.calendar(i)) for i in examples]
        return np.array([numbers.setdefault(key, len(numbers)) for key in layouts])[case_of.ravel()]

    def runs(
        self, values: Array, usable: Array, trim: bool
    ) -> Iterator[tuple[Array, Array, FilterRun]]:
        """Yield (series, their rows, a run) for each group that has the same structure."""
        panel, series = self.panel, np.flatnonzero(usable & (self.status == OK))
        # Series of like length share the lanes with least waste.
        series = series[np.argsort((panel.length - self.leading)[series], kind="stable")]
        skip, start, periods = self.leading * trim, panel.start, assembler_of(self.model).periods
        phases = (self.seasons[series] + skip[series, None]) % np.array(periods, dtype=int)
        group_of = np.ravel_multi_index(tuple(phases.T), periods) if periods else 0 * series
        group_of = group_of + prod(periods) * self.layouts[series]
        for number in sorted(set(group_of.tolist())):
            group = series[group_of == number]
            structure = assembler_of(self.model).structure(
                panel.calendar(group[0]), first=skip[group[0]]
            )
            length = panel.length[group] - skip[group]
            rows = ranges(start[group] + skip[group], length)
            centre = self.y[(start + self.leading)[group], None] * structure.centred
            data = self.y[rows, None], self.x[rows], centre
            yield (
                group,
                rows,
                self.run_type(structure, *data, values[group], self.method, length=length),
            )

    @np.errstate(over="ignore", invalid="ignore")
    def typical_variance(self) -> Array:
        """Return each series' mean square change."""
        start, length = self.panel.start, self.panel.length
        return Rows(self.y[:, None], self.x, start, length, start[:, None]).typical_variance[:, 0]

    def by_row(
        self,
        values: Array,
        usable: Array,
        count: int,
        compute: Callable[[FilterRun], Any],
        trim: bool,
    ) -> Array:
        """Return `count` arrays over the panel's rows, from what `compute` gives for each run."""
        result = np.full((count, len(self.y)), np.nan)
        for _, rows, run in self.runs(values, usable, trim):
            result[:, rows] = compute(run)
        return result

    def moments(self, values: Array, usable: Array) -> tuple[Array, Array]:
        """Return the predictive mean and variance of each row."""
        mean, variance = self.by_row(
            values, usable, 2, lambda run: np.hstack(run.predictions()).T, True
        )
        return mean, variance

    def fit(self, starts: Array | None = None, retry: bool = False) -> Outcome:
        """Estimate every series that can be, from its `starts` or else from the default ones.

        With `retry`, the default ones also serve a series whose own are NaN or have no likelihood.
        """
        least = least_observations(self.structure, estimating=True)
        self._refuse(self.nobs < least, f"too few observations: the model needs {least}")
        for period in assembler_of(self.model).periods:
            self._refuse(
                self.nobs < LEAST_YEARS * period, f"too few years: the model needs {LEAST_YEARS}"
            )
        values = np.full((len(self.nobs), len(self.structure.space.free)), np.nan)
        converged, fitted = np.zeros((2, len(values)), dtype=bool)
        for given in [starts, None] if retry else [starts]:
            wanted = ~(fitted if given is None else np.isnan(given.sum(axis=(1, 2))))
            for group, _, run in self.runs(values, wanted, trim=True):
                own = None if given is None else given[group]
                found = self.estimate(run.structure, run.rows(), self.method, own, own is None)
                values[group], converged[group] = found.values, found.converged
                fitted[group] = found.loglik > -np.inf
        self._refuse(~fitted, "no finite likelihood")
        return self.evaluate(values, converged)

    def _summary(self, group: Array, run: FilterRun) -> Array:
        return run("loglik", layout=layout_for(run.structure))["summary"]

    def evaluate(self, values: Array, converged: Array) -> Outcome:
        """Return the outcome at given parameters."""
        loglik, resolved = np.full(len(values), np.nan), np.zeros(len(values), dtype=int)
        notes = _all_ok(len(values))
        notes[~converged] = NOT_CONVERGED
        for group, _, run in self.runs(values, ~np.isnan(values.sum(axis=1)), trim=True):
            summary = self._summary(group, run)
            loglik[group] = np.where(summary["exact"] > 0, np.inf, summary["loglik"])
            resolved[group], notes[group[summary["exact"] > 0]] = (summary["resolved"], DEGENERATE)
            for j in np.flatnonzero(summary["status"]).tolist():
                failure = kernels.FilterError(summary["status"][j], summary["time"][j], self.method)
                self._refuse(group[j : j + 1], str(failure))
            # Gaps hide only a coefficient or a period, and only if there are many.
            thin = (2 * self.nobs[group] < run.rows().length + 2) & (summary["status"] == 0)
            for j in np.flatnonzero(thin & (run.structure.space.power == 0).any()).tolist():
                if hidden := blurred_by_gaps(_alone(run, j)):
                    notes[group[j]] = f"not identified: gaps hide {hidden[0]}"
            lacking = (summary["resolved"] < run.structure.diffuse.shape[1]) & (
                summary["status"] == 0
            )
            for j in np.flatnonzero(lacking).tolist():
                alone = _alone(run, j)
                coefficients, others = unknown_terms(alone)
                loglik[group[j]] = alone.totals(alone("loglik")).loglik
                notes[group[j]] = f"not identified: {', '.join(coefficients or others)}"
                if coefficients:
                    self._refuse(group[j : j + 1], notes[group[j]])
        failed = self.status != OK
        loglik[failed], values = np.nan, np.where(failed[:, None], np.nan, values)
        return Outcome(
            values, loglik, self.nobs, resolved * ~failed, np.where(failed, self.status, notes)
        )


def _leading_gaps(seen: Array, start: Array) -> Array:
    """Return the rows from each start to the next observation, or to the end of the panel."""
    seen = np.append(seen, True)
    after_gaps = np.append(np.flatnonzero(seen[1:] > seen[:-1]) + 1, len(seen))
    return np.where(seen[start], 0, after_gaps[after_gaps.searchsorted(start)] - start)


def _all_ok(count: int) -> Array:
    # np.full would make a string for each series.
    return np.array([OK], dtype=object).repeat(count)


def _alone(run: FilterRun, j: int) -> FilterRun:
    rows = run.rows()
    at = slice(rows.start[j], rows.start[j] + rows.length[j])
    data: Any = {"y": run.y[at], "x": run.x[at], "centre": run.centre[j : j + 1]}
    return replace(run, **data, values=run.values[j], length=None)
