"""From the labels of rows to their calendar."""

import datetime
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas import offsets

from .._types import Array
from .calendar import Calendar
from .codes import are_codes, read_codes
from .frequency import common_step, infer_offset, refuse_uneven
from .spelling import LabelError, read_text, refuse_labels

Labels: TypeAlias = pd.Index | pd.Series | list[Any]

_NEITHER = "is neither a date nor a whole number"


def parse_labels(labels: Labels, beside: Calendar | None = None) -> pd.Index:
    """Return labels as periods, timestamps or integers.

    If they are to be matched to a calendar, that may settle the order of day and month.
    """
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels)
    if isinstance(index, pd.RangeIndex) or not len(index):
        return index
    if isinstance(index, pd.MultiIndex):
        raise ValueError("the index has several levels; keep only the dates in it")
    if index.hasnans:
        raise LabelError(f"the label of row {index.isna().argmax()} is missing", index.isna())
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return index
    if index.dtype.kind in "iuf":
        numbers = index.to_numpy(float)
        whole = (numbers == np.floor(numbers)) & (abs(numbers) < 2.0**62)
        if not whole.all():
            refuse_labels(~whole, index.tolist(), _NEITHER)
        return index.astype(np.int64)
    return _parse_objects(index.tolist(), beside).rename(index.name)


def _parse_objects(values: list[Any], beside: Calendar | None) -> pd.Index:
    if all(isinstance(value, str) for value in values):
        return _settle(read_text(values), values, beside)
    if all(isinstance(value, datetime.date | np.datetime64) for value in values):
        if len({getattr(value, "tzinfo", None) for value in values}) > 1:
            return read_text([pd.Timestamp(value).isoformat() for value in values])[0]
        return pd.DatetimeIndex(values)
    inferred = pd.Index(values, tupleize_cols=False)
    if isinstance(inferred, pd.PeriodIndex) or inferred.dtype.kind in "iuf":
        return parse_labels(inferred)
    kinds = pd.Series([type(value) for value in values])
    others = (kinds != kinds.value_counts().index[0]).to_numpy()
    refuse_labels(others, values, "is not of the same type as the others")
    raise ValueError(f"the label {values[0]!r:.60} {_NEITHER}")


def _settle(readings: list[pd.Index], texts: list[str], beside: Calendar | None) -> pd.Index:
    """Choose the only reading that is evenly spaced, or else that starts a given calendar."""
    if len(readings) == 1:
        return readings[0]
    left = [index for index in readings if _is_even(index.unique())]
    if len(left) != 1 and beside is not None and beside.dated:
        left = [index for index in readings if (beside.steps_of(index, strict=False) == 0).any()]
    if len(left) != 1:
        raise ValueError(
            f"the label {texts[(readings[0] != readings[1]).argmax()]!r} is not a date with one "
            "reading, and no other shows whether the day or the month comes first; convert the "
            "labels with pandas.to_datetime and an explicit format"
        )
    return left[0]


def _is_even(index: pd.Index) -> bool:
    try:
        find_calendar(index)
    except ValueError:
        return False
    return True


def read_labels(labels: Labels) -> pd.Index:
    """Parse the labels of data that has no calendar yet, with numbers that stand for dates."""
    index = parse_labels(labels)
    return read_codes(index) if are_codes(index) else index


def find_calendar(labels: Labels) -> tuple[Calendar, Array | None]:
    """Return the calendar of some labels, and their steps unless those are 0, 1, 2, ..."""
    index = read_labels(labels)
    if isinstance(index, pd.RangeIndex) and index.step > 0:
        return Calendar(index.start, index.step, index.name), None
    if not len(index):
        return Calendar(), None
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None and index.freq.n > 0:
        return Calendar(index[0], _self_contained(index.freq), index.name), None
    stated = isinstance(getattr(labels, "dtype", None), pd.PeriodDtype)
    if isinstance(index, pd.PeriodIndex) and np.all(np.diff(_ordinals(index)) == index[0].freq.n):
        return Calendar(index[0], 1, index.name), None
    refuse_duplicates(index)
    ordered = index.sort_values()
    if isinstance(index, pd.PeriodIndex):
        # Text such as "2020-03", "2020-06" states no frequency.
        calendar = Calendar(
            ordered[0], 1 if stated else common_step(_ordinals(ordered)), index.name
        )
    elif isinstance(index, pd.DatetimeIndex):
        calendar = Calendar(ordered[0], infer_offset(index), index.name)
    else:
        if index.name is None and ordered[0] < 1000 and not index.is_monotonic_increasing:
            raise ValueError(
                "the index looks like row numbers, out of order; keep the rows' order with "
                "reset_index(drop=True), or use sort_index()"
            )
        calendar = Calendar(int(ordered[0]), common_step(ordered.to_numpy()), index.name)
    steps = calendar.steps_of(index)
    refuse_uneven(index, steps, stated)
    return calendar, steps


def _ordinals(periods: pd.Index) -> Array:
    return np.asarray(periods.array.view(np.int64))


def _self_contained(offset: offsets.BaseOffset) -> offsets.BaseOffset:
    """Spell out an offset's NumPy calendar, which pandas drops when it compares or pickles."""
    days = getattr(offset, "calendar", None)
    if not isinstance(days, np.busdaycalendar):
        return offset
    options = {name: value for name, value in offset.kwds.items() if name != "calendar"}
    bare = type(offset)(offset.n, **options).kwds["calendar"]
    if all(np.array_equal(getattr(bare, n), getattr(days, n)) for n in ("weekmask", "holidays")):
        return offset
    weekmask = "".join(str(int(day)) for day in days.weekmask)
    options |= {"weekmask": weekmask, "holidays": days.holidays.tolist()}
    return type(offset)(offset.n, **options)


def refuse_duplicates(index: pd.Index) -> None:
    """Name the first label that occurs twice."""
    if not index.is_unique:
        raise ValueError(f"the label {index[index.duplicated()][0]} occurs more than once")
