"""Reading values as floats, with NaN for a gap."""

import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GAPS = ("", "na", "nan")


def as_pandas(data: Any) -> Any:
    """Convert a polars frame or series, and compute a Dask one; leave anything else as it is."""
    if hasattr(type(data), "__dask_graph__"):
        return data.compute()
    if not type(data).__module__.startswith("polars"):
        return data
    if hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "columns"):
        return pd.DataFrame({name: as_pandas(data[name]) for name in data.columns}, copy=False)
    series = pd.Series(data.to_numpy(), name=data.name or None, copy=False)
    zone = getattr(data.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def to_floats(data: Any, name: str) -> Array:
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


def _to_float(value: Any, name: str) -> float:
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
