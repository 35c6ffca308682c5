"""A frequent series as the bank sees it: a row for each time of day, and a column a day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..adjusting.adjusted import Adjusted
from ..adjusting.seasons import Grid, Seasons
from . import bank

_MOST_CELLS = 200_000


class Habit(NamedTuple):
    """How far ahead people forecast, and how far back errors and data count, in columns.

    `rolling.weigh` explains the last two. All were set on hold-outs from training data.
    """

    horizon: int
    half_life: float
    window: int
    sharpness: float
    favour_for_logs: float


_WITHIN_DAY = Habit(7, 10, 120, 15, 0)
_DAILY = Habit(28, 200, 800, 25, 1.5)
_WEEKLY = Habit(13, 100, 520, 15, 0)


def habit_of(seasons: Seasons) -> Habit:
    """Return the habit for a series with these seasons."""
    if seasons.day > 1:
        return _WITHIN_DAY._replace(
            window=min(_WITHIN_DAY.window, max(_MOST_CELLS // seasons.day, 21))
        )
    return _DAILY if seasons.short > 1 or max(seasons.long, default=0) > 100 else _WEEKLY


class Tables:
    """The end of an adjusted series, with a row for each time of day that is ever observed."""

    def __init__(self, data: Adjusted, seasons: Seasons, rows: Array | None, whole: bool = False):
        grid = Grid.of(data.panel.calendar(0), len(data.panel.y), seasons)
        seen = np.flatnonzero(~np.isnan(data.z[0]))
        window = len(seen) if whole else habit_of(seasons).window * seasons.day
        self.first = int(seen[-min(window, len(seen))])
        self.grid = grid = grid[self.first :]
        # Room for a day after the last observation, however short the forecast.
        both = np.full((4, grid.rows, grid.column.max() + 2), np.nan)
        both[:, grid.row, grid.column] = np.vstack([data.z, data.offset])[:, self.first :]
        self.rows = np.flatnonzero((both[0] == both[0]).any(axis=1)) if rows is None else rows
        self.z, self.offset = both[:2, self.rows], both[2:, self.rows]
        self.period = int(seasons.short)
        self.seen = ~np.isnan(self.z[0])
        self.last = int(np.flatnonzero(self.seen.T)[-1])
        column = np.arange(self.seen.shape[1])
        slots = self.seen[..., None] & (column[:, None] % self.period == np.arange(self.period))
        self.known = slots.any(axis=1)[:, column % self.period]

    @property
    def actual(self) -> Array:
        """The values that count, in the data's own units."""
        return np.asarray(self.z[0] + self.offset[0])

    def completed(self) -> Array:
        """Return `z` with one value in each unseen season, which tells nothing about the others."""
        if self.known.all():
            return self.z
        z, lacking = self.z.copy(), ~self.known[:, : self.period]
        firsts = np.take_along_axis(z, self.seen.argmax(axis=1)[None, :, None], axis=2)
        z[..., : self.period] = np.where(lacking, np.nan_to_num(firsts), z[..., : self.period])
        return z

    def predict(self, entries: Sequence[bank.Entry], logs: Sequence[bool]) -> Array:
        """Return the candidates' means and variances."""
        z = self.completed()
        return bank.predict(entries, [z[int(log)] for log in logs], self.period)

    def locate(self, steps: slice) -> tuple[Array, Array, Array]:
        """Return the row and column of some steps, and whether the data tell anything of them."""
        row, column = self.grid.row[steps], self.grid.column[steps]
        at = np.minimum(np.searchsorted(self.rows, row), len(self.rows) - 1)
        return at, column, (self.rows[at] == row) & self.known[at, column]
