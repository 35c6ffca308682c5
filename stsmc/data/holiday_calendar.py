"""The dates and names of holidays, from a country's code or from a user's frame."""

import enum
import re
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter

from .._types import Array
from .dates import parse_labels
from .days import as_days, weekday_of, year_of
from .numbers import as_pandas

YEARS = range(1950, 2101)  # those that are copied for a country
_EPOCH = date(1970, 1, 1)
_SATURDAY_AND_SUNDAY = (False,) * 5 + (True,) * 2
_REMARK = re.compile(r"\s*\((observed|estimated|substituted)[^)]*\)", re.IGNORECASE)


class Kind(enum.IntEnum):
    """What a named date is."""

    DAY_OFF = 0
    OBSERVED = 1  # a day off in place of a holiday that falls on another day
    OCCASION = 2  # special, but not a day off
    WORKED = 3  # a day of the weekend that makes up for a day off


class _Entry(NamedTuple):
    day: date
    name: str
    kind: Kind


@dataclass(frozen=True, eq=False, repr=False)
class HolidayCalendar:
    """A copy of every date, so that a saved model does not depend on where they came from.

    Attributes
    ----------
    code : str or None
        The country and region, unless the dates are a user's own.
    names : tuple of str
        Those that go on longest come first.
    days, which, kinds : ndarray
        For each entry, in order of time: its day, its position in `names`, and its `Kind`.
    weekends : ndarray, shape (years, 7)
        The days of the week that are off, in each year from the first of `YEARS`.
    known : pair of int, or None
        The first and last year for which the list is complete, unless it is so for all.
    """

    code: str | None
    names: tuple[str, ...]
    days: Array
    which: Array
    kinds: Array
    weekends: Array
    known: tuple[int, int] | None

    def __post_init__(self) -> None:
        aligned = self.days.shape == self.which.shape == self.kinds.shape == (len(self.days),)
        named = np.isin(self.which, np.arange(len(self.names))).all()
        if not (aligned and named and self.weekends.shape[1:] == (7,) and len(self.weekends)):
            raise ValueError("the dates and the names of the holidays do not match")

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        arrays = (self.days, self.which, self.kinds, self.weekends)
        return self.code, self.names, self.known, *(array.tobytes() for array in arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HolidayCalendar) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return repr(self.code) if self.code else f"<{len(self.days)} dates>"

    @cached_property
    def last_days(self) -> Array:
        """The last day of each name."""
        last = np.full(len(self.names), np.iinfo(np.int64).min)
        np.maximum.at(last, self.which, self.days)
        return last

    @cached_property
    def gives_day_off(self) -> Array:
        """For each name, whether it ever does."""
        return np.isin(np.arange(len(self.names)), self.which[self.kinds <= Kind.OBSERVED])

    def is_weekend(self, days: Array) -> Array:
        """Return which days fall on the weekend of their year."""
        year = np.clip(year_of(days) - YEARS[0], 0, len(self.weekends) - 1)
        return np.asarray(self.weekends[year, weekday_of(days)])

    def is_working(self, days: Array) -> Array:
        """Return which days are working days."""
        off = np.isin(days, self.days[self.kinds <= Kind.OBSERVED])
        worked = np.isin(days, self.days[self.kinds == Kind.WORKED])
        return np.asarray(worked | ~(off | self.is_weekend(days)))


HolidaysLike: TypeAlias = str | pd.DataFrame | HolidayCalendar


def read_holidays(calendar: HolidaysLike) -> HolidayCalendar:
    """Return the holidays of a code such as "US" or "ES-MD", or of a frame of date and name."""
    if isinstance(calendar, HolidayCalendar):
        return calendar
    if isinstance(calendar, str):
        return _of_country(calendar.strip())
    frame = as_pandas(calendar)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            'holidays are a code such as "US" or "ES-MD", or a frame with the columns date and '
            f"name, not a {type(calendar).__name__}"
        )
    return _of_frame(frame)


def _packed(
    code: str | None, entries: Iterable[_Entry], weekends: Any, known: tuple[int, int] | None
) -> HolidayCalendar:
    ordered = sorted(set(entries))
    last = {entry.name: entry.day.year for entry in ordered}
    in_year = {entry.name: entry.day.timetuple()[1:3] for entry in ordered}
    names = sorted(last, key=lambda name: (-last[name], in_year[name], name))
    position = {name: i for i, name in enumerate(names)}
    days = np.array([(entry.day - _EPOCH).days for entry in ordered], np.int32)
    which = np.array([position[entry.name] for entry in ordered], np.int32)
    kinds = np.array([entry.kind for entry in ordered], np.int8)
    return HolidayCalendar(code, tuple(names), days, which, kinds, np.array(weekends), known)


NO_HOLIDAYS = _packed(None, [], [_SATURDAY_AND_SUNDAY], None)


def _entry(day: date, text: str) -> _Entry:
    """Return a day off, with remarks such as "(observed)" taken out of its name."""
    remarks = [remark.lower() for remark in _REMARK.findall(text)]
    moved = "observed" in remarks or "substituted" in remarks
    return _Entry(day, _REMARK.sub("", text), Kind.OBSERVED if moved else Kind.DAY_OFF)


