"""Finding a series' adjustment: first its closed times, then its effects, then what is odd."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...data.calendar import Calendar
from ...data.days import duration_of_step
from ..options import Options
from .adjustment import Adjustment, Series
from .closures import find_closures
from .effects import Regression
from .features import Features, Term
from .medians import split, stand_out
from .peaks import dates_of, find_cyclic_peaks, find_peaks
from .screening import MOST_STEPS, screened
from .seasons import Seasons

_PASSES = 3  # over the weights of the effects
_LONG_SHOCK = 6  # weeks; a shorter one may be part of the year's pattern
_RARE_ZEROS = 0.05  # up to this share, zeros do not stand in the way of logs
_MOST_CYCLES = 12  # of a long period, whose pattern changes over the years


Stage = Callable[[], object]  # is called as each stage of the work ends


def unwatched() -> None:
    """Report no progress."""


def find_adjustment(
    series: Series, seasons: Seasons, options: Options, done: Stage = unwatched
) -> Adjustment:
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
        return screened(found, series, options)

    longest = _MOST_CYCLES * max(shown.long, default=np.inf)
    window = slice(max(first, len(seen) - int(min(MOST_STEPS, longest))), len(seen))
    steps, main = np.arange(len(seen))[window], int(found.least is not None)
    z = found.kept(series, closed)[main, window]
    if np.count_nonzero(z == z) < 3:
        return replace(found, features=Features(replace(shown, long=(), year=None), None, ()))
    found = replace(found, features=_with_peaks(found.features, series.calendar, steps, z))
    blocks = found.features.blocks(series.calendar, steps, series.exog)

    regression = Regression(z, blocks, grid[window], shown.slots // shown.day)
    done()
    effects = regression.estimate(z, _PASSES, options.robust)
    done()
    # Logs tame large outliers, so the screening is done there if it can be.
    found = screened(
        replace(found, effects=(None, effects) if main else (effects, None)), series, options
    )
    done()
    again = bool(found.shifts) or any(b - a > _LONG_SHOCK * shown.slots for a, b in found.shocks)
    kept = (found.kept(series, closed) - found.shifted(grid))[:, window]
    if main and again:
        effects = regression.estimate(kept[1], 2, options.robust)
    if main or again or found.shocks or len(found.outliers):
        levels = regression.estimate(kept[0], 1, options.robust)
        found = replace(found, effects=(levels, effects if main else None))
    return screened(found, series, options) if again else found


def refreshed(earlier: Adjustment, series: Series, options: Options) -> Adjustment:
    """Return the findings in a series that has grown, at the same effects."""
    found = Adjustment(earlier.features, effects=earlier.effects, left_out=earlier.left_out)
    found = _with_closures(found, series, options)
    if earlier.features and earlier.effects[1] is None:
        found = replace(found, least=None)
    return screened(found, series, options)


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
