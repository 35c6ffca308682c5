"""Reading a series, its continuation and its regressors onto a calendar."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, check_size
from .calendar import PLAIN, Calendar
from .codes import are_codes, are_years
from .dates import find_calendar, parse_labels, refuse_duplicates
from .frames import as_frame, count_of, has_labels, labelled
from .frequency import beyond_far_gap
from .numbers import is_text, to_floats
from .types import TableLike


def spread(values: Array, steps: Array) -> Array:
    """Put rows at their steps, with NaN between them."""
    check_size("filling the gaps between the labels", steps.max() + 1, *values.shape[1:])
    result = np.full((steps.max() + 1, *values.shape[1:]), np.nan)
    result[steps] = values
    return result


def read_table(data: TableLike, name: str = "y") -> tuple[Array, Calendar, list[Hashable]]:
    """Return values with a row a step and a column a series, their calendar, and their names."""
    data = labelled(as_frame(data))
    if not isinstance(data, pd.Series | pd.DataFrame):
        values = _rows(to_floats(data, name), name)
        return values, PLAIN, [None] if values.shape[1] == 1 else list(range(values.shape[1]))
    calendar, steps = find_calendar(data.index)
    values = _rows(to_floats(data, name), name)
    names: list[Hashable] = list(data.columns) if isinstance(data, pd.DataFrame) else [data.name]
    return (values if steps is None else spread(values, steps)), calendar, names


def _rows(values: Array, name: str) -> Array:
    if values.ndim not in (1, 2):
        raise ValueError(f"{name} must have one or two axes, not shape {values.shape}")
    if not values.size:
        raise ValueError(f"{name} is empty")
    return values.reshape(len(values), -1)


def read_series(data: TableLike) -> tuple[Array, Calendar, list[Hashable]]:
    """Do the same for exactly one series."""
    if type(data) is np.ndarray and data.ndim == 1 and len(data):
        return to_floats(data, "y")[:, None], PLAIN, [None]  # the usual case, at less cost
    data = _without_identifiers(labelled(as_frame(data)))
    if isinstance(data, pd.DataFrame) and len(data) and data.shape[1] > 1:
        raise ValueError(
            f"y has {data.shape[1]} columns of values, {list(data.columns[:8])}, and this takes "
            "one series: select its column, its dates and any regressors that the model reads. "
            "fit_many, auto_many and SUTSE take several series"
        )
    values, calendar, names = read_table(data)
    if len(names) != 1:
        raise ValueError(
            f"y has {len(names)} columns, and this takes one series; fit_many, auto_many and "
            "SUTSE take several"
        )
    return values, calendar, names


def _without_identifiers(data: Any) -> Any:
    """Drop columns that only repeat the name of a series that was cut from a long frame."""
    if not isinstance(data, pd.DataFrame) or data.shape[1] < 2:
        return data
    naming = [
        (is_text(column) or name == "unique_id") and column.nunique() == 1
        for name, column in data.items()
    ]
    return data if all(naming) else data.loc[:, ~np.array(naming)]


def pair(
    y: TableLike,
    exog: TableLike | None,
    columns: Sequence[Hashable],
    beside: Calendar | None = None,
) -> tuple[TableLike, TableLike | None]:
    """Return a series and its regressors `columns`, which may have come in its own frame."""
    if not columns or type(y) is np.ndarray:
        return y, exog
    if exog is None or exog is y:
        return _split(y, columns, beside) or (y, exog)
    given, regressors = as_frame(y), labelled(as_frame(exog), columns)
    if not has_labels(table := labelled(given, columns, beside)):
        return y, exog
    if has_labels(given) and has_labels(regressors) and regressors.index.equals(given.index):
        # Both were cut from one frame, whose row numbers they share.
        return table, regressors.set_axis(table.index) if len(table) == len(given) else exog
    refuse_unordered(table, regressors, beside)
    return table, exog


def _split(
    y: TableLike, columns: Sequence[Hashable], beside: Calendar | None
) -> tuple[TableLike, pd.DataFrame] | None:
    """Separate the regressors from the rest of a table, if it holds them all."""
    if isinstance(y, pd.Series) and _is_row(y, columns):
        y = _as_row(y, beside)
    table = labelled(as_frame(y), columns, beside)
    if not isinstance(table, pd.DataFrame) or not set(columns) < set(table.columns):
        return None
    series, exog = table.drop(columns=list(columns)), table[list(columns)]
    if isinstance(y, pd.DataFrame) or has_labels(table):
        return series, exog
    return {name: column.to_numpy() for name, column in series.items()}, exog  # no row numbers


def refuse_unordered(y: TableLike, exog: TableLike | None, beside: Calendar | None = None) -> None:
    """Refuse regressors without labels beside a series whose rows are about to be sorted."""
    if exog is None or has_labels(labelled(as_frame(exog))) or not has_labels(table := labelled(y)):
        return
    if not parse_labels(table.index, beside).is_monotonic_increasing:
        raise ValueError("the rows of y are not in time order, so exog needs the same labels")


def _is_row(data: pd.Series, columns: Sequence[Hashable]) -> bool:
    """Whether a Series is one row of a frame, and so indexed by the columns' names."""
    if not (len(columns) > 1 or isinstance(columns[0], str)):
        return False
    return data.index.dtype.kind != "M" and set(columns) <= set(data.index[:10_000])


def _as_row(row: pd.Series, calendar: Calendar | None) -> pd.DataFrame | dict[Hashable, Any]:
    """Return a row as a frame, or as a mapping if its name is no label but a row number."""
    named = row.name is not None
    if calendar is not None and calendar.dated and isinstance(row.name, Integral):
        label = pd.Index([row.name])
        named = are_codes(label) or (are_years(label) and calendar.period == 1)
    if not named:
        return dict(row.items())
    return row.to_frame().T.infer_objects()


