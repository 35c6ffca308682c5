"""Reading a series, its continuation and its regressors onto a calendar."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .calendar import PLAIN, Calendar
from .dates import date_columns, find_calendar, parse_labels, refuse_duplicates
from .numbers import as_pandas, to_floats

# A stray label must not allocate the whole of memory in gaps.
_MOST_STEPS = 10**8


def spread(values: Array, steps: Array) -> Array:
    """Put rows at their steps, with NaN between them."""
    if steps.max() > max(_MOST_STEPS, len(steps)):
        raise ValueError(f"the labels span {steps.max():,} steps, nearly all of them gaps")
    result = np.full((steps.max() + 1, *values.shape[1:]), np.nan)
    result[steps] = values
    return result


def read_table(data: Any, name: str = "y") -> tuple[Array, Calendar, list[Hashable]]:
    """Return values with a row a step and a column a series, their calendar, and their names."""
    data = as_pandas(data)
    if isinstance(data, Mapping):
        data = pd.DataFrame(data)
    values = to_floats(data, name)
    if values.ndim not in (1, 2):
        raise ValueError(f"{name} must have one or two axes, not shape {values.shape}")
    if not values.size:
        raise ValueError(f"{name} is empty")
    values = values.reshape(len(values), -1)
    if not isinstance(data, pd.Series | pd.DataFrame):
        return values, PLAIN, [None] if values.shape[1] == 1 else list(range(values.shape[1]))
    calendar, steps = find_calendar(data.index)
    names = list(data.columns) if isinstance(data, pd.DataFrame) else [data.name]
    return (values if steps is None else spread(values, steps)), calendar, names


def read_series(data: Any) -> tuple[Array, Calendar, list[Hashable]]:
    """Do the same for exactly one series."""
    if type(data) is np.ndarray and data.ndim == 1 and len(data):
        return to_floats(data, "y")[:, None], PLAIN, [None]  # the usual case, at less cost
    values, calendar, names = read_table(data) if np.shape(data)[1:] <= (1,) else (None, PLAIN, [])
    if values is None or len(names) != 1:
        raise ValueError(
            f"y has {len(names) or np.shape(data)[1]} columns, and this takes one series, with any "
            "dates in its index; fit_many, auto_many and SUTSE take several"
        )
    return values, calendar, names


def has_labels(data: Any) -> bool:
    """Whether `data` has an index of its own, and not just pandas' default row numbers."""
    labelled = isinstance(data, pd.Series | pd.DataFrame)
    return labelled and not data.index.equals(pd.RangeIndex(len(data)))


def refuse_unordered(y: Any, exog: Any) -> None:
    """Refuse regressors without labels beside a series whose rows are about to be sorted."""
    if exog is None or not has_labels(y) or parse_labels(y.index).is_monotonic_increasing:
        return
    if not all(map(has_labels, exog.values() if isinstance(exog, Mapping) else [exog])):
        raise ValueError("the rows of y are not in time order, so exog needs the same labels")


def read_continuation(data: Any, calendar: Calendar, names: Sequence[Hashable]) -> Array:
    """Return new rows of the series `names`, where step 0 of `calendar` is the next one."""
    data = as_pandas(data)
    if isinstance(data, Mapping):
        data = (pd.DataFrame if any(map(np.ndim, data.values())) else pd.Series)(data)
    if (
        isinstance(data, pd.Series)
        and set(data.index) == set(names)
        and (len(names) > 1 or isinstance(names[0], str))
    ):
        row = data[list(names)].to_frame().T
        data = row.to_numpy() if data.name is None else row
    if isinstance(data, pd.DataFrame) and data.shape[1] + len(names) > 2:
        if set(data.columns) != set(names):
            raise ValueError(f"the new data has columns {list(data.columns)}, not {list(names)}")
        data = data[list(names)]
    values = to_floats(data, "the new data")
    if values.ndim < 2:
        values = values.reshape((-1, 1) if len(names) == 1 else (1, -1))
    if values.ndim != 2 or values.shape[1] != len(names) or not len(values):
        raise ValueError(f"the new data has shape {values.shape}, not rows of {len(names)}")
    # Among numbered steps, even pandas' default row numbers are labels, and may overlap.
    if not (
        has_labels(data) or (isinstance(data, pd.Series | pd.DataFrame) and not calendar.dated)
    ):
        return values
    index = parse_labels(data.index)
    steps = calendar.steps_of(index)
    refuse_duplicates(index)
    if steps.min() < 0:
        raise ValueError(
            f"{index[steps.argmin()]} overlaps the data, which ends at {calendar.label(-1)}"
        )
    return spread(values, steps)


