"""What every result for many series offers, computed a piece of the series at a time."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from .._types import LONGEST_HORIZON, Array, horizon, one_of, warn, whole_number
from ..data.extension import with_future, with_new_rows
from ..data.layout import is_long
from ..data.panel import Panel
from ..data.reading import pair
from ..data.slicing import cut_exog, cut_observations
from ..data.sources import Names, Source
from ..data.types import ManySeries
from ..results.fit import Fit
from ..results.forecasting import Adjust, forecast_columns, quantile_of, read_adjust, read_quantiles
from ..results.predictor import inference_of
from ..results.report import Report, Reported
from ..storage.checks import require, try_out
from ..storage.files import Storable
from .columns import Columns, PanelStack, Table, TableStack, refuse_clashes
from .diagnostics import tests_of
from .history import History, without_last
from .panel_fit import OK
from .threads import in_parallel, split, thread_count

Result = TypeVar("Result")


@dataclass(frozen=True)
class Request:
    """The checked arguments of `forecast`, or with `total` of `forecast_total`."""

    h: int
    level: float = 0.95
    adjust: Adjust = False
    quantiles: Sequence[float] | None = None
    total: bool = False

    def __post_init__(self) -> None:
        horizon(self.h), quantile_of(self.level)
        read_adjust(self.adjust), read_quantiles(self.quantiles)

    @property
    def plain(self) -> bool:
        """Whether each step's distribution at the estimates is all that is needed."""
        return not (self.total or self.adjust)


