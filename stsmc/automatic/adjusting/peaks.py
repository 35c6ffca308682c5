"""Sharp peaks and troughs that come back at the same time each year."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from ..._types import Array
from ...data.calendar import Calendar
from ...data.days import as_days, first_day_of, weekday_of, year_of
from ...storage.files import storable

_YEARS = 8  # that are looked at
_CLEAR = 3.5  # standard deviations
_SHARE = 0.75  # of the years must show a peak
_MOST_PEAKS = 20
_FIRST_OF_MARCH, _CHRISTMAS, _THANKSGIVING = 59, 358, 325  # days of a common year, from 0
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def _dates(years: Array, day: Array | int, weekday: Array | int) -> Array:
    """Return the first such weekday from a day of the year on; with weekday -1, that day."""
    january, march = (first_day_of(12 * (years - 1970) + month) for month in (0, 2))
    first = np.where(day < _FIRST_OF_MARCH, january + day, march + day - _FIRST_OF_MARCH)
    return np.where(np.less(weekday, 0), first, first + (weekday - weekday_of(first)) % 7)


def dates_of(calendar: Calendar, steps: Array) -> Array:
    """Return the day by which each of some consecutive steps is labelled."""
    labels = calendar.labels(len(steps), int(steps[0]))
    starts = labels.start_time if isinstance(labels, pd.PeriodIndex) else pd.DatetimeIndex(labels)
    return as_days(starts)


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
        years = np.arange(int(year_of(days.min())) - 1, int(year_of(days.max())) + 1)
        return np.asarray((days == _dates(years, self.day, self.weekday)[:, None]).any(axis=0))


@storable
@dataclass(frozen=True)
class CyclicPeak:
    """A place in a cycle of steps, counted from 0."""

    place: int
    period: int

    def __str__(self) -> str:
        return f"step {self.place + 1} of every {self.period}"


def find_cyclic_peaks(steps: Array, surprise: Array, period: int) -> tuple[CyclicPeak, ...]:
    """Return the places in a cycle at which a series stands out time after time."""
    cycles = steps // period - steps[0] // period
    values = np.full((cycles[-1] + 1, period), np.nan)
    values[cycles, steps % period] = surprise
    score = _clearness(values[-_YEARS - 1 :], 2)
    places = np.argsort(-score, kind="stable")[: min(np.count_nonzero(score), _MOST_PEAKS)]
    return tuple(CyclicPeak(place, period) for place in places.tolist())


def _clearness(values: Array, least: Array | int) -> Array:
    """Score surprises that have a first axis of years; zero unless most stand out one way."""
    count = (values == values).sum(axis=0)
    hits = np.maximum((values > _CLEAR).sum(axis=0), (values < -_CLEAR).sum(axis=0))
    return np.where((hits >= least) & (hits >= _SHARE * count), hits - 0.5 * (count - hits), 0)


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
    # A few years leave several windows alike. Prefer a date to a weekday, and weeks that are
    # tied to Christmas, to the fourth Thursday of November, or to the ISO calendar.
    favour = 4 * (weekday < 0) + 2 * ((day - _CHRISTMAS) % 7 == 0) + ((day - weekday + 3) % 7 == 0)
    favour += 3 * ((day - weekday) % 7 == 0) * (weekday >= 0) * (abs(day - _THANKSGIVING) < 7)
    # Among the many weekdays and windows of daily data, two years would agree by chance.
    least = np.where(weekly | (weekday < 0), 2, 3)
    peaks: list[Peak] = []
    while len(peaks) < _MOST_PEAKS:
        score = _clearness(by_day[cells], least)
        # A peak of several weeks is covered from its start.
        early, late, earlier = (np.roll(score, by, axis=0) >= score for by in (3, -4, 7))
        inside = weekly & early & (late | earlier)
        score += (0.01 * favour - 0.1 * inside) * (score > 0)
        if not score.any():
            break
        at, which = np.unravel_index(score.argmax(), score.shape)
        peaks.append(Peak(int(at), int(weekdays[which])))
        by_day[cells[:, at, which]] *= 0
    return tuple(peaks)
