"""What is taken out of one series before the candidates see it, and put back in forecasts.

That is its closed times, the fixed effects of long seasons, holidays and regressors, and its
outliers, shocks and level shifts. Arrays with a first axis of two hold levels and then logs.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...data.calendar import Calendar
from ...data.days import days_of
from ...storage.files import storable
from .closures import Closures, Dates, Times
from .effects import Effects
from .features import Block, Features
from .seasons import Grid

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