def read_exog(
    exog: Any, columns: Sequence[Hashable], calendar: Calendar, count: int, by_name: bool = False
) -> dict[Hashable, Array]:
    """Return `count` steps of each named regressor, NaN where it has no value.

    Frames are matched by name, and by label if they have any. Arrays are taken by position,
    which `by_name` forbids if there are several columns.
    """
    if not columns:
        if exog is not None:
            raise ValueError("exog was given, but no component of the model reads it")
        return {}
    if exog is None:
        raise ValueError(f"the model needs exog= with the columns {list(columns)}")
    exog = as_pandas(exog)
    if isinstance(exog, Mapping):
        exog = pd.DataFrame(
            {key: np.atleast_1d(v) if np.isscalar(v) else v for key, v in exog.items()}
        )
    if isinstance(exog, pd.Series):
        exog = exog.to_frame(columns[0] if exog.name is None else exog.name)
    labels = _labels_of(exog, columns, calendar) if isinstance(exog, pd.DataFrame) else None
    if isinstance(exog, pd.DataFrame):
        for column in columns:
            if list(exog.columns).count(column) != 1:
                raise ValueError(f"exog needs one column {column!r}, and has {list(exog.columns)}")
        values = np.column_stack([to_floats(exog[c], f"exog[{c!r}]") for c in columns])
    else:
        values = _by_position(to_floats(exog, "exog"), columns, by_name)
    if labels is not None and len(values):
        values = _by_label(values, parse_labels(labels), calendar, count)
    elif len(values) != count:
        raise ValueError(f"exog has {len(values)} rows and no dates, and {count} are needed")
    return dict(zip(columns, values.T))


def _labels_of(exog: pd.DataFrame, columns: Sequence[Hashable], calendar: Calendar) -> Any:
    """Return a frame's own index, or else its column of times, or else None."""
    if has_labels(exog):
        return exog.index
    found = [name for name in exog.columns if name == calendar.name and name is not None]
    found = found or (date_columns(exog) if calendar.dated else [])
    found = [name for name in found if name not in columns]
    if len(found) > 1:
        raise ValueError(f"exog has dates in the columns {found}; make the right one its index")
    # Default row numbers are labels only beside a series that has them too.
    numbered = calendar is not PLAIN and not calendar.dated and calendar.start == 0
    return exog[found[0]] if found else exog.index if numbered else None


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
    steps = calendar.steps_of(index, strict=False)
    wanted = (steps >= 0) & (steps < count)
    repeated = pd.Index(steps[wanted]).duplicated()
    if repeated.any():
        raise ValueError(f"exog has several rows for {calendar.label(steps[wanted][repeated][0])}")
    result = np.full((count, values.shape[1]), np.nan)
    result[steps[wanted]] = values[wanted]
    return result


def refuse_where(bad: Array, values: Array, calendar: Calendar, name: str, why: str = "") -> None:
    """Raise an error that quotes the first of the `bad` values, with its label."""
    if bad.any():
        where = np.unravel_index(bad.argmax(), bad.shape)
        value = "has no value" if np.isnan(values[where]) else f"is {values[where]}"
        raise ValueError(f"{name} {value} at {calendar.label(int(where[0]))}{why}")
