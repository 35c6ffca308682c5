"""Inferring the step between labels, and naming the label that does not keep to it.

Any labels lie on some grid, if it is fine enough. A few odd ones must not make it so.
"""

import numpy as np
import pandas as pd
from pandas import offsets

from .._types import Array
from .spelling import LabelError

# Labels with no stated frequency must fill this share of the grid that is inferred for them.
_LEAST_FILL = 0.2
# A day of the week or an hour that has less than this share of the usual labels is rare.
RARE = 0.25
FAR = 150  # steps: no shorter gap is taken for a mistyped date
_LONGEST_OPENING = 18  # hours a day
_HOUR = pd.Timedelta(hours=1)


def common_step(ordered: Array) -> int:
    """Return the largest step that reaches all of some whole numbers."""
    return max(int(np.gcd.reduce(np.diff(np.asarray(ordered, dtype=np.int64)))), 1)


def _commonest(values: Array) -> int:
    found, counts = np.unique(values, return_counts=True)
    return int(found[counts.argmax()])


def _are_few(odd: Array) -> bool:
    return 0 < int(np.count_nonzero(odd)) <= max(1, len(odd) // 5)


def _uneven(index: pd.Index, odd: Array, why: str) -> LabelError:
    return LabelError(
        f"the labels are not evenly spaced: {index[odd].min()} {why}. Correct it, or state the "
        "frequency with to_period, asfreq or reindex",
        np.asarray(odd),
    )


def beyond_far_gap(steps: Array, history: int = 0) -> Array:
    """Flag steps that are cut off by gaps far longer than all the data, as by a mistyped year.

    With a `history`, that many steps of data end just before step 0.
    """
    ordered = np.sort(np.append(steps, -1) if history else steps)
    gaps = np.diff(ordered)
    if gaps.max(initial=0) <= FAR:
        return np.zeros(len(steps), dtype=bool)
    usual = 1 if history >= len(gaps) - 1 else np.median(gaps)
    far = gaps > max(FAR, 50 * usual)
    if gaps[far].sum() <= 2 * (history + gaps[~far].sum()) or not far.any():
        return np.zeros(len(steps), dtype=bool)
    stretch = np.searchsorted(ordered[1:][far], steps, side="right")
    return np.asarray(stretch != (0 if history else _commonest(stretch)))


def find_fault(steps: Array, stated: bool) -> tuple[Array, str] | None:
    """Flag the labels that speak against their grid, and say why. A `stated` one needs no proof."""
    if (far := beyond_far_gap(steps)).any():
        return far, "lies far from the others"
    if stated or len(steps) < 2:
        return None
    ordered = np.sort(steps)
    gaps = np.diff(ordered)
    if (usual := _commonest(gaps)) > 1:
        odd = steps % usual != _commonest(steps % usual)
        if odd.any() and (gaps.min() > 1 or _are_few(odd)):
            return odd, "does not keep to the step of the others"
    if len(steps) < _LEAST_FILL * (ordered[-1] - ordered[0] + 1):
        return steps == ordered[gaps.argmax() + 1], "follows a long gap"
    return None


def refuse_uneven(index: pd.Index, steps: Array, stated: bool) -> None:
    """Name the first label that `find_fault` flags."""
    if fault := find_fault(steps, stated):
        raise _uneven(index, *fault)


def infer_offset(index: pd.DatetimeIndex) -> offsets.BaseOffset:
    """Return the longest step that reaches all the dates."""
    if len(index) < 2:
        raise ValueError(f"the single date {index[0]} does not show a frequency")
    local = index.tz_localize(None)
    days = local.normalize()
    clock = (local - days).asi8
    usual = days + pd.Timedelta(_commonest(clock), unit=index.unit)
    odd = local != usual
    if odd.any() and index.tz is not None:  # the clock may have skipped the usual time
        odd &= index != usual.tz_localize(index.tz, "NaT", nonexistent="shift_forward")
    if odd.any():
        ticks = np.sort(index.asi8)
        step = pd.Timedelta(common_step(ticks), unit=index.unit)
        if _are_few(odd) and np.median(np.diff(ticks)) > common_step(ticks) and len(odd) > 3:
            raise _uneven(index, odd, "is not at the others' time of day")
        if step == _HOUR and (opening := _business_hours(index, local)):
            return opening
        hours, rest = divmod(step, _HOUR)
        return pd.tseries.frequencies.to_offset(step) if rest else offsets.Hour(hours)
    ordered = days.sort_values()
    if monthly := _monthly(ordered):
        return monthly
    elapsed = (ordered - ordered[0]).days.to_numpy()
    count = common_step(elapsed)
    if np.median(np.diff(elapsed)) >= 28 and np.ptp(np.diff(elapsed)):
        _refuse_odd_day_of_month(index, days)
    if count % 7 == 0:
        return offsets.Week(count // 7, weekday=ordered[0].day_of_week)
    if count == 1 and elapsed[-1] > 4 and _keeps_to_weekdays(index, days):
        return offsets.BusinessDay()
    return offsets.Day(count)


def _monthly(days: pd.DatetimeIndex) -> offsets.BaseOffset | None:
    months = (12 * days.year + days.month).to_numpy()
    if not np.diff(months).all():
        return None
    count = common_step(months)
    for offset in _month_offsets(count, days[0].month):
        if ((days + 0 * offset) == days).all():
            return offset
    # pandas moves a day that some month lacks to that month's last, and then stays with it.
    offset = offsets.DateOffset(months=count)
    if days.day.max() <= 28:
        return offset if days.day.nunique() == 1 else None
    return offset if days.isin(pd.date_range(days[0], days[-1], freq=offset)).all() else None


def _month_offsets(count: int, month: int) -> list[offsets.BaseOffset]:
    if count % 12 == 0:
        years = (offsets.YearBegin, offsets.YearEnd, offsets.BYearBegin, offsets.BYearEnd)
        return [kind(count // 12, month=month) for kind in years]
    if count % 3 == 0:
        quarters = [offsets.QuarterBegin, offsets.QuarterEnd]
        quarters += [offsets.BQuarterBegin, offsets.BQuarterEnd]
        return [kind(count // 3, startingMonth=month) for kind in quarters]
    kinds = (offsets.MonthBegin, offsets.MonthEnd, offsets.BMonthBegin, offsets.BMonthEnd)
    return [kind(count) for kind in kinds]


def _refuse_odd_day_of_month(index: pd.DatetimeIndex, days: pd.DatetimeIndex) -> None:
    misses = [(days + 0 * offset) != days for offset in _month_offsets(1, 1)]
    odd = min([days.day != _commonest(days.day.to_numpy()), *misses], key=np.count_nonzero)
    if _are_few(odd):
        raise _uneven(index, odd, "is not on the others' day of the month")


def _keeps_to_weekdays(index: pd.DatetimeIndex, days: pd.DatetimeIndex) -> bool:
    """Whether no date is at a weekend. A rare one among dense weekdays is an error."""
    weekend = days.day_of_week >= 5
    if weekend.any():
        span = (days.max() - days.min()).days + 1
        weekdays = np.busday_count(days.min().date(), days.max().date()) + 1
        fill = np.count_nonzero(~weekend) / weekdays
        if fill > 0.8 and weekend.sum() < RARE * fill * (span - weekdays):
            raise _uneven(index, weekend, "is at a weekend, among business days")
    return not weekend.any()


def _business_hours(index: pd.DatetimeIndex, local: pd.DatetimeIndex) -> offsets.BaseOffset | None:
    """Return the opening hours of hourly labels that keep to the same part of each day."""
    hour, days = local.hour.to_numpy(), local.normalize()
    counts = np.bincount(hour)
    usual = np.flatnonzero(counts >= RARE * counts.max())
    outside = (hour < usual[0]) | (hour > usual[-1])
    if counts.max() < 3 or np.ptp(usual) >= _LONGEST_OPENING or local[0].second:
        return None
    if 0 < outside.sum() <= max(1, len(hour) // 100):
        raise _uneven(index, outside, "is outside the others' business hours")
    if np.ptp(hour) >= _LONGEST_OPENING or hour.max() == 23:
        return None
    opens, closes = (f"{h:02}:{local[0].minute:02}" for h in (hour.min(), hour.max() + 1))
    if days.day_of_week.max() < 5:
        return offsets.BusinessHour(start=opens, end=closes)
    by_day = np.bincount(days.day_of_week, minlength=7)
    if (days.max() - days.min()).days < 13:
        by_day += 1  # too short to show a day on which it is always closed
    elif (odd := by_day[days.day_of_week] == 1).sum() == 1:
        raise _uneven(index, odd, "is outside the others' business days")
    weekmask = "".join(str(int(count > 0)) for count in by_day)
    return offsets.CustomBusinessHour(start=opens, end=closes, weekmask=weekmask)  # type: ignore[call-arg]
