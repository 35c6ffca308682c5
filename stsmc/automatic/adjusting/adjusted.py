"""The series of a panel as the candidates see them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...data.panel import Panel, ranges
from ..options import Options
from .adjustment import Adjustment, Series
from .medians import changes, spread
from .screening import LEAST_TO_SCREEN, THRESHOLD

_MANY_ZEROS = 0.3
_LEAP = 3


@dataclass(frozen=True)
class Adjusted:
    """A panel, which may end in `h` steps to forecast. A first axis of two is levels and logs.

    Attributes
    ----------
    panel : Panel
        The data as they are.
    options : Options
    h : int
    adjustments : mapping
        By position, for the series that have any.
    z : ndarray, shape (2, rows)
        What is left to model, with gaps at closed times and outliers.
    offset : ndarray, shape (2, rows)
        What to add to predictions of `z`.
    uncertainty : ndarray, shape (2, series, h)
        The variance of the offset's estimate in the forecasts.
    closed : ndarray, shape (rows,)
        Where the series is zero by rule.
    """

    panel: Panel
    options: Options
    h: int
    adjustments: Mapping[int, Adjustment]
    z: Array
    offset: Array
    uncertainty: Array
    closed: Array

    @classmethod
    def of(
        cls, panel: Panel, options: Options, adjustments: Mapping[int, Adjustment], h: int = 0
    ) -> "Adjusted":
        """Apply the adjustments."""
        y = panel.y
        z = np.array([y, np.log(np.where(y > 0, y, np.nan))])
        offset, closed = np.zeros_like(z), np.zeros(len(y), dtype=bool)
        uncertainty = np.zeros((2, len(panel.keys), h))
        for i, adjustment in adjustments.items():
            series, rows = series_of(panel, i), rows_of(panel, i)
            grid = adjustment.grid(series)
            closed[rows] = adjustment.closed(series, grid)
            offset[:, rows] = sum(adjustment.parts(series, grid).values(), adjustment.shifted(grid))
            z[:, rows] = adjustment.kept(series, closed[rows]) - offset[:, rows]
            uncertainty[:, i] = adjustment.uncertainty(series, grid, h)
        return cls(panel, options, h, adjustments, z, offset, uncertainty, closed)

    def take(self, series: Array) -> "Adjusted":
        """Return the series at some rising positions."""
        if len(series) == len(self.panel.keys):
            return self
        rows = ranges(self.panel.start[series], self.panel.length[series])
        known = self.adjustments
        adjustments = {j: known[i] for j, i in enumerate(series.tolist()) if i in known}
        arrays = self.z[:, rows], self.offset[:, rows], self.uncertainty[:, series]
        panel = self.panel.take(series)
        return Adjusted(panel, self.options, self.h, adjustments, *arrays, self.closed[rows])

    @property
    def future(self) -> Array:
        """The rows to forecast, in shape (series, h)."""
        return (self.panel.start + self.panel.length)[:, None] + np.arange(-self.h, 0)

    @property
    def count(self) -> Array:
        """The values of each series that are left to model."""
        return self.panel.count(~np.isnan(self.z[0]))

    @property
    def positive(self) -> Array:
        """Which series have only positive values left."""
        return self.panel.count((self.panel.y <= 0) & ~np.isnan(self.z[0])) == 0

    @property
    def all_positive(self) -> Array:
        """Which series have only positive values, counting those set aside."""
        return self.panel.count(self.panel.y <= 0) == 0

    @property
    def never_negative(self) -> Array:
        """Which series have no negative value at all."""
        return self.panel.count(self.panel.y < 0) == 0

    @property
    def intermittent(self) -> Array:
        """Which of those have many zeros that no closure explains."""
        zeros = self.panel.count((self.panel.y == 0) & ~np.isnan(self.z[0]))
        return np.asarray(self.never_negative & (zeros > _MANY_ZEROS * self.count))

    @property
    def stopped(self) -> Array:
        """Which series end in a long run of zeros."""
        stopped = np.zeros(len(self.panel.keys), dtype=bool)
        stopped[[i for i, found in self.adjustments.items() if found.closures.stopped]] = True
        return stopped

    @property
    def leapt(self) -> Array:
        """Which series have a level shift by a large factor."""
        leapt = np.zeros(len(self.panel.keys), dtype=bool)
        for i, found in self.adjustments.items():
            sizes = (abs(shift.size[1, 0]) for shift in found.shifts if found.least is not None)
            leapt[i] = max(sizes, default=0) > np.log(_LEAP)
        return leapt

    @property
    def least(self) -> Array:
        """The lower bound of each series."""
        if self.options.lower is not None:
            return np.full(len(self.panel.keys), self.options.lower)
        return np.where(
            self.never_negative if self.options.floor else self.intermittent, 0, -np.inf
        )

    def bounds(self) -> tuple[Array, Array]:
        """Return the least and the greatest value that a forecast may take, by series and step."""
        closed = self.closed[self.future]
        return np.where(closed, 0, self.least[:, None]), np.where(closed, 0, self.options.upper)


def rows_of(panel: Panel, i: int) -> slice:
    """Return the rows of one series."""
    return slice(int(panel.start[i]), int(panel.start[i] + panel.length[i]))


def series_of(panel: Panel, i: int) -> Series:
    """Return one series of a panel."""
    rows = rows_of(panel, i)
    return Series(panel.y[rows], {k: v[rows] for k, v in panel.exog.items()}, panel.calendar(i))


def suspects(panel: Panel, period: int) -> Array:
    """Return which series have a zero, a gap or a jump, and so deserve a closer look.

    This is done for all at once, and spares most series the screening.
    """
    y = panel.y
    signed = panel.count(y < 0) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.where(signed.repeat(panel.length), y, np.log(y))
    found = panel.count((y == 0) | np.isnan(y)) > 0
    length = panel.length
    lag = np.where(length >= 2 * period + 6, period, 1)
    # Series of like length share a table.
    kind = np.where(found | (length < LEAST_TO_SCREEN), 0, 2 * np.frexp(length)[1] + (lag > 1))
    for each in np.unique(kind[kind > 0]):
        at = np.flatnonzero(kind == each)
        table = np.full((len(at), length[at].max()), np.nan)
        inside = np.arange(table.shape[1]) < length[at, None]
        table[inside] = z[ranges(panel.start[at], length[at])]
        noise = changes(table, int(lag[at[0]]))
        # An outlier shows in these at no less than half its size, give or take the noise.
        found[at] = (np.abs(noise) > 0.7 * THRESHOLD * spread(noise)[:, None]).any(axis=1)
    return np.asarray(found)
