"""The path of an automatic fit: check the series, adjust them, and weigh their candidates."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._types import Array
from ..batch.panel_fit import OK, PanelFit
from ..data.panel import Panel
from .adjusting.adjusted import Adjusted, series_of, suspects
from .adjusting.search import Stage, find_adjustment, refreshed, unwatched
from .adjusting.seasons import Seasons, seasons_of
from .counts.group import Counts, choose_counts
from .counts.recognition import find_counts, rescreened
from .frequent.blend import choose_blend
from .groups import Group
from .monthly.candidates import Family, model_of
from .monthly.refinement import refined
from .monthly.scoring import choose_candidates
from .notes import Note
from .options import Options
from .selection import LEAST_OBSERVATIONS, Selection

_TOO_FEW = "too few observations, or no finite likelihood"


def choose(panel: Panel, options: Options, done: Stage = unwatched) -> tuple[Selection, Array]:
    """Return the selection for a panel, and each series' status."""
    status, parts = check(panel, options), []
    for seasons, series in _by_seasons(panel, status == OK, options):
        note = Note(Note.NO_PERIOD * (not seasons.periods))
        if counts := find_counts(_some(panel, series), seasons, options):
            own, adjustments = series[[*counts]], dict(enumerate(counts.values()))
            groups = choose_counts(Adjusted.of(_some(panel, own), options, adjustments), note)
            parts.append(Selection(options, adjustments, list(groups)).placed(own))
            series = np.delete(series, [*counts])
        if len(series):
            data = _adjusted(_some(panel, series), seasons, options, done)
            found = list(_groups(data, seasons, note))
            parts.append(Selection(options, dict(data.adjustments), found).placed(series))
    selection = Selection.joined(options, parts)
    status[(status == OK) & (selection.group_of(np.arange(len(status))) < 0)] = _TOO_FEW
    return selection, status


def _adjusted(panel: Panel, seasons: Seasons, options: Options, done: Stage) -> Adjusted:
    wanted = np.flatnonzero(_to_adjust(panel, seasons, options)).tolist()
    found = {i: find_adjustment(series_of(panel, i), seasons, options, done) for i in wanted}
    data = Adjusted.of(panel, options, found)
    done()
    return data


def _some(panel: Panel, series: Array) -> Panel:
    return panel if len(series) == len(panel.keys) else panel.take(series)


def _groups(data: Adjusted, seasons: Seasons, note: Note) -> Iterator[Group]:
    """Send each series to the way of forecasting that suits it."""
    options, left = data.options, data.count >= LEAST_OBSERVATIONS
    # Only estimated candidates can have a periodic variance, but within a day every hour has one.
    if seasons.frequent and not (options.periodic and seasons.day == 1):
        for i in np.flatnonzero(left)[:, None]:
            shown = data.adjustments[int(i[0])].features.seasons
            yield replace(choose_blend(data.take(i), shown, note), series=i)
    elif len(series := np.flatnonzero(left)):
        own = data.take(series)
        choice = choose_candidates(own, Family(seasons.short, options.average))
        for each in refined(choice, own):
            each = replace(each, series=series[each.series], notes=each.notes | note)
            yield each.weighted()


def update(earlier: Selection, panel: Panel, added: Array) -> tuple[Selection, Array]:
    """Return the selection and the statuses once each series has `added` more rows.

    Effects, parameters and weights stay, and the screening is done again. A series is chosen
    afresh if its new data rule out a candidate.
    """
    options = earlier.options
    status = check(panel, options)
    live = (status == OK) & (earlier.group_of(np.arange(len(status))) >= 0)
    counts = np.zeros(len(status), dtype=bool)
    for group in earlier.groups:
        counts[group.series] = isinstance(group, Counts)
    screened = {i: earlier.adjustments[i] for i in np.flatnonzero(live & counts).tolist()}
    adjustments = rescreened(screened, panel, options)
    for seasons, series in _by_seasons(panel, live & ~counts, options):
        for i in series[_to_adjust(panel.take(series), seasons, options)].tolist():
            if i in earlier.adjustments:
                adjustments[i] = refreshed(earlier.adjustments[i], series_of(panel, i), options)
            else:
                adjustments[i] = find_adjustment(series_of(panel, i), seasons, options)
    data, new = Adjusted.of(panel, options, adjustments), panel.last_rows(added)
    signed = new.count(new.y <= 0)
    stale = (signed > 0) & (signed == panel.count(panel.y <= 0))
    stale[[*screened]] = [i not in adjustments for i in screened]
    for group in earlier.groups:
        rows = np.flatnonzero(live[group.series])
        if len(rows):
            stale[group.series[rows]] |= group.take(rows).outdated(data.take(group.series[rows]))
    kept, again = np.flatnonzero(live & ~stale), np.flatnonzero(live & stale)
    parts = [replace(earlier, adjustments=adjustments).take(kept).placed(kept)]
    if len(again):
        afresh, status[again] = choose(panel.take(again), options)
        parts.append(afresh.placed(again))
    return Selection.joined(options, parts), status


def check(panel: Panel, options: Options) -> Array:
    """Return "ok", or why a series can have no automatic model."""
    status = PanelFit(model_of(Family(1), "level", "none"), panel, False, "standard").status
    lower = -np.inf if options.lower is None else options.lower
    outside = panel.count((panel.y < lower) | (panel.y > options.upper)) > 0
    status[outside & (status == OK)] = f"a value outside the bounds, {lower:g} to {options.upper:g}"
    if options.holidays is not None:
        undated = ~np.array([calendar.dated for calendar in panel.calendars])[panel.calendar_of]
        status[undated & (status == OK)] = "no dates, which holidays= needs"
    status[(panel.count(~np.isnan(panel.y)) < LEAST_OBSERVATIONS) & (status == OK)] = _TOO_FEW
    return status


def _by_seasons(panel: Panel, wanted: Array, options: Options) -> Iterator[tuple[Seasons, Array]]:
    numbers = defaultdict(list)
    for number in np.unique(panel.calendar_of[wanted]).tolist():
        numbers[seasons_of(panel.calendars[number], options.periods)].append(number)
    for seasons, own in numbers.items():
        yield seasons, np.flatnonzero(wanted & np.isin(panel.calendar_of, own))


def _to_adjust(panel: Panel, seasons: Seasons, options: Options) -> Array:
    """Return which series have effects to estimate, or may have something to screen."""
    if seasons.frequent or seasons.long or options.regressors or options.holidays is not None:
        return np.ones(len(panel.keys), dtype=bool)
    return suspects(panel, seasons.slots)
