"""From a user's frame of leaves to a fitted hierarchy."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, cast

import pandas as pd

from ..._types import LONGEST_HORIZON, Array, one_of, whole_number
from ...automatic.options import Options, Periods
from ...batch.partitions import DaskFrame, Partitioning, is_dask
from ...data.holiday_calendar import HolidaysLike
from ...data.keyed import Keys, read_keyed, steps_in
from ...data.layout import distinct
from ...data.types import TableLike
from ...model import Model, assembler_of
from .base import AllLeaves, BaseFits, Fitting, call_each, computed
from .hierarchy import Hierarchy
from .leaves import Leaves
from .nodes import Levels, Nodes, key_columns, read_levels
from .reading import read_columns, read_frame
from .reconciliation import METHODS, Method
from .selection import usual_horizon


def fit_hierarchy(
    frame: TableLike | DaskFrame,
    levels: Sequence[Sequence[Hashable]],
    columns: tuple[Hashable, Hashable] = ("ds", "y"),
    model: Model | None = None,
    method: Method | None = None,
    *,
    log: bool = False,
    period: Periods = None,
    holidays: HolidaysLike | None = None,
    horizon: int | None = None,
    threads: int | None = None,
) -> Hierarchy:
    """Fit every node of a nested or crossed structure, for forecasts that add up.

    Parameters
    ----------
    frame : long pandas, polars or Dask frame
        A row for each leaf and date. A row that is left out is a gap, not a zero.
    levels : list of lists
        The key columns of each level. The last names the leaves, and the grand total is added.
    columns : tuple
        The names of the date and the value.
    model : Model, optional
        For every node, with parameters of its own. By default each is fitted as by `auto`.
    method : str, optional
        "bottom-up", "top-down", or a projection with "identity", "structural", "variance",
        "per-leaf" or "shrunk" weights. By default, a blend of those that did best in the
        training data.
    log : bool
        Fit `model` to the logs.
    period, holidays : optional
        As for `auto`, if there is no model.
    horizon : int, optional
        How far ahead the methods are compared. By default a period, or two of up to 7 steps.
    threads : int, optional
        As for `Model.fit_many`.

    Returns
    -------
    Hierarchy
    """
    listed = read_levels(levels)
    keys = key_columns(listed)
    columns = read_columns(columns, keys)
    one_of(method, "method", (None, *METHODS))
    _check_model(model, log, period, holidays)
    options = Options.read(period, holidays, None)
    if horizon is not None:
        horizon = whole_number(horizon, "horizon", most=LONGEST_HORIZON)
    if lazy := is_dask(frame):
        partitioning, dates = Partitioning.survey(
            frame, listed[-1], columns[0], [*keys, columns[1]]
        )
        frames = partitioning.divide(cast(Any, frame)[[*keys, *columns]])
    else:
        frames = [read_frame(frame, keys, columns)]
        if not len(dates := distinct(frames[0][columns[0]])):
            raise ValueError("the frame has no rows")
    calendar, steps = steps_in(dates)
    if holidays is not None and not calendar.dated:
        raise ValueError(f"holidays needs dates, and {columns[0]!r} has none")
    fitting = Fitting(calendar, model, log, options.periods, options.holidays)
    season = _season(model, options.periods) or calendar.period
    read = partial(read_keyed, keys=keys, columns=columns, dates=dates, steps=steps)
    fit = partial(_fit_leaves, read, fitting, season, threads or (1 if lazy else None))
    leaves = _all_leaves(listed, computed(call_each(fit, frames), keep=True))
    sums = leaves.sums()
    horizon = horizon or usual_horizon(season, sums.shape[1])
    fits = BaseFits(leaves, fitting(sums, threads), fitting, season, horizon)
    return Hierarchy(fits, columns, method, threads=threads)


def _check_model(model: Model | None, log: bool, period: Periods, holidays: object) -> None:
    if model is None:
        if log:
            raise ValueError("log=True needs a model; without one, each node chooses its own scale")
    elif not isinstance(model, Model):
        raise ValueError(f"model must be a sum of components, or None, not {model!r}")
    elif period is not None:
        raise ValueError("period is for automatic models; a given model has its own Seasonal")
    elif holidays is not None:
        raise ValueError("holidays is for automatic models; add Holidays to a given model")
    elif regressors := assembler_of(model).exog_columns:
        raise ValueError(
            f"the model reads the regressors {regressors}, which have no value for an aggregate; "
            "Holidays, TradingDays and Intervention need none"
        )


def _season(model: Model | None, periods: Sequence[float] | None) -> int | None:
    if model is not None:
        return assembler_of(model).seasonal_period
    return None if periods is None else round(periods[0])


def _fit_leaves(
    read: Callable[[pd.DataFrame], tuple[Keys, Array]],
    fitting: Fitting,
    period: int,
    threads: int | None,
    frame: pd.DataFrame,
) -> Leaves | None:
    if not len(frame):
        return None
    keys, y = read(frame)
    return Leaves(keys, fitting(y, threads), period)


def _keys_of(leaves: Leaves | None) -> Keys | None:
    return None if leaves is None else leaves.keys


def _all_leaves(levels: Levels, parts: list[Any]) -> AllLeaves:
    keys = computed(call_each(_keys_of, parts))
    nodes, positions = Nodes.of(levels, [own for own in keys if own])
    return AllLeaves(nodes, [part for part, own in zip(parts, keys) if own], positions)
