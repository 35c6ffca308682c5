"""Cutting a user's new data by series, so that each piece of a batch reads only its own."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .frames import labelled
from .layout import Names, is_long, refuse_lacking, without_blank_rows
from .numbers import as_pandas
from .sources import exog_for_each
from .types import Regressors

# Gives what concerns a slice of the series.
Cutter = Callable[[slice], Any]


def cut_exog(exog: Regressors, keys: pd.Index, names: Names) -> Cutter:
    """Cut regressors into long frames, or into dicts by series."""
    exog = as_pandas(exog)
    if exog is None:
        return lambda piece: None
    if isinstance(exog, pd.DataFrame) and names[0] in exog.columns:
        refuse_lacking(exog, names[:2])
        return _cut_rows(exog, keys.get_indexer(pd.Index(exog[names[0]])))
    each = exog_for_each(exog, keys)
    return lambda piece: dict(zip(keys[piece], each[piece]))


def cut_observations(new: Any, keys: pd.Index, names: Names) -> Cutter:
    """Cut observations into long frames, dicts by series, or arrays with a column a series."""
    new = as_pandas(new)
    if is_long(new, names):
        new = without_blank_rows(new, names)
        return _cut_rows(new, _positions(keys, pd.Index(new[names[0]])))
    if isinstance(new, np.ndarray) and new.ndim < 3 and new.shape[-1:] == keys.shape:
        return lambda piece: np.atleast_2d(new)[:, piece]
    if isinstance(new, list | tuple) and len(new) == len(keys):
        new = dict(zip(keys, new))
    if not isinstance(new, Mapping | pd.DataFrame):
        raise ValueError("the new data must be a frame, a dict, or have a column for each series")
    new = labelled(new, keys)
    given = list(new.keys())
    within = _sorter(_positions(keys, pd.Index(given, tupleize_cols=False)))
    return lambda piece: {given[i]: new[given[i]] for i in within(piece)}


def _positions(keys: pd.Index, wanted: pd.Index) -> Array:
    if ((series := keys.get_indexer(wanted)) < 0).any():
        raise ValueError(f"the batch has no series {wanted[series < 0][0]!r}; fit it first")
    return series


def _sorter(series: Array) -> Callable[[slice], Array]:
    """Return a function that finds the entries of `series` that lie in a slice."""
    order = np.argsort(series, kind="stable")
    ranked = series[order]
    return lambda piece: order[slice(*np.searchsorted(ranked, [piece.start, piece.stop]))]


def _cut_rows(frame: pd.DataFrame, series: Array) -> Cutter:
    within = _sorter(series)
    return lambda piece: frame.iloc[within(piece)]
