"""Long frames whose series are named by several columns, and share one calendar."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from .._types import Array, check_size
from .calendar import Calendar
from .dates import find_calendar, parse_labels
from .numbers import to_floats
from .reading import refuse_distant

Keys = dict[Hashable, pd.Index]  # by column, each series' value


def steps_in(dates: pd.Index) -> tuple[Calendar, Array]:
    """Return the calendar of a frame's distinct dates, and the step of each."""
    calendar, steps = find_calendar(dates)
    return calendar, np.arange(len(dates)) if steps is None else steps


def steps_after(dates: pd.Index, calendar: Calendar, count: int) -> Array:
    """Return the steps of distinct dates, counted from the end of `count` steps of data."""
    following = calendar.shift(count)
    labels = parse_labels(dates, following)
    steps = following.steps_of(labels)
    if steps.min() < 0:
        raise ValueError(
            f"{labels[int(steps.argmin())]} overlaps the data, which ends at {following.label(-1)}"
        )
    refuse_distant(labels, steps, following, count)
    return steps


def group_numbers(codes: Iterable[Array], count: int) -> Array:
    """Number the combinations of some columns of codes from 0, in lexical order."""
    numbers = np.zeros(count, dtype=np.int64)
    for column in codes:
        if numbers.max() >= 2**31:  # close the gaps before they overflow
            numbers = pd.factorize(numbers, sort=True)[0]
        numbers *= column.max() + 1
        numbers += column
    return pd.factorize(numbers, sort=True)[0]


def first_rows(numbers: Array) -> Array:
    """Return where each of the numbers 0, 1, ... first occurs."""
    first = np.full(numbers.max() + 1, len(numbers))
    np.minimum.at(first, numbers, np.arange(len(numbers)))
    return first


def read_keyed(
    frame: pd.DataFrame,
    keys: Sequence[Hashable],
    columns: tuple[Hashable, Hashable],
    dates: pd.Index,
    steps: Array,
) -> tuple[Keys, Array]:
    """Return each series' keys, and a matrix with a row a series and NaN for a gap.

    `columns` names the date and the value, and `steps` has the step of each of the `dates`.
    """
    series = group_numbers((_codes(frame[key]) for key in keys), len(frame))
    first, width = first_rows(series), int(steps.max()) + 1
    check_size(f"{len(first):,} series of {width:,} steps", len(first), width)
    cells = series * width + steps[dates.get_indexer(pd.Index(frame[columns[0]]))]
    filled = np.zeros(len(first) * width, dtype=bool)
    filled[cells] = True
    if np.count_nonzero(filled) < len(frame):
        row = frame[[*keys, columns[0]]].iloc[pd.Index(cells).duplicated().argmax()]
        raise ValueError(
            f"several rows have {row.to_dict()}; the last of the levels must name the leaves"
        )
    y = np.full(len(filled), np.nan)
    y[cells] = to_floats(frame[columns[1]], str(columns[1]))
    named = {key: pd.Index(frame[key].iloc[first].tolist(), tupleize_cols=False) for key in keys}
    return named, y.reshape(-1, width)


def _codes(column: pd.Series) -> Array:
    codes = pd.factorize(column)[0]
    if codes.min() < 0:
        raise ValueError(
            f"a row has no {column.name!r}; the frame must hold only leaves, each with all its keys"
        )
    return codes
