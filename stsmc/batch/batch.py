"""Fits of one model to many series, held in columns."""

from collections.abc import Hashable, Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Array, one_of, whole_number
from ..data.extension import with_future
from ..data.panel import Panel, ranges
from ..data.sample import Sample
from ..data.slicing import cut_exog
from ..data.sources import Names, Source
from ..model import Model, assembler_of
from ..results import decomposition
from ..results.diagnostics import statistics
from ..results.fit import Fit
from ..results.forecasting import forecast_columns, quantile_of, standardise
from ..results.inference import Inference
from ..results.kalman import FilterRun
from ..results.report import Report
from ..storage.files import storable
from .columnar import Columnar, Table, refuse_clashes
from .panel_fit import NOT_CONVERGED, Outcome, PanelFit, joined
from .threads import split


@storable
class Batch(Columnar):
    """The fits of `Model.fit_many`. ``batch[key]`` makes the `Fit` of one series.

    A series that has no fit has NaN in every result, and its cause in `status`. Three statuses
    besides "ok" keep their results: "degenerate", "not converged", and "not identified" when
    it names no regressor. Input over 64 MB is not copied, so do not change it afterwards.

    Attributes
    ----------
    model : Model
    """

    def __init__(
        self,
        model: Model,
        source: Source,
        outcome: dict[str, Any],
        log: bool,
        method: str,
        names: Names,
        threads: int | None = None,
    ) -> None:
        self.model, self._source, self._log, self._method = model, source, log, method
        self._names, self._threads = names, threads
        self._outcome = Outcome(**outcome | {"status": np.asarray(outcome["status"], dtype=object)})
        self._status, self._structure = self._outcome.status, assembler_of(model).structure()

    def _arguments(self) -> dict[str, Any]:
        outcome = self._outcome._asdict() | {"status": self._status.tolist()}
        given = {"model": self.model, "source": self._panel, "outcome": outcome}
        return given | {"log": self._log, "method": self._method, "names": self._names}

    @property
    def params(self) -> pd.DataFrame:
        """A row for each series, and a column for each parameter."""
        values = self._structure.with_fixed(self._outcome.values)
        values[np.isnan(self._outcome.loglik)] = np.nan
        return pd.DataFrame(values, self._index, [p.name for p in self._structure.parameters])

    @property
    def loglik(self) -> pd.Series:
        """The log-likelihood of each series."""
        return pd.Series(self._outcome.loglik, self._index, name="loglik", copy=True)

    @property
    def table(self) -> pd.DataFrame:
        """Each series' status, ``nobs``, ``n_diffuse``, log-likelihood, AIC and parameters."""
        _, loglik, nobs, n_diffuse, _ = self._outcome
        aic = -2 * loglik + 2 * (n_diffuse + len(self._structure.space.free))
        figures = {"nobs": nobs, "n_diffuse": n_diffuse, "loglik": loglik, "aic": aic}
        table = pd.concat([self.status, pd.DataFrame(figures, self._index), self.params], axis=1)
        refuse_clashes(table.columns)
        return table

    def summary(self) -> Report:
        """Return the model and a count of the statuses."""
        return Report(f"Batch of {len(self):,} series", f"Model: {self.model!r}", self._counts())

    def __getitem__(self, key: Hashable) -> Fit:
        i = self._source.keys.get_loc(key)
        if np.isnan(self._outcome.loglik[i]):
            raise ValueError(f"series {key!r} has no fit: {self._status[i]}")
        one = self._prepare(self._source.take(slice(i, i + 1)))
        sample = Sample(one.y[:, None], one.x, one.panel.calendar(0), [key], self._log)
        converged = self._status[i] != NOT_CONVERGED
        return Fit(
            Inference(self.model, sample, self._outcome.values[i].copy(), self._method, converged)
        )

    def _prepare(self, panel: Panel) -> PanelFit:
        return PanelFit(self.model, panel, self._log, self._method)

    def _runs(self) -> Iterator[tuple[pd.Index, FilterRun]]:
        for piece in split(self._source.length, self._structure.states, 1):
            prepared = self._prepare(self._source.take(piece))
            for group, _, run in prepared.runs(*self._estimates(piece), trim=False):
                yield prepared.panel.keys[group], run

    def _estimates(self, piece: slice) -> tuple[Array, Array]:
        """Return some series' free parameters, and which of them have any."""
        return self._outcome.values[piece], ~np.isnan(self._outcome.loglik[piece])

    def forecast(self, h: int, level: float = 0.95, exog: Any = None) -> pd.DataFrame:
        """Forecast every series from its own end.

        Parameters
        ----------
        h : int
        level : float
        exog : frame, array_like, or list or dict of them, optional
            The future regressors: a long frame, or as in `Model.fit_many`.

        Returns
        -------
        DataFrame
            A row for each series and step: its identifier, its date, and the columns of
            `Fit.forecast`.
        """
        h = whole_number(h, "h")
        quantile_of(level)
        future = cut_exog(exog, self._source.keys, self._names)

        def forecast_piece(piece: slice) -> Table:
            past = self._source.take(piece)
            panel = with_future(past, h, future(piece), self._names)
            added = panel.length - past.length
            rows = ranges(panel.start + past.length, added)
            mean, variance = (
                moment[rows] for moment in self._prepare(panel).moments(*self._estimates(piece))
            )
            return self._tidy(
                panel.last_rows(added), forecast_columns(mean, variance, level, self._log)
            )

        return self._gather(forecast_piece, self._structure.states)

    def components(self, kind: str = "smoothed") -> pd.DataFrame:
        """Return a row for each series and date, with each component and its ``_se``."""
        one_of(kind, "kind", ("smoothed", "filtered"))
        names = [placed.name for placed in self._structure.placed]
        columns = names + [f"{name}_se" for name in names]
        refuse_clashes(columns)

        def decompose(run: FilterRun) -> Array:
            (mean,), (variance,) = decomposition.components(run, kind)
            return np.vstack([*mean.values(), *np.sqrt([*variance.values()])])

        def components_piece(piece: slice) -> Table:
            panel = self._source.take(piece)
            found = self._prepare(panel).by_row(
                *self._estimates(piece), len(columns), decompose, False
            )
            return self._tidy(panel, dict(zip(columns, found)))

        return self._gather(components_piece, self._structure.states)

    @property
    def coefficients(self) -> pd.DataFrame:
        """A row for each series and regressor: ``term``, ``estimate`` and ``se``."""
        names = [name for placed in self._structure.placed for name in placed.block.coefficients]
        refuse_clashes([self._names[0], "term", "estimate", "se"])

        def moments(run: FilterRun) -> Array:
            (mean,), (variance,) = decomposition.coefficients(run)
            return np.reshape([*mean.values(), *variance.values()], (-1, len(run.y)))

        def coefficients_piece(piece: slice) -> Table:
            panel = self._source.take(piece)
            paths = self._prepare(panel).by_row(
                *self._estimates(piece), 2 * len(names), moments, False
            )
            ends = np.where(panel.length > 0, panel.start + panel.length - 1, -1)
            last = np.pad(paths, ((0, 0), (0, 1)), constant_values=np.nan)[:, ends].reshape(
                2, len(names), len(ends)
            )
            labels = {self._names[0]: panel.keys.repeat(len(names)), "term": names * len(ends)}
            return labels, {"estimate": last[0].T.ravel(), "se": last[1].T.ravel() ** 0.5}

        return self._gather(coefficients_piece, self._structure.states)

    def _residuals(self, piece: slice) -> tuple[Panel, Array]:
        prepared = self._prepare(self._source.take(piece))
        return prepared.panel, standardise(prepared.y, *prepared.moments(*self._estimates(piece)))

    def residuals(self) -> pd.DataFrame:
        """Return a row for each series and date, with the standardised one-step error."""

        def residuals_piece(piece: slice) -> Table:
            panel, residuals = self._residuals(piece)
            return self._tidy(panel, {"residual": residuals})

        return self._gather(residuals_piece, self._structure.states)

    def diagnostics(self, lags: int = 15) -> pd.DataFrame:
        """Return a row of `Fit.diagnostics` for each series; NaN if it has too few residuals."""
        lags = whole_number(lags, "lags")

        def diagnostics_piece(piece: slice) -> Table:
            panel, residuals = self._residuals(piece)
            padded = np.full((len(panel.keys), panel.length.max()), np.nan)
            padded[np.arange(padded.shape[1]) < panel.length[:, None]] = residuals
            enough = np.flatnonzero(panel.count(~np.isnan(residuals)) > max(lags, 2))
            tests = statistics(padded[enough], lags, len(self._structure.space.free))
            tests["r1"] = tests.pop("acf")[:, 1]
            frame = pd.DataFrame(tests, enough, dtype=float).reindex(range(len(padded)))
            return {}, dict(frame.items())

        return self._gather(diagnostics_piece, self._structure.states).set_axis(self._index)

    def update(self, new: Any, exog: Any = None) -> Self:
        """Return a batch with more rows, at the same parameters. One with no fit keeps its status.

        Parameters
        ----------
        new : frame, dict, list or 2-D array
            For some or all of the series. Skipped dates are gaps, and overlap is refused.
        exog : optional
            As for `forecast`. A long frame holds its own regressors.
        """
        panel = self._with_new_rows(new, exog)

        def evaluate_piece(piece: slice) -> Outcome:
            prepared, before = self._prepare(panel.take(piece)), self._status[piece]
            failed = np.isnan(self._outcome.loglik[piece])
            prepared.status[failed] = before[failed]
            return prepared.evaluate(self._outcome.values[piece], before != NOT_CONVERGED)

        outcome = joined(self._map(evaluate_piece, self._structure.states))
        return type(self)(
            self.model, panel, outcome, self._log, self._method, self._names, self._threads
        )


def runs_of(batch: Batch) -> Iterator[tuple[pd.Index, FilterRun]]:
    """Yield the keys of some series at a time, with the run over all their steps."""
    return batch._runs()