def read_continuation(
    data: TableLike, calendar: Calendar, names: Sequence[Hashable], history: int
) -> Array:
    """Return new rows of the series `names`, where step 0 of `calendar` follows `history` steps."""
    if isinstance(data, pd.Series) and _is_row(data, names):
        data = _as_row(data, calendar)
    # Among numbered steps, even pandas' default row numbers are labels, and may overlap.
    numbered = isinstance(data, pd.Series | pd.DataFrame) and not calendar.dated
    data = labelled(as_frame(data), names, calendar)
    if isinstance(data, pd.DataFrame):
        if set(names) <= set(data.columns):
            data = data[list(names)]
        elif (data := _without_identifiers(data)).shape[1] + len(names) > 2:
            raise ValueError(f"the new data has columns {list(data.columns)}, not {list(names)}")
    values = to_floats(data, "the new data")
    if values.ndim < 2:
        values = values.reshape((-1, 1) if len(names) == 1 else (1, -1))
    if values.ndim != 2 or values.shape[1] != len(names) or not len(values):
        raise ValueError(f"the new data has shape {values.shape}, not rows of {len(names)}")
    if not (numbered or has_labels(data)):
        return values
    index = parse_labels(data.index, calendar)
    steps = calendar.steps_of(index)
    refuse_duplicates(index)
    if steps.min() < 0:
        raise ValueError(
            f"{index[int(steps.argmin())]} overlaps the data, which ends at {calendar.label(-1)}"
        )
    refuse_distant(index, steps, calendar, history)
    return spread(values, steps)


def refuse_distant(index: pd.Index, steps: Array, calendar: Calendar, history: int) -> None:
    """Refuse new rows that lie so far ahead that their date is probably mistyped."""
    if steps.max() >= len(steps) and (far := beyond_far_gap(steps, max(history, 1))).any():
        raise ValueError(
            f"{index[far].min()} lies far beyond the data, which ends at {calendar.label(-1)}; "
            "correct it, or give the steps between as NaN"
        )


def refuse_mismatch(exog: object, columns: Sequence[Hashable]) -> None:
    """Refuse regressors that no component reads, and their absence where one does."""
    if exog is not None and not columns:
        raise ValueError("exog was given, but no component of the model reads it")
    if exog is None and columns:
        raise ValueError(f"the model needs exog= with the columns {list(columns)}")


def read_exog(
    exog: TableLike | None,
    columns: Sequence[Hashable],
    calendar: Calendar,
    count: int,
    by_name: bool = False,
) -> dict[Hashable, Array]:
    """Return `count` steps of each named regressor, NaN where it has no value.

    Frames are matched by name, and by label if they have any. Arrays are taken by position,
    which `by_name` forbids if there are several columns.
    """
    refuse_mismatch(exog, columns)
    if not columns:
        return {}
    if isinstance(exog, pd.Series) and _is_row(exog, columns):
        exog = _as_row(exog, calendar)
    # Default row numbers are labels only beside a series that has them too.
    numbered = calendar is not PLAIN and not calendar.dated and calendar.start == 0
    exog = as_frame(exog)
    if isinstance(exog, pd.Series):
        exog = exog.to_frame(columns[0] if exog.name is None else exog.name)
    exog = labelled(exog, columns, calendar)
    if isinstance(exog, pd.DataFrame):
        for column in columns:
            if count_of(exog, column) != 1:
                raise ValueError(f"exog needs one column {column!r}, and has {list(exog.columns)}")
        values = np.column_stack([to_floats(exog[c], f"exog[{c!r}]") for c in columns])
    else:
        values = _by_position(to_floats(exog, "exog"), columns, by_name)
    if isinstance(exog, pd.DataFrame) and len(exog) and (numbered or has_labels(exog)):
        values = _by_label(values, exog.index, calendar, count)
    elif len(values) != count:
        raise ValueError(f"exog has {len(values)} rows and no dates, and {count} are needed")
    return dict(zip(columns, values.T))


def _by_position(values: Array, columns: Sequence[Hashable], by_name: bool) -> Array:
    values = values.reshape(-1, 1) if values.ndim < 2 else values
    if values.ndim == 2 and all(isinstance(c, int) and 0 <= c < values.shape[1] for c in columns):
        return values[:, np.array(columns)]
    if by_name and len(columns) > 1:
        raise ValueError(f"exog must be a frame, so that {list(columns)} are matched by name")
    if values.shape[1:] != (len(columns),):
        raise ValueError(f"exog has shape {values.shape}, and needs the columns {list(columns)}")
    return values


def _by_label(values: Array, index: pd.Index, calendar: Calendar, count: int) -> Array:
    source = "exog" if index.name is None else f"exog, labelled by {index.name!r},"
    try:
        steps = calendar.steps_of(parse_labels(index, calendar), strict=False)
    except ValueError as error:
        raise ValueError(f"{source} cannot be matched to the data: {error}") from None
    wanted = (steps >= 0) & (steps < count)
    repeated = pd.Index(steps[wanted]).duplicated()
    if repeated.any():
        raise ValueError(
            f"{source} has several rows for {calendar.label(steps[wanted][repeated][0])}"
        )
    result = np.full((count, values.shape[1]), np.nan)
    result[steps[wanted]] = values[wanted]
    return result


def refuse_where(bad: Array, values: Array, calendar: Calendar, name: str, why: str = "") -> None:
    """Raise an error that quotes the first of the `bad` values, with its label."""
    if bad.any():
        where = np.unravel_index(bad.argmax(), bad.shape)
        value = "has no value" if np.isnan(values[where]) else f"is {values[where]}"
        raise ValueError(f"{name} {value} at {calendar.label(int(where[0]))}{why}")
