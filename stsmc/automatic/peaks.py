"""Sharp peaks and troughs that come back at the same time each year."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from .._types import Array
from ..data.calendar import Calendar
from ..data.days import as_days, first_day_of, weekday_of, year_of
from ..storage.files import storable

_YEARS = 8  # that are looked at
_CLEAR = 3.5  # standard deviations
_SHARE = 0.75  # of the years must show a peak
_MOST_PEAKS = 12
_FIRST_OF_MARCH, _CHRISTMAS = 59, 358  # days of a common year, from 0
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def _dates(years: Array, day: Array | int, weekday: Array | int) -> Array:
    """Return the first such weekday from a day of the year on; with weekday -1, that day."""
    january, march = (first_day_of(12 * (years - 1970) + month) for month in (0, 2))
    first = np.where(day < _FIRST_OF_MARCH, january + day, march + day - _FIRST_OF_MARCH)
    return np.where(np.less(weekday, 0), first, first + (weekday - weekday_of(first)) % 7)


def dates_of(calendar: Calendar, steps: Array) -> Array:
    """Return the day by which each of some consecutive steps is labelled."""
    labels = calendar.labels(len(steps), int(steps[0]))
    return as_days(labels.start_time if isinstance(labels, pd.PeriodIndex) else labels)


@storable
@dataclass(frozen=True)
class Peak:
    """A day of the year, counted from 0, or the first given weekday from that day on."""

    day: int
    weekday: int = -1

    def __str__(self) -> str:
        when = date(2001, 1, 1) + timedelta(self.day)
        text = f"{when.day} {when:%B}"
        return text if self.weekday < 0 else f"the first {_WEEKDAYS[self.weekday]} from {text}"

    def marks(self, days: Array) -> Array:
        """Return which of some days it falls on."""
        years = np.arange(year_of(days.min()) - 1, year_of(days.max()) + 1)
        return np.isin(days, _dates(years, self.day, self.weekday))


def find_peaks(days: Array, surprise: Array, weekly: bool) -> tuple[Peak, ...]:
    """Return the dates on which a daily or weekly series stands out year after year.

    `surprise` is each step's distance from its neighbours, in standard deviations.
    """
    last = int(year_of(days[-1]))
    years = np.arange(max(int(year_of(days[0])) - 1, last - _YEARS), last + 1)[:, None, None]
    weekdays = weekday_of(days[:1]) if weekly else np.arange(-1, 7)
    day, weekday = np.arange(365)[:, None], weekdays[None]
    by_day = np.full(days[-1] - days[0] + 3, np.nan)
    by_day[days - days[0] + 1] = surprise
    cells = np.clip(_dates(years, day, weekday) - days[0] + 1, 0, len(by_day) - 1)
    # A few years leave several windows alike. Prefer those that end at Christmas or are ISO
    # weeks, and a date to a weekday.
    favour = 2 * ((day - _CHRISTMAS) % 7 == 0) + ((day - weekday + 3) % 7 == 0) + 4 * (weekday < 0)
    # Among the many weekdays and windows of daily data, two years would agree by chance.
    least = np.where(weekly | (weekday < 0), 2, 3)
    peaks: list[Peak] = []
    while len(peaks) < _MOST_PEAKS:
        values = by_day[cells]
        count = (values == values).sum(axis=0)
        hits = np.maximum((values > _CLEAR).sum(axis=0), (values < -_CLEAR).sum(axis=0))
        clear = (hits >= least) & (hits >= _SHARE * count)
        score = np.where(clear, hits - 0.5 * (count - hits) + 0.01 * favour, 0)
        if not score.any():
            break
        at, which = np.unravel_index(score.argmax(), score.shape)
        peaks.append(Peak(int(at), int(weekdays[which])))
        by_day[cells[:, at, which]] *= 0
    return tuple(peaks)
