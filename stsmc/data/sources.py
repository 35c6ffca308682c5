"""Reading many series, a few at a time, from the forms in which users hold them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._types import Array
from .calendar import PLAIN, Calendar
from .dates import LEAST_FILL, date_columns, find_calendar, parse_labels, refuse_duplicates
from .numbers import as_pandas, to_floats
from .panel import Panel, concatenate, positions, ranges
from .reading import read_exog, read_series, refuse_unordered

Names = tuple[Hashable, Hashable, Hashable]  # of a long frame's identifier, date and value

# Smaller arrays are copied, so that changing them later cannot change a result.
_LARGEST_COPY = 64 << 20
_BLOCK = 1 << 20  # rows of a long frame that are looked at together


class Source(Protocol):
    """Series that are read only when asked for. A `Panel` is one too."""

    @property
    def keys(self) -> pd.Index:
        """What identifies each series."""

    @property
    def length(self) -> Array:
        """About how many rows each series has."""

    def take(self, series: Any) -> Panel:
        """Return the series in a slice."""


class Partition(NamedTuple):
    """Some series of a long frame, with the whole frame's distinct dates to read theirs by."""

    frame: pd.DataFrame
    dates: pd.Index


def read_many(data: Any, exog: Any, columns: Sequence[Hashable], names: Names) -> Source:
    """Return a user's series, with the regressors `columns`."""
    data, dates = data if isinstance(data, Partition) else (as_pandas(data), None)
    if not columns:
        read_exog(exog, columns, PLAIN, 0)
    source: Source
    if is_long(data, names):
        if exog is not None:
            raise ValueError("a long frame holds its regressors in its own columns, not in exog=")
        source = LongFrame(data, columns, names, dates)
    elif isinstance(data, pd.DataFrame) or getattr(data, "ndim", None) == 2:
        source = WideTable(data, exog, columns)
        if columns and _one_each(exog, source.keys):
            source = read_each(source.keys, source.columns(), exog, columns)
    elif isinstance(data, Mapping):
        keys = pd.Index(list(data), tupleize_cols=False)
        source = read_each(keys, list(data.values()), exog, columns)
    elif isinstance(data, list | tuple) and not (data and np.isscalar(data[0])):
        source = read_each(pd.RangeIndex(len(data)), data, exog, columns)
    else:
        raise ValueError("data must be a list or dict of series, a 2-D array or a frame")
    if not len(source.keys):
        raise ValueError("data holds no series")
    return source


def is_long(data: Any, names: Names) -> bool:
    """Whether `data` is a long frame. One that is nearly so is an error, not a wide frame."""
    if not isinstance(data, pd.DataFrame):
        return False
    present = [name in data.columns for name in names]
    if not all(present) and (present[0] or present[1] or date_columns(data)):
        raise ValueError(
            f"a long frame needs the columns {list(names)} (see columns=), and a wide frame "
            f"its dates in the index; this has {list(data.columns[:8])}"
        )
    if all(present):
        refuse_lacking(data, names)
    return all(present)


def refuse_lacking(frame: pd.DataFrame, columns: Sequence[Hashable]) -> None:
    """Refuse a long frame that does not have each of these columns exactly once."""
    if missing := [name for name in columns if name not in frame.columns]:
        raise ValueError(f"the long frame lacks the columns {missing}")
    if repeated := [name for name in columns if list(frame.columns).count(name) > 1]:
        raise ValueError(f"the long frame has several columns named {repeated[0]!r}")


def _one_each(exog: Any, keys: pd.Index) -> bool:
    if isinstance(exog, Mapping):
        return any(key in keys for key in exog)
    return isinstance(exog, list | tuple) and len(exog) == len(keys) and np.ndim(exog[0]) > 0


def exog_for_each(exog: Any, keys: pd.Index) -> Sequence[Any]:
    """Return each series' ``exog``, from one for all or one for each."""
    if not _one_each(exog, keys):
        return [exog] * len(keys)
    return [exog.get(key) for key in keys] if isinstance(exog, Mapping) else exog


