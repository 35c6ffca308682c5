"""A user's regressors as numbers.

Each level of a categorical column becomes a checksum of its text. So it has the same code in
every series, partition and update, whichever levels they happen to hold.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd

from ..data.calendar import Calendar
from ..data.frames import as_frame, labelled
from ..data.numbers import as_pandas, is_text
from ..storage.files import storable

_MOST_LEVELS = 200


@storable
@dataclass(frozen=True)
class Regressor:
    """A column of ``exog``, with its levels if it is categorical."""

    name: Hashable
    levels: tuple[str, ...] | None = None


def code_of(level: str) -> float:
    """Return a whole number that a float holds exactly."""
    return float(int.from_bytes(blake2b(level.encode(), digest_size=6).digest()))


def _text(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def names_in(exog: Any) -> list[Hashable] | None:
    """Return the columns that `exog` names, or None if it is data."""
    if isinstance(exog, str):
        return [exog]
    listed = isinstance(exog, list | tuple | pd.Index) and len(exog) > 0
    return list(exog) if listed and all(isinstance(name, str) for name in exog) else None


def table_of(exog: Any, beside: Calendar | None = None) -> pd.DataFrame:
    """Return the columns of regressors in one series' `exog`, without any column of dates."""
    exog = as_frame(exog)
    if isinstance(exog, pd.Series):
        return exog.to_frame("exog" if exog.name is None else exog.name)
    if not isinstance(exog, pd.DataFrame):
        if np.ndim(exog) not in (1, 2):
            raise ValueError(f"exog must be a frame, a series or an array, not {exog!r:.60}")
        return pd.DataFrame(exog)
    return labelled(exog, beside=beside)


def regressors_in(tables: Iterable[pd.DataFrame]) -> tuple[Regressor, ...]:
    """Return the regressors of some tables. Text and categories are categorical."""
    found: dict[Hashable, set[str] | None] = {}
    for table in tables:
        for name, column in table.items():
            levels = found.setdefault(name, None)
            if column.dtype == "category" or is_text(column):
                found[name] = (levels or set()) | set(map(_text, column.dropna().unique().tolist()))
    if not found:
        raise ValueError("exog has no column of regressors")
    for name, levels in found.items():
        if len(levels or ()) > _MOST_LEVELS:
            raise ValueError(f"exog[{name!r}] has over {_MOST_LEVELS} categories; leave it out")
    return tuple(Regressor(n, None if v is None else tuple(sorted(v))) for n, v in found.items())


def encoded(data: Any, regressors: Sequence[Regressor]) -> Any:
    """Return a user's data with codes for any categorical regressors in it, at any depth."""
    names = [each.name for each in regressors if each.levels is not None]
    if not names or data is None:
        return data
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        data = data.copy(deep=False)
        for name in data.columns.intersection(names):
            data[name] = _codes(data[name])
        return data
    if isinstance(data, pd.Series):
        if data.index.dtype.kind == "O" and set(names) <= set(data.index[:1000]):  # one row
            return pd.Series(encoded(data.to_dict(), regressors), name=data.name)
        return (
            _codes(data) if data.name in names or (len(regressors) == 1 and is_text(data)) else data
        )
    if isinstance(data, Mapping):
        return {k: _codes(v) if k in names else encoded(v, regressors) for k, v in data.items()}
    if isinstance(data, list | tuple) and len(data) and np.ndim(data[0]):
        return [encoded(each, regressors) for each in data]
    if np.ndim(data) == 1 and len(regressors) == 1 and is_text(pd.Series(data, dtype=object)):
        return _codes(data)
    return data


def _codes(values: Any) -> Any:
    column = values if isinstance(values, pd.Series) else pd.Series(np.ravel(values), dtype=object)
    which, levels = pd.factorize(column)
    codes = np.array([*(code_of(_text(level)) for level in levels.tolist()), np.nan])[which]
    if isinstance(values, pd.Series):
        return pd.Series(codes, values.index, name=values.name)
    return codes if np.ndim(values) else codes[0]
