"""Finding outliers, passing shocks and level shifts by running medians, before any model.

A fitted model would be bent by the very values that it should point out. The functions take a
table with a row for each time of day, or one row, and NaN at its gaps.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..._types import Array

_WINDOW = 5  # so two values in a row can be outliers, but the last two are a new level
_LOCAL = 25  # steps over which the noise may be larger than usual
_UNDONE = 0.2  # of a shock may be left when it counts as over
_GRADUAL = 2  # times the threshold, for a change over a whole window
HUGE = 3  # times the threshold: this much is odd even with few values to judge by
_MOST_SHIFTS = 3  # a series with more has jumps by nature, and its intervals should show that
_NORMAL_MEDIAN = 0.6745  # of |N(0, 1)|
_NORMAL_NINTH_DECILE = 1.645


class Split(NamedTuple):
    """A table less its seasonal pattern, the running median of that, and the noise's size."""

    adjusted: Array
    trend: Array
    noise: Array
    drift: Array  # of each row

    @property
    def surprise(self) -> Array:
        """How many standard deviations each value lies from the trend."""
        return np.asarray((self.adjusted - self.trend) / self.noise)


class Breaks(NamedTuple):
    """Pairs of a first column and the one after the last. A shift takes those to complete."""

    shocks: list[tuple[int, int]]
    shifts: list[tuple[int, int]]


def quantile(values: Array, p: float = 0.5) -> Array:
    """Return a quantile along the last axis, leaving out NaN; far faster than NumPy's own."""
    if not values.shape[-1]:
        return np.full(values.shape[:-1], np.nan)
    ranked = np.sort(values, axis=-1).reshape(-1, values.shape[-1])
    if len(ranked) == 1:  # the usual case, in which arrays of one index would cost most of the time
        row = ranked[0]
        place = p * max(int(row.searchsorted(np.nan)) - 1, 0)
        lower, upper = row[int(place)], row[ceil(place)]
        return np.array(lower + place % 1 * (upper - lower)).reshape(values.shape[:-1])
    at = p * np.maximum((ranked == ranked).sum(axis=1) - 1, 0)
    rows, low = np.arange(len(ranked)), at.astype(int)
    below, above = ranked[rows, low], ranked[rows, np.ceil(at).astype(int)]
    return np.asarray(below + (at - low) * (above - below)).reshape(values.shape[:-1])


def _filled(table: Array) -> Array:
    """Fill each gap with the value before it, or at the start with the first."""
    seen = ~np.isnan(table)
    if seen.all():
        return table
    source = np.where(seen, np.arange(table.shape[1]), seen.argmax(axis=1)[:, None])
    return np.nan_to_num(np.take_along_axis(table, np.maximum.accumulate(source, axis=1), 1))


def _running_median(table: Array, window: int) -> Array:
    """Return it along each row, mirrored at the ends. One long row is SciPy's fast case."""
    half, count = min(window // 2, table.shape[1] - 1), table.shape[1]
    padded = np.concatenate([table[:, half:0:-1], table, table[:, : -half - 2 : -1][:, 1:]], 1)
    medians = median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)
    return np.asarray(medians[:, half : half + count])