def read_each(
    keys: pd.Index, series: Sequence[Any], exog: Any, columns: Sequence[Hashable]
) -> Panel:
    """Read series one by one, as a single fit would."""
    if columns and exog is None:
        read_exog(exog, columns, PLAIN, 0)
    ys, xs, calendars, numbers, errors = [], [], {PLAIN: 0}, [], {}
    for i, (data, own) in enumerate(zip(series, exog_for_each(exog, keys))):
        try:
            values, calendar, _ = read_series(data)
            refuse_unordered(data, own)
            x = read_exog(own, columns, calendar, len(values))
        except ValueError as error:
            values, calendar, x = np.empty((0, 1)), PLAIN, dict.fromkeys(columns, np.empty(0))
            errors[i] = str(error)
        ys.append(values[:, 0])
        xs.append(x)
        numbers.append(0 if calendar is PLAIN else calendars.setdefault(calendar, len(calendars)))
    return Panel(
        keys,
        np.concatenate([np.empty(0), *ys]),
        {name: np.concatenate([np.empty(0), *(x[name] for x in xs)]) for name in columns},
        np.array([len(y) for y in ys], dtype=int),
        np.zeros(len(ys), dtype=int),
        np.array(numbers, dtype=int),
        tuple(calendars),
        errors,
    )


class WideTable:
    """An array or a frame, with time down the rows."""

    def __init__(self, data: Any, exog: Any, columns: Sequence[Hashable]) -> None:
        if not len(data):
            raise ValueError("data has no rows")
        labelled = isinstance(data, pd.DataFrame)
        self.keys = data.columns.to_flat_index() if labelled else pd.RangeIndex(data.shape[1])
        refuse_duplicates(self.keys)
        self.calendar, steps = find_calendar(data.index) if labelled else (PLAIN, None)
        self.steps = np.arange(len(data)) if steps is None else steps
        self.length = np.full(len(self.keys), self.steps.max() + 1)
        self.data = data.copy() if 8 * np.prod(data.shape) <= _LARGEST_COPY else data
        shared = not _one_each(exog, self.keys)
        refuse_unordered(data, exog if shared else None)
        self.exog = read_exog(exog, columns, self.calendar, self.steps.max() + 1) if shared else {}

    def _block(self, series: Any) -> Any:
        return (self.data.iloc if isinstance(self.data, pd.DataFrame) else self.data)[:, series]

    def columns(self) -> list[Any]:
        """Return every series on its own."""
        return [self._block(i) for i in range(len(self.keys))]

    def take(self, series: Any) -> Panel:
        """Return the series in a slice."""
        keys, length = self.keys[series], self.length[series]
        y, errors = np.full((len(keys), length[0]), np.nan), {}
        try:
            y[:, self.steps] = to_floats(self._block(series), "y").T
        except ValueError:
            for i, column in enumerate(positions(series, len(self.keys))):
                try:
                    y[i, self.steps] = to_floats(self._block(column), "y")
                except ValueError as error:
                    errors[i] = str(error)
        exog = {name: np.tile(values, len(keys)) for name, values in self.exog.items()}
        zeros = np.zeros(len(keys), dtype=int)
        return Panel(keys, y.ravel(), exog, length, zeros, zeros, (self.calendar,), errors)


def group_rows(ids: pd.Series) -> tuple[pd.Index, Array, Array | None]:
    """Return the keys in order of appearance, their counts, and an order that groups the rows.

    The order is None, and no memory in proportion to the rows is used, if they are grouped.
    """
    if not len(ids):
        return pd.Index(ids), np.zeros(0, dtype=int), None
    starts, runs = [np.zeros(1, dtype=int)], 1
    for low in range(0, len(ids), _BLOCK):
        codes = pd.factorize(ids.iloc[low : low + _BLOCK + 1])[0]
        if codes.min() < 0:
            raise ValueError(f"row {low + codes.argmin()} has no {ids.name!r}")
        if runs:
            starts.append(low + 1 + np.flatnonzero(np.diff(codes)))
            runs *= len(starts[-1]) == codes.max()
    if runs:
        start = np.concatenate(starts)
        keys = pd.Index(np.asarray(ids.iloc[start]), tupleize_cols=False)
        if keys.is_unique:
            return keys, np.diff(start, append=len(ids)), None
    codes, found = pd.factorize(ids)
    keys = pd.Index(np.asarray(found), tupleize_cols=False)
    return keys, np.bincount(codes), np.argsort(codes, kind="stable")


