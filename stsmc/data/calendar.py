"""The labels of a series' steps, and their seasons."""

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
    name: Any = None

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
        index = self._comparable(index)
        if isinstance(self.start, pd.Period):
            steps, rest = np.divmod(index.asi8 - self.start.ordinal, self.step * self.start.freq.n)
        elif not self.dated:
            steps, rest = np.divmod(index.to_numpy(np.int64) - self.start, self.step)
        elif self._elapsed:
            steps, rest = np.divmod((index - self.start).to_numpy(), self._duration.to_numpy())
        elif self._duration is not None:
            since = index.tz_localize(None) - self.start.tz_localize(None)
            steps, rest = np.divmod(since.to_numpy(), self._duration.to_numpy())
        elif self._working_days is not None:
            steps, rest = self._count_working(index.tz_localize(None))
        else:
            steps, rest = self._search(index.tz_localize(None))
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
                hour = (
                    start.tz_localize(None) - start.tz_localize(None).normalize() - opens
                ) // _HOUR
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
        offset = self._offset
        if isinstance(offset, offsets.BusinessHour):
            opens, closes = offset.start[0], offset.end[0]
            plain = len(offset.start) == 1 and opens < closes and opens.minute == closes.minute
        else:
            plain = isinstance(offset, offsets.BusinessDay) and not offset.offset
        return (offset.calendar or _WEEKDAYS) if plain and offset.n == 1 else None

    @property
    def _opening(self) -> tuple[pd.Timedelta, int]:
        """The time of the first step of a working day, and the number of its steps."""
        if isinstance(self.step, offsets.BusinessHour):
            opens, closes = self.step.start[0], self.step.end[0]
            return pd.Timedelta(opens.isoformat()), closes.hour - opens.hour
        start = self.start.start_time if isinstance(self.start, pd.Period) else self.start
        return start.tz_localize(None) - start.tz_localize(None).normalize(), 1

    def _count_working(self, local: pd.DatetimeIndex) -> tuple[Array, Array]:
        local = pd.DatetimeIndex([self.start.tz_localize(None)]).append(local)
        days, (opens, hours) = local.to_numpy("M8[D]"), self._opening
        hour, rest = np.divmod((local - local.normalize() - opens).to_numpy(), _HOUR.to_numpy())
        steps = np.busday_count(days.min(), days, busdaycal=self._working_days) * hours + hour
        closed = ~np.is_busday(days, busdaycal=self._working_days) | (hour < 0) | (hour >= hours)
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

    def _comparable(self, index: pd.Index) -> pd.Index:
        """Bring parsed labels to the kind of `start`."""
        if self.dated and are_codes(index):
            index = read_codes(index, self._months)
        elif self._months == 12 and index.dtype.kind == "i" and index.min() >= 1000:
            index = pd.PeriodIndex(index.astype(str), freq="Y")
        elif not self.dated and self.start in YEARS and hasattr(index, "year"):
            index = index.year if index.year.is_unique else index
        start, periods = self.start, isinstance(index, pd.PeriodIndex)
        if self.dated != (periods or isinstance(index, pd.DatetimeIndex)):
            raise ValueError(f"the label {index[0]} is not of the data's kind, such as {start}")
        if isinstance(start, pd.Period):
            if not periods:
                return index.tz_localize(None).to_period(start.freq)
            converted = index.asfreq(start.freq, "start")
            if index.freq != start.freq and not converted.equals(index.asfreq(start.freq, "end")):
                raise ValueError(f"{index[0]} spans more than one step, such as {start}")
            return converted
        if periods:
            # A period stands for the first label that falls within it.
            since = start.tz_localize(None) - start.tz_localize(None).normalize()
            first = index.start_time + (pd.Timedelta(0) if self._elapsed else since)
            roll = self.step.rollforward
            if "Begin" in type(self.step).__name__:
                # These labels open their step, so a shorter period belongs to the one before.
                ends = zip(first, index.end_time)
                first = [
                    self.step.rollback(stamp) if roll(stamp) > end else stamp for stamp, end in ends
                ]
            first = pd.DatetimeIndex([roll(stamp) for stamp in first])
            if type(self.step) is offsets.DateOffset:
                first += pd.Timedelta(days=start.day - 1)
            index = first
        if self.dated and start.tz is not None:
            if index.tz is not None:
                return index.tz_convert(start.tz)
            if not self._elapsed:
                return self._localise(index)
            zoned = index.tz_localize(start.tz, ambiguous="NaT", nonexistent="NaT")
            if zoned.hasnans:
                raise ValueError(f"{index[zoned.isna()][0]} is not one instant in {start.tz}")
            return zoned
        if self.dated and index.tz is not None:
            raise ValueError(f"{index[0]} has a time zone, and the data has none")
        return index


OFF = np.iinfo(np.int64).min
PLAIN = Calendar()
_NOT_MONTHLY = ("Semi", "Week", "LastWeek", "FY")
_FIXED = {"weeks", "days", "hours", "minutes", "seconds"}
_WEEKDAYS = np.busdaycalendar()
_CLOCK_CYCLES = (pd.Timedelta(minutes=1), pd.Timedelta(hours=1), _DAY, 7 * _DAY)