def _of_frame(frame: pd.DataFrame) -> HolidayCalendar:
    if "date" not in frame.columns and frame.index.name == "date":
        frame = frame.reset_index()
    if not {"date", "name"} <= set(frame.columns):
        raise ValueError(f"a frame of holidays needs the columns date and name, not {list(frame)}")
    if not len(frame):
        raise ValueError("the frame of holidays has no rows")
    for column in ("date", "name"):
        if (missing := frame[column].isna().to_numpy()).any():
            raise ValueError(f"the holiday in row {missing.argmax()} has no {column}")
    dates = parse_labels(frame["date"])
    if isinstance(dates, pd.PeriodIndex) and dates.freqstr == "D":
        dates = dates.start_time
    if not isinstance(dates, pd.DatetimeIndex):
        raise ValueError(f"the date of a holiday must be a day, not {dates[0]}")
    days = as_days(dates).astype("M8[D]").tolist()
    entries = [_entry(day, str(name)) for day, name in zip(days, frame["name"])]
    # A list of events that never return says nothing of the years that it is meant for.
    years = Counter(name for name, _ in {(entry.name, entry.day.year) for entry in entries})
    known = (min(days).year, max(days).year) if max(years.values()) > 1 else None
    return _packed(None, entries, [_SATURDAY_AND_SUNDAY], known)


@lru_cache(maxsize=64)
def _of_country(code: str) -> HolidayCalendar:
    usual, observed = (_listed(code, observed) for observed in (False, True))
    entries = [_entry(day, name) for day in usual for name in usual.get_list(day)]
    names = sorted({entry.name for entry in entries}, key=lambda name: (-len(name), name))
    # A holiday that was moved leaves an ordinary day behind, unless it fell at the weekend.
    entries = [e for e in entries if e.day in observed or observed.is_weekend(e.day)]
    for day in set(observed) - set(usual):
        text = observed[day]
        name = next((name for name in names if name in text), _entry(day, text).name)
        entries.append(_Entry(day, name, Kind.OBSERVED))
    entries += [_Entry(day, "working weekend", Kind.WORKED) for day in observed.weekend_workdays]
    known = min(usual).year, max(usual).year
    rite = max((EASTER_WESTERN, EASTER_ORTHODOX), key=lambda rite: _days_at_easter(entries, rite))
    entries += _carried_back(entries, known[0], rite)
    entries += _occasions(entries, rite)
    weeks = [[date.fromisocalendar(year, 26, day) for day in range(1, 8)] for year in YEARS]
    weekends = [[observed.is_weekend(day) for day in week] for week in weeks]
    return _packed(code, entries, weekends, known)


def _listed(code: str, observed: bool) -> Any:
    """Return what the holidays package lists, with English names whatever the user's locale."""
    import holidays

    country, _, region = code.partition("-")
    countries = holidays.list_supported_countries()
    if country.upper() not in countries:
        raise ValueError(
            f'no holidays are known for {code!r}; give a country\'s ISO code such as "US", with '
            'any region after a hyphen as in "ES-MD", or a frame of date and name'
        )
    regions = {name.upper(): name for name in countries[country.upper()]}
    if region and region.upper() not in regions:
        choices = ", ".join(regions.values()) or "none"
        raise ValueError(f"{country!r} has no region {region!r}; its regions are: {choices}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about years that the user's data may never reach
        listed = holidays.country_holidays(
            country.upper(),
            regions.get(region.upper()),
            YEARS,
            expand=False,
            observed=observed,
            language="en_US",
        )
    if not listed:
        raise ValueError(f"the holidays package lists no dates for {code!r}")
    return listed


def _days_at_easter(entries: list[_Entry], rite: Any) -> int:
    return sum(-2 <= (entry.day - easter(entry.day.year, rite)).days <= 1 for entry in entries)


def _carried_back(entries: list[_Entry], first: int, rite: Any) -> list[_Entry]:
    """Return, for the years before `first`, the holidays on a fixed date or tied to Easter."""
    early = [e for e in entries if e.day.year < first + 10 and e.kind == Kind.DAY_OFF]
    fixed = Counter((e.name, e.day.month, e.day.day) for e in early)
    moving = Counter((e.name, e.day - easter(e.day.year, rite)) for e in early)
    carried = []
    for year in range(YEARS[0], first):
        days = [(date(year, *day), name) for (name, *day), n in fixed.items() if n > 5]
        days += [(easter(year, rite) + lag, name) for (name, lag), n in moving.items() if n > 5]
        carried += [_Entry(day, name, Kind.DAY_OFF) for day, name in days]
    return carried


def _occasions(entries: list[_Entry], rite: Any) -> list[_Entry]:
    """Return Easter Sunday and the days around Christmas, where they are not holidays."""
    taken = {entry.day for entry in entries}
    named = {(entry.name, entry.day.year) for entry in entries}
    keeps_christmas = 4 * sum((day.month, day.day) == (12, 25) for day in taken) > len(YEARS)
    days = []
    for year in YEARS:
        if ("Easter Sunday", year) not in named:
            days.append((easter(year, rite), "Easter Sunday"))
        if keeps_christmas and (christmas := date(year, 12, 25)) in taken:
            around = {-1: "Christmas Eve", 6: "New Year's Eve"}
            for lag in (-1, 1, 2, 3, 4, 5, 6):
                if (day := christmas + timedelta(lag)) not in taken:
                    days.append((day, around.get(lag, "Christmas week")))
    return [_Entry(day, name, Kind.OCCASION) for day, name in days]
