"""Which seasons a series has, and its layout as one row for each time of day."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._types import Array
from ...data.calendar import Calendar
from ...data.days import clock_steps, days_of, duration_of_step, is_within_day, months_in_step
from ...storage.files import storable

YEAR = 365.25
_WEEKS = (5, 7)  # the days in a working week and in a whole one
_LONGEST_SHORT = 24
_LEAST_CYCLES = 1.05  # of a long period; from there on, its two ends can be compared


@storable
@dataclass(frozen=True)
class Seasons:
    """The periods of a series, sorted by how they are modelled.

    Attributes
    ----------
    day : int
        The steps in a day, each of which becomes a series of its own; 1 if there are none.
    short : int or float
        The period of the candidates' own seasonal, in days if there are any; 1 for none.
    long : tuple of float
        Periods, in steps, whose pattern is a fixed sum of waves.
    year : float or None
        The one of those that follows the dates.
    frequent : bool
        Whether people forecast many steps ahead, so that one-step scores would choose badly.
    """

    day: int = 1
    short: float = 1
    long: tuple[float, ...] = ()
    year: float | None = None
    frequent: bool = False

    @property
    def periods(self) -> tuple[float, ...]:
        """All the periods, in steps."""
        own = [self.day] * (self.day > 1) + [self.day * self.short] * (self.short > 1)
        return (*own, *self.long)

    @property
    def slots(self) -> int:
        """The steps after which the day and the short period are both back where they began."""
        return 1 if self.short % 1 else self.day * int(self.short)

    def name_of(self, period: float) -> str:
        """Return the name of a period's component."""
        return f"seasonal{period}" if len(self.periods) > 1 else "seasonal"

    def within(self, steps: int) -> "Seasons":
        """Return those that a series of so many steps can show."""
        long = tuple(period for period in self.long if steps >= _LEAST_CYCLES * period)
        kept = replace(self, long=long, year=self.year if self.year in long else None)
        if not self.frequent:
            return kept
        if steps < 2 * self.day:
            return replace(kept, day=1, short=1)
        # The many series of a day's steps show a weekly pattern sooner than one series does.
        least = self.short + 2 if self.day > 1 else 2 * self.short
        return kept if steps >= least * self.day else replace(kept, short=1)


def seasons_of(calendar: Calendar, given: tuple[float, ...] | None) -> Seasons:
    """Return the seasons of a user's periods, or else all that the dates suggest."""
    frequent = calendar.dated and not months_in_step(calendar)
    year = _steps_in_year(calendar) if frequent else None
    periods = sorted(p for p in given or _suggested(calendar, year) if p > 1)
    whole = [int(p) for p in periods if not p % 1]
    days = [p for p in whole if any(p * week in whole for week in _WEEKS)]
    if frequent and is_within_day(calendar):
        days = days or [p for p in whole if p == calendar.period]
    if frequent or not calendar.dated:
        days = days or [p for p in whole if p >= 24 and not p % 12 and not _is_year(p, year)][:1]
    day = days[-1] if days else 1
    rest = [p for p in periods if day % p and not _is_year(p, year)]
    annual = [year] * any(_is_year(p, year) for p in periods) if year else []
    if not calendar.dated:
        frequent = day > 1 or any(p in _WEEKS or p > _LONGEST_SHORT for p in periods[:1])
    short = rest[:1]
    if frequent:
        short = [p for p in rest if not p % day and p / day <= _LONGEST_SHORT][-1:]
    cycle = short[0] if short else day
    long = (*(p for p in rest if cycle % p), *annual)
    return Seasons(day, _tidy(cycle / day), long, year if annual else None, frequent)


def _suggested(calendar: Calendar, year: float | None) -> list[float]:
    period = calendar.period
    if year is None:
        return [period]
    step = duration_of_step(calendar)
    if not is_within_day(calendar):
        return [period, year] if period in _WEEKS else [year]
    if step is None:  # business hours
        return [period, 5 * period, year]
    return [period, 7 * period, year] if period * step == pd.Timedelta(days=1) else [period, year]


def _steps_in_year(calendar: Calendar) -> float:
    if (step := duration_of_step(calendar)) is not None:
        return _tidy(round(pd.Timedelta(days=YEAR) / step, 2))
    first = days_of(calendar, np.array([0, 1000])).first
    return _tidy(round(1000 * YEAR / float(first[1] - first[0])))


def _is_year(period: float, year: float | None) -> bool:
    return year is not None and abs(period / year - 1) < 0.02


def _tidy(period: float) -> float:
    return period if period % 1 else int(period)


@dataclass(frozen=True)
class Grid:
    """Puts a series' steps in a table with a row for each time of day and a column a day.

    Zoned steps follow the wall clock: an hour that is skipped is a gap, and the two that share
    a label share a cell.
    """

    position: Array  # of each step, counted down one column after another
    rows: int

    @classmethod
    def of(cls, calendar: Calendar, count: int, seasons: Seasons) -> "Grid":
        """Return the grid of a calendar's first `count` steps."""
        position = np.arange(count)
        zoned = getattr(calendar.start, "tz", None) is not None
        if zoned and seasons.day > 1 and duration_of_step(calendar) is not None:
            position = clock_steps(calendar, position)
            position = np.maximum(position - position[0], 0)
        return cls(position, seasons.day)

    def __getitem__(self, steps: slice) -> "Grid":
        """Return the grid of some steps, which keep their rows."""
        position = self.position[steps]
        return Grid(position - position.min() // self.rows * self.rows, self.rows)

    @cached_property
    def row(self) -> Array:
        """The row of each step."""
        return self.position % self.rows

    @cached_property
    def column(self) -> Array:
        """The column of each step."""
        return self.position // self.rows

    def table(self, values: Array, empty: float = np.nan) -> Array:
        """Turn a first axis of steps into rows and columns."""
        shape = self.rows, self.position.max() // self.rows + 1, *values.shape[1:]
        table = np.full(shape, empty, dtype=values.dtype)
        table[self.row, self.column] = values
        return table

    def steps(self, table: Array) -> Array:
        """Turn them back."""
        return np.asarray(table[self.row, self.column])
