"""Telling a long frame from a wide one, and finding the series in a long one."""

from collections.abc import Hashable, Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from .._types import Array
from .frames import count_of, folded, has_labels, headings, labelled
from .numbers import is_text

Names = tuple[Hashable, Hashable, Hashable]  # of a long frame's identifier, date and value

_BLOCK = 1 << 20  # rows of a long frame that are looked at together


def is_long(data: object, names: Names) -> bool:
    """Whether `data` is a long frame. One that is nearly so is an error, not a wide frame."""
    if not isinstance(data, pd.DataFrame):
        return False
    if all(name in data.columns for name in names):
        refuse_lacking(data, names)
        return True
    if sign := _sign_of_long(data, names):
        raise ValueError(
            f"this looks like a long frame, since {sign}. A long frame needs the columns "
            f"{list(names)}, or its own named by columns=(identifier, date, value); this has "
            f"{list(data.columns[:8])}"
        )
    return False


def _sign_of_long(frame: pd.DataFrame, names: Names) -> str | None:
    """Say why a frame that lacks the columns of a long one cannot be taken as wide."""
    columns = headings(frame)
    identifier, date, value = (columns.get(folded(name)) for name in names)
    if identifier is not None or (date is not None and value is not None):
        return f"it has a column {date if identifier is None else identifier!r}"
    wide = labelled(frame)
    if wide.index.nlevels > 1 or not wide.size:
        return None
    if not wide.index.is_unique:
        return f"the label {wide.index[wide.index.duplicated()][0]} occurs more than once"
    first = wide.iloc[:, 0]
    if not has_labels(frame) and (is_text(first) or folded(first.name) == "id"):
        return f"the column {first.name!r} holds names"
    if not has_labels(wide) and wide.shape[1] <= 6:
        for (key, keys), (time, times) in permutations(wide.select_dtypes("number").items(), 2):
            if _restarts(times, keys):
                return f"{time!r} starts again for each {key!r}"
    return None


def _restarts(times: pd.Series, keys: pd.Series) -> bool:
    """Whether `times` runs in equal steps for each key, over the same values."""
    if times.is_unique or 3 * keys.nunique() > len(keys):
        return False
    steps = times.groupby(keys).diff().dropna()
    return len(steps) > 3 and steps.median() != 0 and (steps == steps.median()).mean() > 0.9


def refuse_lacking(frame: pd.DataFrame, columns: Sequence[Hashable]) -> None:
    """Refuse a long frame that does not have each of these columns exactly once."""
    if missing := [name for name in columns if name not in frame.columns]:
        raise ValueError(f"the long frame lacks the columns {missing}")
    if repeated := [name for name in columns if count_of(frame, name) > 1]:
        raise ValueError(f"the long frame has several columns named {repeated[0]!r}")


def without_blank_rows(frame: pd.DataFrame, names: Names) -> pd.DataFrame:
    """Drop the rows of a long frame that have no identifier, no date and no value."""
    if not any(
        frame[names[0]].iloc[low : low + _BLOCK].hasnans for low in range(0, len(frame), _BLOCK)
    ):
        return frame
    return frame.dropna(how="all", subset=list(names))


def distinct(column: pd.Series) -> pd.Index:
    """Return a column's distinct values, with no memory in proportion to its rows."""
    blocks = [
        column.iloc[low : low + _BLOCK].drop_duplicates() for low in range(0, len(column), _BLOCK)
    ]
    return pd.Index(pd.concat([column.iloc[:0], *blocks]).drop_duplicates())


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
