"""Fits of one model to many series, held in columns."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Array
from ..data.panel import Panel, ranges
from ..data.sample import Sample
from ..data.sources import Names, Source
from ..model import Model, assembler_of
from ..results import decomposition
from ..results.fit import Fit
from ..results.forecasting import forecast_columns, standardise
from ..results.inference import Inference
from ..results.kalman import FilterRun
from ..results.report import Report
from ..storage.checks import is_array, require
from ..storage.files import storable
from .base import BaseBatch, Request
from .columns import Columns, refuse_clashes
from .end_states import EndStates, advance, holders, merged, of_long_series, predict_from, within
from .history import History
from .panel_fit import NOT_CONVERGED, Outcome, Outcomes, PanelFit
from .threads import split


@storable
class Batch(BaseBatch):
    """The fits of `Model.fit_many`. ``batch[key]`` makes the `Fit` of one series.

    A series that has no fit has NaN in every result, and its cause in `status`. Three statuses
    besides "ok" keep their results: "degenerate", "not converged", and "not identified" when
    it names no regressor. Input over 64 MB is not copied, so do not change it afterwards.

    Attributes
    ----------
    model : Model
    """

    _panel_type = PanelFit
    _inference_type, _fit_type = Inference, Fit

    def __init__(
        self,
        model: Model,
        source: Source,
        outcome: dict[str, Any],
        log: bool,
        method: str,
        names: Names,
        threads: int | None = None,
        end_states: Sequence[EndStates] = (),
    ) -> None:
        super().__init__(source, outcome["status"], names, threads)
        self.model, self._log, self._method = model, log, method
        self._outcome = Outcome(**outcome | {"status": self._status})
        self._structure = assembler_of(model).structure()
        self._states, self._fitted = self._structure.states, ~np.isnan(self._outcome.loglik)
        self._end_states = merged(end_states)

    def _arguments(self) -> dict[str, Any]:
        outcome = self._outcome._asdict() | {"status": self._status.tolist()}
        given = {"model": self.model, "source": self._panel, "outcome": outcome}
        given |= {"log": self._log, "method": self._method, "names": self._names}
        return given | {"end_states": self._end_states}

    def _verify(self) -> None:
        (values, loglik, nobs, n_diffuse, _), count = self._outcome, len(self)
        require(is_array(values, float, count, len(self._structure.space.free)), "the estimates")
        require(is_array(loglik, float, count), "the log-likelihoods")
        require(is_array(nobs, int, count) and is_array(n_diffuse, int, count), "the counts")
        super()._verify()

    @property
    def params(self) -> pd.DataFrame:
        """A row for each series, and a column for each parameter."""
        values = self._structure.with_fixed(self._outcome.values)
        values[~self._fitted] = np.nan
        return pd.DataFrame(values, self._index, [p.name for p in self._structure.parameters])

    @property
    def loglik(self) -> pd.Series:
        """The log-likelihood of each series."""
        return pd.Series(self._outcome.loglik, self._index, name="loglik", copy=True)

    def summary(self) -> Report:
        """Return the model and a count of the statuses."""
        return Report(f"Batch of {len(self):,} series", f"Model: {self.model!r}", self._counts())

    def _figures(self) -> pd.DataFrame:
        _, loglik, nobs, n_diffuse, _ = self._outcome
        aic = -2 * loglik + 2 * (n_diffuse + len(self._structure.space.free))
        figures = {"nobs": nobs, "n_diffuse": n_diffuse, "loglik": loglik, "aic": aic}
        return pd.concat([pd.DataFrame(figures, self._index), self.params], axis=1)

    def _single(self, i: int, panel: Panel) -> Fit:
        one = self._prepare(panel)
        sample = Sample(one.y[:, None], one.x, panel.calendar(0), list(panel.keys), self._log)
        converged = self._status[i] != NOT_CONVERGED
        given = self.model, sample, self._outcome.values[i].copy(), self._method, converged
        return self._fit_type(self._inference_type(*given))

    def _prepare(self, panel: Panel, continues: bool = False) -> PanelFit:
        return self._panel_type(self.model, panel, self._log, self._method, continues)

    def _runs(self) -> Iterator[tuple[pd.Index, FilterRun]]:
        for piece in split(self._source.length, self._states, 1):
            prepared = self._prepare(self._source.take(piece))
            for group, _, run in prepared.runs(*self._estimates(piece), trim=False):
                yield prepared.panel.keys[group], run

    def _estimates(self, piece: slice | Array) -> tuple[Array, Array]:
        """Return some series' free parameters, and which of them have any."""
        return self._outcome.values[piece], self._fitted[piece]

    @property
    def _refiltered(self) -> Array:
        """The series that have a fit, but no state to go on from."""
        return self._fitted & ~holders(self._end_states, len(self))

    def _needs_past(self, request: Request) -> Array:
        return self._refiltered if request.plain else super()._needs_past(request)

    def _forecast(self, piece: slice, panel: Panel, request: Request) -> Columns:
        if not request.plain:
            return super()._forecast(piece, panel, request)
        mean, variance = self._predictions(piece, panel, request.h)
        states, rows = within(self._end_states, piece), _last_rows(panel, request.h)
        if states:
            resumed = predict_from(states, self._prepare(panel, True), self._outcome.values[piece])
            own = holders(states, len(panel.keys)).repeat(panel.length)[rows]
            mean[own], variance[own] = (moment[rows[own]] for moment in resumed)
        return forecast_columns(mean, variance, request.level, self._log, request.quantiles)

    def _moments(self, series: Array, panel: Panel, h: int) -> tuple[Array, Array]:
        mean, variance = self._predictions(series, panel, h)
        with np.errstate(over="ignore", invalid="ignore"):
            mean = np.exp(mean + variance / 2) if self._log else mean
            return mean, np.sqrt(mean**2 * np.expm1(variance) if self._log else variance)

    def _predictions(self, piece: slice | Array, panel: Panel, h: int) -> tuple[Array, Array]:
        """Return the mean and variance of each series' last `h` rows, as modelled."""
        mean, variance = self._prepare(panel).moments(*self._estimates(piece))
        rows = _last_rows(panel, h)
        return mean[rows], variance[rows]

    def _components(self, piece: slice, panel: Panel, kind: str) -> Columns:
        names = [placed.name for placed in self._structure.placed]
        columns = names + [f"{name}_se" for name in names]
        refuse_clashes(columns)

        def decompose(run: FilterRun) -> Array:
            (mean,), (variance,) = decomposition.components(run, kind)
            return np.vstack([*mean.values(), *np.sqrt([*variance.values()])])

        found = self._prepare(panel).by_row(*self._estimates(piece), len(columns), decompose, False)
        return dict(zip(columns, found))

    def _coefficients(self, piece: slice, panel: Panel) -> tuple[Array, list[Hashable], Array]:
        if self._structure.find("holidays"):  # which of them there are depends on the dates
            return super()._coefficients(piece, panel)
        names = [name for placed in self._structure.placed for name in placed.block.coefficients]

        def moments(run: FilterRun) -> Array:
            (mean,), (variance,) = decomposition.coefficients(run)
            return np.reshape([*mean.values(), *np.sqrt([*variance.values()])], (-1, len(run.y)))

        paths = self._prepare(panel).by_row(*self._estimates(piece), 2 * len(names), moments, False)
        ends = np.where(panel.length > 0, panel.start + panel.length - 1, -1)
        last = np.pad(paths, ((0, 0), (0, 1)), constant_values=np.nan)[:, ends]
        found = last.reshape(2, len(names), len(ends)).T.reshape(-1, 2)
        return np.arange(len(ends)).repeat(len(names)), names * len(ends), found

    def _residuals(self, piece: slice, panel: Panel) -> tuple[Array, Array]:
        prepared = self._prepare(panel)
        residuals = standardise(prepared.y, *prepared.moments(*self._estimates(piece)))
        return residuals, np.full(len(panel.keys), len(self._structure.space.free))

    def _updated(self, history: History, rows: Panel) -> Self:
        afresh, outcomes = self._refiltered, Outcomes(*self._outcome.values.shape)

        def update_piece(piece: slice) -> list[EndStates]:
            before = Outcome._make(field[piece] for field in self._outcome)
            new = self._prepare(rows.take(piece), continues=True)
            outcome, states = advance(within(self._end_states, piece), new, before)
            if (own := afresh[piece]).any():
                whole = self._prepare(history.take_only(piece, own))
                again = whole.evaluate(before.values, before.status != NOT_CONVERGED)
                for field, found in zip(outcome, again):
                    field[own] = found[own]
                states += of_long_series(whole, again)
            outcomes.put(piece, outcome)
            return [each.take(slice(None), piece.start) for each in states]

        work = np.where(afresh, history.length, rows.length)
        states = self._map(update_piece, rows=work)
        settings = self._log, self._method, self._names, self._threads
        return type(self)(
            self.model, history, outcomes.whole._asdict(), *settings, [*chain(*states)]
        )


def _last_rows(panel: Panel, h: int) -> Array:
    count = np.minimum(panel.length, h)
    return ranges(panel.start + panel.length - count, count)


def runs_of(batch: Batch) -> Iterator[tuple[pd.Index, FilterRun]]:
    """Yield the keys of some series at a time, with the run over all their steps."""
    return batch._runs()
