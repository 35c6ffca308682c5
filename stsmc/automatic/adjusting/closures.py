"""Zeros that are no ordinary values: before a launch, at closed times, and in shutdowns."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, minimum_filter1d

from ..._types import Array
from ...data.days import Days, first_day_of, month_of
from ...storage.files import storable

_CYCLES = 8  # of zeros show that a time of the week or year has closed
_STRAY_ZEROS = 0.1  # with more than this share at the open times, zeros are ordinary
_SEASON = 14  # days: so long a closure each year is no chance
_CHANCE = 0.01  # of a run of zeros that is taken for a launch or a shutdown


def _none() -> Array:
    return np.zeros(0, dtype=int)


class Dates(NamedTuple):
    """The middle day of each step, and its place in a common year. Steps last `width` days."""

    day: Array
    in_year: Array
    width: int

    @classmethod
    def of(cls, days: Days) -> "Dates":
        """Return them for steps that cover these days."""
        day = (days.first + days.stop - 1) // 2
        month = month_of(day)
        starts = first_day_of(np.arange(13))
        in_month = np.minimum(day - first_day_of(month), np.diff(starts)[month % 12] - 1)
        return cls(day, starts[month % 12] + in_month, int(days.stop[0] - days.first[0]))


class Times(NamedTuple):
    """For each step: its place in the seasonal cycle, a row of indicators, and perhaps its date."""

    slot: Array
    indicators: Array
    dates: Dates | None


@storable
@dataclass(frozen=True)
class Closures:
    """When a series that is never negative is shut.

    Attributes
    ----------
    slots : ndarray
        The places in the seasonal cycle that are always zero.
    switches : ndarray
        The indicators, such as a holiday, with which it is always zero.
    launch : int
        The step at which it starts.
    shutdown : tuple of int, optional
        The first step of one long run of zeros, and the step after it.
    stopped : bool
        Whether that run lasts to the end.
    dates : ndarray
        The days of the year, from 0, that are always zero.
    """

    slots: Array = field(default_factory=_none)
    switches: Array = field(default_factory=_none)
    launch: int = 0
    shutdown: tuple[int, int] | None = None
    stopped: bool = False
    dates: Array = field(default_factory=_none)

    def closed(self, times: Times) -> Array:
        """Return which steps are closed by the calendar or by a regressor."""
        closed = times.indicators[:, self.switches].any(axis=1)
        if len(self.slots):
            closed |= np.isin(times.slot, self.slots)
        if len(self.dates) and times.dates is not None:
            closed |= np.isin(times.dates.in_year, self.dates)
        return np.asarray(closed)


def find_closures(y: Array, times: Times, runs: bool) -> Closures:
    """Explain a series' zeros; with `runs`, also by a launch or a shutdown."""
    if (y < 0).any() or not (y == 0).any() or not (y > 0).any():
        return Closures()
    active, slot = np.flatnonzero(y > 0), times.slot
    trading = ~np.isnan(y)
    trading[: active[0]] = False
    found = Closures(dates=_closed_dates(y, trading, times.dates, _SEASON))
    # A last run of zeros that fills a whole cycle says nothing of opening times.
    if len(y) - active[-1] > slot.max() + 1:
        trading[active[-1] + 1 :] = False
    trading &= ~found.closed(times)
    if not trading.any():
        return Closures()
    found = replace(found, slots=_closed_slots(y[trading] == 0, slot[trading]))
    trading &= ~found.closed(times)
    on = times.indicators[trading]
    switches = np.flatnonzero((on.sum(axis=0) >= 2) & ~on[y[trading] > 0].any(axis=0))
    found = replace(found, switches=switches)
    trading &= ~found.closed(times)
    # A single date counts if such dates explain most of the zeros that are left.
    single = Closures(dates=_closed_dates(y, trading, times.dates, 1))
    if len(single.dates) and single.closed(times)[trading & (y == 0)].mean() > 0.5:
        found = replace(found, dates=np.union1d(found.dates, single.dates))
    if np.mean(y[trading & ~found.closed(times)] == 0) > _STRAY_ZEROS:
        found = Closures()
    if not runs:
        return found
    steps = np.flatnonzero(~np.isnan(y) & ~found.closed(times))
    if launch := _launch(y[steps] == 0):
        found, steps = replace(found, launch=int(steps[launch])), steps[launch:]
    if (run := _shutdown(y[steps] == 0)) is None:
        return found
    shutdown = int(steps[run[0]]), int(steps[run[1] - 1]) + 1
    return replace(found, shutdown=shutdown, stopped=run[1] == len(steps))


def _closed_dates(y: Array, counted: Array, dates: Dates | None, least: int) -> Array:
    """Return the days of the year, in runs of at least `least`, that were zero in every year."""
    if dates is None or least < dates.width:
        return _none()
    each_day = np.unique(dates.day[counted], return_index=True)[1]
    years = np.bincount(dates.in_year[counted][each_day], minlength=365)
    opened = np.bincount(dates.in_year[counted & (y > 0)], minlength=365)
    years, opened = convolve1d([years, opened], np.ones(dates.width), mode="wrap")
    closed = minimum_filter1d((years >= 2) & (opened == 0), least | 1, mode="wrap")
    # A week is closed if its middle day is, so half of one is given back at each end.
    return np.flatnonzero(maximum_filter1d(closed, (least + dates.width - 1) | 1, mode="wrap"))


def _closed_slots(zero: Array, slot: Array) -> Array:
    """Return the slots that have been zero in each of their last cycles."""
    count = np.bincount(slot)
    order = np.argsort(slot, kind="stable")
    age = np.repeat(count.cumsum(), count) - np.arange(len(slot))
    recent = order[age <= _CYCLES]
    closed = np.bincount(slot[recent], ~zero[recent], len(count)) == 0
    closed &= count > 0
    # One or two zeros could be chance, unless the open times have none.
    if count.max() < 2 or zero[~closed[slot]].any():
        closed &= count >= 3
    return _none() if closed[slot].all() else np.flatnonzero(closed)


def _is_unlikely(length: int, zeros: int, others: int, places: int) -> bool:
    """Whether a run is too long for chance, given the `zeros` among the `others`."""
    return bool(length >= 3 and places * ((zeros + 1) / (others + 2)) ** length < _CHANCE)


def _launch(zero: Array) -> int:
    first = int(zero.argmin())
    rest = zero[first:]
    return first if len(rest) >= 3 and _is_unlikely(first, rest.sum(), len(rest), 1) else 0


def _shutdown(zero: Array) -> tuple[int, int] | None:
    """Return the longest run of zeros, if it is far longer than any other."""
    starts, stops = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2).T
    if not len(starts):
        return None
    lengths = stops - starts
    *_, second, longest = np.sort(np.append(lengths, 0))
    others, zeros = len(zero) - longest, zero.sum() - longest
    rare = zeros <= _STRAY_ZEROS * others and others >= 3
    if rare and longest > 2 * second and _is_unlikely(longest, zeros, others, others):
        return int(starts[lengths.argmax()]), int(stops[lengths.argmax()])
    return None
