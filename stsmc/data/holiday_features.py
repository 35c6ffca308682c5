"""Regressors for holidays and working days, at the steps of a calendar.

Each is first laid out by day. A step within a day takes its day's value, and a longer step the
sum over its days.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._types import Array, warn
from .calendar import Calendar
from .days import Days, days_of, first_day_of, month_of, months_in_step, year_of
from .holiday_calendar import YEARS, HolidayCalendar, Kind

COMMON = ("holiday", "holiday at the weekend", "observed holiday", "bridge day")

# Maps a run of consecutive days to an array with a row for each.
_ByDay = Callable[[Array], Array]


class HolidayFeatures(NamedTuple):
    """Counts of days, with a row a step. Many columns are zero in any one sample.

    Attributes
    ----------
    common : ndarray
        For all holidays together, in the order of `common_names`: days off in the working week,
        holidays at the weekend, observed days (which the first column counts too), working days
        between two days off, and then each day before and each day after.
    own : ndarray, shape (steps, names, windows)
        For each of the calendar's names: the holiday itself and, if they were asked for, the
        days before it and the days after it.
    """

    common: Array
    own: Array


def common_names(before: int, after: int) -> list[str]:
    """Return the names of the columns of `HolidayFeatures.common`."""
    lags = [f"holiday {lag:+d}" for lag in _lags(before, after)]
    return [*COMMON, *lags]


def _lags(before: int, after: int) -> list[int]:
    return [*range(-before, 0), *range(1, after + 1)]


def holiday_features(
    holidays: HolidayCalendar,
    calendar: Calendar,
    steps: Array,
    before: int = 0,
    after: int = 0,
    centred: bool = False,
) -> HolidayFeatures:
    """Return the holidays in some steps of a dated calendar.

    With `centred`, steps of whole months lose their long-run mean for the time of year, which
    leaves only what a seasonal cannot explain.
    """
    centred = centred and holidays.known is not None  # one-off events have no usual month
    table = _by_step(_holidays_by_day, (holidays, before, after), calendar, steps, centred)
    common, windows = len(COMMON) + before + after, 1 + (before > 0) + (after > 0)
    own = table[:, common:].reshape(len(steps), len(holidays.names), windows)
    return HolidayFeatures(table[:, :common], own)


def trading_features(
    holidays: HolidayCalendar, calendar: Calendar, steps: Array, centred: bool = False
) -> Array:
    """Return two columns: the working days beyond five in seven, and the leap days."""
    return _by_step(_trading_by_day, (holidays,), calendar, steps, centred)


def _holidays_by_day(holidays: HolidayCalendar, before: int, after: int, days: Array) -> Array:
    count, first = len(days), days[0]
    near = slice(*np.searchsorted(holidays.days, [first - after, first + count + before]))
    at, which, kinds = holidays.days[near] - first, holidays.which[near], holidays.kinds[near]
    common = np.zeros((count, len(COMMON) + before + after))
    own = np.zeros((count, len(holidays.names), 1 + (before > 0) + (after > 0)))

    def mark(table: Array, rows: Array, columns: Array | int) -> None:
        inside = (rows >= 0) & (rows < count)
        table[rows[inside], np.broadcast_to(columns, rows.shape)[inside]] = 1

    off, dated = kinds <= Kind.OBSERVED, kinds != Kind.OBSERVED
    mark(common, at[off], holidays.is_weekend(at[off] + first).astype(int))
    mark(common, at[~dated], 2)
    mark(own[:, :, 0], at, which)
    wider = np.arange(first - 1, first + count + 1)
    working, weekend = holidays.is_working(wider), holidays.is_weekend(wider)
    free = working[1:-1] & ~working[:-2] & ~working[2:]
    common[:, 3] = free & ~(weekend[:-2] & weekend[2:]) & ~weekend[1:-1]
    # The common effects of the days around a holiday leave out other days off.
    ordinary = ~common[:, :2].any(axis=1, keepdims=True)
    for column, lag in enumerate(_lags(before, after), len(COMMON)):
        mark(common, at[off] + lag, column)
        mark(own[:, :, 1 if lag < 0 else -1], at[dated] + lag, which[dated])
    common[:, len(COMMON) :] *= ordinary
    return np.hstack([common, own.reshape(count, -1)])


def _trading_by_day(holidays: HolidayCalendar, days: Array) -> Array:
    month = month_of(days)
    leap = (month % 12 == 1) & (days - first_day_of(month) == 28)
    return np.column_stack([holidays.is_working(days) - 5 / 7, leap])


def _by_step(
    function: Callable[..., Array],
    arguments: tuple[object, ...],
    calendar: Calendar,
    steps: Array,
    centred: bool,
) -> Array:
    days = days_of(calendar, steps)
    table = _summed(partial(function, *arguments), days)
    if centred and (months := months_in_step(calendar)):
        usual = _usual_months(function, arguments)
        by_start = sum(np.roll(usual, -later, axis=0) for later in range(months))
        table -= np.asarray(by_start)[month_of(days.first) % 12]
    return table


def _summed(by_day: _ByDay, days: Days) -> Array:
    if not len(days.first):
        return by_day(np.arange(1))[:0]
    low = days.first.min()
    table = by_day(np.arange(low, days.stop.max()))
    if (days.stop - days.first == 1).all():
        return np.asarray(table[days.first - low])
    total = np.vstack([0 * table[:1], table.cumsum(axis=0)])
    return np.asarray(total[days.stop - low] - total[days.first - low])


@lru_cache(maxsize=32)
def _usual_months(function: Callable[..., Array], arguments: tuple[HolidayCalendar, ...]) -> Array:
    """Return the mean in each month of the year, over one 28-year cycle of the weekdays."""
    holidays = arguments[0]
    first, last = 2001, 2028
    if holidays.code is None and holidays.known:
        first, last = holidays.known
    edges = first_day_of(np.arange(12 * (first - 1970), 12 * (last - 1969) + 1))
    table = _summed(partial(function, *arguments), Days(edges[:-1], edges[1:]))
    return np.asarray(table.reshape(last - first + 1, 12, -1).mean(axis=0))


def warn_if_unknown(holidays: HolidayCalendar, calendar: Calendar, steps: Array) -> None:
    """Warn if any of some steps lie wholly in years for which the holidays are not known."""
    if holidays.known is None or not len(steps):
        return
    days = days_of(calendar, steps)
    earliest, latest = year_of(np.array([days.stop.min() - 1, days.first.max()]))
    source = f"the holidays of {holidays!r}" if holidays.code else "the holidays in the frame"
    if latest > holidays.known[1]:
        warn(f"{source} end in {holidays.known[1]}, so later years are taken to have none")
    if earliest < holidays.known[0]:
        guessed = holidays.code and earliest >= YEARS[0]
        rest = "those on a fixed date or tied to Easter" if guessed else "none"
        warn(f"{source} start in {holidays.known[0]}, so earlier years are taken to have {rest}")
