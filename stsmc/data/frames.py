"""Deciding what the labels of a frame's rows are. Every reader of frames starts here.

They are the first of these that the frame has:

1. an index of dates;
2. a column of dates, or of text that is spelt like dates;
3. an index that has a name;
4. columns for the year and for the month or quarter, with perhaps one for the day;
5. a column that is named for time, or whose numbers are plainly years or dates;
6. any index but pandas' default row numbers.
"""

import datetime
import re
from collections.abc import Collection, Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .calendar import Calendar
from .codes import YEARS, are_codes, are_years
from .dates import parse_labels
from .numbers import as_pandas
from .spelling import MONTH_NUMBERS, looks_like_date

_UNNAMED = "unnamed: "  # how read_csv names a column with no heading, such as a saved index
_TIME_NAMES = {"ds", "date", "time", "datetime", "timestamp", "period", "t", "step"}
_TIME_NAMES |= {"year", "quarter", "month", "week", "day", "hour", f"{_UNNAMED}0"}
_YEAR = re.compile(r"[^\W\d_].*(?<!\d)(19|20)\d\d(?!\d)")  # as in a date in another language
_DATE_TYPES = (datetime.date, np.datetime64, pd.Period)
_DATE_PARTS = (("year", "month", "day"), ("year", "month"), ("year", "quarter"))


def folded(name: Hashable) -> str:
    """Return a column's name without its case or the spaces around it."""
    return str(name).strip().casefold()


def headings(frame: pd.DataFrame) -> dict[str, Hashable]:
    """Return the names of a frame's columns that are text, each under its `folded` form."""
    names = [] if frame.columns.dtype.kind in "iuf" else frame.columns.tolist()
    return {folded(name): name for name in names if isinstance(name, str)}


def count_of(frame: pd.DataFrame, name: Hashable) -> int:
    """Return how many of a frame's columns have a name."""
    return sum(column == name for column in frame.columns.tolist())


def has_labels(data: object) -> bool:
    """Whether `data` has an index of its own, and not just pandas' default row numbers."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        return False
    return data.index.name is not None or not data.index.equals(pd.RangeIndex(len(data)))


def as_frame(data: object) -> Any:
    """Return any table as a pandas frame, and anything else as it is."""
    data = as_pandas(data)
    if not isinstance(data, Mapping):
        return data
    columns = {name: labelled(column) for name, column in data.items()}
    for name, column in columns.items():
        if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
            columns[name] = column.iloc[:, 0]
    return pd.DataFrame(columns if any(map(np.ndim, columns.values())) else [columns])


def labelled(
    data: object, values: Collection[Hashable] = (), beside: Calendar | None = None
) -> Any:
    """Return a series or frame with its labels in its index, and without its empty rows.

    Parameters
    ----------
    data
        Anything but a series or a frame is returned as it is.
    values : collection
        Columns that are known to hold values.
    beside : Calendar, optional
        That to which the rows will be matched. A column of times that cannot be compared with it
        is dropped, but only if it is in order.
    """
    data = as_pandas(data)
    if isinstance(data, pd.Series):
        empty = data.index.nlevels == 1 and data.index.hasnans
        return data[~(data.isna() & np.asarray(data.index.isna()))] if empty else data
    if not isinstance(data, pd.DataFrame) or data.empty:
        return data
    _refuse_unsplit(data)
    columns = label_columns(data, values, beside)
    unused = [*columns, *_padding(data, [*values, *columns])]
    frame = data.drop(columns=unused) if unused else data
    if not columns:
        return without_empty_rows(frame) if frame.index.nlevels == 1 else frame
    if isinstance(columns[0], str) and looks_like_date(columns[0]):
        raise ValueError(
            f"a column is headed by the date {columns[0]!r}, so the first row of data was taken "
            "for the names; read the file with header=None"
        )
    indexed = without_empty_rows(frame.set_axis(_join(data, columns)))
    if beside is None or _comparable(indexed.index, beside):
        return indexed
    if not parse_labels(indexed.index).is_monotonic_increasing:
        raise ValueError(
            f"the rows are not in the order of the column {columns[0]!r}, which cannot be matched "
            f"to labels such as {beside.start}; sort them, or give both the same kind of labels"
        )
    return frame


def without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that have neither a label nor a value, as spreadsheets leave them."""
    if not frame.index.hasnans:
        return frame
    return frame[~(frame.isna().all(axis=1).to_numpy() & np.asarray(frame.index.isna()))]


def label_columns(
    frame: pd.DataFrame, values: Collection[Hashable] = (), beside: Calendar | None = None
) -> list[Hashable]:
    """Return the column that holds a frame's labels, or those that together do, if any."""
    index, known = frame.index, None if beside is None else beside.name
    if index.nlevels > 1 or holds_dates(index) or (frame.shape[1] == 1 and not values):
        return []
    taken = [name for name in values if name in frame.columns]
    others = frame.drop(columns=taken) if taken else frame
    if known is not None and known != index.name and count_of(others, known) == 1:
        return [known]
    own = has_labels(frame) and index.dtype.kind in "iuf"
    if own and beside is not None and not beside.dated:
        return []  # rows that were cut from one frame keep its row numbers
    dated = [
        name
        for name, column in others.select_dtypes(exclude=["number", "bool"]).items()
        if holds_dates(column)
    ]
    if len(dated) > 1:
        raise ValueError(f"there are dates in the columns {dated}; make the right one the index")
    if dated or index.name is not None:
        return dated
    named = {word: name for word, name in headings(others).items() if word in _TIME_NAMES}
    for parts in _DATE_PARTS:
        if named.keys() >= set(parts) and are_years(_whole(others[named["year"]])):
            return [named[part] for part in parts]
    # Among series only the first column is tried by its numbers, since a series may look so too.
    tried = others.columns[:1] if beside is None else others.columns
    found = [name for name in named.values() if _may_be_times(others[name])]
    found += [name for name in tried if _hints_at_time(others[name], beside is not None)]
    return sorted(found, key=lambda name: folded(name).startswith(_UNNAMED))[:1]


