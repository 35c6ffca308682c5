"""Which days a calendar's steps cover, and where they stand on the wall clock.

A day is a whole number, counted from 1970-01-01.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets

from .._types import Array
from .calendar import Calendar

_DAY = pd.Timedelta(days=1)
_A_MONDAY = pd.Timestamp("2001-01-01")


class Days(NamedTuple):
    """The days of some steps, by the local clock.

    Attributes
    ----------
    first, stop : ndarray
        A step covers the days from `first` up to, but not including, `stop`.
    time : ndarray or None
        For steps shorter than a day, the share of the day that has passed at their start.
    """

    first: Array
    stop: Array
    time: Array | None = None


def as_days(dates: pd.DatetimeIndex) -> Array:
    """Return the day on which each timestamp falls, by its own clock."""
    return np.asarray(dates.tz_localize(None).to_numpy().astype("M8[D]").astype(np.int64))


def weekday_of(days: Array) -> Array:
    """Return the day of the week, with 0 for Monday."""
    return (days + 3) % 7


def month_of(days: Array) -> Array:
    """Return the month, counted from January 1970."""
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def year_of(days: Array) -> Array:
    """Return the year."""
    return 1970 + month_of(days) // 12


def first_day_of(months: Array) -> Array:
    """Return the day on which each month starts."""
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def months_in_step(calendar: Calendar) -> int:
    """Return the months in a step, or 0 if it is not a whole number of them."""
    return calendar._months if calendar.dated else 0


def duration_of_step(calendar: Calendar) -> pd.Timedelta | None:
    """Return the length of a step on the wall clock, if all have the same."""
    return calendar._duration if calendar.dated else None


def is_within_day(calendar: Calendar) -> bool:
    """Return whether the steps are shorter than a day."""
    duration = duration_of_step(calendar)
    return isinstance(calendar.step, offsets.BusinessHour) if duration is None else duration < _DAY


def days_of(calendar: Calendar, steps: Array) -> Days:
    """Return the days that some steps of a dated calendar cover."""
    low, high = (int(steps.min()), int(steps.max())) if len(steps) else (0, 0)
    first, stop, time = _days_of_range(calendar, low, high - low + 1)
    at = steps - low
    return Days(first[at], stop[at], None if time is None else time[at])


@lru_cache(maxsize=32)
def _days_of_range(calendar: Calendar, first: int, count: int) -> Days:
    labels, step = _wall_times(calendar, first, count + 1), calendar.step
    days, kind = as_days(labels), type(step).__name__
    if is_within_day(calendar):
        time = ((labels - labels.normalize()) / _DAY).to_numpy()
        return Days(days[:-1], days[:-1] + 1, time[:-1])
    offset = calendar.start.freq * step if isinstance(calendar.start, pd.Period) else step
    if isinstance(offset, offsets.BusinessDay) and offset.n == 1:
        return Days(days[:-1], days[:-1] + 1)
    # As in pandas, a label such as a month's last day or a Sunday closes its step. But weeks
    # that are labelled by their Mondays nearly always start on them.
    closes = kind.endswith("End") or (isinstance(step, offsets.Week) and weekday_of(days[0]) != 0)
    if months := months_in_step(calendar):
        edges = first_day_of(month_of(days) + closes * (1 - months))
    elif closes:
        edges = np.append(as_days(labels[:1] - step), days[:-1]) + 1
    else:
        edges = days
    return Days(edges[:-1], edges[1:])


def _wall_times(calendar: Calendar, first: int, count: int) -> pd.DatetimeIndex:
    labels = calendar.labels(count, first)
    if isinstance(labels, pd.PeriodIndex):
        return labels.start_time
    return pd.DatetimeIndex(labels).tz_localize(None)


def clock_steps(calendar: Calendar, steps: Array) -> Array:
    """Return how many steps the wall clock shows since a Monday's midnight, the same for all."""
    low, high = (int(steps.min()), int(steps.max())) if len(steps) else (0, 0)
    since = _wall_times(calendar, low, high - low + 1) - _A_MONDAY
    duration = duration_of_step(calendar)
    assert duration is not None
    return np.asarray((since // duration).to_numpy()[steps - low])


def has_moving_clock(calendar: Calendar) -> bool:
    """Return whether the steps are elapsed time in a zone whose clock may go forward or back."""
    zone = getattr(calendar.start, "tz", None)
    if zone is None or zone.utcoffset(None) is not None:
        return False
    return duration_of_step(calendar) is not None and is_within_day(calendar)


def clock_change(calendar: Calendar, steps: Array) -> pd.Timestamp | None:
    """Return the first label in the range of some steps at which the clock has just changed."""
    if not len(steps) or not has_moving_clock(calendar):
        return None
    labels = pd.DatetimeIndex(calendar.labels(int(np.ptp(steps)) + 2, int(steps.min()) - 1))
    ahead = labels.tz_localize(None).to_numpy() - labels.tz_convert(None).to_numpy()
    changed = np.flatnonzero(ahead[1:] != ahead[:-1])
    return labels[changed[0] + 1] if len(changed) else None