class LongFrame:
    """A frame with a row for each series and date."""

    def __init__(
        self,
        frame: pd.DataFrame,
        columns: Sequence[Hashable],
        names: Names,
        all_dates: pd.Index | None = None,
    ) -> None:
        refuse_lacking(frame, columns)
        self.columns, self.names = columns, names
        self.keys, self.length, self.order = group_rows(frame[names[0]])
        self.start = np.cumsum(self.length) - self.length
        small = 8 * len(frame) <= _LARGEST_COPY
        self.data = {name: frame[name].copy(deep=small) for name in (*names[1:], *columns)}
        dates = self.data[names[1]]
        blocks = [
            dates.iloc[low : low + _BLOCK].drop_duplicates() for low in range(0, len(dates), _BLOCK)
        ]
        own = pd.Index(pd.concat([dates.iloc[:0], *blocks]).drop_duplicates())
        self.dates = own if all_dates is None else all_dates
        if own.hasnans:
            raise ValueError(f"row {dates.isna().argmax()} has no {names[1]!r}")
        labels, self.stated = parse_labels(self.dates), isinstance(self.dates, pd.PeriodIndex)
        try:
            self.calendar: Calendar | None
            self.calendar, steps = find_calendar(self.dates)
            self.steps = np.arange(len(labels)) if steps is None else steps
        except ValueError:
            self.calendar = None  # the series may each have one, though they share none

    def _rows(self, name: Hashable, series: Array) -> pd.Series:
        rows = ranges(self.start[series], self.length[series])
        return self.data[name].iloc[rows if self.order is None else self.order[rows]]

    def _one_by_one(self, series: Array) -> Panel:
        frames = [
            pd.DataFrame({name: self._rows(name, i).array for name in self.data})
            for i in series[:, None]
        ]
        frames = [frame.set_index(self.names[1]) for frame in frames]
        ys = [frame[self.names[2]] for frame in frames]
        return read_each(self.keys[series], ys, frames if self.columns else None, self.columns)

    def take(self, series: Any) -> Panel:
        """Return the series in a slice."""
        series = positions(series, len(self.keys))
        try:
            panel, odd = self._on_shared_calendar(series)
        except ValueError:
            return self._one_by_one(series)
        if not odd.any():
            return panel
        parts = [panel.take(~odd), self._one_by_one(series[odd])]
        return concatenate(parts).take(np.argsort(np.argsort(odd, kind="stable")))

    def _on_shared_calendar(self, series: Array) -> tuple[Panel, Array]:
        """Return the panel, and which series repeat a date or may have another spacing."""
        if self.calendar is None:
            raise ValueError("no shared calendar")
        counts = self.length[series]
        steps = self.steps[self.dates.get_indexer(self._rows(self.names[1], series))]
        edges = np.cumsum(counts) - counts
        first = np.minimum.reduceat(steps, edges)
        length = np.maximum.reduceat(steps, edges) - first + 1
        target = steps + np.repeat(np.cumsum(length) - length - first, counts)

        def place(name: Hashable) -> Array:
            values = np.full(length.sum(), np.nan)
            values[target] = to_floats(self._rows(name, series), str(name))
            return values

        exog = {name: place(name) for name in self.columns}
        panel = Panel(
            self.keys[series],
            place(self.names[2]),
            exog,
            length,
            first,
            0 * first,
            (self.calendar,),
            {},
        )
        filled = np.bincount(target, minlength=length.sum())
        adjacent = np.append((filled[1:] > 0) & (filled[:-1] > 0), False)
        adjacent[np.cumsum(length) - 1] = False
        odd = (panel.count(filled > 1) > 0) | ((counts > 1) & (panel.count(adjacent) == 0))
        if not self.stated:
            odd |= counts < LEAST_FILL * length
        if self.calendar.step == pd.offsets.Day():
            # Among series with weekends, one with none at all is on business days.
            weekend = (panel.steps + self.calendar.season(7)) % 7 >= 5
            odd |= (panel.count(weekend) > 0) & (panel.count(weekend & (filled > 0)) == 0)
        return panel, odd
