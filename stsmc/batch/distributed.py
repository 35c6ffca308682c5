"""Batches on Dask: each partition's series are fitted where the partition lies."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pandas as pd

from ..data.sources import Names


def is_dask(data: Any) -> bool:
    """Whether `data` is a Dask frame, without importing Dask."""
    return hasattr(data, "to_delayed") and hasattr(data, "npartitions")


def _fit_partition(frame: pd.DataFrame, fit: Callable[..., Any]) -> Any:
    return fit(frame) if len(frame) else None


def _result(batch: Any, name: str, arguments: dict[str, Any] | None) -> pd.DataFrame | None:
    if batch is None:
        return None
    found = getattr(batch, name) if arguments is None else getattr(batch, name)(**arguments)
    return found if found.index.name is None else found.reset_index()


def _like(result: pd.DataFrame | None, example: pd.DataFrame) -> pd.DataFrame:
    return example if result is None else result


class DaskBatch:
    """The fits of a Dask DataFrame's series. Its results are lazy Dask DataFrames.

    They are those of `Batch` or `AutoBatch`, with the identifier as a column. Without
    `persist`, each result that is computed fits the series again.
    """

    def __init__(self, batches: list[Any], partitioned: Callable[[Any], list[Any]]) -> None:
        self._batches, self._partitioned = batches, partitioned

    def persist(self) -> "DaskBatch":
        """Start the fits, and keep them in the workers' memory. One that is lost is redone."""
        import dask

        return DaskBatch(list(dask.persist(*self._batches)), self._partitioned)

    def _frame(self, name: str, arguments: dict[str, Any] | None = None, exog: Any = None) -> Any:
        import dask
        import dask.dataframe as dd

        each = self._partitioned(exog) if is_dask(exog) else [exog] * len(self._batches)
        results = [
            dask.delayed(_result)(
                batch, name, arguments if own is None else {**(arguments or {}), "exog": own}
            )
            for batch, own in zip(self._batches, each)
        ]
        # Dask needs the columns' types, which the first partition with any series shows.
        examples = (dask.delayed(_no_rows)(result).compute() for result in results)
        example = next((found for found in examples if found is not None), None)
        if example is None:
            raise ValueError("data holds no series")
        parts = [dask.delayed(_like)(result, example) for result in results]
        return dd.from_delayed(parts, meta=example, verify_meta=False)

    @property
    def table(self) -> Any:
        """A row for each series, with its status and what was estimated or chosen."""
        return self._frame("table")

    @property
    def params(self) -> Any:
        """The parameters."""
        return self._frame("params")

    @property
    def loglik(self) -> Any:
        """The log-likelihoods."""
        return self._frame("loglik")

    @property
    def status(self) -> Any:
        """For each series, "ok" or what went wrong."""
        return self._frame("status")

    @property
    def coefficients(self) -> Any:
        """The regression coefficients."""
        return self._frame("coefficients")

    def forecast(self, h: int, level: float = 0.95, exog: Any = None) -> Any:
        """Forecast every series. `exog` may be a long Dask DataFrame."""
        return self._frame("forecast", {"h": h, "level": level}, exog)

    def components(self, kind: str = "smoothed") -> Any:
        """Return each component and its standard error."""
        return self._frame("components", {"kind": kind})

    def residuals(self) -> Any:
        """Return the standardised one-step errors."""
        return self._frame("residuals", {})

    def diagnostics(self, lags: int = 15) -> Any:
        """Return the tests of each series' residuals."""
        return self._frame("diagnostics", {"lags": lags})


def _no_rows(result: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if result is None else result.iloc[:0].copy()


def on_dask(
    data: Any, fit: Callable[..., Any], names: Names, regressors: Sequence[Hashable] = ()
) -> DaskBatch:
    """Bring each series' rows into one partition, and apply `fit` to each partition."""
    import dask

    if missing := [name for name in (*names, *regressors) if name not in data.columns]:
        raise ValueError(f"a Dask DataFrame must be long, and this lacks the columns {missing}")
    count, kind = data.npartitions, data.dtypes[names[0]]

    def partitioned(frame: Any) -> list[Any]:
        # Like identifiers must hash alike in the data and in any future regressors.
        frame = frame if frame.dtypes[names[0]] == kind else frame.astype({names[0]: kind})
        return list(frame.shuffle(on=names[0], npartitions=count, ignore_index=True).to_delayed())

    parts = partitioned(data[[*names, *regressors]])
    return DaskBatch([dask.delayed(_fit_partition)(part, fit) for part in parts], partitioned)
