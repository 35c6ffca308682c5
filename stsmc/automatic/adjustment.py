"""What is taken out of one series before the candidates see it, and put back in forecasts.

That is its closed times, the fixed effects of long seasons, holidays and regressors, and its
outliers, shocks and level shifts. Arrays with a first axis of two hold levels and then logs.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._types import Array
from ..data.calendar import Calendar
from ..data.days import days_of, duration_of_step
from ..storage.files import storable
from .closures import Closures, Dates, Times, find_closures
from .effects import Effects, Regression
from .features import Block, Features, Term
from .options import Options
from .peaks import dates_of, find_cyclic_peaks, find_peaks
from .screening import HUGE, Pace, Split, find_breaks, levels_around, quantile, split, stand_out
from .seasons import Grid, Seasons

LEAST_TO_SCREEN = 6  # observations
_ENOUGH_TO_SCREEN = 12  # below this, only huge values are odd
THRESHOLD = 6.0  # standard deviations, for an outlier or a jump
_FREQUENT_THRESHOLD, _DAILY_THRESHOLD = 5.0, 4.0
_PASSES = 3  # over the weights of the effects
_LONG_SHOCK = 6  # weeks; a shorter one may be part of the year's pattern
_RARE_ZEROS = 0.05  # up to this share, zeros do not stand in the way of logs
_MOST_STEPS = 200_000  # older steps add nothing to the estimates of the effects
_MOST_CYCLES = 12  # of a long period, whose pattern changes over the years
_RECENT = 8  # columns, whose regressors the level has absorbed
_CHUNK = 50_000  # steps whose features are held at a time


class Series(NamedTuple):
    """One series; it may end in steps to forecast, which are gaps."""

    y: Array
    exog: Mapping[Hashable, Array]
    calendar: Calendar


@storable
@dataclass(frozen=True)
class Shift:
    """A lasting change from `step` on, with its size on each scale at each time of day."""

    step: int
    size: Array


@storable
@dataclass(frozen=True)
class Adjustment:
    """What was found in a series.

    Attributes
    ----------
    features : Features
    closures : Closures
    least : float or None
        The value that stands for zero in logs; None if logs do not suit the series.
    effects : tuple
        An `Effects` for each scale, or None.
    outliers : ndarray
        Their steps.
    shocks : tuple
        The first step of each passing shock, and the step after it.
    shifts : tuple of Shift
    left_out : tuple of float
        The periods that the series is too short to show.
    """

    features: Features
    closures: Closures = field(default_factory=Closures)
    least: float | None = None
    effects: tuple[Effects | None, ...] = (None, None)
    outliers: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    shocks: tuple[tuple[int, int], ...] = ()
    shifts: tuple[Shift, ...] = ()
    left_out: tuple[float, ...] = ()

    def grid(self, series: Series) -> Grid:
        """Return the layout of the series by time of day."""
        return Grid.of(series.calendar, len(series.y), self.features.seasons)

    def times(self, series: Series, grid: Grid) -> Times:
        """Return all by which the series could be closed."""
        steps, seasons = np.arange(len(series.y)), self.features.seasons
        on = self.features.indicators(series.calendar, steps, series.exog)
        dates = None if seasons.year is None else Dates.of(days_of(series.calendar, steps))
        return Times(grid.position % seasons.slots, on, dates)

    def closed(self, series: Series, grid: Grid) -> Array:
        """Return the steps at which the series is zero by rule."""
        if len(self.closures.switches) or len(self.closures.dates):
            return self.closures.closed(self.times(series, grid))
        slot, nothing = grid.position % self.features.seasons.slots, np.zeros((len(series.y), 0))
        return self.closures.closed(Times(slot, nothing, None))

    def kept(self, series: Series, closed: Array) -> Array:
        """Return the series on both scales, with gaps wherever a value is not to be learnt from."""
        y, closures = np.where(closed, np.nan, series.y), self.closures
        y[: closures.launch] = y[self.outliers[self.outliers < len(y)]] = np.nan
        shut = [closures.shutdown] if closures.shutdown and not closures.stopped else []
        for first, stop in (*self.shocks, *shut):
            y[first:stop] = np.nan
        logs = np.nan * y if self.least is None else np.log(np.maximum(y, self.least))
        return np.array([y, logs])

    def parts(self, series: Series, grid: Grid) -> dict[str, Array]:
        """Return each component's fixed effect at every step."""
        found: dict[str, Array] = {}
        for steps, blocks in self._chunks(series, 0):
            column, row, span = 0, grid.row[steps], slice(steps[0], steps[-1] + 1)
            for block in blocks:
                at = slice(column, column := column + block.values.shape[1])
                part = found.setdefault(block.component, np.zeros((2, len(series.y))))
                for total, effects in zip(part, self.effects):
                    if effects is not None:
                        total[span] += effects.of(block.values, at, row)
        return found

    def shifted(self, grid: Grid) -> Array:
        """Return the effect of the level shifts, which is zero after the last."""
        total = np.zeros((2, len(grid.position)))
        for shift in self.shifts:
            total[:, : shift.step] -= shift.size[:, grid.row[: shift.step]]
        return total

    def uncertainty(self, series: Series, grid: Grid, h: int) -> Array:
        """Return the variance that the estimates of the effects add to the last `h` steps."""
        end, variance = len(series.y) - h, np.zeros((2, len(series.y)))
        if not self.features or not h:
            return variance[:, end:]
        usual = None
        for steps, blocks in self._chunks(series, max(end - _RECENT * grid.rows, 0)):
            x = _matrix(blocks)
            if usual is None:
                known = (steps < end) & ~np.isnan(x).any(axis=1)
                usual = x[known].sum(axis=0) / max(known.sum(), 1)
            x -= usual
            for total, effects in zip(variance, self.effects):
                if effects is not None:
                    total[steps] = (x @ effects.cov * x).sum(axis=1) * effects.noise[
                        grid.row[steps]
                    ]
        return np.maximum(variance[:, end:], 0)

    def _chunks(self, series: Series, first: int) -> Iterator[tuple[Array, list[Block]]]:
        for low in range(first, len(series.y) if self.features else 0, _CHUNK):
            steps = np.arange(low, min(low + _CHUNK, len(series.y)))
            yield steps, self.features.blocks(series.calendar, steps, series.exog)


