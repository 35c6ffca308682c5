"""The labels of a series' steps, and their seasons."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from .._types import Array
from .codes import YEARS, are_codes, read_codes

_DAY = pd.Timedelta(days=1)
_HOUR = pd.Timedelta(hours=1)
_MONTHS_IN = {"Month": 1, "Quarter": 3, "HalfYear": 6, "Year": 12}


@dataclass(frozen=True)
class Calendar:
    """Evenly spaced labels from `start` on.

    Steps shorter than a day are elapsed time; longer ones follow the local clock.

    Attributes
    ----------
    start : int, pandas.Period or pandas.Timestamp
    step : int or pandas.DateOffset
        An offset between timestamps, and otherwise a count.
    name : hashable
        The name of the index.
    """

    start: Any = 0
    step: Any = 1
    name: Hashable = None

    def __eq__(self, other: object) -> bool:
        # Timestamps in different zones can be equal, and yet label differently.
        return isinstance(other, Calendar) and repr(self) == repr(other) and self.step == other.step

    def __hash__(self) -> int:
        return hash(self.start)

    @property
    def dated(self) -> bool:
        """Whether the labels are dates or periods."""
        return not isinstance(self.start, int)

    def labels(self, count: int, first: int = 0) -> pd.Index:
        """Return `count` labels, from that of step `first`."""
        start, step, name = self.label(first), self.step, self.name
        if not self.dated:
            return pd.RangeIndex(start, start + count * step, step, name=name)
        if isinstance(start, pd.Period):
            return pd.period_range(start, periods=count * step, name=name)[::step]
        if start.tz is None or self._elapsed:
            return pd.date_range(start, periods=count, freq=step, name=name)
        local = pd.date_range(start.tz_localize(None), periods=count, freq=step, name=name)
        return self._localise(local)

    def label(self, step: int) -> Any:
        """Return the label of one step."""
        if not step:
            return self.start
        if getattr(self.start, "tz", None) is None or self._elapsed:
            return self._advance(self.start, int(step))
        local = self._advance(self.start.tz_localize(None), int(step))
        return self._localise(pd.DatetimeIndex([local]))[0]

    def _advance(self, start: Any, count: int) -> Any:
        step = self.step
        if type(step) is offsets.DateOffset and count > 0 and self._duration is None:
            if not self._months or start.day > 28:
                # Such steps do not add up: a month from 31 January, twice, is 28 March.
                return pd.date_range(start, periods=count + 1, freq=step)[-1]
        elif isinstance(step, offsets.BusinessHour) and count < 0:
            return start + (count - 1) * step + step  # going back ends at closing time
        return start + count * step

    def shift(self, steps: int) -> "Calendar":
        """Return the same calendar, starting `steps` later."""
        return replace(self, start=self.label(steps)) if steps else self

    def steps_of(self, index: pd.Index, strict: bool = True) -> Array:
        """Return the step of each label. One off the calendar is an error, or else `OFF`."""
        if not self.dated:
            index = self._as_numbers(index)
            steps, rest = np.divmod(index.to_numpy(np.int64) - self.start, self.step)
        elif isinstance(self.start, pd.Period):
            index = self._as_periods(index)
            since = index.astype(np.int64).to_numpy() - self.start.ordinal
            steps, rest = np.divmod(since, self.step * self.start.freq.n)
        else:
            index = self._as_timestamps(index)
            steps, rest = self._count(index)
        off = rest.astype(bool)
        if strict and off.any():
            raise ValueError(
                f"{index[off][0]} does not fall on the calendar of the data, which runs "
                f"{self.label(0)}, {self.label(1)}, ..."
            )
        return np.where(off, OFF, steps)

    def season(self, period: int) -> int:
        """Return the season of step 0, counted from 0, in a cycle of `period` steps."""
        months, duration, start = self._months, self._duration, self.start
        if not self.dated or (months and months % 12 == 0):
            return 0
        if isinstance(start, pd.Period):
            if period == 4 and months == 3 and self.step == 1:
                return int(start.quarter) - 1
            start = start.start_time
        if months and months * period == 12:
            return int(start.month - 1) // months
        if duration is not None and duration * period in _CLOCK_CYCLES:
            since_monday = start.tz_localize(None) - pd.Timestamp("2001-01-01")
            return int(since_monday // duration % period)
        if (duration, period) in ((7 * _DAY, 52), (_DAY, 365)):
            return int((start.day_of_year - 1) // duration.days % period)
        if (days := self._working_days) is not None:
            opens, hours = self._opening
            if period in (hours, hours * days.weekmask.sum()):
                hour = (_time_of_day(start) - opens) // _HOUR
                return int(days.weekmask[: start.day_of_week].sum() * hours + hour) % period
        raise ValueError(
            f"a period of {period} contradicts the dates, which run {self.label(0)}, "
            f"{self.label(1)}, ..."
        )

    @property
    def period(self) -> int:
        """The steps in the usual seasonal cycle: a year, week, day or hour. 1 if none."""
        if self._months:
            return 1 if 12 % self._months else 12 // self._months
        if (days := self._working_days) is not None:
            return self._opening[1] if self._opening[1] > 1 else int(days.weekmask.sum())
        if self._duration is None:
            return 1
        for cycle in (_DAY, 7 * _DAY, 364 * _DAY):
            if cycle > self._duration and not cycle % self._duration:
                return int(cycle // self._duration)
        return 1

    @property
    def _offset(self) -> Any:
        return self.start.freq * self.step if isinstance(self.start, pd.Period) else self.step

    @property
    def _months(self) -> int:
        """The months in a step, or 0 if it is not a whole number of them."""
        offset, kind = self._offset, type(self._offset).__name__
        if kind == "DateOffset":
            parts = offset.kwds
            whole = set(parts) <= {"months", "years"}
            return whole * offset.n * (parts.get("months", 0) + 12 * parts.get("years", 0))
        units = [size for unit, size in _MONTHS_IN.items() if unit in kind]
        return offset.n * units[0] if units and not kind.startswith(_NOT_MONTHLY) else 0

    @property
    def _duration(self) -> Any:
        offset = self._offset
        if isinstance(offset, offsets.Day | offsets.Week):
            return offset.n * _DAY * (7 if isinstance(offset, offsets.Week) else 1)
        if type(offset) is offsets.DateOffset and offset.kwds and set(offset.kwds) <= _FIXED:
            return offset.n * pd.Timedelta(**offset.kwds)
        return pd.Timedelta(offset) if isinstance(offset, offsets.Tick) else None

    @property
    def _working_days(self) -> np.busdaycalendar | None:
        """The days that have steps, if these are business days or one run of hours in each."""
        offset, options = self._offset, getattr(self._offset, "kwds", {})
        if isinstance(offset, offsets.BusinessHour):
            (opens, *breaks), closes = options["start"], options["end"][0]
            plain = not breaks and opens < closes and opens.minute == closes.minute
        else:
            plain = isinstance(offset, offsets.BusinessDay) and not options["offset"]
        return (options.get("calendar") or _WEEKDAYS) if plain and offset.n == 1 else None

    @property
    def _opening(self) -> tuple[pd.Timedelta, int]:
        """The time of the first step of a working day, and the number of its steps."""
        if isinstance(self.step, offsets.BusinessHour):
            opens, closes = self.step.kwds["start"][0], self.step.kwds["end"][0]
            return pd.Timedelta(opens.isoformat()), closes.hour - opens.hour
        periods = isinstance(self.start, pd.Period)
        return pd.Timedelta(0) if periods else _time_of_day(self.start), 1

    def _count_working(
        self, local: pd.DatetimeIndex, working: np.busdaycalendar
    ) -> tuple[Array, Array]:
        local = pd.DatetimeIndex(pd.DatetimeIndex([self.start.tz_localize(None)]).append(local))
        days, (opens, hours) = local.to_numpy("M8[D]"), self._opening
        hour, rest = np.divmod((local - local.normalize() - opens).to_numpy(), _HOUR.to_numpy())
        steps = np.busday_count(days.min(), days, busdaycal=working) * hours + hour
        closed = ~np.is_busday(days, busdaycal=working) | (hour < 0) | (hour >= hours)
        return steps[1:] - steps[0], (closed | (rest != rest[0]))[1:]

    @property
    def _elapsed(self) -> bool:
        return isinstance(self.step, offsets.Tick) and not isinstance(self.step, offsets.Day)

    def _localise(self, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
        summer = np.ones(len(local), dtype=bool)
        return local.tz_localize(self.start.tz, ambiguous=summer, nonexistent="shift_forward")

    def _search(self, local: pd.DatetimeIndex) -> tuple[Array, Array]:
        start = self.start.tz_localize(None)
        earlier = pd.date_range(start, min(local.min(), start), freq=-1 * self.step)[:0:-1]
        grid = earlier.append(pd.date_range(start, max(local.max(), start), freq=self.step))
        found = grid.get_indexer(local)
        return found - len(earlier), found < 0

    def _count(self, stamps: pd.DatetimeIndex) -> tuple[Array, Array]:
        """Return the whole steps from `start` to each timestamp, and what is left over."""
        if self._elapsed:
            return np.divmod((stamps - self.start).to_numpy(), self._duration.to_numpy())
        local = stamps.tz_localize(None)
        if self._duration is not None:
            since = local - self.start.tz_localize(None)
            steps, rest = np.divmod(since.to_numpy(), self._duration.to_numpy())
            if stamps.tz is not None and (off := rest.astype(bool)).any():
                # A label whose time the clock skipped has moved forward.
                rest = off & (stamps != self._localise(local - pd.TimedeltaIndex(rest)))
            return steps, rest
        days = self._working_days
        return self._search(local) if days is None else self._count_working(local, days)

    def _other_kind(self, index: pd.Index) -> ValueError:
        return ValueError(f"the label {index[0]} is not of the data's kind, such as {self.start}")

    def _as_numbers(self, index: pd.Index) -> pd.Index:
        if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
            return index
        if self.start in YEARS and index.year.is_unique:
            return index.year
        raise self._other_kind(index)

    def _as_dates(self, index: pd.Index) -> pd.PeriodIndex | pd.DatetimeIndex:
        if are_codes(index):
            index = read_codes(index, self._months)
        elif self._months == 12 and index.dtype.kind == "i" and index.min() >= 1000:
            index = pd.PeriodIndex(index.astype(str), freq="Y")
        if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
            return index
        raise self._other_kind(index)

    def _as_periods(self, index: pd.Index) -> pd.PeriodIndex:
        dates, freq = self._as_dates(index), self.start.freq
        if isinstance(dates, pd.DatetimeIndex):
            return dates.tz_localize(None).to_period(freq)
        converted = dates.asfreq(freq, "S")
        if dates.freq != freq and not converted.equals(dates.asfreq(freq, "E")):
            raise ValueError(f"{dates[0]} spans more than one step, such as {self.start}")
        return converted

    def _as_timestamps(self, index: pd.Index) -> pd.DatetimeIndex:
        dates, zone = self._as_dates(index), self.start.tz
        stamps = self._first_within(dates) if isinstance(dates, pd.PeriodIndex) else dates
        if stamps.tz is not None:
            if zone is None:
                raise ValueError(f"{stamps[0]} has a time zone, and the data has none")
            return stamps.tz_convert(zone)
        if zone is None or not self._elapsed:
            return stamps if zone is None else self._localise(stamps)
        zoned = stamps.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if zoned.hasnans:
            raise ValueError(f"{stamps[zoned.isna()][0]} is not one instant in {zone}")
        return zoned

    def _first_within(self, periods: pd.PeriodIndex) -> pd.DatetimeIndex:
        """Return the first label that falls within each period, by the wall clock."""
        step, since = self.step, pd.Timedelta(0) if self._elapsed else _time_of_day(self.start)
        first = list(periods.start_time + since)
        if "Begin" in type(step).__name__:
            # These labels open their step, so a shorter period belongs to the one before.
            ends = zip(first, periods.end_time)
            first = [step.rollback(t) if step.rollforward(t) > end else t for t, end in ends]
        stamps = pd.DatetimeIndex([step.rollforward(stamp) for stamp in first])
        if type(step) is offsets.DateOffset and self._months:
            return stamps + pd.Timedelta(days=self.start.day - 1)
        return stamps


def _time_of_day(stamp: pd.Timestamp) -> pd.Timedelta:
    local = stamp.tz_localize(None)
    return local - local.normalize()


OFF = np.iinfo(np.int64).min
PLAIN = Calendar()
_NOT_MONTHLY = ("Semi", "Week", "LastWeek", "FY")
_FIXED = {"weeks", "days", "hours", "minutes", "seconds"}
_WEEKDAYS = np.busdaycalendar()
_CLOCK_CYCLES = (pd.Timedelta(minutes=1), pd.Timedelta(hours=1), _DAY, 7 * _DAY)
