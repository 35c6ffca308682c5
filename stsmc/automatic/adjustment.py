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
from ..data.days import duration_of_step
from ..storage.files import storable
from .closures import Closures, find_closures
from .effects import Effects, Regression
from .features import Block, Features, Term
from .options import Options
from .peaks import dates_of, find_peaks
from .screening import find_breaks, size_of_shift, split
from .seasons import Grid, Seasons

LEAST_TO_SCREEN = 12  # observations
THRESHOLD = 6.0  # standard deviations, for an outlier or a jump
_FREQUENT_THRESHOLD = 5.0
_LAST = 3  # times the threshold: with nothing after it, an odd month is often a new level
_PASSES = 3  # over the weights of the effects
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

    def closed(self, series: Series, grid: Grid) -> Array:
        """Return the steps at which the series is zero by rule."""
        steps, on = np.arange(len(series.y)), np.zeros((len(series.y), 0), dtype=bool)
        if len(self.closures.switches):
            on = self.features.indicators(series.calendar, steps, series.exog)
        return self.closures.closed(grid.position % self.features.seasons.slots, on)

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
            column, row = 0, grid.row[steps]
            for block in blocks:
                at = slice(column, column := column + block.values.shape[1])
                part = found.setdefault(block.component, np.zeros((2, len(series.y))))
                for total, effects in zip(part, self.effects):
                    if effects is not None:
                        coefficients = effects.coefficients[row, at]
                        total[steps] += np.einsum("tk,tk->t", block.values, coefficients)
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
        recent = np.arange(max(end - _RECENT * grid.rows, 0), end)
        x = _matrix(self.features.blocks(series.calendar, recent, series.exog))
        known = ~np.isnan(x).any(axis=1)
        usual = x[known].sum(axis=0) / max(known.sum(), 1)
        for steps, blocks in self._chunks(series, end):
            x = _matrix(blocks) - usual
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
    if main or len(found.outliers) or found.shocks:
        levels = regression.estimate(found.kept(series, closed)[0, window], 1, options.robust)
        found = replace(found, effects=(levels, found.effects[1]))
    return _screened(found, series, options) if found.shifts else found


def refreshed(earlier: Adjustment, series: Series, options: Options) -> Adjustment:
    """Return the findings in a series that has grown, at the same effects."""
    found = Adjustment(earlier.features, effects=earlier.effects, left_out=earlier.left_out)
    found = _with_closures(found, series, options)
    if earlier.features and earlier.effects[1] is None:
        found = replace(found, least=None)
    return _screened(found, series, options)


def _with_closures(found: Adjustment, series: Series, options: Options) -> Adjustment:
    y, features = series.y, found.features
    if (y == 0).any():
        grid = found.grid(series)
        on = features.indicators(series.calendar, np.arange(len(y)), series.exog)
        slot = grid.position % features.seasons.slots
        found = replace(found, closures=find_closures(y, slot, on, options.robust))
        y = found.kept(series, found.closures.closed(slot, on))[0]
    y = y[~np.isnan(y)]
    rare = _RARE_ZEROS * len(y) * options.robust
    if not len(y) or y.min() < 0 or (y == 0).sum() > rare or found.closures.stopped:
        return found
    return replace(found, least=float(y[y > 0].min()) / 2)


def _with_peaks(features: Features, calendar: Calendar, steps: Array, z: Array) -> Features:
    seasons, step = features.seasons, duration_of_step(calendar)
    weekly = step is not None and step.days == 7
    if seasons.year is None or seasons.day > 1 or not (weekly or 250 < seasons.year < 366):
        return features
    surprise = split(z[None], seasons.slots).surprise[0]
    if features.holidays is not None and not weekly:
        holidays = Features(seasons, features.holidays, ()).indicators(calendar, steps, {})
        surprise[holidays.any(axis=1)] = np.nan
    return replace(features, peaks=find_peaks(dates_of(calendar, steps), surprise, weekly))


def _screened(found: Adjustment, series: Series, options: Options) -> Adjustment:
    """Return the same with the outliers, shocks and shifts in what the effects leave."""
    found, grid = (
        replace(found, outliers=np.zeros(0, int), shocks=(), shifts=()),
        found.grid(series),
    )
    seasons, closed = found.features.seasons, found.closed(series, grid)
    z = found.kept(series, closed) - sum(found.parts(series, grid).values())
    seen = np.flatnonzero(z[0] == z[0])
    intermittent = (series.y[seen] == 0).mean() > 0.3 if len(seen) else True
    if len(seen) < LEAST_TO_SCREEN * grid.rows / 2 + 6 or intermittent:
        return found
    threshold = _FREQUENT_THRESHOLD if seasons.frequent else THRESHOLD
    if options.interventions and seasons.frequent:
        threshold = -ndtri(0.05 / (4 * len(seen)))
    elif not options.robust:
        return found
    first = max(seen[0], seen[-1] - _MOST_STEPS)
    grid, z = grid[first : seen[-1] + 1], z[:, first : seen[-1] + 1]
    period, main = seasons.slots // seasons.day, int(found.least is not None)
    parts = split(grid.table(z[main]), period)

    whole = parts
    if grid.rows > 1:
        live = parts.adjusted[~np.isnan(parts.adjusted).all(axis=1)]
        common = np.ma.median(np.ma.masked_invalid(live - np.nanmean(live, 1)[:, None]), axis=0)
        whole = split(common.filled(np.nan)[None], 1)
    breaks = find_breaks(whole, threshold, period if seasons.frequent and grid.rows == 1 else 1)

    def step_of(column: int) -> int:
        return int(first + np.searchsorted(grid.column, column))

    # Within a day, an event may have begun in the column before.
    early = grid.rows > 1
    spans = [(step_of(a - early), step_of(b + early)) for a, b in (*breaks.shocks, *breaks.shifts)]
    shocks = tuple((a, b) for a, b in spans if a < b)
    shifts = []
    if breaks.shifts:
        both = [split(grid.table(z[0]), period), parts]
        for a, b in breaks.shifts:
            size = np.array([size_of_shift(each, a, b) for each in both])
            shifts.append(Shift(step_of(b), size))
    odd = np.abs(grid.steps(parts.surprise)) > threshold
    odd[-1] &= abs(grid.steps(parts.surprise)[-1]) > threshold * (1 if seasons.frequent else _LAST)
    for a, b in shocks:
        odd[a - first : b - first] = False
    # Three odd values in a row at the end may be the start of something new.
    present = np.flatnonzero(z[0] == z[0])
    if (last := int(odd[present][::-1].argmin())) >= 3:
        odd[present[-last:]] = False
    return replace(found, outliers=first + np.flatnonzero(odd), shocks=shocks, shifts=tuple(shifts))
