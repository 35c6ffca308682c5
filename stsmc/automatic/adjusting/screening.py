"""Which outliers, shocks and level shifts are set aside in one series."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._types import Array
from ..options import Options
from .adjustment import Adjustment, Series, Shift
from .medians import HUGE, Pace, Split, find_breaks, levels_around, quantile, split
from .seasons import Seasons

LEAST_TO_SCREEN = 6  # observations
_ENOUGH_TO_SCREEN = 12  # below this, only huge values are odd
THRESHOLD = 6.0  # standard deviations, for an outlier or a jump
_FREQUENT_THRESHOLD, _DAILY_THRESHOLD = 5.0, 4.0
_DAILY_JUMP = 2  # times that: lesser jumps are often school holidays, and come again
MOST_STEPS = 200_000  # older steps add nothing to the estimates of the effects


def _pace(seasons: Seasons) -> Pace:
    if seasons.day > 1:
        return Pace(60, 7, 2)
    if not seasons.frequent:
        return Pace(max(18, int(2.5 * seasons.slots)))
    if seasons.slots > 1:
        return Pace(52 * seasons.slots, seasons.slots, 3, gradual=True)
    return Pace(52, gradual=True)


def screened(found: Adjustment, series: Series, options: Options) -> Adjustment:
    """Return the same with the outliers, shocks and shifts in what the effects leave."""
    found = replace(found, outliers=np.zeros(0, int), shocks=(), shifts=())
    seasons, grid = found.features.seasons, found.grid(series)
    if not (options.robust or (options.interventions and seasons.frequent)):
        return found
    z = found.kept(series, found.closed(series, grid)) - sum(found.parts(series, grid).values())
    seen = np.flatnonzero(z[0] == z[0])
    if len(seen) < LEAST_TO_SCREEN or (series.y[seen] == 0).mean() > 0.3:
        return found
    first = max(seen[0], seen[-1] - MOST_STEPS)
    grid, z = grid[first : seen[-1] + 1], z[:, first : seen[-1] + 1]
    if grid.column[-1] < 2:
        return found
    threshold = _FREQUENT_THRESHOLD if seasons.frequent else THRESHOLD
    if daily := seasons.frequent and seasons.day == 1 and seasons.slots > 1:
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
    breaks = find_breaks(whole, threshold * (_DAILY_JUMP if daily else 1), _pace(seasons))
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
