"""The data of an impact analysis, read and checked."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._types import Array
from ..components.structure import Structure
from ..data.calendar import Calendar
from ..data.dates import parse_labels
from ..data.frames import as_frame, labelled
from ..data.reading import pair, read_exog, read_series, refuse_where
from ..data.sample import Sample, prepare
from ..data.types import Label, SeriesLike, TableLike

LEAST_HISTORY = 10  # observations


@dataclass(frozen=True)
class Study:
    """A series up to the end of the period of interest, which starts at step `start`.

    Attributes
    ----------
    y : ndarray
        In its own units.
    columns : dict of ndarray
        The controls, or what the model reads in their place.
    """

    y: Array
    columns: dict[Hashable, Array]
    calendar: Calendar
    name: Hashable
    start: int
    log: bool

    def history(self, names: Sequence[Hashable]) -> tuple[Array, dict[Hashable, Array]]:
        """Return the series and some columns before the start. A gap in one is a gap in `y`."""
        y = self.y[: self.start].copy()
        columns = {name: self.columns[name][: self.start] for name in names}
        for values in columns.values():
            y[np.isnan(values)] = np.nan
        return y, columns

    def sample(self, structure: Structure) -> Sample:
        """Return the same as a structure reads it."""
        y, columns = self.history(structure.exog_columns)
        x = structure.design(columns, self.calendar, np.arange(self.start))
        modelled = np.log(y) if self.log else y
        return Sample(modelled[:, None], x, self.calendar, [self.name], self.log)


def read_study(
    y: SeriesLike, start: Label, end: Label | None, controls: TableLike | None, log: bool
) -> Study:
    """Return the user's data, or raise an error that names what is wrong with them."""
    values, calendar, (name,) = read_series(y)
    steps = len(values)
    span = (
        f"the data, which run from {shown(calendar.label(0))} to {shown(calendar.label(steps - 1))}"
    )
    first = _step_of(start, "start", calendar)
    if not 0 <= first < steps:
        raise ValueError(f"start={start!r} is outside {span}")
    last = steps - 1 if end is None else _last_step_of(end, calendar, steps)
    if last >= steps:
        raise ValueError(f"end={end!r} is outside {span}")
    if last < first:
        raise ValueError(f"end={end!r} comes before start={start!r}")
    prepare(values[:first], calendar, log)
    series = prepare(values[: last + 1], calendar, log=False)[:, 0]
    if (count := np.count_nonzero(~np.isnan(series[:first]))) < LEAST_HISTORY:
        raise ValueError(
            f"the history is too short: y has {count} observations before start={start!r}, "
            f"and at least {LEAST_HISTORY} are needed"
        )
    if np.isnan(series[first:]).all():
        raise ValueError(f"y has no observation from start={start!r} to the end")
    columns = {} if controls is None else _read_controls(y, controls, calendar, steps)
    columns = {key: column[: last + 1] for key, column in columns.items()}
    needed = ~np.isnan(series) & (np.arange(last + 1) >= first)
    for key, column in columns.items():
        refuse_where(np.isinf(column), column, calendar, f"the control {key!r}")
        why = ", after the start, where every control is needed"
        refuse_where(np.isnan(column) & needed, column, calendar, f"the control {key!r}", why)
        if np.array_equal(column, series, equal_nan=True):
            raise ValueError(f"the control {key!r} is y itself; leave it out")
    return Study(series, columns, calendar, name, first, log)


def shown(label: object) -> str:
    """Return a label as text, without a time that is midnight."""
    return str(label).removesuffix(" 00:00:00")


def _step_of(label: Label, argument: str, calendar: Calendar) -> int:
    try:
        return int(calendar.steps_of(parse_labels([label], calendar))[0])
    except ValueError as error:
        raise ValueError(f"{argument}={label!r} is not a step of the data: {error}") from None


def _last_step_of(end: Label, calendar: Calendar, steps: int) -> int:
    """Return the last step within `end`, which as in pandas may name a whole day or month."""
    step = _step_of(end, "end", calendar)
    if isinstance(end, str) and isinstance(calendar.start, pd.Timestamp) and 0 <= step < steps:
        return max(step, int(calendar.labels(steps).slice_locs(None, end)[1]) - 1)
    return step


def _read_controls(
    y: SeriesLike, controls: TableLike, calendar: Calendar, steps: int
) -> dict[Hashable, Array]:
    table = as_frame(controls)
    if isinstance(table, pd.Series):
        table = table.to_frame("control" if table.name is None else table.name)
    if isinstance(table, pd.DataFrame):
        names = list(labelled(table, beside=calendar).columns)
    else:
        names = list(range(np.shape(table)[1] if np.ndim(table) > 1 else 1))
    if not names:
        return {}
    try:
        return read_exog(pair(y, table, names)[1], names, calendar, steps)
    except ValueError as error:
        raise ValueError(str(error).replace("exog", "controls")) from None
