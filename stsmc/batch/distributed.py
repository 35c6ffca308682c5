"""Batches on Dask: each partition's series are fitted where the partition lies."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from operator import attrgetter, methodcaller
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ..data.numbers import as_pandas
from ..data.sources import LongFrame, Names, Partition, is_long
from ..data.types import ManySeries
from ..results.fit import Fit
from ..results.forecasting import Adjust
from ..results.report import Report
from ..storage.files import Storable, storable
from .base import BaseBatch, count_statuses
from .partitions import DaskFrame, Partitioning, is_dask

if TYPE_CHECKING:
    import dask.dataframe as dd


@storable
class DaskBatch(Storable):
    """The fits of a Dask DataFrame's series, with the members of `Batch` or `AutoBatch`.

    Tables are lazy Dask DataFrames, with the identifier as a column. Without `persist`, each
    result that is computed fits the series again. `save` gathers all the data in one process.
    """

    def __init__(
        self, batches: list[Any], partitioning: Partitioning, blank: BaseBatch, label: pd.Index
    ) -> None:
        """Take each partition's batch or None, a batch with no fit, and an example of a date."""
        self._batches, self._partitioning = batches, partitioning
        self._blank, self._label = blank, label

    def _with(self, batches: Sequence[Any]) -> Self:
        return type(self)(list(batches), self._partitioning, self._blank, self._label)

    def _arguments(self) -> dict[str, Any]:
        import dask

        given = {"batches": list(dask.compute(*self._batches)), "partitioning": self._partitioning}
        return given | {"blank": self._blank, "label": self._label}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._batches, self._partitioning, self._blank, self._label)

    def persist(self) -> Self:
        """Start the fits, and keep them in the workers' memory. One that is lost is redone."""
        import dask

        return self._with(dask.persist(*self._batches))

    def __repr__(self) -> str:
        return f"<DaskBatch of {len(self._batches):,} partitions>"

    def __len__(self) -> int:
        return sum(self._collect(len))

    def __iter__(self) -> Iterator[Hashable]:
        return (key for keys in self._collect(list) for key in keys)

    def __contains__(self, key: Hashable) -> bool:
        return any(self._home_of(key)._collect(methodcaller("__contains__", key)))

    def __getitem__(self, key: Hashable) -> Fit:
        for fit in self._home_of(key)._collect(methodcaller("__getitem__", key)):
            return fit
        raise KeyError(key)

    @property
    def status(self) -> "dd.DataFrame":
        """For each series, "ok" or what went wrong."""
        return self._frame(attrgetter("status"))

    @property
    def table(self) -> "dd.DataFrame":
        """A row for each series, with its status and what was estimated or chosen."""
        return self._frame(attrgetter("table"))

    @property
    def params(self) -> "dd.DataFrame":
        """A row for each series, and a column for each parameter."""
        return self._frame(attrgetter("params"))

    @property
    def loglik(self) -> "dd.DataFrame":
        """The log-likelihood of each series."""
        return self._frame(attrgetter("loglik"))

    @property
    def coefficients(self) -> "dd.DataFrame":
        """A row for each series and regressor."""
        return self._frame(attrgetter("coefficients"))

    def summary(self) -> Report:
        """Compute a count of the statuses."""
        status = pd.concat(self._collect(attrgetter("status")))
        title = f"Batch of {len(status):,} series in {len(self._batches):,} partitions"
        return Report(title, count_statuses(status))

    def forecast(
        self,
        h: int,
        level: float = 0.95,
        exog: ManySeries | DaskFrame | None = None,
        *,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> "dd.DataFrame":
        """Forecast every series. `exog` may be a long Dask DataFrame."""
        options = {"adjust": adjust, "quantiles": quantiles}
        return self._frame(*self._calls("forecast", h, level, exog=exog, **options))

    def forecast_total(
        self,
        h: int,
        level: float = 0.95,
        exog: ManySeries | DaskFrame | None = None,
        *,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> "dd.DataFrame":
        """Forecast each series' running totals."""
        options = {"adjust": adjust, "quantiles": quantiles}
        return self._frame(*self._calls("forecast_total", h, level, exog=exog, **options))

    def components(self, kind: str = "smoothed") -> "dd.DataFrame":
        """Return each component and its standard error."""
        return self._frame(methodcaller("components", kind))

    def residuals(self) -> "dd.DataFrame":
        """Return the standardised one-step errors."""
        return self._frame(methodcaller("residuals"))

    def diagnostics(self, lags: int = 15) -> "dd.DataFrame":
        """Return the tests of each series' residuals."""
        return self._frame(methodcaller("diagnostics", lags))

    def update(
        self, new: ManySeries | DaskFrame, exog: ManySeries | DaskFrame | None = None
    ) -> Self:
        """Return a batch with the rows of a long frame added, where their series lie."""
        import dask

        names, new = self._blank._names, new if is_dask(new) else as_pandas(new)
        if not (is_dask(new) and hasattr(new, "columns")) and not is_long(new, names):
            raise ValueError(f"on Dask, the new data must be a long frame of {list(names)}")
        each = zip(self._batches, self._partitioning.divide(new), self._each(exog))
        return self._with([dask.delayed(_update)(*own, names) for own in each])

    def _each(self, exog: Any) -> list[Any]:
        """Return the regressors for each partition."""
        import dask

        if is_dask(exog) and self._blank._names[0] in getattr(exog, "columns", ()):
            return self._partitioning.divide(exog)
        return [dask.delayed(as_pandas(exog), traverse=False)] * len(self._batches)

    def _calls(self, name: str, *given: Any, exog: Any, **options: Any) -> tuple[Any, list[Any]]:
        """Return a call for the blank batch, and the same for each partition with its `exog`."""
        import dask

        each = [dask.delayed(methodcaller)(name, *given, x, **options) for x in self._each(exog)]
        # The blank batch has no steps to forecast, so any regressors will do.
        return methodcaller(name, *given, None if exog is None else [], **options), each

    def _home_of(self, key: Hashable) -> Self:
        """Return the batch of the one partition that would hold a series."""
        import dask

        row = pd.DataFrame({self._blank._names[0]: [key]})
        try:
            parts = dask.compute(*self._partitioning.divide(row))
        except (TypeError, ValueError):  # it is not of the identifiers' type
            return self._with([])
        return self._with([batch for batch, part in zip(self._batches, parts) if len(part)])

    def _collect(self, call: Callable[[BaseBatch], Any]) -> list[Any]:
        """Compute something small from each partition that has any series."""
        import dask

        found = dask.compute(*[dask.delayed(_apply)(call, batch) for batch in self._batches])
        return [each for each in found if each is not None]

    def _frame(self, call: Callable[[BaseBatch], Any], each: list[Any] | None = None) -> Any:
        """Return the frames that a call gives, or that each partition's own call does."""
        import dask
        import dask.dataframe as dd

        # Dask needs the columns and their types before anything is fitted.
        key, date, _ = self._blank._names
        meta, labels = (
            _flat(call(self._blank)),
            {key: self._partitioning.examples[key], date: self._label},
        )
        calls = each or [call] * len(self._batches)
        frames = [dask.delayed(_apply)(own, batch) for own, batch in zip(calls, self._batches)]
        if set(meta.columns) <= {key, date}:  # the columns depend on the models that were chosen
            named = dask.compute(*[dask.delayed(_apply)(list, frame) for frame in frames])
            chosen = {name for names in named for name in names or ()} - {key, date}
            meta = meta.reindex(columns=[*meta.columns, *sorted(chosen)])
        meta = meta.iloc[:0].copy()
        for name in [key, date] if date in meta.columns[1:2] else [key]:
            if name in meta:
                meta[name] = labels[name][:0]
        parts = [dask.delayed(_conformed)(frame, meta) for frame in frames]
        return dd.from_delayed(parts, meta=meta, verify_meta=False)


def _apply(call: Callable[[Any], Any], batch: Any) -> Any:
    return None if batch is None else call(batch)


def _flat(result: pd.DataFrame | pd.Series) -> pd.DataFrame:
    return pd.DataFrame(result) if result.index.name is None else result.reset_index()


def _conformed(result: pd.DataFrame | pd.Series | None, meta: pd.DataFrame) -> pd.DataFrame:
    if result is None or not len(result):
        return meta
    return _flat(result).reindex(columns=meta.columns).astype(meta.dtypes)


def _update(batch: BaseBatch | None, new: pd.DataFrame, exog: Any, names: Names) -> Any:
    if batch is None and len(new):
        raise ValueError(f"the batch has no series {new[names[0]].iloc[0]!r}; fit it first")
    return batch.update(new.infer_objects(), exog) if len(new) and batch is not None else batch


def _fit(fit: Callable[[Partition], BaseBatch], frame: pd.DataFrame, dates: pd.Index) -> Any:
    return fit(Partition(frame.infer_objects(), dates)) if len(frame) else None


def on_dask(
    data: Any, fit: Callable[[Any], Any], names: Names, regressors: Sequence[Hashable] = ()
) -> DaskBatch:
    """Bring each series' rows into one partition, and apply `fit` to each partition."""
    import dask

    partitioning, dates = Partitioning.survey(data, names[:1], names[1], [names[2], *regressors])
    # A series with one date twice cannot be read, and so gives the results' form at no cost.
    unreadable = {
        names[0]: partitioning.examples[names[0]].repeat(2),
        names[1]: dates.dropna()[[0, 0]],
    }
    values = dict.fromkeys([names[2], *regressors], np.nan)
    frame = pd.DataFrame(unreadable | values)
    blank, read = _fit(fit, frame, dates), LongFrame(frame, (), names, dates)
    label = read.labels[:1] if read.calendar is None else read.calendar.labels(1)
    shared = dask.delayed(dates, traverse=False)
    parts = partitioning.divide(data[[*names, *regressors]])
    batches = [dask.delayed(_fit)(fit, part, shared) for part in parts]
    return DaskBatch(batches, partitioning, blank, label)
