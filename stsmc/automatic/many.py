"""`auto_many`: from a user's many series to their automatic forecasts."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np
import pandas as pd

from .._types import Array
from ..batch.distributed import DaskBatch, on_dask
from ..batch.fit_many import read_names
from ..batch.partitions import DaskFrame, is_dask
from ..data.holiday_calendar import HolidaysLike
from ..data.layout import Names, is_long, refuse_lacking
from ..data.numbers import as_pandas
from ..data.sources import Partition, read_many
from ..data.types import ManySeries
from . import choosing
from .options import Bounds, Options, Periods
from .regressors import Regressor, encoded, names_in, regressors_in, table_of
from .results.batch import AutoBatch, by_pieces
from .selection import Selection


@overload
def auto_many(
    data: DaskFrame,
    period: Periods = None,
    *,
    exog: Sequence[Hashable] | None = None,
    holidays: HolidaysLike | None = None,
    bounds: Bounds = None,
    robust: bool = True,
    periodic: bool = False,
    interventions: bool = False,
    average: bool = True,
    threads: int | None = None,
    columns: Names = ("unique_id", "ds", "y"),
    progress: bool | None = None,
) -> DaskBatch: ...
@overload
def auto_many(
    data: ManySeries,
    period: Periods = None,
    *,
    exog: ManySeries | Sequence[Hashable] | None = None,
    holidays: HolidaysLike | None = None,
    bounds: Bounds = None,
    robust: bool = True,
    periodic: bool = False,
    interventions: bool = False,
    average: bool = True,
    threads: int | None = None,
    columns: Names = ("unique_id", "ds", "y"),
    progress: bool | None = None,
) -> AutoBatch: ...
def auto_many(
    data: ManySeries | DaskFrame,
    period: Periods = None,
    *,
    exog: ManySeries | Sequence[Hashable] | None = None,
    holidays: HolidaysLike | None = None,
    bounds: Bounds = None,
    robust: bool = True,
    periodic: bool = False,
    interventions: bool = False,
    average: bool = True,
    threads: int | None = None,
    columns: Names = ("unique_id", "ds", "y"),
    progress: bool | None = None,
) -> AutoBatch | DaskBatch:
    """Do what `auto` does for each of many series.

    Parameters
    ----------
    data, threads, columns, progress
        As for `Model.fit_many`.
    exog : list of str, frame, or list or dict of frames, optional
        For a long frame, the names of its columns of regressors, or another frame of them by
        date and perhaps identifier. Otherwise one frame for all series, or one for each.
    period, holidays, bounds, robust, periodic, interventions, average
        As for `auto`. `periodic` and `interventions` are much slower.

    Returns
    -------
    AutoBatch
        A `DaskBatch` for a Dask frame.
    """
    switches = {"periodic": periodic, "interventions": interventions, "average": average}
    options = Options.read(period, holidays, bounds, robust=robust, **switches)
    names = read_names(columns)
    if not is_dask(data):
        return _fit(*_with_regressors(data, exog, options, names), names, threads, progress)
    dask_frame: Any = data
    if exog is not None and names_in(exog) is None:
        raise ValueError("on Dask, exog lists the frame's own columns of regressors by name")
    named = names_in(exog) or []
    kinds = dict(getattr(dask_frame, "dtypes", {})) if named else {}
    coded = [name for name in named if name in kinds and kinds[name].kind == "O"]
    options = replace(
        options, regressors=tuple(Regressor(n, () if n in coded else None) for n in named)
    )
    return on_dask(data, partial(_fit_partition, options, names, threads or 1), names, named)


def _fit_partition(options: Options, names: Names, threads: int, part: Partition) -> AutoBatch:
    if regressors := options.regressors:
        kinds = {each.name: "category" for each in regressors if each.levels is not None}
        regressors = regressors_in([part.frame[[each.name for each in regressors]].astype(kinds)])
    part = part._replace(frame=encoded(part.frame, regressors))
    return _fit(part, None, replace(options, regressors=regressors), names, threads, False)


def _with_regressors(
    data: Any, exog: Any, options: Options, names: Names
) -> tuple[Any, Any, Options]:
    """Return the data and `exog` with codes for categories, and options that name them."""
    if exog is None:
        return data, None, options
    data, named = as_pandas(data), names_in(exog)
    if named is None and is_long(data, names):
        data, named = _merged(data, as_pandas(exog), names)
    if named is not None:
        tables = _each_of(data) if isinstance(data, Mapping | list | tuple) else [data]
        if not all(isinstance(table, pd.DataFrame) for table in tables):
            raise ValueError("exog names columns, so the data must be frames that have them")
        for table in tables:
            refuse_lacking(table, named)
        regressors = regressors_in(table[named] for table in tables)
        return encoded(data, regressors), None, replace(options, regressors=regressors)
    regressors = regressors_in(table_of(each) for each in _exog_tables(data, exog))
    return data, encoded(exog, regressors), replace(options, regressors=regressors)


def _each_of(data: Any) -> list[Any]:
    return [as_pandas(each) for each in (data.values() if isinstance(data, Mapping) else data)]


def _exog_tables(data: Any, exog: Any) -> list[Any]:
    """Return the one `exog` of all series, or that of each."""
    keys = data.keys() if isinstance(data, Mapping | pd.DataFrame) else ()
    each = isinstance(exog, Mapping) and any(key in keys or isinstance(key, int) for key in exog)
    each = each or (
        isinstance(exog, list | tuple)
        and isinstance(as_pandas(exog[0]), pd.DataFrame | pd.Series | np.ndarray)
    )
    return _each_of(exog) if each else [exog]


def _merged(data: pd.DataFrame, exog: Any, names: Names) -> tuple[pd.DataFrame, list[Hashable]]:
    """Return a long frame with the columns of another, matched by date and any identifier."""
    if isinstance(exog, pd.Series | pd.DataFrame) and names[1] not in getattr(exog, "columns", ()):
        exog = table_of(exog).reset_index(names=[names[1]])
    if not isinstance(exog, pd.DataFrame):
        raise ValueError("beside a long frame, exog must name its columns or be a frame with dates")
    on = [name for name in names[:2] if name in exog.columns]
    named: list[Hashable] = [name for name in exog.columns if name not in names]
    if exog.duplicated(on).any():
        raise ValueError(f"exog has several rows with the same {' and '.join(map(repr, on))}")
    return data[list(names)].merge(exog[[*on, *named]], "left", on), named


def _fit(
    data: Any, exog: Any, options: Options, names: Names, threads: int | None, progress: bool | None
) -> AutoBatch:
    source = read_many(data, exog, [each.name for each in options.regressors], names)

    def choose(piece: slice) -> tuple[Selection, Array]:
        return choosing.choose(source.take(piece), options)

    selection, status = by_pieces(choose, source, options, threads, progress)
    return AutoBatch(source, selection, status, names, threads)