def holds_dates(column: pd.Series | pd.Index) -> bool:
    """Whether a column is of dates, to judge by its type or by its first few values."""
    if column.dtype.kind in "iufb":
        return False
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    first = [value for value in column.take(range(min(len(column), 9))) if not _is_blank(value)]
    dates = [
        looks_like_date(value) if isinstance(value, str) else isinstance(value, _DATE_TYPES)
        for value in first
    ]
    return 2 * sum(dates) > len(first)


def _is_blank(value: object) -> bool:
    return not value.strip() if isinstance(value, str) else pd.isna(value) is True


def _whole(column: pd.Series | pd.Index) -> pd.Index:
    """Return a column's values if all are whole numbers, and otherwise none."""
    if column.ndim == 1 and column.dtype.kind in "iuf":
        numbers = column.dropna().to_numpy(float)
        if (numbers == np.floor(numbers)).all() and (abs(numbers) < 2.0**53).all():
            return pd.Index(numbers.astype(np.int64))
    return pd.Index([], dtype=float)


def _may_be_times(column: pd.Series) -> bool:
    """Whether a column that is named for time could hold it, and not durations or seasons."""
    if column.ndim > 1 or column.isna().all():
        return False
    if column.dtype.kind not in "iufb":
        return True
    numbers = _whole(column)
    if are_years(numbers) or are_codes(numbers):
        return True
    steps = np.diff(column.dropna().to_numpy(float))
    shuffled = numbers.is_unique and len(numbers) > 0 and np.ptp(numbers) == len(numbers) - 1
    return bool((steps > 0).all() or (steps < 0).all() or shuffled)


def _hints_at_time(column: pd.Series, spare: bool) -> bool:
    """Whether a column's values suggest times. Less will do if it is `spare`, and no series."""
    if column.ndim == 1 and column.dtype.kind == "O":
        mentions = [isinstance(text, str) and _YEAR.search(text) for text in column.iloc[:9]]
        if all(mentions) and len(column) > 1 and column.is_unique:
            return True
        months = [MONTH_NUMBERS.get(folded(text), np.nan) for text in column.iloc[:9]]
        return spare and len(months) > 3 and bool((np.diff(months) % 12 == 11).all())
    numbers = _whole(column)
    if len(numbers) < (2 if spare else 3):
        return False
    falls = -np.diff(numbers)
    if spare and len(numbers) > 3 and 0 < 28 * falls.max() <= 31 * falls.min():
        return True  # a count of steps, days or seconds, newest first; months differ in length
    if are_years(numbers):
        consecutive = numbers.is_unique and np.ptp(numbers) == len(numbers) - 1
        falling = spare and numbers.is_monotonic_decreasing and np.ptp(numbers) > 0
        return bool(len(numbers) > 2 and (consecutive or falling))
    return numbers.is_unique and numbers.min() >= 10**5 and are_codes(numbers)


def _join(frame: pd.DataFrame, columns: list[Hashable]) -> pd.Index:
    """Return the labels in one column, or made from the parts of a date in several."""
    if any(count_of(frame, name) > 1 for name in columns):
        raise ValueError(f"there are several columns named {columns[0]!r}")
    if len(columns) == 1:
        labels = pd.Index(frame[columns[0]], tupleize_cols=False)
        if labels.dtype.kind == "O" and not isinstance(labels, pd.PeriodIndex):
            labels = labels.where([not _is_blank(label) for label in labels.tolist()])
        return labels.rename(None) if folded(columns[0]).startswith(_UNNAMED) else labels
    quarters = folded(columns[1]) == "quarter"

    def spelt(parts: tuple[object, ...]) -> str | None:
        if any(map(_is_blank, parts)):
            return None
        texts = [f"{part:02g}" if isinstance(part, Real) else str(part) for part in parts]
        return f"{texts[0]}Q{texts[1].lstrip('0Qq')}" if quarters else "-".join(texts)

    return pd.Index([spelt(parts) for parts in frame[columns].itertuples(index=False)])


def _comparable(labels: pd.Index, calendar: Calendar) -> bool:
    """Whether labels are of a calendar's kind, or meant to be."""
    if labels.name is not None and labels.name == calendar.name:
        return True
    numbers = _whole(labels)
    if calendar.dated:
        return not len(numbers) or are_years(numbers) or are_codes(numbers)
    if calendar.start not in YEARS or not holds_dates(labels):
        return calendar.start in YEARS and are_years(numbers)
    years = [label.year for label in parse_labels(labels)]
    return len(set(years)) == len(years) > 1


def _padding(frame: pd.DataFrame, used: Collection[Hashable]) -> list[Hashable]:
    """Return the columns with no heading that are empty or only number the rows."""
    unnamed = [name for word, name in headings(frame).items() if word.startswith(_UNNAMED)]
    return [
        name
        for name in unnamed
        if name not in used
        if frame[name].isna().all() or (name == frame.columns[0] and _may_be_times(frame[name]))
    ]


def _refuse_unsplit(frame: pd.DataFrame) -> None:
    name = frame.columns[0]
    if frame.shape[1] == 1 and isinstance(name, str):
        row = f"{frame.index[0]} {frame.iloc[0, 0]!s}"
        for mark in ";\t|":
            if mark in name and mark in row:
                raise ValueError(
                    f"the only column is {name!r:.60}; read the file with sep={mark!r}, and with "
                    "decimal=',' if its numbers have commas"
                )
