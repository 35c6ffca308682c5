"""Adding rows at the end of a panel's series: new data, or the regressors of a forecast."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .dates import parse_labels
from .frequency import FAR
from .layout import Names, refuse_lacking
from .numbers import to_floats
from .panel import Panel, ranges
from .reading import pair, read_continuation, read_exog, refuse_distant, refuse_mismatch

# What `slicing` gives for some series: rows of a long frame, or an entry for each.
Piece = pd.DataFrame | Mapping[Hashable, Any]


@contextmanager
def _naming(key: Hashable) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"series {key!r}: {error}") from None


def _locate(panel: Panel, frame: pd.DataFrame, names: Names) -> tuple[Array, Array]:
    """Return each row's series, or -1, and its step counted from that series' end."""
    series = panel.keys.get_indexer(pd.Index(frame[names[0]]))
    series[np.isin(series, list(panel.errors))] = -1
    last = int(series.max(initial=-1))
    following = panel.following(last)[0] if last >= 0 else None
    codes, spellings = pd.factorize(frame[names[1]])
    if (codes < 0).any():
        key = frame[names[0]].iloc[codes.argmin()]
        raise ValueError(f"a row of series {key!r} has no {names[1]!r}")
    dates = parse_labels(spellings, following)[codes]
    numbers, ahead = (
        np.where(series < 0, -1, panel.calendar_of[series]),
        np.zeros(len(frame), int),
    )
    ends = panel.first + panel.length
    for rows in pd.Series(numbers).groupby(numbers).indices.values():
        if (number := numbers[rows[0]]) >= 0:
            ahead[rows] = panel.calendars[number].steps_of(dates[rows]) - ends[series[rows]]
    repeated = pd.DataFrame({0: series, 1: ahead}).duplicated().to_numpy() & (series >= 0)
    if repeated.any():
        row = int(repeated.argmax())
        raise ValueError(f"series {panel.keys[series[row]]!r} has several rows for {dates[row]}")
    return series, ahead


def _columns(frame: pd.DataFrame, wanted: Sequence[Hashable]) -> dict[Hashable, Array]:
    refuse_lacking(frame, wanted)
    return {name: to_floats(frame[name], str(name)) for name in wanted}


def extend(panel: Panel, extra: Array, exog: Piece | None, names: Names) -> Panel:
    """Return a panel with `extra` more gaps in each series, and the regressors for them."""
    extra = extra * ~np.isin(np.arange(len(panel.keys)), list(panel.errors))
    longer, columns = panel.take(slice(None), extra=extra), list(panel.exog)
    ends = longer.start + panel.length
    if not columns or exog is None:
        refuse_mismatch(exog, columns)
    elif isinstance(exog, pd.DataFrame):
        series, ahead = _locate(panel, exog, names)
        used = (series >= 0) & (ahead >= 0) & (ahead < extra[series])
        for name, values in _columns(exog, columns).items():
            longer.exog[name][ends[series[used]] + ahead[used]] = values[used]
    else:
        read: dict[Any, Any] = {}
        for i, own in enumerate(exog.values()):
            case = id(own), panel.calendar_of[i], panel.first[i] + panel.length[i], extra[i]
            if extra[i] and case not in read:
                calendar = panel.calendars[case[1]].shift(case[2])
                with _naming(panel.keys[i]):
                    read[case] = read_exog(own, columns, calendar, extra[i], by_name=True)
            for name, values in read.get(case, {}).items():
                longer.exog[name][ends[i] : ends[i] + extra[i]] = values
    return longer


def with_future(panel: Panel, h: int, exog: Piece | None, names: Names) -> Panel:
    """Return a panel that is ready for forecasts of `h` steps."""
    longer = extend(panel, np.full(len(panel.keys), h), exog, names)
    future = longer.last_rows(longer.length - panel.length) if panel.exog else longer
    for name, values in future.exog.items():
        if (bad := ~np.isfinite(values)).any():
            key = future.keys.repeat(future.length)[bad][0]
            date = future.labels()[bad][0]
            raise ValueError(f"exog[{name!r}] has no finite value for series {key!r} at {date}")
    return longer


def with_new_rows(panel: Panel, new: Piece | Array, exog: Piece | None, names: Names) -> Panel:
    """Return a panel with more observations."""
    if isinstance(new, pd.DataFrame):
        series, ahead = _locate(panel, new, names)
        if (overlap := (ahead < 0) & (series >= 0)).any():
            key, date = (new[name].iloc[overlap.argmax()] for name in names[:2])
            raise ValueError(f"{date} overlaps the data of series {key!r}")
        known = series >= 0
        _refuse_distant(panel, series[known], ahead[known])
        values = _columns(new, names[2:])[names[2]]
        series, ahead, values = series[known], ahead[known], values[known]
        exog = new if panel.exog and exog is None else exog
    else:
        if panel.exog and isinstance(new, Mapping) and isinstance(exog, Mapping):
            for key in new:
                pair(new[key], exog[key], list(panel.exog))
        series, ahead, values = _read_wide(panel, new)
    extra = np.zeros(len(panel.keys), dtype=int)
    np.maximum.at(extra, series, ahead + 1)
    longer = extend(panel, extra, exog, names)
    longer.y[(longer.start + panel.length)[series] + ahead] = values
    return longer


def _refuse_distant(panel: Panel, series: Array, ahead: Array) -> None:
    counts = np.bincount(series, minlength=len(panel.keys))
    for i in np.unique(series[ahead > counts[series] + FAR - 2]).tolist():
        (calendar, history), steps = panel.following(i), ahead[series == i]
        with _naming(panel.keys[i]):
            labels = pd.Index([calendar.label(step) for step in steps])
            refuse_distant(labels, steps, calendar, history)


def _read_wide(panel: Panel, new: Mapping[Hashable, Any] | Array) -> tuple[Array, Array, Array]:
    if isinstance(new, np.ndarray):
        values = to_floats(new, "the new data")
        readable = np.delete(np.arange(len(panel.keys)), list(panel.errors))
        ahead = np.tile(np.arange(len(values)), len(readable))
        return readable.repeat(len(values)), ahead, values.T[readable].ravel()
    series, pieces = panel.keys.get_indexer(pd.Index(list(new), tupleize_cols=False)), []
    for i, key in zip(series.tolist(), new):
        if i in panel.errors or np.shape(new[key]) == (0,):
            pieces.append(np.empty(0))
            continue
        with _naming(key):
            calendar, history = panel.following(i)
            pieces.append(read_continuation(new[key], calendar, [None], history)[:, 0])
    counts = np.array([len(piece) for piece in pieces], dtype=int)
    return (
        np.repeat(series, counts),
        ranges(0 * counts, counts),
        np.concatenate([np.empty(0), *pieces]),
    )
