"""Many series, laid end to end in flat arrays."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._types import Array
from .calendar import Calendar
from .types import Selection


def ranges(first: Array, length: Array) -> Array:
    """Return first[i], first[i] + 1, ... for length[i] steps, one range after another."""
    return (first - (length.cumsum() - length)).repeat(length) + np.arange(length.sum())


def positions(selection: Selection, count: int) -> Array:
    """Return a slice, a mask or positions as positions."""
    if isinstance(selection, slice):
        return np.arange(*selection.indices(count))
    return np.flatnonzero(selection) if selection.dtype == bool else selection


@dataclass(frozen=True)
class Panel:
    """Series on calendars, each a stretch of the flat arrays with NaN at its gaps.

    Attributes
    ----------
    keys : Index
    y : ndarray
    exog : dict of ndarray
    length : ndarray
        Of each series.
    first : ndarray
        The step of its calendar at which each series starts.
    calendar_of : ndarray
        Each series' position in `calendars`.
    calendars : tuple of Calendar
    errors : dict
        By position, why a series could not be read. It then has no values.
    """

    keys: pd.Index
    y: Array
    exog: dict[Hashable, Array]
    length: Array
    first: Array
    calendar_of: Array
    calendars: tuple[Calendar, ...]
    errors: dict[int, str]

    @cached_property
    def start(self) -> Array:
        """The row at which each series starts."""
        return np.cumsum(self.length) - self.length

    @property
    def steps(self) -> Array:
        """Each row's step on its calendar."""
        return ranges(self.first, self.length)

    def calendar(self, i: int) -> Calendar:
        """Return the calendar that starts with series `i`."""
        return self.calendars[self.calendar_of[i]].shift(self.first[i])

    def following(self, i: int) -> tuple[Calendar, int]:
        """Return the calendar that starts after series `i`, and the steps before it."""
        end = int(self.first[i] + self.length[i])
        return self.calendars[self.calendar_of[i]].shift(end), end

    def count(self, flags: Array) -> Array:
        """Count each series' rows that are flagged."""
        flagged = flags.nonzero()[0]
        return flagged.searchsorted(self.start + self.length) - flagged.searchsorted(self.start)

    def take(self, series: Selection, skip: int | Array = 0, extra: int | Array = 0) -> "Panel":
        """Return some series, less their first `skip` rows and with `extra` gaps at the end."""
        series = positions(series, len(self.keys))
        kept = self.length[series] - skip
        length = kept + extra
        source = ranges(self.start[series] + skip, kept)
        target = ranges(np.cumsum(length) - length, kept) if np.any(extra) else None

        def move(values: Array) -> Array:
            if target is None:
                return values.take(source).astype(float, copy=False)
            moved = np.full(length.sum(), np.nan)
            moved[target] = values[source]
            return moved

        failed = np.flatnonzero(np.isin(series, list(self.errors))).tolist()
        return replace(
            self,
            keys=self.keys[series],
            y=move(self.y),
            exog={name: move(values) for name, values in self.exog.items()},
            length=length,
            first=self.first[series] + skip,
            calendar_of=self.calendar_of[series],
            errors={i: self.errors[series[i]] for i in failed},
        )

    def by_calendar(self) -> Iterator[tuple[Calendar, Array, Array]]:
        """Yield each calendar in use, with its series and their rows."""
        order, start = np.argsort(self.calendar_of, kind="stable"), self.start
        used, edges = np.unique(self.calendar_of[order], return_index=True)
        for number, series in zip(used, np.split(order, edges[1:])):
            yield self.calendars[number], series, ranges(start[series], self.length[series])

    def labels(self) -> pd.Index:
        """Return each row's label."""
        steps, pieces, order = self.steps, [], []
        for calendar, _, rows in self.by_calendar():
            if len(rows):
                low, high = steps[rows].min(), steps[rows].max()
                pieces.append(calendar.labels(high - low + 1, low)[steps[rows] - low])
                order.append(rows)
        if len(pieces) < 2:
            return pieces[0] if pieces else self.calendars[0].labels(0)
        return pieces[0].append(pieces[1:])[np.argsort(np.concatenate(order))]

    def last_rows(self, count: int | Array) -> "Panel":
        """Return the end of each series that could be read."""
        return self.take(slice(None), skip=np.maximum(self.length - count, 0))


def concatenate(panels: Sequence[Panel]) -> Panel:
    """Join panels of different series."""
    calendars: dict[Calendar, int] = {}
    errors: dict[int, str] = {}
    calendar_of, offset = [], 0
    for panel in panels:
        numbers = [calendars.setdefault(calendar, len(calendars)) for calendar in panel.calendars]
        calendar_of.append(np.array(numbers)[panel.calendar_of])
        errors |= {offset + i: message for i, message in panel.errors.items()}
        offset += len(panel.keys)
    return Panel(
        panels[0].keys.append([panel.keys for panel in panels[1:]]),
        np.concatenate([panel.y for panel in panels]),
        {name: np.concatenate([panel.exog[name] for panel in panels]) for name in panels[0].exog},
        np.concatenate([panel.length for panel in panels]),
        np.concatenate([panel.first for panel in panels]),
        np.concatenate(calendar_of),
        tuple(calendars),
        errors,
    )
