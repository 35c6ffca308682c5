"""Reading many series, a few at a time, from the forms in which users hold them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, TypeGuard, TypeVar

import numpy as np
import pandas as pd

from .._types import Array
from .calendar import OFF, PLAIN, Calendar
from .dates import find_calendar, read_labels, refuse_duplicates
from .frames import labelled
from .frequency import RARE, find_fault
from .layout import Names, distinct, group_rows, is_long, refuse_lacking, without_blank_rows
from .numbers import as_pandas, to_floats
from .panel import Panel, concatenate, positions, ranges
from .reading import pair, read_exog, read_series, refuse_mismatch
from .spelling import LabelError
from .types import ManySeries, Regressors, Selection, TableLike

_Read = TypeVar("_Read")

# Smaller arrays are copied, so that changing them later cannot change a result.
_LARGEST_COPY = 64 << 20


class Source(Protocol):
    """Series that are read only when asked for. A `Panel` is one too."""

    @property
    def keys(self) -> pd.Index:
        """What identifies each series."""

    @property
    def length(self) -> Array:
        """About how many rows each series has."""

    def take(self, series: Selection) -> Panel:
        """Return the series in a slice."""


class Partition(NamedTuple):
    """Some series of a long frame, with the whole frame's distinct dates to read theirs by."""

    frame: pd.DataFrame
    dates: pd.Index


def read_many(
    many: ManySeries | Partition, exog: Regressors, columns: Sequence[Hashable], names: Names
) -> Source:
    """Return a user's series, with the regressors `columns`."""
    given, dates = many if isinstance(many, Partition) else (many, None)
    data = as_pandas(given, (*names, *columns))
    if not columns:
        refuse_mismatch(exog, columns)
    source: Source
    if is_long(data, names):
        if exog is not None:
            raise ValueError("a long frame holds its regressors in its own columns, not in exog=")
        source = LongFrame(without_blank_rows(data, names), columns, names, dates)
    elif isinstance(data, pd.DataFrame) or getattr(data, "ndim", None) == 2:
        source = _read_wide(data, exog, columns)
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


def _read_wide(data: Any, exog: Any, columns: Sequence[Hashable]) -> Source:
    table = WideTable(labelled(data, columns), None, ())
    if columns and _one_each(exog, table.keys):
        return read_each(table.keys, table.columns(), exog, columns)
    if not columns:
        return table
    data, exog = pair(data, exog, columns)
    return WideTable(labelled(data), exog, columns)


def _one_each(exog: object, keys: pd.Index) -> bool:
    if isinstance(exog, Mapping):
        return any(key in keys for key in exog)
    return isinstance(exog, list | tuple) and len(exog) == len(keys) and np.ndim(exog[0]) > 0


def exog_for_each(exog: Any, keys: pd.Index) -> Sequence[TableLike | None]:
    """Return each series' ``exog``, from one for all or one for each."""
    if not _one_each(exog, keys):
        return [exog] * len(keys)
    return [exog.get(key) for key in keys] if isinstance(exog, Mapping) else exog


def read_each(
    keys: pd.Index, series: Sequence[TableLike], exog: Regressors, columns: Sequence[Hashable]
) -> Panel:
    """Read series one by one, as a single fit would."""
    if columns and exog is None and not any(hasattr(data, "columns") for data in series):
        refuse_mismatch(exog, columns)
    plain = [y for y in series if _is_plain(y)] if exog is None and not columns else []
    if plain and len(plain) == len(series):
        length, zeros = np.array([len(y) for y in plain]), np.zeros(len(plain), dtype=int)
        values = np.concatenate(plain, dtype=float)
        return Panel(keys, values, {}, length, zeros, zeros, (PLAIN,), {})
    ys, xs, calendars, numbers, errors = [], [], {PLAIN: 0}, [], {}
    for i, (data, own) in enumerate(zip(series, exog_for_each(exog, keys))):
        try:
            data, own = pair(data, own, columns)
            values, calendar, _ = read_series(data)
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


def _is_plain(data: object) -> TypeGuard[Array]:
    """Whether a series is an array of numbers that needs no reading."""
    return type(data) is np.ndarray and data.ndim == 1 and data.dtype.kind in "fi" and data.size > 0


