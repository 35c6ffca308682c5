"""Reading values as floats, with NaN for a gap."""

import re
from collections.abc import Collection, Hashable
from decimal import Decimal
from importlib.util import find_spec
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WORD = re.compile(r"\s*[^\W\d]")
_GAPS = ("", "na", "nan")


class _Nested:
    """Stands for each value of a column that no model can read, so that it is not converted."""

    def __repr__(self) -> str:
        return "a list or a struct"


def as_pandas(data: Any, wanted: Collection[Hashable] = ()) -> Any:
    """Convert another library's frame or series; leave anything else as it is.

    Of a polars frame that has all the `wanted` columns, only those are read.
    """
    if hasattr(type(data), "__dask_graph__") and not hasattr(type(data), "to_pandas"):
        return data.compute()
    if not type(data).__module__.startswith("polars"):
        return data.to_pandas() if hasattr(type(data), "to_pandas") else data  # Arrow, xarray
    # polars' own conversion, which Narwhals also uses, needs pyarrow and copies the numbers.
    if hasattr(data, "lazy"):
        if wanted and set(wanted) <= set(data.lazy().collect_schema()):
            data = data.select(list(dict.fromkeys(wanted)))
        data = data.collect() if hasattr(data, "collect") else data
        return pd.DataFrame({name: as_pandas(data[name]) for name in data.columns}, copy=False)
    if str(data.dtype) == "String" and find_spec("pyarrow"):
        return data.to_pandas().rename(data.name or None)  # makes no Python strings
    values = np.full(len(data), _Nested()) if data.dtype.is_nested() else data.to_numpy()
    series = pd.Series(values, name=data.name or None, copy=False)
    zone = getattr(data.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def is_text(column: pd.Series) -> bool:
    """Whether a column holds words, to judge by its first value, and not numbers in any form."""
    if column.dtype.kind != "O" or not len(present := column.dropna()):
        return False
    first = present.iloc[0]
    return (
        isinstance(first, str) and first.strip().lower() not in _GAPS and bool(_WORD.match(first))
    )


def to_floats(data: object, name: str) -> Array:
    """Return contiguous floats, which share memory with `data` if it is that already."""
    if isinstance(data, np.ma.MaskedArray):
        values = to_floats(data.filled(0), name)
        return np.where(np.ma.getmaskarray(data), np.nan, values)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths") from error
    if array.dtype.kind in "fiub":
        values = np.asarray(array, float, "C")
        return values if values.flags.aligned else values.copy()
    if array.dtype.kind not in "OUT":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    numbers = [_to_float(value, name) for value in array.ravel().tolist()]
    return np.array(numbers, dtype=float).reshape(array.shape)


def _to_float(value: object, name: str) -> float:
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    if value is None or value is pd.NA or value is np.ma.masked:
        return np.nan
    if isinstance(value, str):
        if value.strip().lower() in _GAPS:
            return np.nan
        if _NUMBER.fullmatch(value.strip()):
            return float(value)
    raise ValueError(f"{name} holds {value!r:.60}, which is not plainly a number")
