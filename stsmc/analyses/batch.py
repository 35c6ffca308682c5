"""Fits of one model to many series, held in columns."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._types import Array, one_of, whole_number
from ..components.structure import Structure
from ..data.calendar import PLAIN
from ..data.extension import with_future, with_new_rows
from ..data.panel import Panel, concatenate, ranges
from ..data.pieces import cut_exog, cut_observations
from ..data.sample import Sample
from ..data.sources import Names, Source, read_many
from ..model import Model
from ..results import decomposition
from ..results.diagnostics import statistics
from ..results.fit import Fit
from ..results.forecasting import forecast_columns, quantile_of, standardise
from ..results.periodic import refuse_unidentified_model
from ..results.report import Report, Reported
from ..results.run import Run
from ..results.storage import Storable, storable
from .distributed import DaskBatch, is_dask, on_dask
from .panel_fit import NOT_CONVERGED, Outcome, PanelFit
from .workers import Stacks, in_parallel, split, thread_count

storable(Panel)

Table = tuple[dict[Any, Any], dict[Any, Array]]  # columns of labels, and columns of numbers


class Columnar(Reported, Storable):
    """What all results for many series have in common."""

    _source: Source
    _names: Names
    _threads: int | None
    _status: Array

    def __len__(self) -> int:
        return len(self._source.keys)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._source.keys)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._source.keys

    @property
    def _index(self) -> pd.Index:
        return self._source.keys.rename(self._names[0])

    @property
    def status(self) -> pd.Series:
        """For each series, "ok" or what went wrong."""
        return pd.Series(self._status, self._index, name="status", dtype=object)

    def _map(self, function: Callable[[slice], Any], states: int = 0, **options: Any) -> list[Any]:
        threads = thread_count(self._threads)
        pieces = split(self._source.length, states, threads)
        return in_parallel(function, pieces, threads, None, **options)

    def _gather(self, function: Callable[[slice], Table], states: int = 0) -> pd.DataFrame:
        """Stack the pieces' tables."""
        numbers = Stacks()

        def keep(table: Table) -> pd.DataFrame:
            numbers.add(table[1])
            return pd.DataFrame(table[0], copy=False)

        labels = pd.concat(self._map(function, states, keep=keep), ignore_index=True)
        return pd.DataFrame(dict(labels.items()) | numbers.columns(), copy=False)

    def _gather_panels(self, function: Callable[[slice], Panel]) -> Panel:
        """Stack the pieces' panels."""
        y, exog = Stacks(), Stacks()

        def keep(panel: Panel) -> Panel:
            y.add({"y": panel.y})
            exog.add(panel.exog)
            return replace(panel, y=np.empty(0), exog={})

        emptied = concatenate(self._map(function, keep=keep))
        return replace(emptied, y=y.columns()["y"], exog=exog.columns())

    @property
    def _panel(self) -> Panel:
        """All the data at once."""
        source = self._source
        return source if isinstance(source, Panel) else self._gather_panels(source.take)

    def _with_new_rows(self, new: Any, exog: Any) -> Panel:
        source, names = self._source, self._names
        rows, x = cut_observations(new, source.keys, names), cut_exog(exog, source.keys, names)
        return self._gather_panels(
            lambda piece: with_new_rows(source.take(piece), rows(piece), x(piece), names)
        )

    def _tidy(self, panel: Panel, columns: dict[Any, Array]) -> Table:
        labels = {self._names[0]: panel.keys.repeat(panel.length), self._names[1]: panel.labels()}
        return labels, columns

    def _counts(self) -> pd.DataFrame:
        return self.status.value_counts().head(10).to_frame("series")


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
        self._status, self._structure = self._outcome.status, model._structure(PLAIN)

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
        return pd.concat([self.status, pd.DataFrame(figures, self._index), self.params], axis=1)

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
        return Fit(self.model, sample, self._outcome.values[i].copy(), self._method, converged)

    def _prepare(self, panel: Panel) -> PanelFit:
        return PanelFit(self.model, panel, self._log, self._method)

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

        def decompose(run: Run) -> Array:
            (mean,), (variance,) = decomposition.components(run, kind)
            return np.vstack([*mean.values(), *np.sqrt([*variance.values()])])

        def components_piece(piece: slice) -> Table:
            panel, columns = self._source.take(piece), names + [f"{name}_se" for name in names]
            found = self._prepare(panel).by_row(
                *self._estimates(piece), len(columns), decompose, False
            )
            return self._tidy(panel, dict(zip(columns, found)))

        return self._gather(components_piece, self._structure.states)

    @property
    def coefficients(self) -> pd.DataFrame:
        """A row for each series and regressor: ``term``, ``estimate`` and ``se``."""
        names = [name for placed in self._structure.placed for name in placed.block.coefficients]

        def moments(run: Run) -> Array:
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
        """Return a batch with more rows, at the same parameters.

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

        outcome = _joined(self._map(evaluate_piece, self._structure.states))
        return type(self)(
            self.model, panel, outcome, self._log, self._method, self._names, self._threads
        )


def _joined(outcomes: list[Outcome]) -> dict[str, Array]:
    return {name: np.concatenate(parts) for name, parts in zip(Outcome._fields, zip(*outcomes))}


def fit_many(
    model: Model,
    data: Any,
    threads: int | None,
    exog: Any,
    log: bool,
    method: str,
    names: Names,
    progress: bool | None,
    start: Any,
) -> Batch | DaskBatch:
    """Do the work of `Model.fit_many`."""
    one_of(method, "method", ("standard", "sqrt"))
    structure, count, names = model._structure(PLAIN), thread_count(threads), read_names(names)
    if is_dask(data):
        options = {"exog": exog, "log": log, "method": method, "columns": names, "start": start}
        fit = partial(model.fit_many, threads=threads or 1, progress=False, **options)
        return on_dask(data, fit, names, structure.exog_columns)
    source = read_many(data, exog, structure.exog_columns, names)
    refuse_unidentified_model(structure)
    starts = None if start is None else _read_starts(structure, start, source.keys)

    def fit_piece(piece: slice) -> Outcome:
        prepared = PanelFit(model, source.take(piece), log, method)
        return prepared.fit() if starts is None else prepared.fit(starts[piece], defaults=False)

    outcomes = in_parallel(
        fit_piece, split(source.length, structure.states, count), count, progress
    )
    return Batch(model, source, _joined(outcomes), log, method, names, threads)


def _read_starts(structure: Structure, start: Any, keys: pd.Index) -> Array:
    """Return starts in shape (series, starts, parameters)."""
    if not isinstance(start, pd.DataFrame):
        shared = structure.read_starts(start)
        return np.broadcast_to(shared, (len(keys), *shared.shape))
    space, names = structure.space, [p.name for p in structure.space.free]
    if not (set(names) <= set(start.columns) and keys.isin(start.index).all()):
        raise ValueError(f"start needs a row for each series, and the columns {names}")
    values = start.loc[keys, names].to_numpy(float)
    if ((values < space.lower) | (values > space.upper)).any():
        raise ValueError("start has values outside the parameters' bounds")
    return values[:, None]


def read_names(names: Any) -> Names:
    """Check a user's names for the columns of a long frame."""
    if isinstance(names, str) or len(set(names)) != 3 or len(names) != 3:
        raise ValueError(f"columns must name an identifier, a date and a value, not {names!r}")
    return tuple(names)