class BaseBatch(Reported, Storable):
    """The fits of many series.

    A subclass supplies `_single`, `_figures`, `_updated` and `_arguments`. Every other result
    then comes from the series' single fits; to compute one for a whole piece at once, override
    `_forecast`, `_components`, `_coefficients` or `_residuals`. These get a `piece`,
    which is a slice of the series, and its `panel`. They work on that panel, which may be shorter
    than what was fitted, at the estimates that are stored.
    """

    _fitted: Array  # which series have results; by default those that are "ok"
    _log = False  # whether forecasts have a median
    _states = 0  # the model's size, which shortens the pieces

    def __init__(
        self, source: Source, status: Sequence[str] | Array, names: Names, threads: int | None
    ) -> None:
        if isinstance(source, Panel):
            source = History(source, source.last_rows(0))
        self._source = source if isinstance(source, History) else History(source)
        self._status = np.asarray(status, dtype=object)
        self._names, self._threads, self._fitted = names, threads, self._status == OK

    # What a subclass supplies.

    def _single(self, i: int, panel: Panel) -> Fit:
        """Return the fit of series `i`, which is the only one in `panel`."""
        raise NotImplementedError

    def _figures(self) -> pd.DataFrame:
        """Return `table` less the status. Its columns and types must not depend on the data."""
        raise NotImplementedError

    def _updated(self, history: History, rows: Panel) -> Self:
        """Return the batch for a longer history, whose newest part is `rows`."""
        raise NotImplementedError

    def _verify(self) -> None:
        count, names = len(self), self._names
        require(isinstance(self._source.original, Panel), "the data")
        require(len(names) == len(set(names)) == 3, "the columns' names")
        require([type(status) for status in self._status] == [str] * count, "the statuses")
        require(self._fitted.shape == (len(self.table),) == (count,), "the estimates")
        for i in np.flatnonzero(self._fitted)[:1]:
            self._single(i, self._source.take(slice(i, i + 1)))._verify()
        try_out(lambda: self.forecast(2), series=count)

    # What a subclass may do faster.

    def _needs_past(self, request: Request) -> Array:
        """Return the series whose data `_forecast` needs. It gets only the future of the rest."""
        return np.ones(len(self), dtype=bool)

    def _forecast(self, piece: slice, panel: Panel, request: Request) -> Columns:
        """Return the forecasts of the `request.h` gaps that end each readable series."""
        future = panel.last_rows(request.h)
        method = "forecast_total" if request.total else "forecast"
        options: dict[str, Any] = {"adjust": request.adjust} if request.adjust else {}
        if request.quantiles is not None:
            options["quantiles"] = request.quantiles

        def forecast(j: int, fit: Fit) -> pd.DataFrame:
            own = future.take(slice(j, j + 1))
            exog = pd.DataFrame(own.exog, own.labels()) if own.exog else None
            return getattr(fit, method)(request.h, request.level, exog, **options)

        nothing = np.full(len(future.y), np.nan)
        blank = forecast_columns(nothing, nothing, request.level, self._log, request.quantiles)
        return blank | self._from_fits(piece, without_last(panel, request.h), forecast, future)

    def _moments(self, series: Array, panel: Panel, h: int) -> tuple[Array, Array]:
        """Return the expected value and standard deviation of those gaps, given all the data.

        The panel's series are at these positions, which may repeat.
        """
        raise NotImplementedError

    def _components(self, piece: slice, panel: Panel, kind: str) -> Columns:
        """Return each row's components, and their standard errors."""

        def components(_: int, fit: Fit) -> pd.DataFrame:
            return fit.components(kind).join(fit.components_se(kind).add_suffix("_se"))

        return self._from_fits(piece, panel, components, panel)

    def _coefficients(self, piece: slice, panel: Panel) -> tuple[Array, list[Hashable], Array]:
        """Return each coefficient's series and name, and a row of its estimate and its se."""
        tables = dict(self._each(piece, panel, lambda _, fit: fit.coefficients))
        series = np.repeat(np.array([*tables], dtype=int), [len(t) for t in tables.values()])
        terms = [term for table in tables.values() for term in table.index]
        return series, terms, np.vstack([np.empty((0, 2)), *tables.values()])

    def _residuals(self, piece: slice, panel: Panel) -> tuple[Array, Array]:
        """Return each row's standardised error, and the parameters that each series estimated."""
        parameters = np.zeros(len(panel.keys), dtype=int)

        def residuals(j: int, fit: Fit) -> pd.DataFrame:
            parameters[j] = inference_of(fit).lost_freedom
            return fit.residuals().to_frame("residual")

        found = self._from_fits(piece, panel, residuals, panel)
        return found.get("residual", np.full(len(panel.y), np.nan)), parameters

    # What users see.

    def __len__(self) -> int:
        return len(self._source.keys)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._source.keys)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._source.keys

    def __getitem__(self, key: Hashable) -> Fit:
        i = self._source.keys.get_loc(key)
        if not isinstance(i, int | np.integer):
            raise KeyError(f"{key!r} does not name one series")
        if not self._fitted[i]:
            raise ValueError(f"series {key!r} has no fit: {self._status[i]}")
        return self._single(i, self._source.take(slice(i, i + 1)))

    @property
    def status(self) -> pd.Series:
        """For each series, "ok" or what went wrong."""
        return pd.Series(self._status, self._index, name="status", dtype=object, copy=True)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each series, with its status and what was estimated or chosen."""
        table = pd.concat([self.status, self._figures().set_axis(self._index)], axis=1)
        refuse_clashes(table.columns)
        return table

    @property
    def params(self) -> pd.DataFrame:
        """A row for each series, and a column for each parameter."""
        return self._by_series(lambda fit: fit.params.to_dict())

    @property
    def loglik(self) -> pd.Series:
        """The log-likelihood of each series."""
        table = self._by_series(lambda fit: {"loglik": fit.loglik})
        return table.reindex(columns=["loglik"])["loglik"]

    def summary(self) -> Report:
        """Return a count of the statuses."""
        return Report(f"Batch of {len(self):,} series", self._counts())

    def forecast(
        self,
        h: int,
        level: float = 0.95,
        exog: ManySeries | None = None,
        *,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Forecast every series from its own end.

        Parameters
        ----------
        h, level, adjust, quantiles
            As for `Fit.forecast`. With `adjust`, the series are taken one at a time.
        exog : frame, array_like, or list or dict of them, optional
            The future regressors: a long frame, or as in `Model.fit_many`.

        Returns
        -------
        DataFrame
            A row for each series and step: its identifier, its date, and the columns of
            `Fit.forecast`.
        """
        return self._forecasts(Request(h, level, adjust, quantiles), exog)

    def forecast_total(
        self,
        h: int,
        level: float = 0.95,
        exog: ManySeries | None = None,
        *,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Forecast each series' running totals, in the form of `forecast`."""
        return self._forecasts(Request(h, level, adjust, quantiles, total=True), exog)

    def components(self, kind: str = "smoothed") -> pd.DataFrame:
        """Return a row for each series and date, with each component and its ``_se``."""
        one_of(kind, "kind", ("smoothed", "filtered"))
        return self._by_row(lambda piece, panel: self._components(piece, panel, kind))

    @property
    def coefficients(self) -> pd.DataFrame:
        """A row for each series and regressor: ``term``, ``estimate`` and ``se``."""
        refuse_clashes([self._names[0], "term"])

        def coefficients(piece: slice) -> Table:
            panel = self._source.take(piece)
            series, terms, found = self._coefficients(piece, panel)
            labels = {self._names[0]: panel.keys[series], "term": pd.Series(terms, dtype=object)}
            return labels, {"estimate": found[:, 0], "se": found[:, 1]}

        return self._stacked(coefficients)

    def residuals(self) -> pd.DataFrame:
        """Return a row for each series and date, with the standardised one-step error."""
        return self._by_row(lambda piece, panel: {"residual": self._residuals(piece, panel)[0]})

    def diagnostics(self, lags: int = 15) -> pd.DataFrame:
        """Return a row of `Fit.diagnostics` for each series; NaN if it has too few residuals."""
        lags = whole_number(lags, "lags", most=LONGEST_HORIZON)

        def diagnostics(piece: slice) -> pd.DataFrame:
            panel = self._source.take(piece)
            return tests_of(panel, *self._residuals(piece, panel), lags)

        return pd.concat(self._map(diagnostics)).set_axis(self._index)

    def update(self, new: ManySeries, exog: ManySeries | None = None) -> Self:
        """Return a batch with more rows, at the same parameters. One with no fit keeps its status.

        Parameters
        ----------
        new : frame, dict, list or 2-D array
            For some or all of the series. Skipped dates are gaps, and overlap is refused.
        exog : optional
            As for `forecast`. A long frame holds its own regressors.
        """
        history, names, stack = self._source, self._names, PanelStack()
        if exog is None and isinstance(new, pd.DataFrame) and not is_long(new, names):
            new, exog = pair(new, None, list(history.end_of(slice(0, 1)).exog))
        y, x = cut_observations(new, history.keys, names), cut_exog(exog, history.keys, names)

        def read(piece: slice) -> Panel:
            return with_new_rows(history.end_of(piece), y(piece), x(piece), names)

        self._map(read, stack.add, history.length if history.ends is None else np.ones(len(self)))
        rows = stack.panel()
        return self._updated(history.extended(rows), rows)

    # How pieces become results.

    @property
    def _index(self) -> pd.Index:
        return self._source.keys.rename(self._names[0])

    @property
    def _panel(self) -> Panel:
        """All the data at once."""
        history, stack = self._source, PanelStack()
        if isinstance(history.original, Panel) and not history.added:
            return history.original
        self._map(history.take, stack.add)
        return stack.panel()

    def _counts(self) -> pd.DataFrame:
        return count_statuses(self.status)

    def _map(
        self,
        function: Callable[[slice], Result],
        keep: Callable[[Result], Any] = lambda result: result,
        rows: Array | None = None,
    ) -> list[Any]:
        """Apply a function to each piece on threads; `rows` is the work in each series."""
        threads = thread_count(self._threads)
        pieces = split(self._source.length if rows is None else rows, self._states, threads)
        return in_parallel(function, pieces, threads, None, keep)

    def _stacked(
        self, function: Callable[[slice], Table], rows: Array | None = None
    ) -> pd.DataFrame:
        stack = TableStack()
        self._map(function, stack.add, rows)
        return stack.frame()

    def _labels(self, panel: Panel) -> dict[Any, Any]:
        return {self._names[0]: panel.keys.repeat(panel.length), self._names[1]: panel.labels()}

    def _by_row(self, compute: Callable[[slice, Panel], Columns]) -> pd.DataFrame:
        def table(piece: slice) -> Table:
            panel = self._source.take(piece)
            return self._labels(panel), compute(piece, panel)

        return self._stacked(table)

    def _by_series(self, compute: Callable[[Fit], dict[Any, float]]) -> pd.DataFrame:
        def rows(piece: slice) -> pd.DataFrame:
            panel = self._source.take(piece)
            found = dict(self._each(piece, panel, lambda _, fit: compute(fit)))
            return pd.DataFrame([found.get(j, {}) for j in range(len(panel.keys))], dtype=float)

        return pd.concat(self._map(rows)).set_axis(self._index)

    def _forecasts(self, request: Request, exog: ManySeries | None) -> pd.DataFrame:
        h, cut = horizon(request.h, len(self)), cut_exog(exog, self._source.keys, self._names)
        needed = self._needs_past(request)

        def forecasts(piece: slice) -> Table:
            panel = with_future(
                self._source.take_only(piece, needed[piece]), h, cut(piece), self._names
            )
            return self._labels(panel.last_rows(h)), self._forecast(piece, panel, request)

        return self._stacked(forecasts, self._source.length * needed + h)

    def _each(
        self, piece: slice, panel: Panel, compute: Callable[[int, Fit], Result]
    ) -> Iterator[tuple[int, Result]]:
        """Yield each fitted series' place in the piece, and what `compute` makes of its fit."""
        for j in np.flatnonzero(self._fitted[piece]).tolist():
            try:
                yield j, compute(j, self._single(piece.start + j, panel.take(slice(j, j + 1))))
            except ValueError as error:
                warn(f"series {panel.keys[j]!r} has no such result: {error}")

    def _from_fits(
        self, piece: slice, panel: Panel, compute: Callable[[int, Fit], pd.DataFrame], layout: Panel
    ) -> Columns:
        """Lay out a frame from each fit on the rows that its series has in `layout`."""
        columns: Columns = {}
        for j, frame in self._each(piece, panel, compute):
            for name, values in frame.items():
                if name not in columns:
                    columns[name] = np.full(len(layout.y), np.nan)
                columns[name][layout.start[j] :][: layout.length[j]] = values
        return columns


def count_statuses(status: pd.Series) -> pd.DataFrame:
    """Return the commonest statuses, for a summary."""
    return status.value_counts().head(10).to_frame("series")