def _seasonal(detrended: Array, period: int) -> Array:
    """Return each season's median over the cycles nearby."""
    rows, count = detrended.shape
    cycles = -(-count // period)
    padded = np.full((rows, cycles * period), np.nan)
    padded[:, :count] = detrended
    by_season = padded.reshape(rows, cycles, period).swapaxes(1, 2).reshape(-1, cycles)
    # Of two values the milder counts, so that a peak must come twice to be seasonal.
    few = (by_season == by_season).sum(axis=1) < 3
    usual = quantile(np.column_stack([by_season, np.where(few, 0, np.nan)]))[:, None]
    if cycles > _WINDOW:
        pattern = _running_median(np.where(np.isnan(by_season), usual, by_season), _WINDOW)
    else:
        pattern = usual.repeat(cycles, axis=1)
    return pattern.reshape(rows, period, cycles).swapaxes(1, 2).reshape(rows, -1)[:, :count]


def changes(table: Array, period: int) -> Array:
    """Return differences that leave only noise, scaled to its standard deviation."""
    step = np.diff(table, axis=1)
    if period > 1:
        return np.asarray(step[:, period:] - step[:, :-period]) / 2
    return np.asarray(step - quantile(step)[:, None]) / 2**0.5


def spread(differences: Array) -> Array:
    """Return a robust standard deviation of each row, even if most of its values are zero."""
    size = np.abs(differences)
    usual = quantile(size) / _NORMAL_MEDIAN
    if (usual > 0).all():
        return usual
    return np.where(usual > 0, usual, quantile(size, 0.9) / _NORMAL_NINTH_DECILE)


def split(table: Array, period: int) -> Split:
    """Take a table apart by medians. A period needs two whole cycles to count."""
    period = period if table.shape[1] >= 2 * period else 1
    lag = np.arange(table.shape[1])
    drift = np.nan_to_num(quantile(table[:, period:] - table[:, :-period]))[:, None] / period
    adjusted = level = table - drift * lag
    if period > 1:
        # The first trend still holds some of the pattern.
        for window in (period | 1, max(period | 1, _WINDOW)):
            trend = _running_median(_filled(adjusted), window)
            adjusted = level - _seasonal(level - trend, period)
    filled = _filled(adjusted)
    steps = np.abs(np.diff(adjusted, axis=1, prepend=np.nan)) / 2**0.5
    usual = np.fmax(spread(changes(table, period)), spread(steps))
    usual = np.fmax(usual, quantile(usual))[:, None]
    local = _running_median(np.where(np.isnan(steps), usual * _NORMAL_MEDIAN, steps), _LOCAL)
    rounding = 1e-9 * np.abs(_filled(table)).max() + np.finfo(float).tiny
    noise = np.fmax(np.maximum(usual, local / _NORMAL_MEDIAN), rounding)
    return Split(adjusted, _running_median(filled, _WINDOW), noise, drift)


def stand_out(parts: Split, window: int) -> Array:
    """Return each value's distance from the median of a wide window, in standard deviations."""
    away = parts.adjusted - _running_median(_filled(parts.adjusted), window)
    return np.asarray(away / np.fmax(parts.noise, spread(away)[:, None]))


class Pace(NamedTuple):
    """How events are timed in a series, in columns.

    Attributes
    ----------
    patience : int
        A jump that is undone within this time is a shock.
    proof : int
        How long a jump must last to be a shift. Odd weather, or a holiday, may last for days.
    least_proof : int
        The same for a huge jump to where the series has never been.
    gradual : bool
        Whether a shock may build up over several columns.
    """

    patience: int
    proof: int = 1
    least_proof: int = 1
    gradual: bool = False


def find_breaks(parts: Split, threshold: float, pace: Pace) -> Breaks:
    """Return the jumps of a one-row split. One that is soon undone is a shock."""
    trend, noise = parts.trend[0], 2**0.5 * parts.noise[0]
    step = np.diff(trend, prepend=trend[0]) / noise
    sudden = steep = np.abs(step) > threshold
    if pace.gradual:
        before = np.r_[np.full(_WINDOW, trend[0]), trend][: len(trend)]
        steep = sudden | (np.abs(trend - before) > _GRADUAL * threshold * noise)
    jumps, found, done = np.flatnonzero(steep), Breaks([], []), 0
    while len(jumps):
        jump = first = stop = int(jumps[0])
        sign = np.sign(step[jump] if sudden[jump] else trend[jump] - before[jump])
        while first > done + 1 and pace.gradual and sign * step[first - 1] > 1:
            first -= 1
        away = sign * (trend[jump : jump + pace.patience] - trend[first - 1]) / noise[first]
        if len(back := np.flatnonzero(away < np.maximum(2, _UNDONE * np.maximum.accumulate(away)))):
            # What is left of a deep shock may go on fading.
            rest = away[back[0] : 3 * back[0] + 1]
            stop = jump + int(back[0] + np.argmax(rest < max(2, rest.min() + 1)))
            found.shocks.append((first, stop))
        elif sudden[jump]:
            # Jumps that come in quick succession are one event.
            for later in jumps[sudden[jumps]].tolist():
                stop = later if later - stop <= _WINDOW else stop
            _judge_jump(found, parts, first, stop, threshold * noise[first], pace)
        else:
            jumps = jumps[1:]
            continue
        jumps, done = jumps[jumps > stop], stop
    return found if len(found.shifts) <= _MOST_SHIFTS else Breaks(found.shocks, [])


def _judge_jump(
    found: Breaks, parts: Split, first: int, stop: int, large: float, pace: Pace
) -> None:
    """Add a jump that was not undone to the shifts, or if it is too early to say, to the shocks."""
    reach, values, earlier = max(2 * pace.proof, _WINDOW), parts.adjusted[0], parts.trend[0, :first]
    before, after = values[max(first - reach, 0) : first], values[stop : stop + reach]
    change = abs(quantile(after) - quantile(before))
    if len(after) >= pace.proof:
        if change > large:
            found.shifts.append((first, stop))
    elif change > HUGE * large:
        if len(after) >= pace.least_proof and change > 2 * np.ptp(earlier):
            found.shifts.append((first, stop))
        else:
            found.shocks.append((first, len(values)))


def levels_around(parts: Split, first: int, stop: int) -> tuple[Array, Array]:
    """Return each row's level in the columns before `first`, and in those from `stop` on."""
    before = quantile(parts.adjusted[:, max(first - _WINDOW, 0) : first])
    return before, quantile(parts.adjusted[:, stop : stop + _WINDOW])
