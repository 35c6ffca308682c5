"""The columns whose effects multiply the rate of a series of counts."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...data.days import days_of, weekday_of
from ..adjusting.adjustment import Series
from ..adjusting.features import Features, Prior
from ..adjusting.seasons import Grid

_MOST_HARMONICS = 24
_SMOOTH_HARMONICS = 2
_WEEKEND_HARMONICS = 12  # in which a day's shape may differ at the weekend
_OWN_HARMONICS = 3  # and on any one day of the week

# The variance of a coefficient on the log scale, until the data show another.
_SMOOTH, _SHARP = 0.003, 0.001
_ASSUMED = {
    Prior.SMOOTH_WAVE: 0.02,
    Prior.SHARP_WAVE: 0.001,
    Prior.WEEKEND_WAVE: 0.002,
    Prior.COMMON_HOLIDAY: 0.1,
    Prior.OWN_HOLIDAY: 0.05,
    Prior.BESIDE_HOLIDAY: 0.005,
    Prior.REGRESSOR: 4.0,
    Prior.CATEGORY: 0.1,
    Prior.BEND: 0.005,
}


class Columns(NamedTuple):
    """Columns of one component, whose coefficients share a variance up to the factors `size`.

    The values are in multiples of `unit`. Only columns with names are shown as coefficients.
    """

    component: str
    kind: Hashable
    variance: float
    values: Array
    size: Array | float = 1.0
    names: list[Hashable] = []  # noqa: RUF012
    unit: float = 1.0


def columns_of(features: Features, series: Series, steps: Array) -> list[Columns]:
    """Return those of the seasons, holidays and regressors at some consecutive steps."""
    found = [*_seasons(features, series, steps)]
    for block in features.blocks(series.calendar, steps, series.exog) if features else ():
        if block.values.size:
            kind, size = (block.component, block.prior), block.size / np.max(block.size)
            variance = _ASSUMED[block.prior]
            found.append(
                Columns(
                    block.component, kind, variance, block.values, size, block.names, block.unit
                )
            )
    return found


def matrix_of(columns: list[Columns], steps: int) -> Array:
    """Return their values side by side."""
    return np.hstack([np.empty((steps, 0)), *(each.values for each in columns)])


def periods_of(features: Features) -> dict[str, float]:
    """Return the period of each seasonal component."""
    return {features.seasons.name_of(period): period for period in features.seasons.periods}


def _waves(position: Array, period: float) -> Array:
    """Return a cosine and a sine for each harmonic; at a period of two the sine is zero."""
    harmonics = np.arange(1, min(period // 2, _MOST_HARMONICS) + 1)
    turns = np.exp(2j * np.pi / period * np.outer(position % period, harmonics))
    return np.asarray(turns.view(float)[:, : int(np.ceil(period)) - 1])


def _seasons(features: Features, series: Series, steps: Array) -> Iterator[Columns]:
    seasons, smooth = features.seasons, 2 * _SMOOTH_HARMONICS
    grid = Grid(Grid.of(series.calendar, steps[-1] + 1, seasons).position[steps], seasons.day)
    day, week = (seasons.name_of(seasons.day * each) for each in (1, seasons.short))
    for name, position, period in (day, grid.row, seasons.day), (week, grid.column, seasons.short):
        if period > 1:
            waves = _waves(position, period)
            yield Columns(name, (name, "smooth"), _SMOOTH, waves[:, :smooth])
            if waves.shape[1] > smooth:
                order = np.arange(smooth, waves.shape[1]) // 2 + 1
                yield Columns(name, (name, "sharp"), _SHARP, waves[:, smooth:], order[0] / order)
    if seasons.day == 1 or seasons.short == 1:
        return
    shape = _waves(grid.row, seasons.day)
    if series.calendar.dated and seasons.short == 7:
        weekend = (weekday_of(days_of(series.calendar, steps).first) >= 5)[:, None] - 2 / 7
        values = weekend * shape[:, : 2 * _WEEKEND_HARMONICS]
        yield Columns(week, "weekend", _SMOOTH, values, 1 / (np.arange(values.shape[1]) // 2 + 1))
    own = _waves(grid.column, seasons.short)[:, :, None] * shape[:, None, : 2 * _OWN_HARMONICS]
    yield Columns(week, "days", _SHARP, own.reshape(len(steps), -1))
