"""Which series are small counts or intermittent demand, and what is set aside in them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...data.panel import Panel
from ..adjusting.adjusted import series_of
from ..adjusting.adjustment import Adjustment, Series
from ..adjusting.closures import Closures, find_closures
from ..adjusting.features import Features, Term
from ..adjusting.seasons import Seasons
from ..options import Options
from ..selection import LEAST_OBSERVATIONS

_SMALL = 20.0  # the recent mean, above which Gaussian models forecast as well
_MANY_ZEROS = 0.3  # with this share of them, demand is intermittent whatever its size
_RECENT = 12  # steps, or a whole cycle if that is longer
_LEAST_DISPERSION = 0.05  # variance over mean; whole numbers that are steadier count no events
_LARGEST = 1e12
_LAUNCHED = 0.1  # with more than this share of zeros after them, the first ones are no launch
_LAUNCH = 50  # nor are they until so much has been counted
_MISSED_EVENTS = 12  # that a season would have had by now, were it not closed
_GAP = 5  # an outlier is this many times one more than any other count
_LEAST_EVENTS = 10  # counts above zero, without which none is unusual
_MOST_OUTLIERS = 3


def find_counts(panel: Panel, seasons: Seasons, options: Options) -> dict[int, Adjustment]:
    """Return the closed times and outliers of the series that need a model of counts."""
    if options.periodic or options.interventions or options.lower:
        return {}
    found, recent = {}, panel.last_rows(max(_RECENT, seasons.slots))
    # A quick look spares most series of large counts the closer one.
    possible = (recent.count(recent.y < _SMALL) > 0) | (panel.count(panel.y == 0) > 0)
    for i in np.flatnonzero(possible & _are_counts(panel)).tolist():
        series = series_of(panel, i)
        seen = np.flatnonzero(~np.isnan(series.y))
        terms = tuple(Term.of(each, series.exog[each.name][seen]) for each in options.regressors)
        shown = seasons.within(seen[-1] + 1 - seen[0])
        left_out = tuple(period for period in seasons.periods if period not in shown.periods)
        plain = Adjustment(Features(shown, options.holidays, terms), left_out=left_out)
        if (screened := _screened(plain, series, options)) is not None:
            found[i] = screened
    return found


def rescreened(
    earlier: Mapping[int, Adjustment], panel: Panel, options: Options
) -> dict[int, Adjustment]:
    """Do the same for some series that have grown, leaving out any that need another model."""
    counts = _are_counts(panel)
    found = {
        i: _screened(Adjustment(old.features, left_out=old.left_out), series_of(panel, i), options)
        for i, old in earlier.items()
        if counts[i]
    }
    return {i: screened for i, screened in found.items() if screened is not None}


def _are_counts(panel: Panel) -> Array:
    """Return which series hold only whole numbers, none negative and not all zero."""
    with np.errstate(invalid="ignore"):
        odd = (panel.y < 0) | (panel.y > _LARGEST) | (panel.y % 1 > 0)
    return np.asarray((panel.count(odd) == 0) & (panel.count(panel.y > 0) > 0))


def _screened(plain: Adjustment, series: Series, options: Options) -> Adjustment | None:
    """Return what is set aside in a series of counts, or None if they are not small."""
    y, features, steps = series.y.copy(), plain.features, np.arange(len(series.y))
    slot, on, _ = times = plain.times(series, plain.grid(series))._replace(dates=None)
    closures, events = Closures(), np.flatnonzero(y > 0)
    # A few scattered events would make every other time look closed.
    if len(events) > _MISSED_EVENTS or _share_of_zeros(y[events[0] :]) <= _LAUNCHED:
        closures = find_closures(y, times, options.robust)
        if features.seasons.day == 1 and not len(closures.slots):
            closures = replace(closures, slots=_empty_slots(y, slot))
    outliers = _outliers(y, slot, on) if options.robust else steps[:0]
    y[closures.closed(times)] = y[outliers] = np.nan
    after = y[closures.launch :]
    if closures.launch and (_share_of_zeros(after) > _LAUNCHED or np.nansum(after) < _LAUNCH):
        closures = replace(closures, launch=0)
    y[: closures.launch] = np.nan
    if closures.shutdown:
        y[slice(*closures.shutdown)] = np.nan
    if closures.stopped:  # small counts may come back, and their level can fall by itself
        closures = Closures(closures.slots, closures.switches, closures.launch)
    small = _are_small(y, features.seasons.slots)
    return replace(plain, closures=closures, outliers=outliers) if small else None


def _share_of_zeros(y: Array) -> float:
    return float(np.count_nonzero(y == 0) / np.count_nonzero(y == y))


def _empty_slots(y: Array, slot: Array) -> Array:
    """Return the seasons that never had an event, where the others' zeros would hide that."""
    events, seen = np.bincount(slot, y > 0), np.bincount(slot, y == y)
    return np.flatnonzero((events == 0) & (seen * events.sum() > _MISSED_EVENTS * seen.sum()))


def _are_small(y: Array, period: int) -> bool:
    seen = y[~np.isnan(y)]
    if len(seen) < LEAST_OBSERVATIONS or not seen.any():
        return False
    # Counts that were far larger have had a break, which the Gaussian models look for.
    size = max(seen[-max(_RECENT, period) :].mean(), seen.mean() / 3)
    if size >= _SMALL and _share_of_zeros(seen) <= _MANY_ZEROS:
        return False
    # An exact line or an exact repeat is left to the models that continue it.
    seasonal = y[period:] - y[:-period]
    changes = [np.diff(seen), seasonal[~np.isnan(seasonal)]]
    least = min(each.var() for each in changes[: 1 + (len(changes[1]) >= period > 1)])
    return bool(least / 2 > _LEAST_DISPERSION * seen.mean() or np.count_nonzero(seen) < 3)


def _outliers(y: Array, slot: Array, indicators: Array) -> Array:
    """Return a few counts that dwarf all the others, unless the calendar could explain them."""
    y = np.nan_to_num(y)
    top = np.argsort(-y, kind="stable")[: _MOST_OUTLIERS + 1]
    gaps = np.flatnonzero(y[top[:-1]] > _GAP * (y[top[1:]] + 1))
    if not len(gaps) or np.count_nonzero(y) <= _LEAST_EVENTS + gaps[-1]:
        return top[:0]
    steps = np.sort(top[: gaps[-1] + 1])
    explained = indicators[steps][:, indicators.mean(axis=0) < 0.5].any(axis=1)
    explained |= (np.bincount(slot[steps])[slot[steps]] > 1) & slot.any()
    # Two at the end may be the start of something new.
    explained |= (steps >= len(y) - _MOST_OUTLIERS) & np.isin([len(y) - 2, len(y) - 1], steps).all()
    return np.asarray(steps[~explained])
