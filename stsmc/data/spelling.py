"""Dates that are written as text.

A column is read as a whole: all its labels share one spelling, and any of them may settle
whether the day or the month comes first.
"""

import datetime
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._types import Array

_MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {"sept": 9} | {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 9)
}
_FIELDS = {
    "year": r"(?P<year>\d{4})",
    "month": r"(?P<month>\d\d?)",
    "name": rf"(?P<month>{'|'.join(MONTH_NUMBERS)})\.?",
    "day": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "quarter": r"(?P<quarter>\d)",
    "week": r"(?P<week>\d\d?)",
    "a": r"(?P<a>\d\d?)",  # a and b are the day and the month, in either order
    "b": r"(?P<b>\d\d?)",
    "mark": r"(?:[-/ ]|\. ?)",
    "gap": r"[-/.,:_ ]{0,3}",
}
_SPELLINGS = [
    re.compile(pattern.format(**_FIELDS), re.ASCII)
    for pattern in (
        r"{year}{mark}{month}{mark}{day}\.?",
        r"{year}(?P<month>\d\d)(?P<day>\d\d)",
        "{year}年{month}月(?:{day}日)?",
        "{year}{gap}{name}{gap}{day}",
        "{day}{gap}{name}{gap}{year}",
        "{name} ?[-/ ]?{day}[-/, ]+{year}",
        "{a}/{b}/{year}",
        "{a}-{b}-{year}",
        r"{a}\. ?{b}\. ?{year}",
        "{year}(?:[-/.]|{gap}m){month}",
        "{month}[-/.]{year}",
        "{year}{gap}{name}",
        "{name}{gap}{year}",
        "{year}{gap}q{quarter}",
        "q{quarter}{gap}{year}",
        "{quarter}q{gap}{year}",
        r"{year}{gap}w{week}(?:-(?P<weekday>\d))?",
    )
]
_SHORT_YEAR = re.compile(
    r"(?:\d\d?[-/.]\d\d?[-/.]|(?:\d\d?[- ]?)?{name}[-/ ']+(?:\d\d?, )?|q\d[-/ ']+)\d\d".format(
        **_FIELDS
    )
)
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_CLOCK = re.compile(
    r"(?<=\d)(?:t|,? )(\d\d?)(:\d\d)(:\d\d(?:\.\d{1,9})?)? ?([ap]m)?"
    r" ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$",
    re.ASCII,
)
_WHOLE = re.compile(r"[+-]?\d{1,18}", re.ASCII)
# One zone for each widespread rule of summer time.
_ZONES = (
    *(f"Europe/{city}" for city in ("London", "Berlin", "Athens")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Halifax")),
    *(f"America/{city}" for city in ("Anchorage", "Mexico_City", "Santiago", "Sao_Paulo")),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Asia/Jerusalem"),
)

Fields = dict[str, str]


class LabelError(ValueError):
    """Some labels are at fault, and the others might be read without them.

    Attributes
    ----------
    rows : ndarray of bool
    """

    def __init__(self, message: str, rows: ArrayLike) -> None:
        super().__init__(message)
        self.rows = np.asarray(rows, dtype=bool)

    def __reduce__(self) -> tuple[type, tuple[str, Array]]:
        return LabelError, (str(self), self.rows)


def refuse_labels(bad: ArrayLike, labels: Sequence[object], why: str) -> None:
    """Raise an error that quotes the first of the `bad` labels."""
    if (rows := np.asarray(bad, dtype=bool)).any():
        raise LabelError(f"the label {labels[int(rows.argmax())]!r:.60} {why}", rows)


def looks_like_date(text: str) -> bool:
    """Whether text is meant as a date, even one that cannot be read."""
    date = _split(text)[0]
    if re.fullmatch(r"\d+(\.\d+)?", text.strip()):
        return False
    return any(spelling.fullmatch(date) for spelling in (*_SPELLINGS, _SHORT_YEAR))


def read_text(texts: Sequence[str]) -> list[pd.Index]:
    """Return the readings of some labels: two if the day and the month could change places."""
    if all(_WHOLE.fullmatch(text.strip()) for text in texts):
        return [pd.Index([int(text) for text in texts])]
    dates, clocks, offsets = zip(*map(_split, texts))
    fields = _match(dates, texts)
    if not {"day", "weekday", "a"} & fields[0].keys():
        refuse_labels([bool(clock) for clock in clocks], texts, "has a time, but no day")
        return [_periods(fields, texts)]
    orders = [("a", "b"), ("b", "a")] if "a" in fields[0] else [("day", "month")]
    readings = []
    for day, month in orders:
        iso = [_iso_date(each, day, month) + clock for each, clock in zip(fields, clocks)]
        readings.append(pd.to_datetime(iso, format="ISO8601", errors="coerce"))
    readings.sort(key=lambda local: np.count_nonzero(local.isna()))
    why = "is not a possible date" + ", in the others' order of day and month" * (len(orders) - 1)
    refuse_labels(readings[0].isna(), texts, why)
    if readings[-1].hasnans or readings[-1].equals(readings[0]):
        del readings[1:]
    return [_with_offsets(local, offsets, texts) for local in readings]


def _split(text: str) -> tuple[str, str, str]:
    """Return the date as it is spelt, the time in ISO form, and the offset from UTC."""
    text = " ".join(text[:100].lower().split())
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    if not (clock := _CLOCK.search(text)):
        return text, "", ""
    hours, minutes, seconds, half, offset = clock.groups("")
    hour = int(hours) % 12 + 12 * (half == "pm") if half and int(hours) <= 12 else int(hours)
    return text[: clock.start()], f"T{hour:02}{minutes}{seconds}", offset


def _match(dates: Sequence[str], texts: Sequence[str]) -> list[Fields]:
    """Return the fields of each date, in the spelling that most of them have."""
    found: dict[str, Fields] = {}
    kinds: dict[str, object] = {}
    for date in dict.fromkeys(dates):
        if match := next(filter(None, (each.fullmatch(date) for each in _SPELLINGS)), None):
            found[date] = {name: value for name, value in match.groupdict().items() if value}
            kinds[date] = match.re, match.lastindex
    unknown = [date not in found for date in dates]
    why = "is not a date in a known spelling, such as '2020-04-03'"
    if any(unknown) and _SHORT_YEAR.fullmatch(dates[unknown.index(True)]):
        why = "lacks a year of four digits"
    advice = "; convert the labels with pandas.to_datetime and an explicit format"
    refuse_labels(unknown, texts, why + advice)
    usual = Counter(kinds.values()).most_common(1)[0][0]
    others = [kinds[date] != usual for date in dates]
    refuse_labels(others, texts, f"is not spelt like {texts[others.index(False)]!r}{advice}")
    return [found[date] for date in dates]


def _month(text: str) -> int:
    return MONTH_NUMBERS.get(text) or int(text)


def _iso_date(fields: Fields, day: str, month: str) -> str:
    if "week" not in fields:
        return f"{fields['year']}-{_month(fields[month]):02}-{int(fields[day]):02}"
    try:
        parts = (int(fields.get(name, 1)) for name in ("year", "week", "weekday"))
        return datetime.date.fromisocalendar(*parts).isoformat()
    except ValueError:
        return "impossible"


def _periods(fields: Sequence[Fields], texts: Sequence[str]) -> pd.PeriodIndex:
    if "week" in fields[0]:
        iso = [_iso_date(each, "", "") for each in fields]
        mondays = pd.to_datetime(iso, format="ISO8601", errors="coerce")
        refuse_labels(mondays.isna(), texts, "is not a week of the ISO calendar")
        return mondays.to_period("W")
    unit, count = ("quarter", 4) if "quarter" in fields[0] else ("month", 12)
    year = np.array([int(each["year"]) for each in fields])
    within = np.array([_month(each[unit]) for each in fields])
    if len(set(year)) > 1 and all(re.fullmatch(r"\s*\d{4}[-/.]\d\d?\s*", text) for text in texts):
        if ((year + 1) % 100 == within).all():
            raise ValueError(f"labels such as {texts[0]!r} span two years; keep only the first")
        if set(within) == {1, 2, 3, 4}:
            raise ValueError(f"labels such as {texts[0]!r} may be quarters; write them as '2020Q1'")
    refuse_labels((within < 1) | (within > count) | (year < 1), texts, f"is not a possible {unit}")
    return within_years(year, within, count)


def within_years(year: Array, within: Array, count: int) -> pd.PeriodIndex:
    """Return months or quarters, which have `count` to the year."""
    ordinals = (year - 1970) * count + within - 1
    return pd.PeriodIndex.from_ordinals(ordinals, freq="M" if count == 12 else "Q")


def _with_offsets(
    local: pd.DatetimeIndex, offsets: Sequence[str], texts: Sequence[str]
) -> pd.DatetimeIndex:
    """Place wall-clock times in a zone that has the offsets from UTC that they came with."""
    if not any(offsets):
        return local
    minutes = {offset: _minutes(offset) for offset in set(offsets)}
    ahead = np.array([minutes[offset] for offset in offsets])
    refuse_labels(abs(ahead) >= 24 * 60, texts, "has an impossible offset from UTC")
    refuse_labels([not offset for offset in offsets], texts, "has no offset from UTC, as others do")
    stamps = (local - ahead.astype("m8[m]")).tz_localize("UTC")
    if np.ptp(ahead):
        if (local - local.normalize()).nunique() == 1:
            return local  # whole days follow the clock
        for zone in _ZONES:
            if (stamps.tz_convert(zone).tz_localize(None) == local).all():
                return stamps.tz_convert(zone)
    first = datetime.timedelta(minutes=int(ahead[stamps.argmin()]))
    return stamps.tz_convert(datetime.timezone(first))


def _minutes(offset: str) -> int:
    if not offset.startswith(("+", "-")):
        return 0
    return int(offset[:3]) * 60 + int(offset[0] + (offset[3:].lstrip(":") or "0"))