def _matrix(blocks: list[Block]) -> Array:
    return np.hstack([block.values for block in blocks])


def find_adjustment(series: Series, seasons: Seasons, options: Options) -> Adjustment:
    """Find the closed times, estimate the effects, and screen what they leave."""
    seen = ~np.isnan(series.y)
    terms = tuple(Term.of(each, series.exog[each.name][seen]) for each in options.regressors)
    found = _with_closures(Adjustment(Features(seasons, options.holidays, terms)), series, options)
    first = max(int(seen.argmax()), found.closures.launch)
    shown = seasons.within(len(seen) - int(seen[::-1].argmax()) - first)
    if shown != seasons:
        left_out = tuple(period for period in seasons.periods if period not in shown.periods)
        found = Adjustment(replace(found.features, seasons=shown), left_out=left_out)
        found = _with_closures(found, series, options)
    grid = found.grid(series)
    closed = found.closed(series, grid)
    if not found.features:
        return _screened(found, series, options)

    longest = _MOST_CYCLES * max(shown.long, default=np.inf)
    window = slice(max(first, len(seen) - int(min(_MOST_STEPS, longest))), len(seen))
    steps, main = np.arange(len(seen))[window], int(found.least is not None)
    z = found.kept(series, closed)[main, window]
    if np.count_nonzero(z == z) < 3:
        return replace(found, features=Features(replace(shown, long=(), year=None), None, ()))
    found = replace(found, features=_with_peaks(found.features, series.calendar, steps, z))
    blocks = found.features.blocks(series.calendar, steps, series.exog)

    regression = Regression(z, blocks, grid[window], shown.slots // shown.day)
    effects = regression.estimate(z, _PASSES, options.robust)
    # Logs tame large outliers, so the screening is done there if it can be.
    found = _screened(
        replace(found, effects=(None, effects) if main else (effects, None)), series, options
    )
    again = bool(found.shifts) or any(b - a > _LONG_SHOCK * shown.slots for a, b in found.shocks)
    kept = (found.kept(series, closed) - found.shifted(grid))[:, window]
    if main and again:
        effects = regression.estimate(kept[1], 2, options.robust)
    if main or again or found.shocks or len(found.outliers):
        levels = regression.estimate(kept[0], 1, options.robust)
        found = replace(found, effects=(levels, effects if main else None))
    return _screened(found, series, options) if again else found


def refreshed(earlier: Adjustment, series: Series, options: Options) -> Adjustment:
    """Return the findings in a series that has grown, at the same effects."""
    found = Adjustment(earlier.features, effects=earlier.effects, left_out=earlier.left_out)
    found = _with_closures(found, series, options)
    if earlier.features and earlier.effects[1] is None:
        found = replace(found, least=None)
    return _screened(found, series, options)


def _with_closures(found: Adjustment, series: Series, options: Options) -> Adjustment:
    if ((y := series.y) == 0).any():
        times = found.times(series, found.grid(series))
        found = replace(found, closures=find_closures(y, times, options.robust))
        y = found.kept(series, found.closures.closed(times))[0]
    y = y[~np.isnan(y)]
    rare = _RARE_ZEROS * len(y) * options.robust
    if not len(y) or y.min() < 0 or (y == 0).sum() > rare or found.closures.stopped:
        return found
    return replace(found, least=float(y[y > 0].min()) / 2)


def _with_peaks(features: Features, calendar: Calendar, steps: Array, z: Array) -> Features:
    seasons, step = features.seasons, duration_of_step(calendar)
    weekly = step is not None and step.days == 7
    dated = seasons.year is not None and (weekly or 250 < seasons.year < 366)
    cycles = [int(p) for p in seasons.long if p != seasons.year and not p % 1]
    if seasons.day > 1 or not (dated or cycles):
        return features
    surprise = stand_out(split(z[None], seasons.slots), max(4 * seasons.slots + 1, 9))[0]
    if not dated:
        return replace(features, peaks=find_cyclic_peaks(steps, surprise, cycles[-1]))
    if features.holidays is not None and not weekly:
        holidays = Features(seasons, features.holidays, ()).indicators(calendar, steps, {})
        surprise[holidays.any(axis=1)] = np.nan
    return replace(features, peaks=find_peaks(dates_of(calendar, steps), surprise, weekly))


def _pace(seasons: Seasons) -> Pace:
    if seasons.day > 1:
        return Pace(60, 7, 2)
    if not seasons.frequent:
        return Pace(max(18, int(2.5 * seasons.slots)))
    if seasons.slots > 1:
        return Pace(52 * seasons.slots, seasons.slots, 3, gradual=True)
    return Pace(52, gradual=True)


def _screened(found: Adjustment, series: Series, options: Options) -> Adjustment:
    """Return the same with the outliers, shocks and shifts in what the effects leave."""
    found = replace(found, outliers=np.zeros(0, int), shocks=(), shifts=())
    seasons, grid = found.features.seasons, found.grid(series)
    if not (options.robust or (options.interventions and seasons.frequent)):
        return found
    z = found.kept(series, found.closed(series, grid)) - sum(found.parts(series, grid).values())
    seen = np.flatnonzero(z[0] == z[0])
    if len(seen) < LEAST_TO_SCREEN or (series.y[seen] == 0).mean() > 0.3:
        return found
    first = max(seen[0], seen[-1] - _MOST_STEPS)
    grid, z = grid[first : seen[-1] + 1], z[:, first : seen[-1] + 1]
    if grid.column[-1] < 2:
        return found
    threshold = _FREQUENT_THRESHOLD if seasons.frequent else THRESHOLD
    if seasons.frequent and seasons.day == 1 and seasons.slots > 1:
        threshold = _DAILY_THRESHOLD
    if options.interventions and seasons.frequent:
        threshold = min(threshold, -ndtri(0.05 / (4 * len(seen))))
    if len(seen) < _ENOUGH_TO_SCREEN or grid.column[-1] < _ENOUGH_TO_SCREEN / 2:
        threshold *= HUGE
    period, logs = seasons.slots // seasons.day, found.least is not None
    whole = parts = split(grid.table(z[int(logs)]), period)
    if grid.rows > 1:
        live = parts.adjusted[~np.isnan(parts.adjusted).all(axis=1)]
        whole = split(quantile((live - quantile(live)[:, None]).T)[None], 1)
    breaks = find_breaks(whole, threshold, _pace(seasons))
    surprise = grid.steps(parts.surprise)

    # Within a day, an event may have begun in the column before, or end in the one after.
    margin = int(grid.rows > 1)
    columns = [(a - margin, b + margin) for a, b in (*breaks.shocks, *breaks.shifts)]
    spans = [np.searchsorted(grid.column, pair).tolist() for pair in columns]
    shifts = []
    if breaks.shifts:
        both = [split(grid.table(z[0]), period) if logs else parts, parts]
        for a, b in breaks.shifts:
            step = first + int(np.searchsorted(grid.column, b))
            shifts.append(Shift(step, _size_of_shift(both, a - margin, b + margin, logs)))
    odd = _odd(surprise, threshold, seasons)
    for a, b in spans:
        odd[a:b] = False
    shocks = tuple((int(first + a), int(first + b)) for a, b in spans if a < b)
    return replace(found, outliers=first + np.flatnonzero(odd), shocks=shocks, shifts=tuple(shifts))


def _odd(surprise: Array, threshold: float, seasons: Seasons) -> Array:
    """Return which steps are outliers."""
    size = np.abs(surprise)
    odd, present = size > threshold, np.flatnonzero(size == size)
    run = present[len(present) - int(odd[present][::-1].argmin()) :]
    # With nothing after it, an odd month is often a new level; so are three odd steps of any kind.
    if len(run) >= (3 if seasons.frequent else 1) and np.median(size[run]) < HUGE * threshold:
        odd[run] = False
    return np.asarray(odd)


def _size_of_shift(both: list[Split], first: int, stop: int, logs: bool) -> Array:
    """Return the change on each scale in each row. A row not seen since moves as the others do."""
    (low, high), (log_low, log_high) = (levels_around(parts, first, stop) for parts in both)
    size = np.array([high - low, log_high - log_low])
    usual = quantile(size[1])
    others = [low * np.expm1(usual) if logs else usual + 0 * low, usual + 0 * low]
    return np.asarray(np.nan_to_num(np.where(np.isnan(size), others, size)))