class WideTable:
    """An array or a frame, with time down the rows."""

    def __init__(
        self, data: pd.DataFrame | Array, exog: TableLike | None, columns: Sequence[Hashable]
    ) -> None:
        if not len(data):
            raise ValueError("data has no rows")
        self.keys: pd.Index = pd.RangeIndex(data.shape[1])
        self.calendar, steps = PLAIN, None
        if isinstance(data, pd.DataFrame):
            self.keys = data.columns.to_flat_index()
            refuse_duplicates(self.keys)
            self.calendar, steps = find_calendar(data.index)
        self.steps = np.arange(len(data)) if steps is None else steps
        self.length = np.full(len(self.keys), self.steps.max() + 1)
        self.data = data.copy() if 8 * np.prod(data.shape) <= _LARGEST_COPY else data
        self.exog = read_exog(exog, columns, self.calendar, self.steps.max() + 1)

    def _block(self, series: Any) -> Any:
        return (self.data.iloc if isinstance(self.data, pd.DataFrame) else self.data)[:, series]

    def columns(self) -> list[Any]:
        """Return every series on its own."""
        return [self._block(i) for i in range(len(self.keys))]

    def take(self, series: Selection) -> Panel:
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
        all_dates = distinct(self.data[names[1]]) if all_dates is None else all_dates
        self.stated = isinstance(all_dates, pd.PeriodIndex)
        self.dates, self.labels = _readable(all_dates.dropna(), read_labels)
        # Each date's step, and last that of a date which is not among them.
        self.steps = np.full(len(self.dates) + 1, OFF)
        self.calendar: Calendar | None = None
        with suppress(ValueError):  # the series may each have a calendar, though they share none
            regular, (self.calendar, steps) = _readable(self.dates, find_calendar)
            rows = self.dates.get_indexer(regular)
            self.steps[rows] = np.arange(len(rows)) if steps is None else steps

    def _rows(self, name: Hashable, series: Array) -> pd.Series:
        rows = ranges(self.start[series], self.length[series])
        return self.data[name].iloc[rows if self.order is None else self.order[rows]]

    def _labels(self, dates: pd.Series) -> pd.Index:
        """Return one series' dates, read as the whole column shows that they are spelt."""
        rows = self.dates.get_indexer(pd.Index(dates))
        settled = isinstance(self.labels, pd.DatetimeIndex) and rows.min() >= 0
        return self.labels[rows] if settled else pd.Index(dates)

    def _one_by_one(self, series: Array) -> Panel:
        frames = [
            pd.DataFrame({name: self._rows(name, i).array for name in self.data})
            for i in series[:, None]
        ]
        frames = [frame.set_axis(self._labels(frame[self.names[1]])) for frame in frames]
        ys = [frame[self.names[2]] for frame in frames]
        return read_each(self.keys[series], ys, frames if self.columns else None, self.columns)

    def take(self, series: Selection) -> Panel:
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
        steps = self.steps[self.dates.get_indexer(pd.Index(self._rows(self.names[1], series)))]
        edges = np.cumsum(counts) - counts
        odd = np.minimum.reduceat(steps, edges) == OFF
        if odd.any():
            steps[np.repeat(odd, counts)] = 0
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
        # Whatever could have another calendar, or be refused, is left to be read by itself.
        odd |= panel.count(filled > 1) > 0
        neighbours = panel.count(adjacent)
        if not self.stated:
            odd |= (counts > 1) & (neighbours == 0)
        for i in np.flatnonzero(~odd & ((2 * neighbours < counts) | (3 * counts < length))):
            odd[i] = bool(find_fault(steps[edges[i] : edges[i] + counts[i]], self.stated))
        if self.stated:
            return panel, odd
        if self.calendar.step == pd.offsets.Day():
            weekend = (panel.steps + self.calendar.season(7)) % 7 >= 5
            odd |= panel.count(weekend & (filled > 0)) < RARE * panel.count(weekend)
        elif self.calendar.step == pd.offsets.Hour():
            odd |= counts < 0.85 * length
        elif isinstance(self.calendar.step, pd.offsets.BusinessHour):
            odd |= counts < length
        return panel, odd


def _readable(dates: pd.Index, read: Callable[[pd.Index], _Read]) -> tuple[pd.Index, _Read]:
    """Return the dates that are not at fault, and what `read` makes of them."""
    for _ in range(8):
        try:
            return dates, read(dates)
        except LabelError as error:
            if error.rows.all():
                raise
            dates = dates[~error.rows]
    return dates, read(dates)
