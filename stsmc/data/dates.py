"""Finding the calendar of an index."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from .._types import Array
from .calendar import Calendar

_TIME = r"[T ]\d\d:\d\d(:\d\d(\.\d+)?)?"
_OFFSET = r"(Z|[+-]\d\d:?\d\d)"
_PATTERNS = {
    "year": r"\d{4}",
    "M": r"\d{4}-\d\d",
    "Q": r"\d{4}-?Q[1-4]",
    "local": rf"\d{{4}}-\d\d-\d\d({_TIME})?",
    "zoned": rf"\d{{4}}-\d\d-\d\d{_TIME}{_OFFSET}",
}
# Labels with no stated frequency must fill this share of the grid that is inferred for them.
LEAST_FILL = 0.2


def parse_labels(labels: Any) -> pd.Index:
    """Return labels as periods, timestamps or integers."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels)
    if isinstance(index, pd.RangeIndex) or not len(index):
        return index
    if isinstance(index, pd.MultiIndex):
        raise ValueError("the index has several levels; keep only the dates in it")
    if index.hasnans:
        raise ValueError(f"the label of row {np.flatnonzero(index.isna())[0]} is missing")
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return index
    if index.dtype.kind in "iu" or (index.dtype.kind == "f" and (index == index // 1).all()):
        return index.astype(np.int64)
    values = index.tolist()
    if all(isinstance(value, str) for value in values):
        return _parse_text(values).rename(index.name)
    if all(isinstance(value, datetime.date | np.datetime64) for value in values):
        return pd.DatetimeIndex(values, name=index.name)
    inferred = pd.Index(values, name=index.name)
    if isinstance(inferred, pd.PeriodIndex) or inferred.dtype.kind in "iu":
        return inferred
    odd = next((value for value in values if not isinstance(value, int)), values[0])
    raise ValueError(f"the label {odd!r} is neither a date nor a whole number")


def _parse_text(texts: list[str]) -> pd.Index:
    kinds = [kind for kind, pattern in _PATTERNS.items() if re.fullmatch(pattern, texts[0])]
    for text in texts:
        if not kinds or not re.fullmatch(_PATTERNS[kinds[0]], text):
            raise ValueError(
                f"the label {text!r} is not a date in one ISO form such as '2020-04-03'; "
                "convert the labels with pandas.to_datetime and an explicit format"
            )
    if kinds[0] == "year":
        return pd.Index([int(text) for text in texts])
    if kinds[0] in ("M", "Q"):
        return pd.PeriodIndex(texts, freq=kinds[0])
    if kinds[0] == "local":
        return pd.to_datetime(texts, format="ISO8601")
    # Offsets may change with the season. Whole days follow the clock, and the rest real time.
    local = pd.to_datetime([re.sub(f"{_OFFSET}$", "", text) for text in texts], format="ISO8601")
    stamps = pd.to_datetime(texts, format="ISO8601", utc=True)
    stamps = stamps.tz_convert(pd.Timestamp(texts[stamps.argmin()]).tz)
    daily = (local - local.normalize()).nunique() == 1
    return local if daily and (local != stamps.tz_localize(None)).any() else stamps


def _is_date(value: Any) -> bool:
    """Whether a value is a date, or text that looks like one."""
    if isinstance(value, str):
        return bool(re.match(r"\d{4}-?Q\d|\d{4}-\d\d|\d\d?[/.]\d\d?[/.]\d\d", value))
    return isinstance(value, datetime.date | np.datetime64 | pd.Period)


def date_columns(frame: pd.DataFrame) -> list[Any]:
    """Return the columns whose first value is a date."""
    first = frame.iloc[:1].select_dtypes(exclude=["number", "bool"])
    return [name for name, value in zip(first, first.to_numpy(object).ravel()) if _is_date(value)]


def find_calendar(labels: Any) -> tuple[Calendar, Array | None]:
    """Return the calendar of some labels, and their steps unless those are 0, 1, 2, ..."""
    index = parse_labels(labels)
    if isinstance(index, pd.RangeIndex) and index.step > 0:
        return Calendar(index.start, index.step, index.name), None
    if not len(index):
        return Calendar(), None
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None and index.freq.n > 0:
        return Calendar(index[0], index.freq, index.name), None
    if isinstance(index, pd.PeriodIndex) and (np.diff(index.asi8) == index.freq.n).all():
        return Calendar(index[0], 1, index.name), None
    refuse_duplicates(index)
    ordered = index.sort_values()
    if isinstance(labels, pd.PeriodIndex):
        calendar = Calendar(ordered[0], 1, index.name)
        return calendar, calendar.steps_of(index)
    if isinstance(index, pd.PeriodIndex):
        # Text such as "2020-03", "2020-06" states no frequency.
        calendar = Calendar(ordered[0], _spacing(ordered.asi8 // index.freq.n), index.name)
    elif isinstance(index, pd.DatetimeIndex):
        calendar = Calendar(ordered[0], _infer_offset(ordered), index.name)
    else:
        _refuse_misleading(index, ordered.to_numpy())
        calendar = Calendar(int(ordered[0]), _spacing(ordered.to_numpy()), index.name)
    steps = calendar.steps_of(index)
    nearest = np.diff(np.sort(steps)).min(initial=np.iinfo(np.int64).max)
    if len(steps) > 1 and (nearest > 1 or len(steps) < LEAST_FILL * (steps.max() + 1)):
        raise ValueError(
            f"the labels from {ordered[0]} to {ordered[-1]} are not evenly spaced, even allowing "
            "for gaps; state their frequency with to_period, asfreq or reindex"
        )
    return calendar, steps


def _refuse_misleading(index: pd.Index, ordered: Array) -> None:
    """Refuse whole numbers that are probably not evenly spaced times."""
    if index.name is None and ordered[0] < 1000 and not index.is_monotonic_increasing:
        raise ValueError(
            "the index looks like row numbers, out of order; keep the rows' order with "
            "reset_index(drop=True), or use sort_index()"
        )
    for divisor, lowest, highest in ((10, 1, 4), (100, 1, 53), (10_000, 101, 1231)):
        year, rest = np.divmod(ordered, divisor)
        coded = (year > 1700) & (year < 2200) & (lowest <= rest) & (rest <= highest)
        if coded.all() and len(np.unique(np.diff(ordered))) > 1:
            raise ValueError(
                f"labels such as {ordered[0]} look like dates written as numbers, which are not "
                "evenly spaced; convert them with pandas.to_datetime and an explicit format"
            )


def refuse_duplicates(index: pd.Index) -> None:
    """Name the first label that occurs twice."""
    if not index.is_unique:
        raise ValueError(f"the label {index[index.duplicated()][0]} occurs more than once")


def _spacing(ordered: Any) -> int:
    return max(int(np.gcd.reduce(np.diff(np.asarray(ordered, dtype=np.int64)))), 1)


def _infer_offset(ordered: pd.DatetimeIndex) -> Any:
    if len(ordered) < 2:
        raise ValueError(f"the single date {ordered[0]} does not show a frequency")
    local = ordered.tz_localize(None)
    days = local.normalize()
    if (local - days).nunique() > 1:
        step = pd.Timedelta(_spacing(ordered.asi8), unit=ordered.unit)
        hours, rest = divmod(step, pd.Timedelta(hours=1))
        return pd.tseries.frequencies.to_offset(step) if rest else offsets.Hour(hours)
    months = (12 * days.year + days.month).to_numpy()
    if np.diff(months).all():
        count = _spacing(months)
        for offset in _month_offsets(count, days[0].month):
            if ((days + 0 * offset) == days).all():
                return offset
        if days.day.nunique() == 1 and days[0].day <= 28:
            return offsets.DateOffset(months=count)
    elapsed = (days - days[0]).days
    count = _spacing(elapsed)
    if count % 7 == 0:
        return offsets.Week(count // 7, weekday=days[0].day_of_week)
    if count == 1 and days.day_of_week.max() < 5 and elapsed[-1] > 4:
        return offsets.BusinessDay()
    return offsets.Day(count)


def _month_offsets(count: int, month: int) -> list[Any]:
    if count % 12 == 0:
        years = (offsets.YearBegin, offsets.YearEnd, offsets.BYearBegin, offsets.BYearEnd)
        return [kind(count // 12, month=month) for kind in years]
    if count % 3 == 0:
        quarters = [offsets.QuarterBegin, offsets.QuarterEnd]
        quarters += [offsets.BQuarterBegin, offsets.BQuarterEnd]
        return [kind(count // 3, startingMonth=month) for kind in quarters]
    kinds = (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd)
    return [kind(count) for kind in kinds]
